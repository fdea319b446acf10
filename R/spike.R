# A start that is a parameter can pass through its first reading exactly. If nothing else measures
# it there, the likelihood rises without end as the reading's error goes to zero.

#' The spike in a problem's likelihood, or `NULL` if it has none
#'
#' @inheritParams free_terms
#' @param scales Character vector: the standard deviations to consider.
#' @return Plain data: `scales`, those that make a spike; `cells`, a logical matrix that marks the
#'   readings; and `starts`, the named values that pass through them.
#' @noRd
find_spike <- function(problem, scales = free_terms(problem)) {
  scales <- intersect(scales, scale_parameters(problem$model))
  spikes <- Filter(Negate(is.null), lapply(scales, spike_of_scale, problem))
  if (length(spikes) > 0) {
    each <- function(name) lapply(spikes, `[[`, name)
    list(
      scales = unlist(each("scales")), cells = Reduce(`|`, each("cells")),
      starts = unlist(each("starts"))
    )
  }
}

#' @param scale String: a parameter.
#' @inheritParams free_terms
#' @noRd
spike_of_scale <- function(scale, problem) {
  model <- problem$model
  observed <- problem$observed
  is_fixed <- vapply(model$initial, `[[`, "", "family") == "fixed"
  states_of <- function(laws) intersect(model$states, variable_names(law_expressions(laws)))
  laws <- Filter(function(law) {
    scale %in% variable_names(list(spread_argument(law))) && all(is_fixed[states_of(list(law))])
  }, model$observations)
  is_first <- observed$time == observed$t0[observed$series]
  is_read <- colnames(observed$values) %in% names(laws)
  cells <- outer(is_first, is_read, `&`) & !is.na(observed$values)
  if (!any(cells) || length(states_of(laws)) == 0) {
    return(NULL)
  }
  starts <- variable_names(law_expressions(model$initial[states_of(laws)]))
  is_start <- free_terms(problem) %in% starts
  peak <- first_rows_peak(problem, cells, is_start)
  # The log-density of a reading that is met exactly rises as fast as the scale's logarithm falls.
  fall <- 5
  narrow <- point_working(peak) - fall * (free_terms(problem) == scale)
  rise <- core_approximate(peak$surface$core, peak$surface$pieces, cbind(narrow)) - peak$value
  if (isTRUE(rise > fall / 2)) {
    starts <- map_parameters(problem, point_working(peak), "natural")[is_start]
    list(scales = scale, cells = cells, starts = starts)
  }
}

#' The best starts for some readings in the first rows, with all other data set aside
#' @inheritParams free_terms
#' @param cells Logical matrix along the data's values.
#' @param is_start Logical vector along the free parameters.
#' @noRd
first_rows_peak <- function(problem, cells, is_start) {
  observed <- without_readings(problem$observed, !cells)
  problem$observed <- take_rows(observed, which(rowSums(cells) > 0 | !duplicated(observed$series)))
  surface <- list(core = compile_problem(problem), problem = problem)
  peak <- climb(surface, working_values(problem), !is_start)
  maximise(peak$surface, peak$at, !is_start, precision = 1e-12, pull = 0)
}

without_readings <- function(observed, cells) {
  observed$values[cells & colnames(observed$values)[col(cells)] %in% observed$responses] <- NA
  observed
}

#' The problem whose likelihood is conditional on the readings of a spike, if there is one
#' @inheritParams free_terms
#' @param spike `NULL`, or a list from `find_spike()`.
#' @noRd
conditional_problem <- function(problem, spike) {
  if (!is.null(spike)) {
    problem$observed <- without_readings(problem$observed, spike$cells)
    problem$values[names(spike$starts)] <- spike$starts
  }
  problem
}

#' Keep the search out of a spike
#'
#' Below its knee, the other readings say less of a scale than the spike does, so no peak is there.
#'
#' @inheritParams fit_surface
#' @noRd
fence_off_spike <- function(surface, working) {
  coordinates <- surface$coordinates
  is_scale <- free_terms(surface$problem) %in% surface$spike$scales & is.finite(coordinates$low)
  fence <- to_search(coordinates, ifelse(is_scale, coordinates$low - 1, working))
  surface$coordinates$lower[is_scale] <- fence[is_scale]
  surface
}

#' The scales that a peak has left at the edge of their spike
#' @inheritParams settle
#' @noRd
spiking_scales <- function(peak) {
  is_low <- peak$at <= peak$surface$coordinates$lower
  intersect(peak$surface$spike$scales, free_terms(peak$surface$problem)[is_low])
}

#' Intervals for the starts that a spike pins: what the first readings say of them, were their error
#' at the top of its own interval
#' @inheritParams free_terms
#' @inheritParams optimum_intervals
#' @return A matrix on the working scale, with a row per term.
#' @noRd
start_intervals <- function(problem, optimum, level, terms, effort) {
  spike <- optimum$spike
  scales <- match(spike$scales, free_terms(problem))
  widest <- optimum_intervals(optimum, level, scales, effort)$ends[, 2]
  if (!all(is.finite(widest))) {
    return(cbind(rep(-Inf, length(terms)), Inf))
  }
  problem <- move_problem(problem, replace(point_working(optimum$peak), scales, widest))
  is_start <- free_terms(problem) %in% names(spike$starts)
  first <- list(peak = first_rows_peak(problem, spike$cells, is_start), pinned = !is_start)
  likelihood_intervals(first, level, terms)$ends
}
