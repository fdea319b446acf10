# A surface is the approximate log-likelihood on the search scale, with any correction that the
# pilot has measured. A point of one has `at`, its `value`, `gradient` and `hessian`, the parameters
# that are `held`, and the `surface` itself.

# The step of a difference, in standard errors were the other parameters known. A model's kinks
# leave small ones in the surface, which a long step passes over.
difference_step <- c(smooth = 0.003, kinked = 0.4)
# The standard error on the search scale past which a direction is flat.
flat_error <- 8
# The curvature of a faint pull towards an optimiser's start, which keeps it from wandering along a
# ridge to where the arithmetic fails.
faint_pull <- 1e-4
# The most that a quadratic is trusted for, in log-likelihood and on the search scale.
trusted_gain <- 0.2
trusted_step <- 0.3
# With many parameters, the last whole Hessian serves again within this distance.
recalled_step <- 0.01
# A point is taken to lead to a peak if it is this near on the search scale, and the peak's quadratic
# errs there by less than this share.
basin_reach <- 1
basin_slack <- 0.3

#' The approximate likelihood of a problem, with cuts and coordinates that suit one point
#'
#' @param surface List of `core`, from `compile_problem()`, and `problem`; and of `spike`, from
#'   `find_spike()`, and `caution`, a penalty on nonlinearity, if it has them.
#' @inheritParams move_problem
#' @return The list with `pieces` and `coordinates` too, and no correction. The coordinates also
#'   have `steps` for differences, and their `relative_step`.
#' @noRd
fit_surface <- function(surface, working) {
  problem <- surface$problem
  surface$correction <- NULL
  surface$last_whole <- new.env(parent = emptyenv())
  surface$wanted_pieces <- sum(checked(core_pieces(surface$core, working), problem))
  surface$pieces <- checked(core_enough_pieces(surface$core, working), problem)
  # Knees are judged without the readings that make a spike.
  core <- surface$spike$core %||% surface$core
  errors <- checked(core_conditional_errors(surface$core, surface$pieces, working), problem)
  coordinates <- fit_coordinates(problem, working, errors, function(points) {
    checked(core_approximate(core, surface$pieces, points, surface$caution %||% 0), problem)
  })
  coordinates$relative_step <- difference_step[[1 + core_describe(core)$has_kinks]]
  coordinates$steps <- difference_steps(coordinates$unit^2 / errors^2, coordinates)
  surface$coordinates <- coordinates
  if (is.null(surface$spike)) surface else fence_off_spike(surface, working)
}

#' The values of a surface, and those without its correction
#' @inheritParams fit_surface
#' @param points Numeric matrix on the search scale, with a column per point.
#' @noRd
surface_values <- function(surface, points) {
  approximate_values(surface, points) + correction_values(surface$correction, points)
}

approximate_values <- function(surface, points) {
  working <- to_working(surface$coordinates, points)
  values <- core_approximate(surface$core, surface$pieces, working, surface$caution %||% 0)
  if (is.list(values)) checked(values, surface$problem) else values
}

#' @param curvatures Numeric vector: second derivatives on the search scale.
#' @inheritParams to_search
#' @noRd
difference_steps <- function(curvatures, coordinates) {
  coordinates$relative_step / sqrt(pmax.int(abs(curvatures), 1))
}

#' The moves, in steps, from which central differences give a gradient, and a Hessian if `is_whole`
#' @param n Whole number of parameters.
#' @param is_whole Flag.
#' @return A list of `moves`, a column each: forwards, backwards, and twice nowhere; their `count`
#'   each way; `pairs`, the parameters of those after the first `n`; and `places`, the move that
#'   gives each entry of the Hessian.
#' @noRd
difference_stencil <- function(n, is_whole) {
  key <- as.character(n * (2L * is_whole - 1L))
  if (is.null(stencils[[key]])) {
    others <- (seq_len(n) - 1) * is_whole
    pairs <- cbind(sequence(others), rep.int(seq_len(n), others))
    axes <- diag(n)
    moves <- cbind(axes, axes[, pairs[, 1], drop = FALSE] + axes[, pairs[, 2], drop = FALSE])
    places <- matrix(ncol(moves) + 1, n, n)
    diag(places) <- seq_len(n)
    places[pairs] <- places[pairs[, 2:1, drop = FALSE]] <- n + seq_len(nrow(pairs))
    stencils[[key]] <- list(
      moves = cbind(moves, -moves, 0, 0), count = ncol(moves), pairs = pairs, places = c(places)
    )
  }
  stencils[[key]]
}

stencils <- new.env(parent = emptyenv())

#' A point of a surface, with its derivatives. The core takes all the differences in one pass.
#' @inheritParams fit_surface
#' @param at Numeric vector on the search scale.
#' @param steps Numeric vector from `difference_steps()`.
#' @param like `NULL`, or a nearby point whose Hessian may be updated. A point's `age` counts such
#'   updates.
#' @noRd
surface_point <- function(surface, at, steps = surface$coordinates$steps, like = NULL) {
  n <- length(at)
  centre <- into_box(surface$coordinates, at, steps)
  is_updated <- isTRUE(like$age < most_updates(n))
  last <- surface$last_whole
  is_recalled <- !is_updated && !is.null(last$at) && max(abs(centre - last$at)) < recalled_step
  is_whole <- !is_updated && !is_recalled
  points <- stencil_points(centre, steps, at, is_whole)
  values <- approximate_values(surface, points)
  point <- list(surface = surface, at = at, held = logical(n))
  if (!all(is.finite(values))) {
    return(c(point, list(value = -Inf, gradient = 0 * at, hessian = diag(0, n))))
  }
  if (is_whole && !is.null(last) && most_updates(n) > 0) {
    list2env(list(at = centre, hessian = differences(values, steps, TRUE)$hessian), last)
  }
  values <- values + correction_values(surface$correction, points)
  found <- differences(values, steps, is_whole)
  hessian <- if (is_updated) {
    updated_hessian(like, centre, found$gradient, diag(found$hessian))
  } else if (is_recalled) {
    bends <- correction_values(surface$correction, stencil_points(centre, steps, at, TRUE))
    last$hessian + if (length(bends) > 1) differences(bends, steps, TRUE)$hessian else 0
  } else {
    found$hessian
  }
  c(point, list(
    value = values[[length(values)]], gradient = found$gradient + c(hessian %*% (at - centre)),
    hessian = hessian, age = if (is_updated) like$age + 1 else 0
  ))
}

#' The points of a stencil about `centre`, the last of which is `at`
#' @param centre Numeric vector on the search scale.
#' @inheritParams surface_point
#' @inheritParams difference_stencil
#' @noRd
stencil_points <- function(centre, steps, at, is_whole) {
  points <- centre + steps * difference_stencil(length(at), is_whole)$moves
  points[, dim(points)[2]] <- at
  points
}

#' The `gradient` and the `hessian`, or only its diagonal, from the values on a stencil
#' @param values Numeric vector.
#' @inheritParams stencil_points
#' @noRd
differences <- function(values, steps, is_whole) {
  n <- length(steps)
  stencil <- difference_stencil(n, is_whole)
  count <- stencil$count
  pairs <- stencil$pairs
  axes <- seq_len(n)
  bends <- values[seq_len(count)] + values[count + seq_len(count)] - 2 * values[2 * count + 1]
  mixed <- (bends[-axes] - bends[pairs[, 1]] - bends[pairs[, 2]]) / 2
  list(
    gradient = (values[axes] - values[count + axes]) / (2 * steps),
    hessian = c(bends[axes], mixed, 0)[stencil$places] / tcrossprod(steps)
  )
}

#' The places of a square matrix's diagonal. `diag()` is slow enough to matter in the search.
#' @param n Whole number of rows.
#' @noRd
diagonal_places <- function(n) {
  seq.int(1, n * n, n + 1)
}

#' How often a Hessian may be updated before it is measured again
#'
#' It takes `(n + 1) / 2` times the work of a gradient, which is worth saving only if that is much.
#'
#' @param n Whole number of parameters.
#' @noRd
most_updates <- function(n) {
  if (n < 6) 0 else n
}

#' A nearby point's Hessian, scaled to a new diagonal and given Powell's symmetric secant update
#' @inheritParams surface_point
#' @param gradient,curvatures Numeric vectors: the derivatives along each axis at `at`.
#' @noRd
updated_hessian <- function(like, at, gradient, curvatures) {
  size <- function(x) sqrt(abs(x) + 1 / flat_error^2)
  hessian <- like$hessian * tcrossprod(size(curvatures) / size(diag(like$hessian)))
  diag(hessian) <- curvatures
  move <- at - like$at
  miss <- gradient - like$gradient - c((hessian + like$hessian) %*% move) / 2
  # In the metric of the information, so that a ridge is not drowned by the errors across it.
  weighted <- -c(hessian %*% move)
  if (sum(weighted * move) <= 0) weighted <- size(curvatures)^2 * move
  along <- weighted / (sum(weighted * move) + difference_step[["smooth"]]^2)
  hessian + outer(miss, along) + outer(along, miss) - sum(miss * move) * outer(along, along)
}

#' A point, on a surface that is fitted to it
#' @inheritParams fit_surface
#' @noRd
point_on_fresh_surface <- function(surface, working) {
  surface <- fit_surface(surface, working)
  surface_point(surface, to_search(surface$coordinates, working))
}

#' The highest point that a bounded Newton method reaches
#'
#' @inheritParams surface_point
#' @param held Logical vector: the parameters to leave as they are.
#' @param precision Number: the error in log-likelihood that is not worth another step.
#' @param pull Number: the curvature of a penalty on the distance from `at`.
#' @param radius Number: the furthest that any parameter may move.
#' @param first The point at `at`, if that is known.
#' @param known `NULL`, or a maximum that need not be found again.
#' @return A point. Its `value` is `-Inf` if the approximation fails at the start.
#' @noRd
maximise <- function(surface, at, held = logical(length(at)), precision = 1e-5, pull = faint_pull,
                     radius = Inf, first = surface_point(surface, at), known = NULL) {
  coordinates <- surface$coordinates
  at <- into_box(coordinates, at)
  free <- !held
  box <- list(lower = into_box(coordinates, at - radius), upper = into_box(coordinates, at + radius))
  best <- last <- first
  diagonal <- diagonal_places(length(at))
  stiffness <- diag(pull, sum(free))
  # The optimiser's tolerance is relative, so the objective starts at a known size.
  size <- 100
  objective <- function(point) first$value - point$value - size + pull * sum((point$at - at)^2) / 2
  optimise <- function(stop_at) {
    keep <- function(point) {
      best <<- point
      if (!is.null(known) && is_on_slope_of(point, known)) stop_at(known)
      top <- quadratic_top(point, free, precision, box, pull, at)
      if (!is.null(top)) stop_at(top)
    }
    visit <- function(x) {
      if (!identical(x, last$at[free])) {
        steps <- difference_steps(best$hessian[diagonal], coordinates)
        last <<- surface_point(surface, replace(at, free, x), steps, best)
        if (objective(last) < objective(best)) keep(last)
      }
      last
    }
    keep(first)
    stats::nlminb(
      at[free], function(x) if (anyNA(x)) Inf else objective(visit(x)),
      function(x) pull * (x - at[free]) - visit(x)$gradient[free],
      function(x) stiffness - visit(x)$hessian[free, free, drop = FALSE],
      lower = box$lower[free], upper = box$upper[free],
      control = list(rel.tol = precision / size, iter.max = 60, eval.max = 90)
    )
    best
  }
  if (is.finite(first$value) && any(free)) best <- callCC(optimise)
  # A peak's curvature is read, and that of a point on the way somewhere is not.
  if (isTRUE(best$age > 0) && precision < walk_precision) {
    first <- surface_point(surface, best$at, difference_steps(diag(best$hessian), coordinates))
    if (is.finite(first$value)) best <- quadratic_top(first, free, precision, box, pull, at) %||% first
  }
  best$held <- held
  best
}

#' Is a point near a peak, with the height and the slope that the peak's quadratic gives it?
#' @param point,peak Points of one surface.
#' @noRd
is_on_slope_of <- function(point, peak) {
  move <- point$at - peak$at
  if (max(abs(move)) > basin_reach) {
    return(FALSE)
  }
  linear <- sum(move * peak$gradient)
  bend <- sum(move * peak$hessian %*% move)
  foreseen <- c(linear + bend / 2, linear + bend)
  found <- c(point$value - peak$value, sum(move * point$gradient))
  all(foreseen < 0, abs(found - foreseen) < -basin_slack * foreseen)
}

#' The top of the quadratic through a point, or `NULL` if it is too far off to be trusted
#'
#' The quadratic's error is about its gain times the length of the step on the search scale.
#'
#' @inheritParams point_working
#' @param free Logical vector: the parameters that may move.
#' @inheritParams maximise
#' @param box List of `lower` and `upper`.
#' @param centre Numeric vector: what the pull is towards.
#' @noRd
quadratic_top <- function(point, free, precision, box = point$surface$coordinates,
                          pull = faint_pull, centre = point$at) {
  slope <- point$gradient - pull * (point$at - centre)
  moves <- free & (point$at > box$lower | slope > 0) & (point$at < box$upper | slope < 0)
  if (!any(moves)) {
    return(point)
  }
  information <- -point$hessian[moves, moves, drop = FALSE]
  diagonal <- diagonal_places(sum(moves))
  information[diagonal] <- information[diagonal] + pull
  # No step gains less than the best along one axis, which is quicker to find.
  if (!all(slope[moves]^2 < 2 * trusted_gain * information[diagonal])) {
    return(NULL)
  }
  root <- tryCatch(chol.default(information), error = function(error) NULL)
  if (is.null(root)) {
    return(NULL)
  }
  step <- replace(0 * slope, moves, chol2inv(root) %*% slope[moves])
  at <- point$at + step
  gain <- sum(step * slope) / 2
  share <- max(abs(step) / trusted_step, if (isTRUE(point$age > 0)) 0.5)
  is_near <- gain < trusted_gain && share < 1 && gain * share < precision
  if (is_near && all(at >= box$lower & at <= box$upper)) {
    change <- c(point$hessian %*% step)
    point$value <- point$value + sum(step * (point$gradient + change / 2))
    point[c("at", "gradient")] <- list(at, point$gradient + change)
    point
  }
}

#' The free parameters of a point, on the working scale
#' @param point A point of a surface.
#' @noRd
point_working <- function(point) {
  to_working(point$surface$coordinates, point$at)
}

#' The inverse of a point's information, with zeros for the parameters that are held
#' @inheritParams point_working
#' @param least Number: the smallest eigenvalue that the information is given.
#' @param held Logical vector.
#' @noRd
point_covariance <- function(point, least = 1 / flat_error^2, held = point$held) {
  covariance <- 0 * point$hessian
  if (!all(held)) {
    parts <- eigen(-point$hessian[!held, !held, drop = FALSE], symmetric = TRUE)
    curvatures <- pmax(abs(parts$values), least)
    covariance[!held, !held] <- parts$vectors %*% (t(parts$vectors) / curvatures)
  }
  covariance
}

#' The parameter with most part in a flat direction of those not held, or `NULL`
#' @inheritParams point_working
#' @param error Number: the standard error on the search scale past which a direction is flat.
#' @noRd
flat_parameter <- function(point, error = flat_error) {
  free <- which(!point$held)
  if (length(free) > 0) {
    parts <- eigen(-point$hessian[free, free, drop = FALSE], symmetric = TRUE)
    # Of parameters with much the same part, the first is the more fundamental.
    shares <- abs(parts$vectors[, length(free)])
    if (min(parts$values) < 1 / error^2) free[shares > 0.9 * max(shares)][1]
  }
}

#' A point with one parameter of each flat direction held
#' @inheritParams flat_parameter
#' @noRd
hold_flat <- function(point, error) {
  repeat {
    flat <- flat_parameter(point, error)
    if (is.null(flat)) {
      return(point)
    }
    point$held[flat] <- TRUE
  }
}

#' The highest point at another value of one parameter, starting along the tangent of the profile
#' @inheritParams point_working
#' @param j Whole number: the parameter.
#' @param value Number on the search scale.
#' @param held Logical vector: the others that stay.
#' @inheritParams maximise
#' @noRd
move_along <- function(point, j, value, held = point$held, precision = 1e-5) {
  held[j] <- TRUE
  stays <- held | face_side(point$surface$coordinates, point$at) != 0
  tangent <- point_covariance(point, held = stays) %*% point$hessian[, j]
  plain <- replace(point$at, j, value)
  along <- into_box(point$surface$coordinates, plain + c(tangent) * (value - point$at[j]))
  first <- surface_point(point$surface, along, like = point)
  is_astray <- !is.finite(first$value) || is.null(quadratic_top(first, !held, precision))
  if (is_astray && isTRUE(surface_values(point$surface, cbind(plain)) > first$value)) {
    return(maximise(point$surface, plain, held, precision))
  }
  maximise(point$surface, along, held, precision, first = first)
}
