# From the peaks of the approximation to the highest peak of the corrected objective.

# The simulation error of that peak, in standard errors: as a multiple of the tolerance, and at
# most. More work is better left to the replicates, but one Newton step takes them only so far.
optimum_error_share <- 3
loosest_optimum_error <- 0.15
# A corrected climb is anchored at most so many times, and moves at most this far from each.
most_anchors <- 8
anchor_radius <- 1.5
# Close rivals are compared to this error in log-likelihood.
rival_error <- 0.02
# Other peaks are listed if they are within this fall in log-likelihood.
listed_fall <- 2

#' The highest peak, as well as it can be found without the replicates
#' @inheritParams find_peaks
#' @return A list of points from `settle()`, the highest first.
#' @noRd
find_optimum <- function(core, problem, effort, also = NULL) {
  peaks <- find_peaks(core, problem, effort, also)
  top <- peaks[[1]]
  if (any(top$held)) check_identifiable(top)
  check_likely_events(core, move_problem(problem, top$working), effort$seed)
  if (checked(core_describe(core), problem)$is_linear_gaussian) {
    return(c(list(settle(top, precision = 1e-12)), peaks[-1]))
  }
  others <- lapply(peaks[-1], function(peak) unless_failed(correct_peak(peak)))
  others <- Filter(Negate(is.null), others)
  first <- if (length(others) == 0) correct_peak(top) else unless_failed(correct_peak(top))
  peaks <- rank_peaks(merge_peaks(c(if (!is.null(first)) list(first), others)))
  goal <- min(optimum_error_share * effort$tolerance, loosest_optimum_error)
  c(list(sharpen_peak(peaks[[1]], goal)), peaks[-1])
}

#' Move a peak of the approximation to one of the corrected objective
#'
#' Draws at a bound say little of what lies inside it, so it sets out from there.
#'
#' @inheritParams settle
#' @noRd
correct_peak <- function(peak) {
  peak$held[] <- FALSE
  climb_corrected(corrected_point(move_point(peak, off_bounds(peak$scale, peak$at))))
}

#' Maximise a corrected objective, drawing again wherever it is no longer trusted
#' @inheritParams move_point
#' @noRd
climb_corrected <- function(point) {
  for (round in seq_len(most_anchors)) {
    top <- maximise(point, same_value / 4, anchor_radius)
    is_short <- max(abs(top$at - point$at)) < 0.99 * anchor_radius
    has_gained <- top$value > point$value + 5 * same_value
    if (((is_short || !has_gained) && is_trusted(top)) || round == most_anchors) break
    fresh <- unless_failed(corrected_point(top, draws = top$objective$sampling$draws))
    if (!isTRUE(fresh$value > -Inf)) break
    point <- fresh
  }
  top
}

#' Peaks in the order of their true log-likelihoods, which close rivals have more precisely
#' @inheritParams distinct_peaks
#' @noRd
rank_peaks <- function(peaks) {
  for (error in c(anchor_error, rival_error)) {
    values <- point_values(peaks)
    is_rival <- error == anchor_error | values > max(values) - 4 * anchor_error
    if (sum(is_rival) < 2) break
    peaks[is_rival] <- lapply(peaks[is_rival], calibrated, error)
  }
  peaks[order(-point_values(peaks))]
}

#' A corrected peak with enough draws, and with its bounds and ridges held
#' @inheritParams settle
#' @param goal Number: the simulation error to reach, in standard errors.
#' @noRd
sharpen_peak <- function(peak, goal) {
  value <- peak$value
  peak$held <- bound_sides(peak$scale, peak$at) != 0
  old <- peak$objective
  sampling <- with_draws(old$sampling, old$problem, draws_needed(peak, goal))
  peak$held[] <- FALSE
  if (sampling$draws > old$sampling$draws) {
    peak <- climb_corrected(corrected_point(peak, sampling = sampling))
  }
  # A bound that is nearer than the draws can tell is as good as met.
  peak <- settle(peak, same_value / 4, goal^2 / 4)
  peak$objective$offset <- peak$objective$offset + value - peak$value
  replace(peak, "value", value)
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
