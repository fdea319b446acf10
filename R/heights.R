# The height of a point is its true log-likelihood, measured quickly by particle filters. Heights
# rank the peaks of the approximate likelihood, and check it wherever it is relied on.

# The simulation errors of a rough height, and of one that must part two close peaks.
rough_height_error <- 0.1
least_height_error <- 0.015
# A filter has at most this many particles, over the error aimed at.
height_particles <- 32
# A surface that is this much too high on a profile may have led the other parameters astray.
misleading_error <- 0.5

#' A point with its `height` and `height_error`. The height is `-Inf` if the filters fail.
#' @inheritParams point_working
#' @inheritParams spend
#' @param goal Number: the simulation error aimed at.
#' @param pilot `NULL`, or a pilot from nearby, which has found the better scheme.
#' @noRd
with_height <- function(point, effort, goal = rough_height_error, pilot = point$pilot) {
  control <- ubmsa_control(particles = 16)
  if (identical(pilot$plan$scheme, "forward")) control$bridge <- "forward"
  found <- unless_failed(measure_height(point, goal, control, effort))
  point[c("height", "height_error")] <- found %||% list(-Inf, Inf)
  point$height_goal <- goal
  point
}

#' @inheritParams with_height
#' @inheritParams tune_filters
#' @return A list of the height and its error.
#' @noRd
measure_height <- function(point, goal, control, effort) {
  core <- point$surface$core
  problem <- point$surface$problem
  working <- point_working(point)
  tuning <- tune_filters(core, problem, working, control, effort)
  # A bridge of one step has no noise within the gap.
  coarse <- max(tuning$first_level, tuning$scheme != "forward")
  levels <- if (tuning$order == 0) 0 else coarse + 0:1
  weights <- if (tuning$order == 0) 1 else richardson_weights(tuning$order)
  run_filters <- function(level, particles) {
    effort$work <- effort$work + error_batches * particles * tuning$nodes * 2^level
    setting <- at_level(tuning, level, particles = particles)
    spend(effort, problem, function(...) {
      core_log_likelihoods(core, setting, working, error_batches, ..., effort$threads)
    })
  }
  particles <- fewest_particles
  repeat {
    values <- lapply(levels, run_filters, particles)
    found <- do.call(rbind, lapply(values, average_filters))
    error <- sqrt(sum((weights * found$mc.error)^2))
    if (error <= goal || particles >= height_particles / goal) break
    growth <- max(2, 1.2 * (error / goal)^2)
    particles <- ceiling(min(particles * growth, height_particles / goal))
  }
  if (!any(found$is_degenerate)) {
    return(list(sum(weights * found$estimate), error))
  }
  # Filters that differ widely can be trusted only not to be far too high.
  finest <- values[[length(values)]]
  list(max(finest) + log(mean(exp(finest - max(finest)))), stats::sd(finest))
}

#' @param point,other Points, each with its `height`.
#' @param gain Number to add to the other's height.
#' @noRd
is_clearly_lower <- function(point, other, gain = 0) {
  noise <- sqrt(point$height_error^2 + other$height_error^2)
  is.finite(other$height) && point$height < other$height + gain - min(3 * noise, 1)
}

#' Points with their heights, the highest first
#' @inheritParams distinct_peaks
#' @inheritParams with_height
#' @noRd
rank_peaks <- function(peaks, effort, goal = rough_height_error) {
  peaks <- lapply(peaks, function(peak) {
    if (isTRUE(peak$height_goal <= goal)) peak else with_height(peak, effort, goal)
  })
  peaks[order(-true_heights(peaks))]
}

#' The same, with the heights of close rivals measured until the highest stands out
#' @inheritParams rank_peaks
#' @noRd
rank_closely <- function(peaks, effort) {
  goal <- rough_height_error
  repeat {
    peaks <- rank_peaks(peaks, effort)
    is_rival <- !vapply(peaks, is_clearly_lower, TRUE, peaks[[1]])
    if (sum(is_rival) < 2 || goal <= least_height_error) {
      return(peaks)
    }
    goal <- max(goal / 2.5, least_height_error)
    peaks[is_rival] <- rank_peaks(peaks[is_rival], effort, goal)
  }
}

#' @inheritParams rank_peaks
#' @noRd
true_heights <- function(peaks) {
  vapply(peaks, `[[`, 1, "height")
}

#' The last point of a profile's path, with a `value` that has the true fall from the top
#' @param path List of points.
#' @inheritParams point_depth
#' @inheritParams spend
#' @noRd
true_profile_point <- function(path, top, effort) {
  last <- path[[length(path)]]
  # The error at a point that is too dear is like that of the last one before it.
  probe <- Find(function(point) is_affordable(point, top), path, right = TRUE)
  if (is.null(probe)) {
    return(c(last, is_rough = FALSE))
  }
  error_at <- function(point) {
    (point$height - surface_values(point$surface, cbind(point$at))) - (top$height - top$value)
  }
  probe <- with_height(probe, effort, pilot = top$pilot)
  # So far from the top, the correction may mislead more than it helps.
  if (error_at(probe) < -misleading_error && !is.null(last$surface$correction)) {
    surface <- last$surface
    surface$correction <- NULL
    plain <- maximise(surface, probe$at, probe$held, 1e-3)
    if (is.finite(plain$value) && is_affordable(plain, top)) {
      plain <- with_height(plain, effort, pilot = top$pilot)
      if (plain$height >= probe$height) last <- probe <- plain
    }
  }
  error <- if (is.finite(probe$height)) shrink(error_at(probe), sqrt(2) * probe$height_error) else 0
  last$is_rough <- error < -untrusted_error
  last$value <- surface_values(last$surface, cbind(last$at)) + error
  last
}

#' Can filters be run at a point? Far along a ridge, the process is much faster than at the top.
#' @inheritParams point_depth
#' @noRd
is_affordable <- function(point, top) {
  pieces <- checked(core_pieces(top$surface$core, point_working(point)), top$surface$problem)
  sum(pieces) <= sum(2 * top$surface$pieces + 3)
}
