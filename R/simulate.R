# The most numbers that one call of simulate() returns.
most_simulated_values <- 1e8

#' Simulate states and observations
#'
#' Draws new data sets from a model, or from a fit at its estimate. Each series starts from the
#' initial law and takes no account of the data; for paths that do, see [sde_states()] and
#' [predict()][predict.ubmsa_fit].
#'
#' The time step follows how fast the model moves, and keeps the error of a mean or a variance near
#' 0.1%. An initial law that reaches past a state's bounds is cut off at them. A response with a
#' `log_density()` cannot be drawn, and is `NA` with a warning.
#'
#' @param object An `sde_model`, or a fit from [ubmsa()].
#' @param nsim Whole number of data sets.
#' @param times The times at which to simulate: numbers, dates or any other class that
#'   [sdebridge-data] allows. With `newdata`, they are used in place of its times.
#' @param parameters Named numbers: values for some parameters or all. The others keep the model's
#'   start values. With `covariates`, they may name its coefficients.
#' @param newdata `NULL`, or a data frame of times, with the series and the covariates if the model
#'   has any.
#' @param fixed Named numbers: as `parameters`, but a value may lie on its bound, as in
#'   `c(sigma = 0)`.
#' @inheritParams ubmsa
#' @param ... Must be empty.
#'
#' @return A data frame of `sim` (1 to `nsim`), the series if any, `time`, and a column for each
#'   state, response and covariate, sorted by the first three. The attribute `seed` repeats it. A
#'   fit gives the rows of its data, with responses missing in the same cells.
#' @examples
#' model <- sde_model(
#'   dx ~ rate * (5 - x) * dt + sigma * dW, count ~ dpois(exp(x)), x ~ 3,
#'   parameters = c(rate = 1, sigma = 0.3), lower = c(rate = 0, sigma = 0)
#' )
#' simulate(model, nsim = 2, seed = 1, times = 0:3, parameters = c(rate = 0.5))
#'
#' # Two sites, surveyed on dates
#' surveys <- expand.grid(site = c("north", "south"), time = as.Date("2020-01-01") + c(0, 200))
#' simulate(model, seed = 1, newdata = surveys, series = "site")
#'
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' head(simulate(fit, seed = 1))
#' @importFrom stats simulate
#' @export
simulate.sde_model <- function(object, nsim = 1, seed = NULL, times = NULL, parameters = NULL,
                               newdata = NULL, fixed = NULL, time = "time", series = NULL,
                               t0 = NULL, time_unit = NULL, covariates = NULL, ...) {
  check_no_dots(...)
  check_model(object)
  if (is.null(times) && is.null(newdata)) {
    fail("data", "Give {.arg times} or {.arg newdata}.")
  }
  object <- with_predictors(object, covariates, newdata)
  observed <- design_rows(object, times, newdata, time, series, t0, time_unit)
  if (!is.null(object$predictors)) {
    object <- expand_predictors(object, observed, requested_laws(object, observed))
    observed <- with_derived_columns(object, observed)
  }
  values <- resolve_parameters(object, NULL, parameters, fixed, "parameters")
  simulate_rows(new_problem(object, observed, values), observed$requested, nsim, seed)
}

#' @rdname simulate.sde_model
#' @export
simulate.ubmsa_fit <- function(object, nsim = 1, seed = NULL, ...) {
  check_no_dots(...)
  problem <- fit_problem(object, "object")
  result <- simulate_rows(problem, seq_along(problem$observed$time), nsim, seed)
  for (response in problem$model$responses) {
    result[[response]][rep(is.na(problem$observed$values[, response]), nsim)] <- NA
  }
  result
}

#' Simulate data sets at some of a problem's rows
#' @inheritParams response_law
#' @inheritParams simulate.sde_model
#' @noRd
simulate_rows <- function(problem, rows, nsim, seed) {
  model <- problem$model
  observed <- problem$observed
  variables <- c(model$states, model$responses)
  columns <- c("sim", variables, names(covariate_columns(problem, 1)))
  check_result_names(observed, columns)
  check_count(nsim, "nsim")
  if (as.double(nsim) * length(observed$time) * length(columns) > most_simulated_values) {
    fail("limit", c(
      "The simulation would hold over {format(most_simulated_values, big.mark = ',',
       scientific = FALSE)} numbers.",
      i = "Lower {.arg nsim}, or use fewer times."
    ))
  }
  seed <- resolve_seed(seed)
  warn_about_custom(model, "simulated values")

  paths <- move_paths(problem, draw_initial(problem, nsim, seed, 0), seed, 0)
  states <- paths$draws[, rows, , drop = FALSE]
  draws <- c(states, draw_responses(problem, states, rows, seed, 0))
  dim(draws) <- c(nsim, length(rows), length(variables))
  values <- lapply(seq_along(variables), function(j) as.vector(t(draws[, , j])))

  repeated <- rep(rows, nsim)
  result <- list2DF(c(
    list(sim = rep(seq_len(nsim), each = length(rows))), row_keys(observed, repeated),
    stats::setNames(values, variables), covariate_columns(problem, repeated)
  ))
  structure(result, seed = seed)
}
