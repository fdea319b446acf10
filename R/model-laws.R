#' Refuse observation and initial laws that cannot hold
#' @inheritParams model_columns
#' @noRd
check_laws <- function(model) {
  laws <- c(model$observations, model$initial)
  for (side in names(laws)) {
    check_law_arguments(laws[[side]], side, model)
  }
  for (state in model$states) {
    if (model$initial[[state]]$family == "fixed") {
      check_fixed_start(state, model)
    } else {
      check_initial_support(state, model)
    }
  }
}

#' The value of an expression at the start values, or `NULL` if it needs more than parameters
#' @inheritParams expression_levels
#' @inheritParams model_columns
#' @noRd
value_at_start <- function(expression, model) {
  if (all(variable_names(expression) %in% names(model$parameters))) {
    evaluate_expression(expression, model$parameters)
  }
}

#' Refuse arguments that are already known to be impossible, such as a negative scale
#' @param law A law, as from `parse_observation()`.
#' @inheritParams in_formula
#' @inheritParams model_columns
#' @noRd
check_law_arguments <- function(law, side, model) {
  domains <- density_families[[law$family]]$domains
  for (name in names(domains)) {
    expression <- law$arguments[[name]]
    if (domains[[name]] == "count") {
      forbid_variables(
        expression, c(model$states, names(model$parameters)), side,
        "The number of trials is a whole number, so it must be a constant or come from the data."
      )
    }
    domain <- argument_domains[[domains[[name]]]]
    value <- value_at_start(expression, model)
    if (!is.null(value) && !domain$holds(value)) {
      involved <- variable_names(expression)
      fail("model", c(
        "In the formula for {.code {side}}, {.arg {name}} must be {domain$words}, but
         {.code {expression_text(expression, 60)}} is {value}.",
        i = if (length(involved) > 0) {
          "Start {.code {involved}} elsewhere, and set a range with {.arg lower} or {.arg upper}."
        }
      ))
    }
  }
}

#' Refuse a fixed start that is outside the state's bounds
#' @param state String.
#' @inheritParams model_columns
#' @noRd
check_fixed_start <- function(state, model) {
  value <- value_at_start(model$initial[[state]]$arguments$value, model)
  if (!is.null(value)) {
    value <- stats::setNames(as.double(value), state)
    check_within_bounds(value, model, "initial value", "model", is_put_on_bound(state, model))
  }
}

#' Refuse an initial law that gives no density to part of the state's range
#' @inheritParams check_fixed_start
#' @noRd
check_initial_support <- function(state, model) {
  family <- model$initial[[state]]$family
  support <- density_families[[family]]$support
  is_short <- c(model$lower[[state]] < support[1], model$upper[[state]] > support[2])
  if (any(is_short)) {
    name <- expression_text(as.symbol(state))
    bounds <- paste0(c("lower", "upper"), " = c(", name, " = ", support, ")")
    bounds <- bounds[is_short]
    fail("model", c(
      "The {family} initial law of {.code {state}} covers only {support[1]} to {support[2]}, but
       the state can go beyond that.",
      i = "Add {.code {bounds}}, or choose another law."
    ))
  }
}
