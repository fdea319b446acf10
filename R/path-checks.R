#' Check the likely paths at a peak: against the ranges of events, and for a bound in reach
#' @inheritParams tune_filters
#' @inheritParams uniform_draws
#' @noRd
check_paths <- function(core, problem, seed) {
  reachable <- reachable_bounds(problem)
  if (nrow(reachable) + length(problem$model$events) == 0) {
    return(invisible())
  }
  n <- max(2, min(200, batch_values %/% length(problem$observed$time)))
  states <- unless_failed(gaussian_draws(core, problem, n, FALSE, seed, stream_for("smoothing", 0)))
  if (!is.null(states)) {
    check_event_ranges(problem, states)
    Map(warn_about_bound, reachable$state, reachable$bound, list(problem), list(states))
  }
}

#' Warn if the last readings of a series do not rule out that a state has reached its bound
#' @inheritParams warn_about_initial_mass
#' @param bound Number.
#' @inheritParams check_event_ranges
#' @noRd
warn_about_bound <- function(state, bound, problem, states) {
  model <- problem$model
  observed <- problem$observed
  rows <- unique(setdiff(last_responses(observed, seq_along(observed$time)), 0))
  likely <- states[, rows, , drop = FALSE]
  # A path has to get there too, which it will not from far off.
  distances <- abs(matrix(likely[, , match(state, model$states)], nrow(states)) - bound)
  is_near <- colMeans(distances) < 3 * apply(distances, 2, stats::sd)
  gone <- likely
  gone[, , match(state, model$states)] <- bound
  odds <- readings_likelihood(problem, gone, rows) / readings_likelihood(problem, likely, rows)
  open <- rows[which(is_near & odds > 0.01)]
  if (length(open) > 0) {
    caution_now("absorbed", c(
      "The data do not rule out that {.code {state}} had reached {bound} by
       {describe_row(observed, open[1])}.",
      i = "The likelihood leaves out the paths that do, which biases the estimate. End the series
           at its last reading that rules this out."
    ))
  }
}

#' The density of each of some rows' readings, averaged over draws of the states
#' @inheritParams response_law
#' @noRd
readings_likelihood <- function(problem, states, rows) {
  total <- 0
  for (response in problem$model$responses) {
    law <- problem$model$observations[[response]]
    y <- rep(problem$observed$values[rows, response], each = nrow(states))
    given <- evaluate_at_draws(law$arguments, problem, states, rows)
    term <- switch(law$family,
      custom = given[[1]],
      exact = log(abs(y - given[[1]]) <= 1e-6 * abs(y)),
      suppressWarnings(density_families[[law$family]]$log_density(y, given))
    )
    total <- total + ifelse(is.na(y), 0, term)
  }
  colMeans(matrix(exp(total), nrow(states)))
}
