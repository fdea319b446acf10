#' Forecast states and observations
#'
#' Gives the law of each state, and of a new observation of each response, given all the data. The
#' times are usually in the future, but may be any from the start of the series on.
#'
#' A known series keeps what the data say of its `random` quantities. A series in `newdata` that is
#' not in the data draws its own, and starts from the initial law at the fit's `t0`, or else at its
#' first row.
#'
#' A response with a `log_density()` cannot be drawn, and is `NA` with a warning.
#'
#' @section Scenarios:
#' New values in `parameters`, and covariates or events in `newdata`, act after the last observation
#' of each series. The past stays as it was fitted. Calls with the same `seed`, times and `draws`
#' share the parameters' values, the states at the end of the data and the Brownian paths from there
#' on. So the difference that a scenario makes to the states is far steadier than either forecast.
#'
#' @inheritSection sde_states The uncertainty of the parameters
#'
#' @param object A fit from [ubmsa()], or a posterior from [sde_posterior()].
#' @inheritParams sde_states
#' @param ... Must be empty.
#' @param parameters `NULL`, or a named numeric vector: a scenario, in which these parameters take
#'   these values after the last observation. They may be on their bounds, as a harvest of 0 is.
#'
#' @return A data frame of class `sde_forecast`, which [plot()][plot.sde_forecast] draws. It has a
#'   row per series, time and variable: the series if any, `time`, `variable` (a state, a
#'   derived quantity or a response), `estimate` (the mean), `std.error` (the standard deviation),
#'   and `conf.low` and `conf.high` (quantiles). A response's interval includes the error of
#'   observing it. The fit is kept as an attribute, for the plot.
#' @seealso [extinction_risk()], [sde_states()]
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' predict(fit, times = c(1985, 1990))
#' predict(fit, times = 1990, level = 0.8, uncertainty = TRUE)
#' predict(fit, times = 1990, parameters = c(r = 0.5))
#' @importFrom stats predict
#' @export
predict.ubmsa_fit <- function(object, times = NULL, newdata = NULL, level = 0.95,
                              uncertainty = FALSE, draws = 10000, seed = NULL, ...,
                              derived = NULL, parameters = NULL) {
  check_no_dots(...)
  basis <- read_basis(object, uncertainty, "object")
  problem <- basis_problem(basis, times, newdata)
  model <- problem$model
  observed <- problem$observed
  check_summary(observed, "variable", level, draws)
  check_requested_covariates(model, observed)
  warn_about_total_spans(model, observed)
  warn_about_custom(model, "predictions")
  rows <- observed$requested %||% seq_along(observed$time)
  derived <- read_derived_states(derived, basis, problem, rows)
  scenario <- read_scenario(parameters, model, derived)

  values <- draw_parameters(basis, draws, seed)
  sampler <- new_sampler(basis$fit, problem, rows, "smoothed", seed, values, scenario)
  summary <- summarise_over_parameters(sampler, draws, level, function(sampler, n, index) {
    states <- draw_states(sampler, n, index)
    responses <- by_period(sampler, states, function(problem, states, rows, period) {
      draw_responses(problem, states, rows, sampler$seed, index + (period - 1) * 2^27)
    })
    cbind(reported_states(sampler, states, derived), responses)
  })
  variables <- c(moving_states(model), names(derived), model$responses)
  result <- label_summary(observed, rows, list(variable = variables), summary)
  for (response in model$responses) {
    for (period in scenario_periods(sampler)) {
      at <- which(result$variable == response)[period$at]
      result[at, ] <- respect_family(result[at, ], period$problem, response, rows[period$at])
    }
  }
  structure(
    result,
    class = c("sde_forecast", "data.frame"), fit = object,
    band = new_band(basis, level, scenario, derived = derived)
  )
}

#' @rdname predict.ubmsa_fit
#' @export
predict.sde_posterior <- predict.ubmsa_fit

#' Correct what a sample cannot show: that counts are whole, and that heavy tails lack moments
#' @param summary Data frame with the columns of `summarise_draws()`, along `rows`.
#' @inheritParams response_law
#' @noRd
respect_family <- function(summary, problem, response, rows) {
  law <- problem$model$observations[[response]]
  if (isTRUE(density_families[[law$family]]$discrete)) {
    summary[c("conf.low", "conf.high")] <- round(summary[c("conf.low", "conf.high")])
  }
  if (law$family == "student" && !any(variable_names(law$arguments$df) %in% problem$model$states)) {
    observed <- problem$observed
    df <- row_evaluator(observed, problem$values, rows, observed$time[rows])(law$arguments$df)
    summary$estimate[which(df <= 1)] <- NA
    summary$std.error[which(df <= 2)] <- Inf
  }
  summary
}
