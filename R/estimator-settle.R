# Which of a peak's parameters are at a bound or on a ridge.

# What may be given up to report a bound, and the near end of a ridge.
bound_loss <- 1e-5
ridge_loss <- 2e-3
# The furthest that a corrected objective is climbed at one go, on the search scale.
corrected_stride <- 0.5
# A peak that turns out not to be one climbs on at most so many times.
most_settling_climbs <- 3

#' A peak with its curvature, which holds the parameters at a bound and one on each ridge
#' @param peak A point near a maximum.
#' @param precision Number: the gain that is not worth another step.
#' @param loss Number: what may be given up to report a bound.
#' @noRd
settle <- function(peak, precision = 1e-6, loss = bound_loss) {
  climbs <- 0
  for (round in seq_len(most_settling_climbs + length(peak$at))) {
    peak$held <- peak$held | bound_sides(peak$scale, peak$at) != 0
    peak <- with_curvature(peak)
    moved <- trusted_climb(peak, precision)
    # The quasi-Newton information may have stopped the climb early.
    if (moved$value < peak$value + same_value && !has_new_bound(moved)) {
      place <- c("at", "working", "value", "gradient")
      peak[place] <- moved[place]
      moved <- move_to_bound(peak, loss) %||% follow_ridge(peak)
    }
    if (is.null(moved)) {
      return(peak)
    }
    if (moved$value > peak$value + same_value) {
      climbs <- climbs + 1
      if (climbs > most_settling_climbs) break
      moved$held[] <- FALSE
      moved <- trusted_climb(moved, rough_precision)
    }
    peak <- moved
  }
  moved$held <- moved$held | bound_sides(moved$scale, moved$at) != 0
  with_curvature(moved)
}

#' A higher point nearby, unless it lies where the objective's rise may be its own error
#' @inheritParams settle
#' @noRd
trusted_climb <- function(peak, precision) {
  radius <- if (is.null(peak$objective$sampling)) longest_stride else corrected_stride
  moved <- maximise(peak, precision, radius)
  if (identical(moved$at, peak$at) || is_credible(moved, peak)) moved else peak
}

#' Is a climb's end trusted, and either near its start or clearly above it?
#' @param end,start Points of one objective.
#' @noRd
is_credible <- function(end, start) {
  is_short <- max(abs(end$at - start$at)) < 0.99 * corrected_stride
  is_trusted(end) && (is_short || is_above(end, start, 0))
}

has_new_bound <- function(point) {
  any(bound_sides(point$scale, point$at) != 0 & !point$held)
}

#' The peak with one more parameter at a bound that is as high, or `NULL`
#' @inheritParams settle
#' @noRd
move_to_bound <- function(peak, loss) {
  bounds <- near_bounds(peak, max(sqrt(8 * loss), 0.5))
  # With no memory, process noise and observation error are one. The simpler model has no process.
  problem <- peak$objective$problem
  in_noise <- free_terms(problem) %in% variable_names(problem$model$noise)
  for (j in intersect(order(!in_noise), which(!is.na(bounds)))) {
    moved <- maximise_at(peak, j, bounds[j], loss / 10)
    # Beside a bound, the noise of draws makes little peaks of its own.
    noise <- min(weights_error(moved), 2 * loss)
    if (moved$value > peak$value - loss - noise) {
      return(moved)
    }
  }
}

#' The nearer bound of each parameter that is not held, or `NA` if that is far off
#' @inheritParams settle
#' @param distance Number of standard errors.
#' @noRd
near_bounds <- function(peak, distance) {
  scale <- peak$scale
  below <- ifelse(is.finite(scale$low), peak$at - scale$lower, Inf)
  above <- ifelse(is.finite(scale$high), scale$upper - peak$at, Inf)
  is_close <- pmin(below, above) / sqrt(diag(point_covariance(peak))) < distance
  ifelse(is_close, ifelse(below < above, scale$lower, scale$upper), NA)
}

#' A peak with one more parameter held where its ridge begins, or `NULL` if it has no ridge
#'
#' That end is the least extreme: the slowest process that has no memory, for one. If the ridge
#' leads to a higher point, that is returned instead. Draws do not reach along a ridge, so a
#' corrected peak stays where the approximation and its own climb have put it.
#'
#' @inheritParams settle
#' @noRd
follow_ridge <- function(peak) {
  j <- flat_parameter(peak)
  if (is.null(j)) {
    return(NULL)
  }
  found <- if (is.null(peak$objective$sampling)) walk_ridge(peak, j) else peak
  found$held[j] <- TRUE
  found
}

walk_ridge <- function(peak, j) {
  quantity <- parameter_quantity(peak$scale, j)
  walks <- lapply(c(-1, 1), function(side) {
    walk_profile(peak, quantity, side, ridge_loss)
  })
  points <- c(list(peak), Filter(is_trusted, c(walks[[1]]$path, walks[[2]]$path)))
  values <- point_values(points)
  # A ridge that still rises is followed only until little is left to gain.
  high <- points[values > max(values) - ridge_loss / 2][[1]]
  falls <- vapply(walks, function(walk) is.finite(walk$end), TRUE)
  found <- if (high$value > peak$value + same_value) {
    high
  } else if (sum(falls) == 1) {
    path <- walks[[which(falls)]]$path
    Find(function(point) point$value > peak$value - 2 * ridge_loss, c(list(peak), path), TRUE)
  } else if (!any(falls)) {
    # A parameter that has no effect goes back to its start.
    start <- to_search(peak$scale, working_values(peak$objective$problem))
    maximise_at(peak, j, into_box(peak$scale, start)[j])
  }
  if (isTRUE(found$value > peak$value - 2 * ridge_loss)) found else peak
}
