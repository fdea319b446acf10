# Formulas for quantities that are reported after a fit.

#' Read such formulas, writing out the names of the model's `where` and of earlier formulas
#' @param formulas A formula, or a list of formulas.
#' @inheritParams model_columns
#' @param read Function from a right side to its expression.
#' @return A list of expressions, named by the left sides.
#' @noRd
read_derived <- function(formulas, model, read = identity) {
  if (!is.list(formulas)) formulas <- list(formulas)
  definitions <- read_definitions(lapply(model$texts$where, str2lang))$parts
  taken <- c("t", model$states, names(model$parameters), model$responses, model$covariates)
  derived <- list()
  for (formula in formulas) {
    if (operator(formula) != "~" || length(formula) != 3 || !is.symbol(formula[[2]])) {
      fail("argument", c(
        "A derived quantity needs a formula with one name on the left, not
         {describe_value(formula)}.",
        i = "For example, {.code half_life ~ log(2) / rate}."
      ))
    }
    name <- as.character(formula[[2]])
    if (name %in% c(taken, names(derived))) {
      fail("argument", "The name {.code {name}} is in use. Give the derived quantity another.")
    }
    derived[[name]] <- in_formula(name, read(expand_definitions(formula[[3]], definitions)))
    definitions[[name]] <- derived[[name]]
  }
  derived
}

#' Refuse a derived quantity that uses a name which has no value for it
#' @param derived List from `read_derived()`.
#' @param known Character vector: the names that it may use.
#' @inheritParams basis_problem
#' @noRd
check_derived_names <- function(derived, known, basis) {
  result <- fit_result(basis$fit)
  model <- result$problem$model
  replaced <- if (basis$kind == "likelihood") start_terms(result$first_readings)
  for (side in names(derived)) {
    name <- setdiff(all.vars(derived[[side]]), setdiff(known, replaced))[1]
    if (is.na(name)) next
    hint <- if (name %in% replaced) { # nolint: object_usage_linter. The message uses it.
      "The likelihood is conditional on the first reading in its place. Use the state at that time."
    } else if (name %in% names(model$predictors)) {
      paste0("It follows a predictor. Use ", toString(model$predictors[[name]]$terms), ".")
    } else if (name %in% c(model$states, model$covariates, "t")) {
      "It is not a parameter. Give the formula to `sde_states()`, as `derived`."
    } else {
      "The model gives it no value, and variables in your R session are not looked up."
    }
    fail("argument", c(
      "The formula for {.code {side}} cannot use {.code {name}}.",
      i = "{hint}", near_match_hint(name, setdiff(known, name))
    ))
  }
}

#' Read the argument `derived` of states, forecasts and paths
#' @inheritParams sde_states
#' @inheritParams basis_problem
#' @inheritParams new_sampler
#' @return A named list of canonical expressions.
#' @noRd
read_derived_states <- function(derived, basis, problem, rows) {
  if (is.null(derived)) {
    return(list())
  }
  model <- problem$model
  derived <- read_derived(derived, model, canonical_expression)
  known <- c(model$states, names(model$parameters), names(model$specific), model$covariates, "t")
  check_derived_names(derived, known, basis)
  for (side in names(derived)) {
    require_covariates(
      problem$observed, intersect(all.vars(derived[[side]]), model$covariates),
      seq_along(problem$observed$time) %in% rows, paste0("`", side, "` needs"),
      "Give it for each time in {.arg newdata}."
    )
  }
  lapply(derived, expand_definitions, lapply(model$specific, choose_term))
}

#' Derived quantities at draws of the states
#' @inheritParams by_period
#' @param derived List from `read_derived_states()`.
#' @return As from `by_period()`, or `NULL` if there are none.
#' @noRd
derived_states <- function(sampler, states, derived) {
  if (length(derived) == 0) {
    return(NULL)
  }
  by_period(sampler, states, function(problem, states, rows, period) {
    values <- evaluate_at_draws(derived, problem, states, rows)
    for (side in names(values)) {
      first <- which(!is.finite(values[[side]]))[1]
      if (!is.na(first)) {
        fail("undefined", c(
          "{.code {side}} is {values[[side]][first]} for some draws at
           {describe_row(problem$observed, rows[ceiling(first / nrow(states))])}.",
          i = "Parameters: {format_values(problem$values)}.",
          i = "Use {.fn ifelse} or {.fn pmax} to say what it should be there."
        ))
      }
    }
    matrix(as.double(unlist(values, use.names = FALSE)), nrow(states))
  })
}

#' The states that move and then the derived quantities, as from `by_period()`
#' @inheritParams derived_states
#' @noRd
reported_states <- function(sampler, states, derived) {
  cbind(
    matrix(without_effects(states, sampler$problem$model), nrow(states)),
    derived_states(sampler, states, derived)
  )
}
