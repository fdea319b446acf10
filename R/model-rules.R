#' Refuse a well-formed model that the method cannot fit, or that cannot be what was meant
#' @inheritParams model_columns
#' @noRd
check_model_rules <- function(model) {
  check_model_size(model)
  check_distinct_names(model)
  check_label_tests(model)
  check_events(model)
  check_variable_roles(model)
  check_parameters_used(model)
  check_bounds(model)
  check_exact_readings(model)
  check_no_jumps(model)
  check_time_steps(model)
  check_laws(model)
  check_stationary_form(model)
}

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
  groups <- list(
    "a state" = moving_states(model), "a random quantity" = effect_names(model),
    "a parameter" = names(model$parameters), "an observed column" = model$responses
  )
  names <- unlist(groups, use.names = FALSE)
  roles <- rep(names(groups), lengths(groups))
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
  observed <- "An observed column can appear only in {.arg observations}. To use it as a covariate,
               copy it to another column."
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
    later <- model$states[seq_along(model$states) >= match(state, model$states)]
    forbid_variables(
      start, later, state, "A law can use only the random quantities and the states before it."
    )
  }
  check_law_order(model$observations, "observed columns")
  for (response in model$responses) {
    law <- model$observations[[response]]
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

check_parameters_used <- function(model) {
  unused <- setdiff(names(model$parameters), variable_names(model_expressions(model)))
  if (length(unused) > 0) {
    slip <- near_match(unused[1], model$covariates)
    fail("model", c(
      "No formula depends on the parameter {.code {unused[1]}}.",
      i = if (is.null(slip)) {
        paste(
          "Use it, or remove it from {.arg parameters}.",
          if (length(model$covariates) > 0) {
            "{.code {model$covariates}} would be read from the data. Is that a slip for it?"
          }
        )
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
    arguments <- model$observations[[response]]$arguments
    forbid_jumps(arguments, c(parameters, pinned), response)
    forbid_jumps(arguments, model$states, response, "floor")
  }
}

#' Refuse a comparison or a rounding that involves any of some variables
#' @param expressions List of canonical expressions.
#' @inheritParams forbid_variables
#' @param operators Character vector: those that count.
#' @noRd
forbid_jumps <- function(expressions, forbidden, side, operators = c(comparisons, "floor")) {
  nodes <- unlist(lapply(Filter(is.call, expressions), expression_nodes), recursive = FALSE)
  for (test in Filter(function(node) operator(node) %in% operators, nodes)) {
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
    } else if (!identical(model$initial[[state]], stationary_law)) {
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

#' The states that have noise, or that follow one which has
#' @inheritParams model_columns
#' @noRd
noisy_states <- function(model) {
  is_noisy <- vapply(model$noise, function(row) !all(vapply(row, is_zero, TRUE)), TRUE)
  for (round in model$states) {
    follows <- function(drift) any(variable_names(drift) %in% model$states[is_noisy])
    is_noisy <- is_noisy | vapply(model$drift, follows, TRUE)
  }
  model$states[is_noisy]
}
