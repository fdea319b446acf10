# The height of a point is its true log-likelihood, measured quickly by particle filters. Heights
# rank the peaks of the approximate likelihood, and check it wherever it is relied on.

# The simulation errors of a height that only checks the approximation, of one at the end of an
# interval, of one that ranks peaks, and of one that must part two close peaks.
lone_height_error <- 0.3
profile_height_error <- 0.15
rough_height_error <- 0.1
least_height_error <- 0.015
# A filter has at first this many particles, and at most so many over the error aimed at.
first_height_particles <- 16
height_particles <- 32
# A surface that is this much too high on a profile may have led the other parameters astray.
misleading_error <- 0.5

#' A point with its `height` and `height_error`. The height is `-Inf` if the filters fail.
#' @inheritParams point_working
#' @inheritParams spend
#' @param goal Number: the simulation error aimed at.
#' @param like A point whose pilot and height, if it has them, say how to measure this one.
#' @noRd
with_height <- function(point, effort, goal = rough_height_error, like = point) {
  control <- usual_control
  control$particles <- first_height_particles
  if (identical(like$pilot$plan$scheme, "forward")) control$bridge <- "forward"
  tune <- function(trials) {
    surface <- point$surface
    tune_filters(surface$core, surface$problem, point_working(point), control, effort, trials)
  }
  measure <- function(tuning) unless_failed(measure_height(point, tuning, goal, like, effort))
  likeliest <- unless_failed(tune(FALSE))
  found <- if (!is.null(likeliest)) measure(likeliest)
  if (is.null(found) || found$is_degenerate) {
    tried <- unless_failed(tune(TRUE))
    choices <- c("scheme", "follows_guide")
    if (!is.null(tried) && !identical(tried[choices], likeliest[choices])) found <- measure(tried)
  }
  point[c("height", "height_error")] <- found[c("height", "error")] %||% list(-Inf, Inf)
  point$height_variance <- found$variance
  point$height_goal <- goal
  point
}

#' @inheritParams with_height
#' @param tuning List from `tune_filters()`.
#' @return A list of the `height`, its `error`, its `variance` at one particle, and whether
#'   the filters are degenerate.
#' @noRd
measure_height <- function(point, tuning, goal, like, effort) {
  core <- point$surface$core
  problem <- point$surface$problem
  working <- point_working(point)
  # A bridge of one step has no noise within the gap, so it serves only where a pilot has tried it.
  is_tried <- identical(like$pilot$base, 0L) && goal >= rough_height_error
  coarse <- max(tuning$first_level, tuning$scheme != "forward" && !is_tried)
  levels <- if (tuning$order == 0) 0 else coarse + 0:1
  weights <- if (tuning$order == 0) 1 else richardson_weights(tuning$order)
  run_filters <- function(level, weight, particles) {
    # The coarser level counts for less.
    particles <- max(ceiling(particles * abs(weight) / max(weights)), first_height_particles)
    effort$work <- effort$work + error_batches * particles * tuning$nodes * 2^level
    setting <- at_level(tuning, level, particles = particles)
    spend(effort, problem, function(...) {
      core_log_likelihoods(core, setting, working, error_batches, ..., effort$threads)
    })
  }
  most <- ceiling(height_particles / goal)
  particles <- min(max(first_height_particles, ceiling(1.2 * like$height_variance / goal^2)), most)
  repeat {
    values <- Map(run_filters, levels, weights, particles)
    found <- do.call(Map, c(list(c), lapply(values, average_filters)))
    error <- sqrt(sum((weights * found$mc.error)^2))
    if (error <= goal || particles >= most) break
    growth <- max(2, 1.2 * (error / goal)^2)
    particles <- min(ceiling(particles * growth), most)
  }
  if (!any(found$is_degenerate)) {
    return(list(
      height = sum(weights * found$estimate), error = error, variance = particles * error^2,
      is_degenerate = FALSE
    ))
  }
  # Filters that differ widely can be trusted only not to be far too high.
  finest <- values[[length(values)]]
  largest <- row_maxima(finest)
  list(
    height = sum(largest + log(rowMeans(exp(finest - largest)))),
    error = sqrt(sum(row_variances(finest))), is_degenerate = TRUE
  )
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
rank_peaks <- function(peaks, effort,
                       goal = if (length(peaks) > 1) rough_height_error else lone_height_error) {
  force(goal)
  peaks <- lapply(peaks, function(peak) {
    is_done <- any(c(peak$height_goal, peak$height_error) <= goal)
    if (is_done) peak else with_height(peak, effort, goal)
  })
  peaks[order(-true_heights(peaks))]
}

#' A point whose height is good enough to compare with others
#' @inheritParams with_height
#' @noRd
comparable <- function(point, effort) {
  rank_peaks(list(point), effort, rough_height_error)[[1]]
}

#' Ranked points, with the heights of close rivals measured until the highest stands out
#' @inheritParams rank_peaks
#' @noRd
rank_closely <- function(peaks, effort) {
  goal <- rough_height_error
  repeat {
    peaks <- rank_peaks(peaks, effort, rough_height_error)
    is_rival <- !vapply(peaks, is_clearly_lower, TRUE, peaks[[1]])
    if (sum(is_rival) < 2 || goal <= least_height_error) {
      return(tamest_first(peaks))
    }
    goal <- max(goal / 2.5, least_height_error)
    peaks[is_rival] <- rank_peaks(peaks[is_rival], effort, goal)
  }
}

#' Has a move missed its promised gain, and made none that is clear?
#' @inheritParams is_clearly_lower
#' @noRd
is_false_gain <- function(point, other, gain) {
  is_clearly_lower(point, other, gain) && !is_clearly_lower(other, point)
}

#' Ranked points, led by the one with the steadiest filters among those too close to tell apart
#' @inheritParams rank_peaks
#' @noRd
tamest_first <- function(peaks) {
  variances <- vapply(peaks, function(peak) peak$height_variance %||% Inf, 1)
  is_tied <- true_heights(peaks) >= peaks[[1]]$height - 2 * least_height_error
  tamest <- which.min(replace(variances, !is_tied, Inf))
  c(peaks[tamest], peaks[-tamest])
}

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
  # A walk's values have its errors in them.
  as_on_surface <- function(point) {
    replace(point, "value", surface_values(point$surface, cbind(point$at)))
  }
  error_at <- function(point) (point$height - point$value) - (top$height - top$value)
  is_last <- identical(probe$at, last$at)
  last <- as_on_surface(last)
  probe <- if (is_last) last else as_on_surface(probe)
  probe <- with_height(probe, effort, profile_height_error, top)
  # So far from the top, the correction may mislead more than it helps.
  if (error_at(probe) < -misleading_error && !is.null(last$surface$correction)) {
    surface <- last$surface
    surface$correction <- NULL
    plain <- maximise(surface, probe$at, probe$held, 1e-3)
    if (is.finite(plain$value) && is_affordable(plain, top)) {
      plain <- with_height(plain, effort, profile_height_error, top)
      if (plain$height >= probe$height) last <- probe <- plain
    }
  }
  error <- if (is.finite(probe$height)) shrink(error_at(probe), sqrt(2) * probe$height_error) else 0
  last$is_rough <- error < -untrusted_error
  last$value <- last$value + error
  last
}

#' Can filters be run at a point? Far along a ridge, the process is much faster than at the top.
#' @inheritParams point_depth
#' @noRd
is_affordable <- function(point, top) {
  pieces <- checked(core_pieces(top$surface$core, point_working(point)), top$surface$problem)
  sum(pieces) <= 2 * top$surface$wanted_pieces + 3 * length(pieces)
}
