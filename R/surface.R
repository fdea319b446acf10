# A surface is the approximate log-likelihood on the search scale, with any correction that the
# pilot has measured. A point of one has `at`, its `value`, `gradient` and `hessian`, the parameters
# that are `held`, and the `surface` itself.

# The step of a difference, in standard errors were the other parameters known. A model with kinks
# takes the core's long step instead.
smooth_step <- 0.003
# The standard error on the search scale past which a direction is flat.
flat_error <- 8
# With many parameters, the last whole Hessian serves again within this distance.
recalled_step <- 0.01
# Its first two updates need no fresh diagonal after moves that are shorter than these.
short_move <- c(search_scale = 0.5, standard_errors = 3)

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
  traits <- core_describe(core)
  coordinates$relative_step <- if (traits$has_kinks) traits$difference_step else smooth_step
  coordinates$steps <- difference_steps(coordinates$unit^2 / errors^2, coordinates)
  surface$coordinates <- coordinates
  if (is.null(surface$spike)) surface else fence_off_spike(surface, working)
}

#' The values of a surface
#' @inheritParams fit_surface
#' @param points Numeric matrix on the search scale, with a column per point.
#' @noRd
surface_values <- function(surface, points) {
  working <- to_working(surface$coordinates, points)
  values <- core_approximate(surface$core, surface$pieces, working, surface$caution %||% 0)
  checked(values, surface$problem) +
    apply(points, 2, function(at) correction_at(surface$correction, at)$value)
}

#' @param curvatures Numeric vector: second derivatives on the search scale.
#' @inheritParams to_search
#' @noRd
difference_steps <- function(curvatures, coordinates) {
  coordinates$relative_step / sqrt(pmax.int(abs(curvatures), 1))
}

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
  recalled <- if (!is_updated) recalled_hessian(surface, centre)
  is_whole <- !is_updated && is.null(recalled)
  is_steady <- is_updated && like$age < 2 && is_short_move(like, at - like$at)
  found <- checked(problem = surface$problem, core_differentiate(
    surface$core, surface$pieces, surface$coordinates, at, centre, steps, 1 + is_whole - is_steady,
    surface$caution %||% 0
  ))
  point <- list(surface = surface, at = at, held = logical(n))
  if (is.null(found)) {
    return(c(point, list(value = -Inf, gradient = 0 * at, hessian = diag(0, n))))
  }
  if (is_whole) remember_hessian(surface, centre, found$hessian)
  correction <- correction_at(surface$correction, at)
  hessian <- (recalled %||% found$hessian) + correction$hessian
  gradient <- found$gradient + correction$gradient
  if (is_updated) {
    curvatures <- diag(if (is_steady) like$hessian else hessian)
    # A forward difference is the slope half a step on.
    gradient <- gradient - is_steady * curvatures * steps / 2
    hessian <- updated_hessian(like, centre, gradient, curvatures)
  }
  c(point, list(
    value = found$value + correction$value,
    gradient = gradient + c((hessian - correction$hessian) %*% (at - centre)),
    hessian = hessian, age = if (is_updated) like$age + 1 else 0
  ))
}

#' @inheritParams point_working
#' @param move Numeric vector on the search scale.
#' @noRd
is_short_move <- function(point, move) {
  all(c(max(abs(move)), sqrt(abs(sum(move * point$hessian %*% move)))) < short_move)
}

#' Keep the approximation's Hessian, if there are enough parameters to make that worth while
#' @inheritParams surface_point
#' @param hessian Numeric matrix.
#' @noRd
remember_hessian <- function(surface, at, hessian) {
  if (is.environment(surface$last_whole) && most_updates(length(at)) > 0) {
    surface$last_whole$at <- at
    surface$last_whole$hessian <- hessian
  }
}

#' That Hessian, or `NULL` if it was not taken nearby
#' @inheritParams surface_point
#' @noRd
recalled_hessian <- function(surface, at) {
  last <- surface$last_whole
  if (!is.null(last$at) && max(abs(at - last$at)) < recalled_step) last$hessian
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
  along <- weighted / (sum(weighted * move) + smooth_step^2)
  hessian + outer(miss, along) + outer(along, miss) - sum(miss * move) * outer(along, along)
}

#' A point, on a surface that is fitted to it
#' @inheritParams fit_surface
#' @noRd
point_on_fresh_surface <- function(surface, working) {
  surface <- fit_surface(surface, working)
  surface_point(surface, to_search(surface$coordinates, working))
}

#' The point of the approximate likelihood at a problem's own parameters
#' @inheritParams tune_filters
#' @noRd
point_of_problem <- function(core, problem) {
  point <- point_on_fresh_surface(list(core = core, problem = problem), working_values(problem))
  if (!is.finite(point$value)) fail_search(core, problem)
  point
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
    information <- -point$hessian[!held, !held, drop = FALSE]
    covariance[!held, !held] <- core_positive_inverse(information, least)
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
