# Zeros in the data that leave a model undefined, whatever its states.

#' Refuse a zero that is a reading's error, or that a formula divides by
#' @inheritParams free_terms
#' @noRd
check_zeros <- function(problem) {
  model <- problem$model
  observed <- problem$observed
  if (!any(observed$values[, model$covariates] == 0, na.rm = TRUE)) {
    return(invisible())
  }
  has_gap <- duplicated(observed$series, fromLast = TRUE) & c(diff(observed$time) > 0, FALSE)
  for (state in moving_states(model)) {
    for (expression in c(model$drift[[state]], model$noise[[state]])) {
      refuse_zero(problem, expression, has_gap, paste0("a term of `d", state, "`"))
    }
  }
  for (response in model$responses) {
    law <- model$observations[[response]]
    domains <- density_families[[law$family]]$domains
    for (name in setdiff(names(domains), "log_density")) {
      refuse_zero(
        problem, law$arguments[[name]], !is.na(observed$values[, response]),
        paste0("the `", name, "` of `", response, "`"), domains[[name]] == "positive"
      )
    }
  }
}

#' @inheritParams free_terms
#' @inheritParams expression_levels
#' @param is_used Logical vector along the rows.
#' @param what String: what the expression is.
#' @param is_positive Flag: must it be above 0?
#' @noRd
refuse_zero <- function(problem, expression, is_used, what, is_positive = FALSE) {
  model <- problem$model
  observed <- problem$observed
  # Any values will do for the rest, so long as they are not round enough to cancel.
  others <- c(model$states, free_terms(problem))
  values <- problem$values
  values[others] <- core_coordinate(
    "natural", sqrt(seq_along(others) + pi) / 10, model$lower[others], model$upper[others]
  )
  for (column in intersect(variable_names(expression), model$covariates)) {
    rows <- which(is_used & observed$values[, column] == 0)
    at <- function(value) {
      observed$values[rows, column] <- value
      row_evaluator(observed, values, rows, observed$time[rows])(expression)
    }
    is_bad <- function(x) is.infinite(x) | (is_positive & x %in% 0)
    first <- which(is_bad(at(0)) & !is_bad(at(1 / pi)))[1]
    if (!is.na(first)) {
      fail("data", c(
        "Column {.var {column}} is 0 at {describe_row(observed, rows[first])}, which makes {what}
         {if (at(0)[first] == 0) 'zero' else 'infinite'}.",
        i = "Correct it, or remove that row. If it was rounded to 0, give a small value."
      ))
    }
  }
}
