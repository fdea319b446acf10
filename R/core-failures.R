#' Return what the core returned, or raise its failure as one of our conditions
#'
#' @param result Anything that a `core_*()` function returned.
#' @inheritParams free_terms
#' @noRd
checked <- function(result, problem) {
  if (!inherits(result, "sdebridge_failure")) {
    return(result)
  }
  if (length(result$parameters) > 0) {
    problem <- move_problem(problem, result$parameters)
  }
  # Every particle was lost on the way from a row with an event.
  before <- if (result$kind == "dynamics" && result$is_impossible) result$row - 1 else 0
  if (any(problem$observed$events[before, ])) fail_event(before, problem)
  switch(result$kind,
    event = fail_event(result$row, problem),
    invalid = fail("model", c(
      "This model or fit is damaged: {result$detail}.",
      i = "Make it again."
    )),
    limit = fail("limit", c("{result$detail}", i = "See {.code ?`sdebridge-limits`}.")),
    nonlinear = fail_nonlinear(),
    singular = fail_singular(result, problem),
    diverged = fail_diverged(result, problem),
    simulation = fail_simulation(result, problem),
    if (result$is_impossible) fail_impossible(result, problem) else fail_undefined(result, problem)
  )
}

#' The responses that one row holds
#' @inheritParams free_terms
#' @param row Whole number.
#' @noRd
seen_at <- function(problem, row) {
  values <- problem$observed$values[row, problem$model$responses, drop = FALSE]
  stats::setNames(values[!is.na(values)], colnames(values)[!is.na(values)])
}

#' @param failure List that the core returned.
#' @inheritParams free_terms
#' @noRd
fail_singular <- function(failure, problem) {
  fail("singular", c(
    "State {.code {problem$model$states[failure$state]}} has no noise of its own just before
     {describe_row(problem$observed, failure$row)}.",
    i = "Parameters: {format_values(problem$values)}.",
    i = if (length(exact_readings(problem$model)) > 0) {
      "Unless the model is linear, exact readings need noise of full rank. Give them a small error."
    } else {
      "A bridge needs noise of full rank, and so does a density that jumps with a state. Leave
       {.arg bridge} out of {.fn ubmsa_control}, and use {.fn plogis} for a smooth switch."
    }
  ))
}

fail_diverged <- function(failure, problem) {
  where <- if (failure$row > 0) " at {describe_row(problem$observed, failure$row)}"
  fail("diverged", c(
    paste0("The computation diverged", where, "."),
    i = "Parameters: {format_values(problem$values)}.",
    i = if (isTRUE(failure$has_step)) {
      "{.arg step} is the likely cause. Make it smaller, or leave it out to have it chosen."
    } else {
      "Try other start values, or a finer base level in {.fn ubmsa_control}."
    }
  ))
}

fail_simulation <- function(failure, problem) {
  fail("diverged", c(
    "A simulated path exploded or left the states' range before
     {describe_row(problem$observed, failure$row)}.",
    i = "Parameters: {format_values(problem$values)}.",
    i = "Check that the drift keeps each state finite and within its bounds."
  ))
}

fail_impossible <- function(failure, problem) {
  fail("impossible", c(
    "No particle can explain {describe_row(problem$observed, failure$row)}.",
    i = "Observed: {format_values(seen_at(problem, failure$row))}.",
    i = "Parameters: {format_values(problem$values)}.",
    i = "Check that row, the start values, and that the model allows such a value."
  ), row = problem$observed$row[failure$row])
}

fail_undefined <- function(failure, problem) {
  model <- problem$model
  if (failure$kind == "initial") check_stable(problem)
  seen <- names(seen_at(problem, failure$row))
  part <- switch(failure$kind,
    initial = list(name = "The initial law", expressions = law_expressions(model$initial)),
    dynamics = list(name = "The drift or noise", expressions = c(model$drift, unlist(model$noise))),
    list(
      name = paste("The density of", paste(seen, collapse = " or ")),
      expressions = law_expressions(model$observations)
    )
  )
  open <- names(which(!is.finite(model$lower)))
  suspects <- intersect(variable_names(part$expressions), open)
  bounded <- model$states[has_bound(model$states, model)]
  states <- stats::setNames(failure$states, model$states[seq_along(failure$states)])
  fail("undefined", c(
    "{part$name} is undefined at {describe_row(problem$observed, failure$row)}.",
    i = if (length(states) > 0) "States: {format_values(states)}.",
    i = "Parameters: {format_values(problem$values)}.",
    i = if (failure$kind == "dynamics" && length(bounded) > 0) {
      "A bound on {.or {.code {bounded}}} must be one that the process never reaches: the noise has
       to vanish there."
    },
    i = if (length(suspects) > 0) {
      "If a scale, a rate or a root went negative, give {.or {.code {suspects}}} a bound in
       {.arg lower}."
    } else {
      "Check that every scale is positive, and that each state starts within its bounds."
    }
  ))
}
