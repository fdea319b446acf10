state_types <- c("smoothed", "filtered", "predicted")

#' Estimate the hidden states
#'
#' Gives the law of each state, and of any functions of states and parameters, at the times of the
#' data or at any others.
#'
#' The figures come from random draws. The simulation error of `estimate` is about
#' `2 * std.error / sqrt(draws)` or less, and the time step is fine enough to add little to that.
#' Long data are drawn from in batches, so memory does not grow with `draws`.
#'
#' @section The uncertainty of the parameters:
#' By default the parameters stay at their estimate, and the bands may be far too narrow: the level
#' of a fish stock is known well only if its catchability is. With `uncertainty = TRUE` the draws
#' are shared among 400 values of the parameters, or one for every 20 draws if that is more. The
#' end of an interval then has a simulation error of up to a fifth of `std.error`, which more
#' `draws` reduce.
#'
#' The values are drawn in proportion to the likelihood, with any `prior`, so they follow its skew
#' and its ridges, and keep to the bounds. A parameter whose estimate is at a bound varies too. The
#' likelihood is the exact one for a linear Gaussian model, and otherwise the Gaussian
#' approximation. It is taken to be a density for the logarithm or logit of a parameter with bounds,
#' or for the distance from a bound that the data do not rule out. Where it is flat, a normal law
#' with a standard deviation of 3 on that scale keeps the values near the estimate. Values that
#' make a nonlinear process over 24 times as fast are left out. The rest are reweighted so that
#' about half fall on each side of an estimate that is clear of its bounds, as likelihood intervals
#' do. To choose the assumptions yourself, use [sde_posterior()].
#'
#' The values are given all the data, whatever the `type`.
#'
#' @param fit A fit from [ubmsa()], or a posterior from [sde_posterior()].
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
#' @param uncertainty Flag: include the uncertainty of the parameters? With a posterior it is always
#'   included.
#' @param derived `NULL`, or a formula or a list of formulas such as `status ~ B / K`: more
#'   quantities to report. They are written as in [sde_model()], and may use the states, the
#'   parameters, the covariates, `t`, the names in the model's `where`, and those before them.
#'
#' @return A data frame of class `sde_states`, which [plot()][plot.sde_forecast] draws. It has a row
#'   per series, time and state: the series if any, `time`, `state`, `estimate` (the mean),
#'   `std.error` (the standard deviation), and `conf.low` and `conf.high` (quantiles).
#' @seealso [predict()][predict.ubmsa_fit] for observations too, and for scenarios; [sde_paths()]
#'   for whole paths.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' head(sde_states(fit))
#' sde_states(fit, "filtered", times = 1980:1983)
#' sde_states(fit, times = 1984, uncertainty = TRUE, derived = crowding ~ b * x / r)
#' @export
sde_states <- function(fit, type = "smoothed", times = NULL, newdata = NULL, level = 0.95,
                       draws = NULL, seed = NULL, uncertainty = FALSE, derived = NULL) {
  basis <- read_basis(fit, uncertainty)
  problem <- basis_problem(basis, times, newdata)
  observed <- problem$observed
  draws <- resolve_draws(draws, observed, check_probability(level, "level"))
  check_choice(type, "type", state_types)
  check_summary(observed, "state", level, draws)
  rows <- observed$requested %||% which(!duplicated(number_moments(observed)))
  derived <- read_derived_states(derived, basis, problem, rows)

  sampler <- new_sampler(basis$fit, problem, rows, type, seed, draw_parameters(basis, draws, seed))
  summary <- summarise_over_parameters(sampler, draws, level, function(sampler, n, index) {
    reported_states(sampler, draw_states(sampler, n, index), derived)
  })
  states <- c(moving_states(problem$model), names(derived))
  structure(
    label_summary(observed, rows, list(state = states), summary),
    class = c("sde_states", "data.frame"),
    band = new_band(basis, level, type = type, time_name = observed$time_name)
  )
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
