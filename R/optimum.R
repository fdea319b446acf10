# All that comes before the replicates: the peaks of the approximate likelihood, the one that is
# truly highest, its curvature and its intervals.

# Other peaks are listed if they are within this fall in log-likelihood.
listed_fall <- 2
# Peaks within the first fall of the highest are corrected, to an error in standard errors. Those
# that are then within the second have their heights measured precisely.
contending_fall <- c(rough = 1, precise = 0.35)
contending_error <- 0.17
# A peak whose height the approximation overstates by this much may be of its own making.
untrusted_error <- 2
# The simulation errors of a height, and the most particles per filter, for each of those rounds.
height_error <- c(rough = 0.1, precise = 0.015)
height_particles <- c(rough = 256, precise = 4096)
# The pilot's simulation error, as a multiple of the tolerance. More work is better left to the
# replicates.
pilot_error_share <- 2
loosest_pilot_error <- 0.1
most_searches <- 3
# The numerical error of an exact estimate, in standard errors.
exact_error <- 1e-4

#' Find the maximum, as well as can be done without the replicates
#'
#' @inheritParams tune_filters
#' @param level `NULL` for no intervals, or a number between 0 and 1.
#' @inheritParams likelihood_intervals
#' @return A list of `peak`, a point; its `height`; the parameters `pinned` by a `spike`; `others`,
#'   the other peaks, each with its `working` values, `sides` and `height`; the flag `is_exact`; and
#'   the intervals' `ends`, on the user's scale, and `paths`.
#' @noRd
find_optimum <- function(core, problem, effort, level = NULL, terms = seq_len(sum(problem$free))) {
  found <- search_surface(core, problem)
  is_exact <- checked(core_describe(core), problem)$is_linear_gaussian
  goal <- min(pilot_error_share * effort$tolerance, loosest_pilot_error)
  peaks <- found$peaks
  pinned <- found$pinned
  if (any(peaks[[1]]$held & !pinned)) check_identifiable(peaks[[1]], pinned)

  for (round in seq_len(most_searches)) {
    peaks <- if (is_exact) exact_peaks(peaks, pinned) else true_peaks(peaks, pinned, goal, effort)
    optimum <- new_optimum(peaks, found, is_exact)
    if (is.null(level)) {
      return(optimum)
    }
    intervals <- optimum_intervals(optimum, level, terms, effort)
    higher <- intervals$higher
    if (is.null(higher) || length(spiking_scales(higher)) > 0) break
    # A profile has come upon a peak that the starts missed.
    higher <- settle_afresh(climb(higher$surface, point_working(higher), pinned), pinned)
    if (!is_exact) higher <- with_height(higher, "rough", effort)
    known <- length(peaks)
    peaks <- merge_peaks(c(peaks, distinct_peaks(list(higher))))
    if (length(peaks) == known || isTRUE(higher$height < optimum$height - contending_fall[["precise"]])) break
  }
  ends <- intervals$ends
  is_start <- free_terms(problem)[terms] %in% names(optimum$spike$starts)
  if (any(is_start)) ends[is_start, ] <- start_intervals(problem, optimum, level, terms[is_start], effort)
  ends[] <- core_coordinate("natural", ends, rep(problem$model$lower[free_terms(problem)[terms]], 2), rep(problem$model$upper[free_terms(problem)[terms]], 2))
  c(optimum, list(ends = ends, paths = intervals$paths))
}

#' @param peaks List of points, each with its `height`, the highest first.
#' @param found List with `pinned` and `spike`.
#' @param is_exact Flag.
#' @noRd
new_optimum <- function(peaks, found, is_exact) {
  others <- lapply(peaks[-1], function(peak) {
    list(
      working = point_working(peak), sides = face_side(peak$surface$coordinates, peak$at),
      height = peak$height
    )
  })
  list(
    peak = peaks[[1]], height = peaks[[1]]$height, others = others, is_exact = is_exact,
    pinned = found$pinned, spike = found$spike
  )
}

#' The finite peaks of the approximate likelihood or, with none, those in the limit of its spike
#' @inheritParams tune_filters
#' @return A list of `peaks`; `spike`, if the limit was taken; and the parameters that it `pinned`.
#' @noRd
search_surface <- function(core, problem) {
  surface <- list(core = core, problem = problem)
  terms <- free_terms(problem)
  spike <- find_spike(problem)
  if (!is.null(spike)) {
    surface$spike <- c(spike, core = compile_problem(conditional_problem(problem, spike)))
  }
  pinned <- logical(length(terms))
  peaks <- find_peaks(surface, pinned)
  if (length(peaks) == 0) fail_search(core, problem)
  scales <- lapply(peaks, spiking_scales)
  if (any(lengths(scales) == 0)) {
    return(list(peaks = peaks[lengths(scales) == 0], pinned = pinned))
  }

  spike <- find_spike(problem, scales[[1]])
  limit <- conditional_problem(move_problem(problem, point_working(peaks[[1]])), spike)
  surface <- list(core = compile_problem(limit, attr(core, "control")), problem = limit)
  coordinates <- fit_surface(surface, working_values(limit))$coordinates
  is_scale <- terms %in% spike$scales
  faces <- to_working(coordinates, ifelse(is_scale, coordinates$lower, peaks[[1]]$at))
  surface$problem <- move_problem(limit, ifelse(is_scale, faces, working_values(limit)))
  pinned <- is_scale | terms %in% names(spike$starts)
  peaks <- find_peaks(surface, pinned)
  if (length(peaks) == 0) fail_search(core, problem)
  list(peaks = peaks, pinned = pinned, spike = spike)
}

#' Say why the approximate likelihood is nowhere finite. A particle filter can usually name the row.
#' @inheritParams tune_filters
#' @noRd
fail_search <- function(core, problem) {
  blind <- list(
    scheme = "euler", pieces = rep(1L, length(problem$observed$time)), backward = FALSE,
    follows_guide = FALSE, resampled = integer()
  )
  tuning <- at_level(blind, 2, particles = 256)
  checked(core_log_likelihoods(core, tuning, working_values(problem), 1, 0, 0, 1), problem)
  fail("convergence", c(
    "The likelihood cannot be approximated at {format_values(problem$values[problem$free])}.",
    i = "Try other values in {.arg start}, and give each state that must stay positive a bound in
         {.arg lower}."
  ))
}

#' The peaks of a surface that is exact, with the highest found to all its digits
#' @inheritParams distinct_peaks
#' @param pinned Logical vector: the parameters that stay.
#' @noRd
exact_peaks <- function(peaks, pinned) {
  peaks <- distinct_peaks(peaks)
  top <- peaks[[1]]
  peaks[[1]] <- maximise(top$surface, top$at, top$held, precision = 1e-12, pull = 0)
  lapply(peaks, function(peak) utils::modifyList(peak, list(height = peak$value)))
}

#' The peaks of the true likelihood that some approximate ones lead to, the highest first
#' @inheritParams exact_peaks
#' @inheritParams correct_peak
#' @noRd
true_peaks <- function(peaks, pinned, goal, effort) {
  rank <- function(peaks, round) {
    peaks <- lapply(peaks, with_height, round, effort)
    peaks[order(-vapply(peaks, `[[`, 1, "height"))]
  }
  within <- function(peaks, fall) vapply(peaks, `[[`, 1, "height") >= peaks[[1]]$height - fall
  peaks <- rank(peaks, "rough")
  if (peaks[[1]]$value - peaks[[1]]$height > untrusted_error) {
    peaks <- rank(merge_peaks(c(peaks, list(cautious_peak(peaks[[1]]$surface, pinned)))), "rough")
  }
  rest <- peaks[!within(peaks, contending_fall[["rough"]])]
  peaks <- utils::head(peaks, length(peaks) - length(rest))
  peaks <- merge_peaks(lapply(peaks, correct_peak, pinned, contending_error, effort))
  if (length(peaks) > 1) {
    peaks <- rank(peaks, "rough")
    is_close <- within(peaks, contending_fall[["precise"]])
    if (sum(is_close) > 1) peaks[is_close] <- rank(peaks[is_close], "precise")
  }
  top <- finish_peak(peaks[[1]], pinned, goal, effort)
  c(list(with_height(top, "rough", effort)), peaks[-1], rest)
}

#' A point that is better than the start, but not far from it
#' @inheritParams fit_surface
#' @inheritParams exact_peaks
#' @noRd
cautious_peak <- function(surface, pinned) {
  start <- working_values(surface$problem)
  surface <- fit_surface(surface, start)
  maximise(surface, to_search(surface$coordinates, start), pinned, pull = 1)
}

#' A point with its true `height`, or `-Inf` if the filters fail there
#' @inheritParams point_working
#' @param round String: `"rough"` or `"precise"`.
#' @inheritParams spend
#' @noRd
with_height <- function(point, round, effort) {
  found <- unless_failed(rough_loglik(point, height_error[[round]], height_particles[[round]], effort))
  point[c("height", "height_error")] <- found %||% list(-Inf, Inf)
  point
}

#' Drop the peaks that have come within a standard error of an earlier one
#' @inheritParams distinct_peaks
#' @noRd
merge_peaks <- function(peaks) {
  is_near <- function(peak, other) {
    move <- to_search(peak$surface$coordinates, point_working(other)) - peak$at
    sum(move * solve(point_covariance(peak, 1, logical(length(move))), move, tol = 0)) < 1
  }
  Reduce(function(kept, peak) c(kept, if (!any(vapply(kept, is_near, TRUE, peak))) list(peak)), peaks, list())
}

#' Hold what is at a bound or on a ridge of the true likelihood, and measure the rest's curvature
#' @inheritParams correct_peak
#' @inheritParams exact_peaks
#' @noRd
finish_peak <- function(peak, pinned, goal, effort) {
  pilot <- peak$pilot
  is_probe_apart <- any(off_faces(peak, pinned) != peak$at)
  peak <- settle_in_place(peak, goal)
  if (!all(peak$held) && (is_probe_apart || max(pilot$errors) > goal)) {
    peak <- correct_peak(c(peak, list(pilot = pilot)), peak$held, goal, effort, goal)
    pilot <- peak$pilot
  }
  surface <- correct_curvature(peak, pilot, effort)
  peak <- maximise(surface, peak$at, peak$held, pull = 1 / pilot_reach^2, radius = 1)
  c(settle_in_place(peak, goal), list(pilot = pilot))
}

#' `settle()` for a corrected surface, which is only to be trusted nearby
#' @inheritParams correct_peak
#' @noRd
settle_in_place <- function(peak, goal) {
  repeat {
    # A bound that is nearer than the pilot can tell is as good as met.
    faces <- near_faces(peak, goal / 2)
    j <- which(!peak$held & abs(faces - peak$at) < 1)
    if (length(j) > 0) {
      held <- replace(peak$held, j, TRUE)
      at <- replace(peak$at, j, faces[j])
      peak <- maximise(peak$surface, at, held, pull = 1 / pilot_reach^2, radius = 1)
      next
    }
    flat <- flat_parameter(peak)
    if (is.null(flat)) {
      return(peak)
    }
    peak$held[flat] <- TRUE
  }
}

#' Likelihood intervals, with the surface's error measured where it has one
#' @inheritParams likelihood_intervals
#' @inheritParams spend
#' @noRd
optimum_intervals <- function(optimum, level, terms, effort) {
  top <- optimum$peak
  measure <- if (!optimum$is_exact) {
    function(path) {
      # The error at a point that is too dear is like that of the last one before it.
      point <- Find(function(point) is_affordable(point, top), path, right = TRUE)
      if (is.null(point)) {
        return(0)
      }
      point <- with_height(point, "rough", effort)
      error <- (point$height - point$value) - (optimum$height - top$value)
      # An error that is mostly the filters' noise is better left out.
      if (is.finite(error)) error * max(0, 1 - 2 * point$height_error^2 / error^2) else 0
    }
  }
  likelihood_intervals(optimum, level, terms, measure)
}

#' Can filters be run at a point? Far along a ridge, the process is much faster than at the top.
#' @inheritParams point_depth
#' @noRd
is_affordable <- function(point, top) {
  pieces <- checked(core_pieces(top$surface$core, point_working(point)), top$surface$problem)
  sum(pieces) <= sum(2 * top$surface$pieces + 3)
}
