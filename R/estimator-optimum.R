# From the peaks of the approximation to the highest peak of the corrected objective.

# The replicates' Newton step needs the standard errors to this share. A bound is as good as met if
# this much is lost there, which is less than the draws can tell.
gain_error <- 0.1
corrected_bound_loss <- 5e-3
# A corrected climb is anchored at most so many times, and moves at most this far from each.
most_anchors <- 8
anchor_radius <- 1.5
# Peaks are first compared to the former error in log-likelihood, and close rivals to the latter.
rough_error <- 0.5
rival_error <- 0.025
# Other peaks are listed if they are within this fall in log-likelihood.
listed_fall <- 2

#' The highest peak, as well as it can be found without the replicates
#' @inheritParams find_peaks
#' @return A list of points from `settle()`, the highest first.
#' @noRd
find_optimum <- function(core, problem, effort, also = NULL) {
  peaks <- find_peaks(core, problem, effort, also)
  is_exact <- checked(core_describe(core), problem)$is_linear_gaussian
  top <- if (is_exact) settle(peaks[[1]], precision = 1e-12) else peaks[[1]]
  if (any(top$held)) check_identifiable(top)
  check_likely_events(core, move_problem(problem, top$working), effort$seed)
  if (is_exact) {
    return(c(list(top), peaks[-1]))
  }
  others <- lapply(peaks[-1], function(peak) unless_failed(draw_at_peak(peak)))
  others <- Filter(Negate(is.null), others)
  first <- if (length(others) == 0) draw_at_peak(top) else unless_failed(draw_at_peak(top))
  starts <- hopeful_peaks(c(if (!is.null(first)) list(first), others))
  peaks <- rank_peaks(merge_peaks(lapply(starts, climb_corrected)))
  c(list(sharpen_peak(peaks[[1]])), peaks[-1])
}

#' The point from which a peak of the approximation is corrected
#'
#' Draws at a bound say little of what lies inside it, so it sets out from there.
#'
#' @inheritParams settle
#' @noRd
draw_at_peak <- function(peak) {
  peak$held[] <- FALSE
  corrected_point(move_point(peak, off_bounds(peak$scale, peak$at)))
}

#' Those of some corrected points that are not truly far below another
#' @inheritParams distinct_peaks
#' @noRd
hopeful_peaks <- function(peaks) {
  if (length(peaks) == 1) {
    return(peaks)
  }
  logliks <- vapply(peaks, FUN.VALUE = 1, function(peak) {
    found <- unless_failed(anchor_loglik(peak$objective, rough_error))
    if (isFALSE(found$is_degenerate)) found$estimate else -Inf
  })
  peaks[logliks >= max(logliks) - 2 * kept_fall]
}

#' Maximise a corrected objective, drawing again wherever it is no longer trusted
#' @inheritParams move_point
#' @noRd
climb_corrected <- function(point) {
  for (round in seq_len(most_anchors)) {
    top <- maximise(point, same_value / 4, anchor_radius)
    is_short <- max(abs(top$at - point$at)) < 0.99 * anchor_radius
    has_gained <- top$value > point$value + 5 * same_value
    if (any(is_short, !has_gained) && is_trusted(top)) break
    draws <- top$objective$sampling$draws
    fresh <- if (round < most_anchors) unless_failed(corrected_point(top, draws = draws))
    if (!isTRUE(fresh$value > -Inf)) break
    point <- fresh
  }
  top
}

#' Peaks in the order of their true log-likelihoods, which close rivals have more precisely
#' @inheritParams distinct_peaks
#' @noRd
rank_peaks <- function(peaks) {
  first <- peaks[[1]]
  peaks[-1] <- lapply(peaks[-1], function(peak) {
    rough <- linked(peak, first$objective)
    is_rival <- abs(rough$value - first$value) < 3 * rough$objective$error
    if (is_rival) linked(peak, first$objective, rival_error) else rough
  })
  peaks[order(-point_values(peaks))]
}

#' A corrected peak with enough draws, and with its bounds and ridges held
#' @inheritParams settle
#' @noRd
sharpen_peak <- function(peak) {
  value <- peak$value
  peak$held <- bound_sides(peak$scale, peak$at) != 0
  peak <- with_ample_draws(peak, draw_variance(peak), gain_error)
  peak <- settle(climb_corrected(peak), same_value, corrected_bound_loss)
  shifted(peak, value - peak$value)
}

#' The other peaks as plain data, on the user's scale, each with its `fall` from the highest
#' @inheritParams distinct_peaks
#' @noRd
peak_table <- function(peaks) {
  problem <- peaks[[1]]$objective$problem
  terms <- free_terms(problem)
  rows <- vapply(peaks[-1], FUN.VALUE = c(0, peaks[[1]]$at), function(peak) {
    sides <- bound_sides(peak$scale, peak$at)
    values <- map_parameters(problem, peak$working, "natural")
    bounds <- bound_on_side(terms, sides, problem$model)
    c(peaks[[1]]$value - peak$value, ifelse(sides == 0, values, bounds))
  })
  table <- stats::setNames(as.data.frame(t(matrix(rows, 1 + length(terms)))), c("fall", terms))
  table[table$fall < listed_fall, ]
}

#' The bound of each parameter on one side
#' @inheritParams has_bound
#' @param sides Numeric vector: negative for the lower bound.
#' @noRd
bound_on_side <- function(terms, sides, model) {
  stats::setNames(ifelse(sides > 0, model$upper[terms], model$lower[terms]), terms)
}
