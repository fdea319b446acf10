# The observation families that the constructors offer, with the parameter that each adds.
error_parameters <- list(
  negbinomial = c(size = 10), poisson = numeric(), lognormal = c(tau = 0.2), normal = c(tau = 1)
)

#' Add observations and a self-start rule to a constructor's formulas
#'
#' @param rule String: a name in `self_start_rules`.
#' @inheritParams ou_model
#' @inheritParams sde_model
#' @param positive Character vector: the states and parameters that are bounded below by 0.
#' @param log_link Flag: is the state the logarithm of what is observed?
#' @noRd
self_starting_model <- function(rule, columns, family, dynamics, initial, parameters, positive,
                                random, log_link = FALSE) {
  check_choice(family, "family", names(error_parameters))
  if (!is_name_set(columns) || length(columns) == 0) {
    fail_argument(columns, "columns", "one or more distinct column names")
  }
  parameters <- c(parameters, error_parameters[[family]])
  taken <- intersect(columns, names(parameters))
  if (length(taken) > 0) {
    fail("model", c(
      "{.code {taken[1]}} is a parameter of this model, so it cannot be an observed column too.",
      i = "Rename the column in your data. The parameters are {.code {names(parameters)}}."
    ))
  }
  # A column may well be called `x`. The state's name is ours, so it gives way.
  states <- vapply(c(initial), left_side, "", "initial")
  renamed <- ifelse(states %in% columns, paste0("latent_", states), states)
  new_names <- c(renamed, paste0("d", renamed))
  symbols <- stats::setNames(lapply(new_names, as.symbol), c(states, paste0("d", states)))
  positive <- c(renamed[states %in% positive], setdiff(positive, states))
  positive <- c(positive, names(error_parameters[[family]]))

  model <- sde_model(
    dynamics = rename_formulas(symbols, c(dynamics)),
    observations = Map(observation_formula, columns, renamed, family, log_link),
    initial = rename_formulas(symbols, c(initial)),
    parameters = parameters,
    lower = stats::setNames(numeric(length(positive)), positive)
  )
  model$self_start <- list(rule = rule, family = family)
  with_random(model, random)
}

#' The formula for one column that measures one state
#' @param column,state Strings. The state may be an expression instead.
#' @inheritParams self_starting_model
#' @noRd
observation_formula <- function(column, state, family, log_link) {
  if (is.character(state)) state <- as.symbol(state)
  level <- if (log_link) call("exp", state) else state
  log_level <- if (log_link) state else call("log", state)
  density <- switch(family,
    negbinomial = call("dnbinom", mu = level, size = quote(size)),
    poisson = call("dpois", level),
    lognormal = call("dlnorm", log_level, quote(tau)),
    normal = call("dnorm", level, quote(tau))
  )
  call("~", as.symbol(column), density)
}

#' Formulas with some of their names replaced
#' @param symbols Named list of expressions.
#' @param formulas List of formulas.
#' @noRd
rename_formulas <- function(symbols, formulas) {
  lapply(formulas, function(formula) do.call(substitute, list(formula, symbols)))
}
