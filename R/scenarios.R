# A scenario gives some parameters new values after the last observation of each series.

#' Read the argument `parameters` of a forecast
#' @inheritParams predict.ubmsa_fit
#' @inheritParams model_columns
#' @param derived List from `read_derived_states()`.
#' @return A named numeric vector, which may be empty.
#' @noRd
read_scenario <- function(parameters, model, derived = list()) {
  given <- rlang::names2(as_named_numbers(parameters, "parameters", "argument"))
  refuse <- function(names, what, hint) {
    name <- given[given %in% names][1]
    if (!is.na(name)) {
      fail("argument", c("A scenario cannot set {.code {name}}, which {what}.", i = "{hint}"))
    }
  }
  refuse(names(model$predictors), "follows a predictor", "Set its terms or its covariates.")
  refuse(effect_names(model), "is random", "Each series keeps its own value.")
  refuse(model$states, "is a state", "To move a state, give the model an event.")
  refuse(model$covariates, "is a covariate", "Give its values in `newdata`.")
  values <- as_parameter_values(parameters, "parameters", model)
  if (!all(is.finite(values))) fail_argument(parameters, "parameters", "finite numbers")
  check_within_bounds(values, model, "value in `parameters`", "argument", closed = TRUE)
  acting <- variable_names(list(
    model$drift, model$noise, model$events, law_expressions(model$observations), derived
  ))
  refuse(
    setdiff(names(values), acting), "acts only at the start of a series",
    "A scenario changes nothing before the end of the data."
  )
  values
}

#' A problem under a scenario. The new values are fixed, since one on a bound has no working value.
#' @inheritParams free_terms
#' @inheritParams new_sampler
#' @noRd
in_scenario <- function(problem, scenario) {
  if (length(scenario) > 0) {
    problem$values[names(scenario)] <- scenario
    problem$free[names(scenario)] <- FALSE
  }
  problem
}

#' The past and the future of a sampler's rows, less either that is empty
#' @inheritParams draw_states
#' @return A list of lists of `at`, positions among the rows, the `problem` that holds there, and
#'   the period's `number`.
#' @noRd
scenario_periods <- function(sampler) {
  future <- in_scenario(sampler$problem, sampler$scenario)
  Filter(function(period) length(period$at) > 0, list(
    list(at = which(sampler$is_smoothed), problem = sampler$problem, number = 1),
    list(at = which(!sampler$is_smoothed), problem = future, number = 2)
  ))
}

#' Some functions of draws of the states, each row with the parameters that hold there
#' @inheritParams draw_states
#' @inheritParams response_law
#' @param evaluate Function of a problem, its `states` and `rows`, and the period's number. It gives
#'   a matrix with a row for each draw and a column for each row and variable, rows first.
#' @return Such a matrix for all the sampler's rows.
#' @noRd
by_period <- function(sampler, states, evaluate) {
  periods <- scenario_periods(sampler)
  parts <- lapply(periods, function(period) {
    at <- period$at
    evaluate(period$problem, states[, at, , drop = FALSE], sampler$rows[at], period$number)
  })
  columns <- unlist(Map(function(period, part) {
    variables <- seq_len(ncol(part) / length(period$at))
    outer(period$at, (variables - 1) * length(sampler$rows), `+`)
  }, periods, parts))
  do.call(cbind, parts)[, order(columns), drop = FALSE]
}
