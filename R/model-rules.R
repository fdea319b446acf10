#' Refuse a well-formed model that the method cannot fit, or that cannot be what was meant
#' @inheritParams model_columns
#' @noRd
check_model_rules <- function(model) {
  check_model_size(model)
  check_distinct_names(model)
  check_events(model)
  check_variable_roles(model)
  check_parameters_used(model)
  check_bounds(model)
  check_exact_readings(model)
  check_no_jumps(model)
  check_laws(model)
}

#' @inheritParams model_columns
#' @noRd
check_model_size <- function(model) {
  check_model_limit(length(model$states), "states", "states and random quantities")
  check_model_limit(length(model$noises), "noises", "Brownian increments")
  check_model_limit(length(model$parameters), "parameters", "parameters")
  check_model_limit(length(c(model$responses, model$covariates)), "columns", "data columns")
  lapply(Filter(is.call, model_expressions(model)), expression_levels)
}

#' Refuse a name that is reserved, or that has two roles
#' @inheritParams model_columns
#' @noRd
check_distinct_names <- function(model) {
  groups <- list(moving_states(model), effect_names(model), names(model$parameters), model$responses)
  names <- unlist(groups)
  roles <- rep(c("a state", "a random quantity", "a parameter", "an observed column"), lengths(groups))
  names(roles) <- names
  reserved <- roles[names %in% c("t", "pi") | is_differential(names) | is_dots(names)]
  if (length(reserved) > 0) {
    fail("model", c(
      "{.code {names(reserved)[1]}} is reserved, so it cannot be the name of {reserved[[1]]}.",
      i = "Rename it. {.code t}, {.code pi}, {.code dt} and {.code dW} have fixed meanings."
    ))
  }
  repeated <- names[duplicated(names)]
  if (length(repeated) > 0) {
    fail("model", c(
      "{.code {repeated[1]}} is the name of both {roles[names == repeated[1]][1:2]}.",
      i = "Rename one of them."
    ))
  }
}

#' Refuse a variable in a formula where it has no meaning
#' @inheritParams model_columns
#' @noRd
check_variable_roles <- function(model) {
  observed <- "An observed column can appear only in its own {.fn log_density}. To use it as a
               covariate, copy it to another column."
  differentials <- model$covariates[is_differential(model$covariates)]
  differential <- "Differentials belong in {.arg dynamics}. If this is a column, rename it."
  changes <- intersect(paste0("d", model$states), model$covariates)
  for (state in model$states) {
    dynamics <- list(model$drift[[state]], model$noise[[state]])
    side <- paste0("d", state)
    forbid_variables(dynamics, model$responses, side, observed)
    forbid_variables(dynamics, changes, side, "Write it out in {.code dt} and {.code dW}.")
    start <- model$initial[[state]]$arguments
    forbid_variables(start, model$responses, state, observed)
    forbid_variables(start, differentials, state, differential)
    forbid_variables(start, moving_states(model), state, "An initial law cannot depend on a state.")
    later <- model$states[seq_along(model$states) >= match(state, model$states)]
    forbid_variables(start, later, state, "A law can use only the random quantities before it.")
  }
  for (response in model$responses) {
    law <- model$observations[[response]]
    forbid_variables(law$arguments, setdiff(model$responses, response), response, observed)
    forbid_variables(law$arguments, differentials, response, differential)
    if (law$family != "custom") {
      forbid_variables(law$arguments, response, response, "Leave out the density's first argument.")
    }
  }
}

#' Refuse an event that is not a smooth jump in a state
#' @inheritParams model_columns
#' @noRd
check_events <- function(model) {
  check_known_names(names(model$events), moving_states(model), "events", "a state", "model")
  differentials <- model$covariates[is_differential(model$covariates)]
  for (i in seq_along(model$events)) {
    event <- model$events[i]
    forbid_variables(event, model$responses, names(event), "Copy it to another column.")
    forbid_variables(event, differentials, names(event), "An event takes no time.")
    forbid_jumps(event, c(model$states, names(model$parameters)), names(event))
  }
}

#' Refuse expressions that use any of some variables
#' @inheritParams variable_names
#' @param forbidden Character vector of variable names.
#' @inheritParams in_formula
#' @param hint String in cli's markup.
#' @noRd
forbid_variables <- function(expressions, forbidden, side, hint) {
  found <- intersect(variable_names(expressions), forbidden)
  if (length(found) > 0) {
    fail("model", c("The formula for {.code {side}} cannot use {.code {found[1]}}.", i = hint))
  }
}

#' @inheritParams model_columns
#' @noRd
check_parameters_used <- function(model) {
  unused <- setdiff(names(model$parameters), variable_names(model_expressions(model)))
  if (length(unused) > 0) {
    slip <- near_match(unused[1], model$covariates)
    fail("model", c(
      "No formula depends on the parameter {.code {unused[1]}}.",
      i = if (is.null(slip)) {
        "Use it, or remove it from {.arg parameters}."
      } else {
        "The formulas have {.code {slip}}, which would be read as a data column. Is that a slip?"
      }
    ))
  }
}

#' Refuse empty ranges, and start values outside their ranges
#' @inheritParams model_columns
#' @noRd
check_bounds <- function(model) {
  empty <- names(which(model$lower >= model$upper))
  if (length(empty) > 0) {
    fail("model", c(
      "The lower bound of {.code {empty[1]}} is not below its upper bound.",
      i = "To hold a parameter at one value, use {.arg fixed} when you fit the model."
    ))
  }
  check_within_bounds(model$parameters, model, "start value", "model")
}

#' Refuse jumps that the gradient of the likelihood would miss
#' @inheritParams model_columns
#' @noRd
check_no_jumps <- function(model) {
  parameters <- names(model$parameters)
  # Such a state is itself a function of the parameters at the first time.
  pinned <- names(Filter(function(law) {
    law$family == "fixed" && any(variable_names(law$arguments) %in% parameters)
  }, model$initial))
  for (state in model$states) {
    dynamics <- c(model$drift[state], model$noise[[state]])
    forbid_jumps(dynamics, c(model$states, parameters), paste0("d", state))
    forbid_jumps(model$initial[[state]]$arguments, c(model$states, parameters), state)
  }
  for (response in model$responses) {
    forbid_jumps(model$observations[[response]]$arguments, c(parameters, pinned), response)
  }
}

#' Refuse a comparison that involves any of some variables
#' @param expressions List of canonical expressions.
#' @inheritParams forbid_variables
#' @noRd
forbid_jumps <- function(expressions, forbidden, side) {
  nodes <- unlist(lapply(Filter(is.call, expressions), expression_nodes), recursive = FALSE)
  for (test in Filter(function(node) operator(node) %in% comparisons, nodes)) {
    found <- intersect(variable_names(test), forbidden)
    if (length(found) > 0) {
      fail("model", c(
        "The formula for {.code {side}} jumps with {.code {found[1]}}, at
         {.code {expression_text(test, 60)}}.",
        i = "The gradient would miss the jump. Use {.fn plogis} for a smooth switch, or {.fn pmin}
             or {.fn pmax} for a kink."
      ))
    }
  }
}
