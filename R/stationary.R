# The invariant law of linear dynamics, as an initial law. The core solves for it, in working
# coordinates, so the dynamics may be linear in the logarithm of a positive state.

stationary_law <- list(family = "stationary", arguments = list())

#' Read the argument `initial`
#' @inheritParams sde_model
#' @inheritParams check_initial_states
#' @inheritParams read_formulas
#' @return As for `read_formulas()`.
#' @noRd
read_initial <- function(initial, states, definitions) {
  if (!is.character(initial)) {
    return(read_formulas(initial, "initial", parse_initial, definitions))
  }
  if (!rlang::is_string(initial, "stationary")) {
    fail("model", "{.arg initial} must be a formula, a list of formulas or {.val stationary}, not
                   {describe_value(initial)}.")
  }
  states <- rlang::set_names(states)
  list(
    parts = lapply(states, function(state) stationary_law),
    text = vapply(states, function(state) {
      paste(expression_text(as.symbol(state)), "~ stationary")
    }, "")
  )
}

is_stationary <- function(model) {
  identical(model$initial[[length(model$initial)]], stationary_law)
}

#' Refuse dynamics whose form leaves them no stationary law
#' @inheritParams model_columns
#' @noRd
check_stationary_form <- function(model) {
  if (!is_stationary(model)) {
    return(invisible())
  }
  if ("t" %in% variable_names(dynamics_expressions(model))) {
    fail_stationary("The dynamics change with {.code t}")
  }
  quiet <- setdiff(moving_states(model), noisy_states(model))
  if (length(quiet) > 0) {
    fail_stationary("No noise reaches {.code {quiet[1]}}")
  }
}

#' @param cause String in cli's markup: the start of a sentence.
#' @param hint `NULL`, or a string in cli's markup.
#' @inheritParams fail
#' @noRd
fail_stationary <- function(cause, hint = NULL, .envir = parent.frame()) {
  fail("model", .envir = .envir, c(
    paste0(cause, ", so the start cannot be {.val stationary}."),
    i = hint, i = "Otherwise give each state a formula in {.arg initial}."
  ))
}

fail_nonlinear <- function() {
  fail_stationary(
    "The dynamics are not linear with constant noise",
    "They must be so in each state that has no bound, and in the logarithm of one that has."
  )
}

#' Try a new model's stationary law, which shows whether it is linear, and stable at its start
#' @inheritParams model_columns
#' @noRd
try_stationary <- function(model) {
  if (!is_stationary(model)) {
    return(invisible())
  }
  columns <- c(model$covariates, model$responses, label_tests(model)$variable)
  observed <- list(
    series = 1L, time = 0, t0 = 0, row = 1L, values = missing_values(1, columns),
    events = matrix(FALSE, 1, length(model$events))
  )
  problem <- new_problem(model, observed, resolve_parameters(model))
  # Whether it is stable may rest on the data.
  uses_data <- length(unlist(model_columns(model)[c("dynamics", "random")])) > 0
  if (uses_data) typical_stationary_starts(problem) else check_stable(problem)
}

#' Refuse values of the parameters at which a stationary start has no law
#' @inheritParams free_terms
#' @noRd
check_stable <- function(problem) {
  if (is_stationary(problem$model) && !all(is.finite(typical_stationary_starts(problem)))) {
    fail_unstable(problem)
  }
}

fail_unstable <- function(problem) {
  used <- intersect(names(problem$values), variable_names(problem$model$drift))
  fail_stationary(
    paste0(
      "The dynamics do not return to a mean",
      if (length(used) > 0) " at {format_values(problem$values[used])}"
    ),
    "Every eigenvalue of the drift's matrix needs a negative real part. Choose values that give it."
  )
}

typical_stationary_starts <- function(problem) {
  n_moving <- length(moving_states(problem$model))
  effects <- median_starts(problem, moving_states(problem$model)[1])
  stationary_starts(problem, effects, matrix(1, length(problem$observed$t0), n_moving))
}

#' Turn standard normals into draws from the stationary law
#' @inheritParams free_terms
#' @param effects List of numeric vectors: each random quantity, along the rows of `normals`.
#' @param normals Matrix with a column for each moving state, and as many rows for each series.
#' @return A matrix with a column for each state.
#' @noRd
stationary_starts <- function(problem, effects, normals) {
  seeds <- matrix(c(unlist(effects), normals), nrow(normals))
  checked(core_stationary_starts(encode_problem(problem), working_values(problem), seeds), problem)
}
