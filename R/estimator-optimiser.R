# Ordinary optimisation of one objective: nlminb(), with a quasi-Newton information that is carried
# from each call to the next.

# The gain in log-likelihood that is not worth another step, on the way to a peak.
rough_precision <- 1e-4
most_evaluations <- 200
# Where an objective curves upwards, updates would shrink the information without end.
least_information <- 1e-6
# A penalty may pull a climb on until only this share of the draws is effective.
spent_share <- 0.15

#' The highest point that a bounded quasi-Newton method reaches
#'
#' @inheritParams move_point
#' @param precision Number: the gain that is not worth another step.
#' @param radius Numeric vector: the furthest that each parameter may move on the search scale.
#' @param penalty `NULL`, or a function of a point's `at` that gives the `value`, the `gradient` and
#'   the `information` of a term to take from the objective.
#' @param first_step Number: the longest first step.
#' @noRd
maximise <- function(point, precision = rough_precision, radius = Inf, penalty = NULL,
                     first_step = 1) {
  free <- !point$held
  if (!is.finite(point$value) || !any(free)) {
    return(point)
  }
  lower <- pmax.int(point$scale$lower, point$at - radius)[free]
  upper <- pmin.int(point$scale$upper, point$at + radius)[free]
  # Left to itself, a climb would find where a few lucky draws have all the weight. So it keeps
  # above half of some share, and ends on passing that share.
  last_share <- min(0.9 * point$share, if (is.null(penalty)) trusted_share else spent_share)
  scored <- function(point) {
    cost <- if (is.null(penalty)) no_penalty else penalty(point$at)
    if (point$share < last_share / 2) cost$value <- Inf
    list(point = point, cost = cost, loss = cost$value - point$value)
  }
  best <- last <- first <- scored(point)
  information <- point$information
  visit <- function(x) {
    if (identical(x, best$point$at[free])) {
      return(best)
    }
    if (!identical(x, last$point$at[free])) {
      last <<- scored(move_point(point, replace(point$at, free, x)))
      information <<- updated_information(information, best$point, last$point)
      if (last$loss < best$loss) best <<- last
    }
    last
  }
  hessian <- function(x) (information + visit(x)$cost$information)[free, free, drop = FALSE]
  gradient <- function(x) {
    here <- visit(x)
    slope <- (here$cost$gradient - here$point$gradient)[free]
    moves <- (x > lower | slope < 0) & (x < upper | slope > 0)
    gain <- if (any(moves)) {
      sum(slope[moves] * invert(hessian(x)[moves, moves, drop = FALSE]) %*% slope[moves]) / 2
    }
    # The optimiser's own tolerances are relative. It stops where it is told that the slope is zero.
    slope * isTRUE(gain > precision && here$point$share >= last_share)
  }
  stats::nlminb(
    point$at[free], function(x) if (anyNA(x)) Inf else visit(x)$loss - first$loss + 1, gradient,
    hessian,
    lower = lower, upper = upper, control = list(
      iter.max = most_evaluations, eval.max = most_evaluations, rel.tol = 1e-15, sing.tol = 1e-15,
      xf.tol = 1e-7, step.min = first_step
    )
  )
  replace(best$point, "information", list(information))
}

no_penalty <- list(value = 0, gradient = 0, information = 0)

#' An information after the BFGS update, with Powell's damping to keep it positive-definite
#' @inheritParams new_point
#' @param from,to Points.
#' @noRd
updated_information <- function(information, from, to) {
  move <- to$at - from$at
  foreseen <- c(information %*% move)
  size <- sum(move * foreseen)
  # A point that is far below what was foreseen says nothing of the curvature near `from`.
  if (!(size > 0 && to$value > from$value + sum(move * from$gradient) - 5 * size - 1)) {
    return(information)
  }
  fall <- (from$gradient - to$gradient) * !from$held
  found <- sum(move * fall)
  share <- if (found < 0.2 * size) 0.8 * size / (size - found) else 1
  fall <- share * fall + (1 - share) * foreseen
  # In a bending valley, each update makes it more nearly singular, until rounding makes it worse.
  updated <- information - tcrossprod(foreseen) / size + tcrossprod(fall) / sum(move * fall)
  off_singular(updated) + diag(least_information, length(move))
}

#' The highest point with one more parameter held, at a value on the search scale
#' @inheritParams maximise
#' @param j Whole number: the parameter.
#' @param value Number.
#' @noRd
maximise_at <- function(point, j, value, precision = rough_precision) {
  point$held[j] <- TRUE
  stays <- point$held | bound_sides(point$scale, point$at) != 0
  tangent <- replace(-c(point_covariance(point, stays) %*% point$information[, j]), j, 1)
  start <- move_point(point, replace(point$at + tangent * (value - point$at[j]), j, value))
  if (start$value < point$value - 1) {
    plain <- move_point(point, replace(point$at, j, value))
    if (plain$value > start$value) start <- plain
  }
  maximise(start, precision)
}
