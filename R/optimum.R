# All that comes before the replicates: the peaks of the approximate likelihood, the one that is
# truly highest, its curvature and its intervals.

# Other peaks are listed if they are within this fall in log-likelihood.
listed_fall <- 2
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
    peak = peaks[[1]], height = peaks[[1]]$height, others = others, is_exact = is_exact,
    searched = found$peaks, pinned = found$pinned, spike = found$spike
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
  # A blind bridge needs noise of full rank, and cannot end on an exact reading.
  if (length(exact_readings(problem$model)) == 0) {
    if (checked(core_describe(core), problem)$lacks_noise) {
      move_paths(problem, draw_initial(problem, 1, 0, 1), 0, 1)
    } else {
      checked(core_log_likelihoods(core, tuning, working_values(problem), 1, 0, 0, 1), problem)
    }
  }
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

#' Drop the peaks that have come within a standard error of an earlier one
#' @inheritParams distinct_peaks
#' @noRd
merge_peaks <- function(peaks) {
  is_near <- function(peak, other) {
    move <- to_search(peak$surface$coordinates, point_working(other)) - peak$at
    sum(move * solve(point_covariance(peak, 1, logical(length(move))), move, tol = 0)) < 1
  }
  keep_if_apart <- function(kept, peak) {
    c(kept, if (!any(vapply(kept, is_near, TRUE, peak))) list(peak))
  }
  Reduce(keep_if_apart, peaks, list())
}

#' Hold what is at a bound or on a ridge of the true likelihood, and measure the rest's curvature
#' @inheritParams correct_peak
#' @inheritParams exact_peaks
#' @noRd
finish_peak <- function(peak, pinned, goal, effort) {
  pilot <- peak$pilot
  is_probe_apart <- any(off_faces(peak, pinned) != peak$at)
  # A ridge that only the correction has made may be the approximation's error in curvature.
  peak <- settle_in_place(peak, goal, if (isTRUE(peak$was_firm)) Inf else pilot_reach)
  if (!all(peak$held) && (is_probe_apart || max(pilot$errors) > goal)) {
    peak <- correct_peak(c(peak, list(pilot = pilot)), peak$held, goal, effort, goal)
    pilot <- peak$pilot
  }
  surface <- correct_curvature(peak, pilot, effort)
  peak <- maximise(surface, peak$at, peak$held, pull = 1 / pilot_reach^2, radius = 1)
  with_height(c(settle_in_place(peak, goal), list(pilot = pilot)), effort, lone_height_error)
}

#' `settle()` for a corrected surface, which is only to be trusted nearby
#' @inheritParams correct_peak
#' @param reach Number: the standard error on the search scale past which a direction is flat, or
#'   `Inf` to hold none for that.
#' @noRd
settle_in_place <- function(peak, goal, reach = pilot_reach) {
  settled <- function() if (is.finite(reach)) hold_flat(peak, reach) else peak
  # A bound that is nearer than the pilot can tell is as good as met.
  faces <- near_faces(peak, goal / 2)
  distances <- ifelse(peak$held, NA, abs(faces - peak$at))
  if (!any(distances < 1, na.rm = TRUE)) {
    return(settled())
  }
  # One at a time, since a ridge may join two bounds that cannot both be met.
  j <- which.min(distances)
  at <- replace(peak$at, j, faces[j])
  held <- replace(peak$held, j, TRUE)
  moved <- maximise(peak$surface, at, held, pull = 1 / pilot_reach^2, radius = 1)
  if (is.finite(moved$value)) settle_in_place(moved, goal, reach) else settled()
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

#' An optimum as plain data, with its intervals and its other peaks on the user's scale
#' @inheritParams likelihood_intervals
#' @inheritParams free_terms
#' @noRd
store_optimum <- function(optimum, problem) {
  peak <- optimum$peak
  natural <- function(working, sides) {
    values <- map_parameters(problem, working, "natural")
    ifelse(sides == 0, values, bound_on_side(free_terms(problem), sides, problem$model))
  }
  others <- Filter(function(other) other$height > optimum$height - listed_fall, optimum$others)
  peaks <- matrix(
    vapply(others, FUN.VALUE = c(0, peak$at), function(other) {
      c(optimum$height - other$height, natural(other$working, other$sides))
    }),
    ncol = length(peak$at) + 1, byrow = TRUE, dimnames = list(NULL, c("fall", free_terms(problem)))
  )
  list(
    working = point_working(peak), sides = face_side(peak$surface$coordinates, peak$at),
    surface = peak$surface[saved_surface_fields], spike = optimum$spike,
    pilot = peak$pilot[c("plan", "base", "length", "certain_bias")],
    ends = optimum$ends, rough = optimum$rough, peaks = as.data.frame(peaks)
  )
}

#' The same for a run that had no search, whose estimate may be anywhere
#' @inheritParams replicate_table
#' @inheritParams spend
#' @noRd
optimum_near <- function(run, combined, effort) {
  problem <- move_problem(run$problem, combined$working)
  core <- compile_problem(problem)
  ends <- unless_failed(find_optimum(core, problem, effort, 0.95))$ends
  surface <- unless_failed({
    point <- point_of_problem(core, problem)
    point$held <- run$held
    if (core_describe(core)$is_linear_gaussian) {
      point$surface
    } else {
      metric <- newton_gain(point, 1 / pilot_reach^2)$metric
      pilot <- run_pilot(point, usual_control, metric, Inf, effort)
      slope <- search_slope(point$surface$coordinates, combined$working)
      tilt <- pilot$score / slope - point$gradient
      point$surface$correction <- tilt_correction(point, tilt * !run$held)
      correct_curvature(point, pilot, effort)
    }
  })
  list(
    sides = run$held_sides %||% (0 * combined$working), surface = surface[saved_surface_fields],
    ends = ends %||% matrix(NA_real_, length(run$held), 2)
  )
}
