state_types <- c("smoothed", "filtered", "predicted")

#' Estimate the hidden states
#'
#' Gives the law of each state at the times of the data or at any others, with the parameters at
#' their estimate.
#'
#' The figures come from random draws. The simulation error of `estimate` is about
#' `2 * std.error / sqrt(draws)` or less, and the time step is fine enough to add little to that.
#' Long data are drawn from in batches, so memory does not grow with `draws`.
#'
#' @param fit A fit from [ubmsa()].
#' @param type String: the data that each state is conditioned on.
#'   * `"smoothed"`: all of them.
#'   * `"filtered"`: those up to and at its time.
#'   * `"predicted"`: those before its time.
#' @param times Times in the class of the data's, at or after the start of every series. Each
#'   series gets them all. By default, the times of `newdata`, or else those of the data.
#' @param newdata `NULL`, or a data frame of times, with the series and the covariates if the model
#'   has any. It gives each series its own times, and the covariates after the data end. A
#'   covariate of the dynamics keeps its value from one row until the next.
#' @param level Number between 0 and 1: the probability that an interval holds.
#' @param draws Whole number of random draws, at least 100. Where `NULL` is the default, it stands
#'   for 4,000, falling to 1,000 for data of 300 rows or more.
#' @param seed `NULL` for the fit's own seed, so that asking twice gives the same answer, or a whole
#'   number. R's generator is left alone.
#'
#' @return A data frame with a row per series, time and state: the series if any, `time`, `state`,
#'   `estimate` (the mean), `std.error` (the standard deviation), and `conf.low` and `conf.high`
#'   (quantiles).
#' @seealso [predict()][predict.ubmsa_fit] for observations too, and for the uncertainty of the
#'   parameters; [plot()][plot.ubmsa_fit] to draw the states.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' head(sde_states(fit))
#' sde_states(fit, "filtered", times = 1980:1983)
#' @export
sde_states <- function(fit, type = "smoothed", times = NULL, newdata = NULL, level = 0.95,
                       draws = NULL, seed = NULL) {
  problem <- request_times(fit_problem(fit), times, newdata)
  observed <- problem$observed
  draws <- resolve_draws(draws, observed, check_probability(level, "level"))
  check_choice(type, "type", state_types)
  check_summary(observed, "state", level, draws)
  rows <- observed$requested %||% which(!duplicated(number_moments(observed)))

  sampler <- new_sampler(fit, problem, rows, type, seed)
  summary <- summarise_draws(sampler, draws, level, function(n, index) {
    without_effects(draw_states(sampler, n, index), problem$model)
  })
  label_summary(observed, rows, list(state = moving_states(problem$model)), summary)
}

#' A problem with the rows that the user asked for, if any
#' @inheritParams free_terms
#' @inheritParams add_times
#' @noRd
request_times <- function(problem, times, newdata) {
  if (is.data.frame(times)) {
    fail("data", "{.arg times} must be a vector. Give a data frame as {.arg newdata}.")
  }
  if (!is.null(times) || !is.null(newdata)) {
    problem$observed <- add_times(problem$model, problem$observed, times, newdata)
  }
  problem
}
