# A surface is the approximate log-likelihood on the search scale, with any correction that the
# pilot has measured. A point of one has `at`, its `value`, `gradient` and `hessian`, the parameters
# that are `held`, and the `surface` itself.

# The step of a difference, in standard errors were the other parameters known. A model's kinks
# leave small ones in the surface, which a long step passes over.
difference_step <- c(smooth = 0.003, kinked = 0.4)
# The standard error on the search scale past which a direction is flat.
flat_error <- 8
# With many parameters, the last whole Hessian serves again within this distance.
recalled_step <- 0.01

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
  recalled <- if (!is_updated) recalled_hessian(surface, centre, steps)
  is_whole <- !is_updated && is.null(recalled)
  points <- stencil_points(centre, steps, at, is_whole)
  values <- approximate_values(surface, points)
  point <- list(surface = surface, at = at, held = logical(n))
  if (!all(is.finite(values))) {
    return(c(point, list(value = -Inf, gradient = 0 * at, hessian = diag(0, n))))
  }
  if (is_whole) remember_hessian(surface, centre, steps, values)
  values <- values + correction_values(surface$correction, points)
  found <- differences(values, steps, is_whole)
  hessian <- if (is_updated) {
    updated_hessian(like, centre, found$gradient, diag(found$hessian))
  } else {
    recalled %||% found$hessian
  }
  c(point, list(
    value = values[[length(values)]], gradient = found$gradient + c(hessian %*% (at - centre)),
    hessian = hessian, age = if (is_updated) like$age + 1 else 0
  ))
}

#' Keep the approximation's Hessian, if there are enough parameters to make that worth while
#' @inheritParams stencil_points
#' @inheritParams differences
#' @noRd
remember_hessian <- function(surface, centre, steps, values) {
  if (!is.null(surface$last_whole) && most_updates(length(centre)) > 0) {
    surface$last_whole$at <- centre
    surface$last_whole$hessian <- differences(values, steps, TRUE)$hessian
  }
}

#' That Hessian with the present correction's, or `NULL` if it was not taken nearby
#' @inheritParams remember_hessian
#' @noRd
recalled_hessian <- function(surface, centre, steps) {
  last <- surface$last_whole
  if (!is.null(last$at) && max(abs(centre - last$at)) < recalled_step) {
    values <- correction_values(surface$correction, stencil_points(centre, steps, centre, TRUE))
    last$hessian + if (length(values) > 1) differences(values, steps, TRUE)$hessian else 0
  }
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
