# The one objective, and its points. It is the core's smooth log-likelihood: exact for a linear
# Gaussian model, and otherwise the Gaussian approximation, which draws from the CPF may correct.

# The standard error on the search scale past which a direction is flat.
flat_error <- 4
# Peaks whose log-likelihoods differ by less are one.
same_value <- 2e-3
# Draws are trusted while this share of them is effective, and cuts until the gaps call for this
# many times the pieces that they did at the anchor.
trusted_share <- 0.3
trusted_growth <- 2
# About the most that the longest steps of level 0 add to a log-likelihood.
level_error <- 0.15
# The step of a difference of gradients, in standard errors. Smooth draws are so exact a function
# that one side will do. Along a draw's path, a short step would seldom cross a kink, and then count
# it many times.
difference_steps <- c(approximate = 1e-3, smooth = 1e-5, kinked = 0.15)

#' An objective that is anchored at some parameters
#'
#' @inheritParams tune_filters
#' @param sampling `NULL` for the approximation alone, or a list from `choose_sampling()`.
#' @return A list of the core's `handle`, the arguments, its `pieces`, those `wanted` at the
#'   `anchor`; the `chains` and the `sweeps` that gave its draws; the `offset` that is added to its
#'   values, with its simulation `error`; and the `curvature_noise`, once that is known.
#' @noRd
new_objective <- function(core, problem, working, effort, sampling = NULL) {
  made <- spend(effort, problem, function(...) {
    core_objective(core, working, sampling, ..., effort$threads)
  })
  list(
    handle = made$handle, core = core, problem = problem, effort = effort, sampling = sampling,
    anchor = working, pieces = made$pieces, chains = made$chains, sweeps = made$sweeps,
    offset = 0, error = 0, curvature_noise = 0,
    wanted = checked(core_wanted_pieces(made$handle, working), problem),
    logliks = new.env(parent = emptyenv())
  )
}

#' Is the objective exact, with no need of draws?
#' @inheritParams tune_filters
#' @noRd
is_linear_gaussian <- function(core, problem) {
  checked(core_describe(core), problem)$is_linear_gaussian
}

#' An objective's value alone, which is `NaN` where it fails
#' @param objective List from `new_objective()`.
#' @inheritParams move_problem
#' @noRd
objective_value <- function(objective, working) {
  checked(core_objective_value(objective$handle, working), objective$problem) + objective$offset
}

#' A point of an objective, on a search scale
#'
#' @inheritParams objective_value
#' @inheritParams to_search
#' @param at Numeric vector on the search scale.
#' @param information Numeric matrix: a positive-definite guess at minus the Hessian.
#' @param held Logical vector: the parameters that an optimiser leaves as they are.
#' @return A list of the arguments, the `working` values, the `value`, which is `-Inf` in the
#'   infeasible region, its `gradient`, and the effective `share` of the draws.
#' @noRd
new_point <- function(objective, scale, at, information = diag(length(at)),
                      held = logical(length(at))) {
  working <- to_working(scale, at)
  found <- checked(core_evaluate_objective(objective$handle, working), objective$problem)
  is_feasible <- !is.na(found$value)
  effort <- objective$effort
  effort$cost <- effort$cost + evaluation_cost(objective)
  list(
    objective = objective, scale = scale, at = at, information = information, held = held,
    working = working, value = if (is_feasible) found$value + objective$offset else -Inf,
    gradient = if (is_feasible) found$gradient / search_slope(scale, working) else 0 * at,
    # Rounding takes even weights a little past one.
    share = min(found$share, 1, na.rm = TRUE)
  )
}

#' The cost of one gradient, in pieces. The call itself is worth about a hundred.
#' @inheritParams objective_value
#' @noRd
evaluation_cost <- function(objective) {
  objective$pieces + 100
}

#' A point like another, at another place or of another objective
#' @param point List from `new_point()`.
#' @inheritParams new_point
#' @noRd
move_point <- function(point, at = point$at, objective = point$objective) {
  new_point(objective, point$scale, into_box(point$scale, at), point$information, point$held)
}

#' A point with any parameter that is near a bound moved inside
#' @inheritParams move_point
#' @inheritParams off_bounds
#' @noRd
move_off_bounds <- function(point, depth) {
  at <- off_bounds(point$scale, point$at, depth)
  if (identical(at, point$at)) point else move_point(point, at)
}

#' A point of the approximation, with an anchor, a scale and a guess at its information made for it
#' @inheritParams new_objective
#' @param like `NULL`, or a point nearby, whose correlations and held parameters are kept.
#' @noRd
anchored_point <- function(core, problem, working, effort, like = NULL) {
  objective <- new_objective(core, problem, unname(working), effort)
  probe <- function(x) checked(core_probe_objective(objective$handle, x), problem)
  scale <- fit_scale(problem, objective$anchor, probe)
  point <- new_point(objective, scale, into_box(scale, to_search(scale, working)))
  if (!is.finite(point$value)) {
    return(point)
  }
  steps <- ifelse(point$at + 0.01 < scale$upper, 0.01, -0.01)
  curvatures <- vapply(seq_along(steps), FUN.VALUE = 1, function(j) {
    moved <- replace(point$at, j, point$at[j] + steps[j])
    value <- objective_value(objective, to_working(scale, moved))
    2 * abs(value - point$value - steps[j] * point$gradient[j]) / steps[j]^2
  })
  roots <- sqrt(pmax(curvatures, 1, na.rm = TRUE))
  point$information <- stats::cov2cor((like %||% point)$information) * tcrossprod(roots)
  point$held <- (like %||% point)$held
  point
}

#' About the simulation error of a point's value
#' @inheritParams move_point
#' @noRd
value_error <- function(point) {
  sqrt(point$objective$error^2 + weights_error(point)^2)
}

#' The part of that which comes from uneven weights
#' @inheritParams move_point
#' @noRd
weights_error <- function(point) {
  draws <- point$objective$sampling$draws %||% 1
  # Once one draw has all the weight, there is no telling.
  sqrt(max(1 / point$share - 1, 0) / max(draws - 1 / point$share, 1e-3))
}

#' The part that may come from steps which have grown too long for the dynamics since the anchor
#' @inheritParams move_point
#' @noRd
step_error <- function(point) {
  sampling <- point$objective$sampling
  if (!isTRUE(sampling$order > 0)) {
    return(0)
  }
  level_error * max(pieces_growth(point)^2 - 1, 0) / 4^sampling$level
}

#' Is one point of an objective above another, by more than its draws and its steps could make it?
#' @inheritParams move_point
#' @param other A point.
#' @param gain Number: the least that counts.
#' @noRd
is_above <- function(point, other, gain = same_value) {
  noise <- sqrt(abs(weights_error(point)^2 - weights_error(other)^2))
  point$value > other$value + gain + 2 * noise + max(step_error(point) - step_error(other), 0)
}

#' Can a point's objective be trusted there?
#' @inheritParams move_point
#' @param least_share Number.
#' @noRd
is_trusted <- function(point, least_share = trusted_share) {
  point$share >= least_share && pieces_growth(point) <= trusted_growth
}

#' The pieces that the gaps call for at some parameters, over those at a point's anchor
#' @inheritParams move_point
#' @inheritParams move_problem
#' @noRd
pieces_growth <- function(point, working = point$working) {
  objective_pieces(point$objective, working) / point$objective$wanted
}

#' The pieces that an objective's gaps call for at some parameters
#' @inheritParams objective_value
#' @noRd
objective_pieces <- function(objective, working) {
  checked(core_wanted_pieces(objective$handle, working), objective$problem)
}

#' A point with the observed information of the parameters that are not held
#'
#' It is `observed` as measured, and `information` once made positive-definite. `curved` says where.
#'
#' @inheritParams move_point
#' @noRd
with_curvature <- function(point) {
  measured <- list(point$objective$handle, point$at, point$held)
  if (identical(point$curved, measured)) {
    return(point)
  }
  point$curved <- measured
  free <- !point$held
  information <- point$information[free, free, drop = FALSE]
  point$observed <- 0 * point$information
  point$information <- diag(diag(point$information), length(free))
  if (!any(free)) {
    return(point)
  }
  # Along the axes of the information so far, errors across a ridge do not drown the ridge.
  has_kinks <- point$objective$sampling$has_kinks
  kind <- if (is.null(has_kinks)) "approximate" else if (has_kinks) "kinked" else "smooth"
  axes <- backsolve(chol(information + diag(sum(free))), diag(sum(free)))
  moves <- difference_steps[[kind]] * axes
  ends <- lapply(c(-1, 1), function(side) {
    points <- apply(moves, 2, simplify = FALSE, function(move) {
      at <- replace(point$at, free, point$at[free] + side * move)
      moved <- if (kind != "smooth" || side > 0) move_point(point, at)
      # At the edge of the infeasible region, the difference is one-sided.
      if (isTRUE(moved$value > -Inf)) moved else point
    })
    lapply(c(at = "at", gradient = "gradient"), function(name) {
      matrix(vapply(points, function(each) each[[name]][free], moves[, 1]), sum(free))
    })
  })
  moves <- ends[[2]]$at - ends[[1]]$at + 1e-12 * moves
  inverse <- backsolve(moves, diag(sum(free)))
  scaled <- crossprod(moves, ends[[1]]$gradient - ends[[2]]$gradient)
  observed <- crossprod(inverse, (scaled + t(scaled)) %*% inverse) / 2
  parts <- eigen(observed, symmetric = TRUE)
  sizes <- pmax(abs(parts$values), 0.01 / flat_error^2)
  point$observed[free, free] <- observed
  point$information[free, free] <- crossprod(sqrt(sizes) * t(parts$vectors))
  point
}

point_values <- function(points) {
  vapply(points, `[[`, 1, "value")
}

#' The pieces that the gaps call for at each of some points
#' @param points List of points.
#' @noRd
wanted_pieces <- function(points) {
  vapply(points, function(point) pieces_growth(point) * point$objective$wanted, 1)
}

#' The inverse of a point's information, with zeros for the parameters that are held
#' @inheritParams move_point
#' @inheritParams new_point
#' @noRd
point_covariance <- function(point, held = point$held) {
  covariance <- 0 * point$information
  if (!all(held)) covariance[!held, !held] <- invert(point$information[!held, !held, drop = FALSE])
  covariance
}

#' The same, if a flat direction had the standard error at which it would count as flat
#' @inheritParams move_point
#' @noRd
bounded_covariance <- function(point) {
  parts <- eigen(point_covariance(point), symmetric = TRUE)
  crossprod(sqrt(pmin(pmax(parts$values, 0), flat_error^2)) * t(parts$vectors))
}

#' The inverse of a positive-definite matrix, whose variables may be in very different units
#' @param x Numeric matrix.
#' @noRd
invert <- function(x) {
  chol2inv(chol.default(off_singular(x)))
}

#' A matrix that is positive-definite but for rounding, made safely so
#' @inheritParams invert
#' @noRd
off_singular <- function(x) {
  diagonal <- seq.int(1, length(x), nrow(x) + 1)
  replace(x, diagonal, x[diagonal] * (1 + 1e-10))
}

#' The parameter with most part in a flat direction of those not held, or `NULL`
#' @param point A point from `with_curvature()`.
#' @noRd
flat_parameter <- function(point) {
  free <- which(!point$held)
  if (length(free) == 0) {
    return(NULL)
  }
  parts <- eigen(point$observed[free, free, drop = FALSE], symmetric = TRUE)
  curvature <- parts$values[length(free)]
  axis <- replace(0 * point$at, free, parts$vectors[, length(free)])
  # Noisy draws cannot tell a gentle curve from none. Their noise is that of the flattest
  # direction, and a standard error below one is never flat.
  noise <- if (any(is_on_ridge(point))) 0 else point$objective$curvature_noise
  least_error <- max(flat_error * (1 - 2 * noise), 1)
  is_flat <- curvature < 1 / least_error^2
  if (is_flat || (curvature < 1 && bends_away(point, axis / sqrt(curvature)))) {
    # Of parameters with much the same part, the first is the more fundamental.
    which(abs(axis) > 0.9 * max(abs(axis)))[1]
  }
}

#' Is a ridge so long for its bend that the replicates' straight step would fall off it?
#' @inheritParams move_point
#' @param error Numeric vector: one standard error along the ridge.
#' @noRd
bends_away <- function(point, error) {
  # A standard error should cost a half.
  falls <- function(at) {
    identical(at, into_box(point$scale, at)) && move_point(point, at)$value < point$value - 8
  }
  !is.null(point$objective$sampling) && (falls(point$at - error) || falls(point$at + error))
}

#' For each parameter of a point: is it held on a ridge?
#' @inheritParams move_point
#' @noRd
is_on_ridge <- function(point) {
  point$held & bound_sides(point$scale, point$at) == 0
}

#' The simulation error of a corrected objective's maximum, in standard errors, for each parameter
#' @inheritParams move_point
#' @noRd
maximum_errors <- function(point) {
  objective <- point$objective
  gradients <- checked(core_chain_gradients(objective$handle, point$working), objective$problem)
  covariance <- bounded_covariance(point)
  steps <- covariance %*% (gradients / search_slope(point$scale, point$working))
  ifelse(point$held, 0, sqrt(row_variances(steps) / ncol(steps) / diag(covariance)))
}

row_variances <- function(x) {
  rowSums((x - rowMeans(x))^2) / (ncol(x) - 1)
}
