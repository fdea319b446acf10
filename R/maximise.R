# Climbing a surface: nlminb(), cut short once a quadratic can finish the job.

# The curvature of a faint pull towards an optimiser's start, which keeps it from wandering along a
# ridge to where the arithmetic fails.
faint_pull <- 1e-4
# The most that a quadratic is trusted for, in log-likelihood and on the search scale.
trusted_gain <- 0.2
trusted_step <- 0.3
# A point is taken to lead to a peak if it is this near on the search scale, and the peak's
# quadratic errs there by less than this share.
basin_reach <- 1
basin_slack <- 0.3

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
  box <- lapply(list(lower = at - radius, upper = at + radius), into_box, coordinates = coordinates)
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
    if (is.finite(first$value)) {
      best <- quadratic_top(first, free, precision, box, pull, at) %||% first
    }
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
  solved <- core_solve_definite(information, slope[moves])
  if (is.null(solved)) {
    return(NULL)
  }
  step <- replace(0 * slope, moves, solved)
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
