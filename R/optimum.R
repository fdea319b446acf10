# All that comes before the replicates: the peaks of the approximate likelihood, the one that is
# truly highest, its curvature and its intervals.

# Peaks within this fall of the highest are corrected, to an error in standard errors.
contending_fall <- 1
contending_error <- 0.17
# A peak whose height the approximation overstates by this much may be of its own making. Past
# some rows the allowance grows with them, since small errors add up.
untrusted_error <- 2
trusted_rows <- 200
# The penalty on nonlinearity that then keeps the approximation below the truth.
cautious_penalty <- 3
# The pilot's simulation error, as a multiple of the tolerance. More work is better left to the
# replicates, but they cannot tell which bounds are met, and one step takes them only so far.
pilot_error_share <- 4
loosest_pilot_error <- c(regular = 0.2, irregular = 0.1)
# A peak is regular if its standard errors on the search scale are below this.
regular_error <- 0.5
most_searches <- 3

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
  peaks <- found$peaks
  goal <- min(pilot_error_share * effort$tolerance, loosest_pilot_error[[2 - is_regular(peaks)]])
  pinned <- found$pinned
  if (any(peaks[[1]]$held & !pinned)) check_identifiable(peaks[[1]], pinned)
  surface <- peaks[[1]]$surface
  check_paths(surface$core, move_problem(surface$problem, point_working(peaks[[1]])), effort$seed)

  peaks <- if (is_exact) exact_peaks(peaks, pinned) else true_peaks(peaks, pinned, goal, effort)
  for (round in seq_len(most_searches)) {
    optimum <- new_optimum(peaks, found, is_exact)
    if (is.null(level)) {
      return(optimum)
    }
    intervals <- optimum_intervals(optimum, level, terms, effort)
    if (round == most_searches) break
    peaks <- with_missed_peak(peaks, intervals$higher, optimum, goal, effort)
    if (is.null(peaks)) break
  }
  ends <- intervals$ends
  names <- free_terms(problem)[terms]
  is_start <- names %in% names(optimum$spike$starts)
  if (any(is_start)) {
    ends[is_start, ] <- start_intervals(problem, optimum, level, terms[is_start], effort)
  }
  bounds <- lapply(problem$model[c("lower", "upper")], function(bound) rep(bound[names], 2))
  ends[] <- core_coordinate("natural", ends, bounds$lower, bounds$upper)
  c(optimum, list(ends = ends, paths = intervals$paths, rough = names[intervals$is_rough]))
}

#' Is there one peak, clear of the bounds and well determined?
#' @inheritParams distinct_peaks
#' @noRd
is_regular <- function(peaks) {
  top <- peaks[[1]]
  all(
    length(peaks) == 1, !top$held, is.na(near_faces(top, 2)),
    point_covariance(top) < regular_error^2
  )
}

#' The peaks, if a profile has come upon a higher one that the starts missed, and otherwise `NULL`
#' @inheritParams new_optimum
#' @param higher `NULL`, or a point of the top's surface that is above the top.
#' @inheritParams likelihood_intervals
#' @inheritParams correct_peak
#' @noRd
with_missed_peak <- function(peaks, higher, optimum, goal, effort) {
  if (is.null(higher) || length(spiking_scales(higher)) > 0) {
    return(NULL)
  }
  pinned <- optimum$pinned
  top <- optimum$peak
  climbed <- settle_afresh(climb(higher$surface, point_working(higher), pinned), pinned)
  climbed <- distinct_peaks(list(climbed), known = optimum$searched)
  climbed <- merge_peaks(c(list(top), climbed))[2][[1]]
  if (optimum$is_exact) {
    return(if (!is.null(climbed)) exact_peaks(c(peaks, list(climbed)), pinned))
  }
  top <- comparable(top, effort)
  if (is.null(climbed)) {
    # The approximation has no peak there, but the particle filters may know better.
    rival <- with_height(point_on_fresh_surface(higher$surface, point_working(higher)), effort)
    contends <- is_clearly_lower(top, rival)
  } else {
    rival <- with_height(climbed, effort)
    if (is_overstated(rival, top$value - top$height)) {
      return(with_cautious_peak(peaks, pinned, goal, effort))
    }
    contends <- !is_clearly_lower(rival, top)
  }
  if (contends) {
    rival <- correct_peak(rival, pinned, contending_error, effort)
    rivals <- rank_closely(merge_peaks(list(top, rival)), effort)
    if (!identical(rivals[[1]]$at, top$at)) {
      higher <- comparable(finish_peak(rivals[[1]], pinned, goal, effort), effort)
      c(list(higher), rivals[-1], peaks[-1])
    }
  }
}

#' @param peaks List of points, each with its `height`, the highest first.
#' @param found List from `search_surface()`.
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
    peak = peaks[[1]], height = peaks[[1]][["height"]], others = others, is_exact = is_exact,
    searched = found$peaks, pinned = found$pinned, spike = found$spike
  )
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
  peaks <- rank_peaks(peaks, effort)
  if (any(vapply(peaks, is_overstated, TRUE))) {
    peaks <- merge_peaks(rank_peaks(c(cautious_peaks(peaks[[1]]$surface, pinned), peaks), effort))
  }
  contends <- true_heights(peaks) >= peaks[[1]]$height - contending_fall
  first_goal <- max(goal, contending_error)
  corrected <- merge_peaks(lapply(peaks[contends], correct_peak, pinned, first_goal, effort))
  if (length(corrected) > 1) corrected <- rank_closely(corrected, effort)
  # An approximation whose peak is far off has the wrong curvature too, so the replicates' one
  # Newton step must be short.
  is_far <- length(merge_peaks(c(corrected[1], peaks[contends]))) > sum(contends)
  if (is_far) goal <- min(goal, loosest_pilot_error[["irregular"]])
  top <- finish_peak(corrected[[1]], pinned, goal, effort)
  others <- c(corrected[-1], peaks[!contends])
  c(list(if (length(others) > 0) comparable(top, effort) else top), others)
}

#' Has an incautious surface put a point far above its true height?
#' @param point A point with its `height`.
#' @param usual Number: the surface's error elsewhere.
#' @noRd
is_overstated <- function(point, usual = 0) {
  rows <- length(point$surface$pieces)
  allowed <- usual + untrusted_error * max(rows / trusted_rows, 1)
  is.null(point$surface$caution) && point$value - point$height > allowed
}

#' The peaks of a surface once it is penalised for the nonlinearity that it leaves out
#' @inheritParams fit_surface
#' @inheritParams exact_peaks
#' @noRd
cautious_peaks <- function(surface, pinned) {
  surface$caution <- cautious_penalty
  peaks <- find_peaks(surface, pinned)
  if (length(peaks) > 0) peaks
}

#' The true peaks afresh, if the cautious surface has one that may be higher, and otherwise `NULL`
#' @inheritParams true_peaks
#' @noRd
with_cautious_peak <- function(peaks, pinned, goal, effort) {
  found <- rank_peaks(cautious_peaks(peaks[[1]]$surface, pinned) %||% list(), effort)
  if (length(found) > 0 && !is_clearly_lower(found[[1]], peaks[[1]])) {
    true_peaks(found, pinned, goal, effort)
  }
}

#' Likelihood intervals, with the surface's error measured where it has one
#' @inheritParams likelihood_intervals
#' @inheritParams spend
#' @noRd
optimum_intervals <- function(optimum, level, terms, effort) {
  top <- optimum$peak
  measure <- function(path) {
    top <<- comparable(top, effort)
    true_profile_point(path, top, effort)
  }
  likelihood_intervals(optimum, level, terms, if (!optimum$is_exact) measure)
}
