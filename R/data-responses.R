# The values that a response may have.

# The values that each family can give, as a test and in words. The others give any number.
supports <- local({
  count <- list(holds = function(y) y >= 0 & y == round(y), words = "a whole number, 0 or more")
  positive <- list(holds = function(y) y > 0, words = "above 0")
  list(
    poisson = count,
    negbinomial = count,
    binomial = count,
    betabinomial = count,
    zipoisson = count,
    zinegbinomial = count,
    lognormal = positive,
    gamma = positive,
    exponential = list(holds = function(y) y >= 0, words = "0 or more"),
    beta = list(holds = function(y) y > 0 & y < 1, words = "above 0 and below 1")
  )
})

#' Check each response against the support of its family
#' @param model List from `sde_model()`.
#' @inheritParams take_rows
#' @return `observed`, with any rounding error taken out of its counts.
#' @noRd
check_support <- function(model, observed) {
  for (response in model$responses) {
    family <- model$observations[[response]]$family
    support <- supports[[family]]
    if (identical(support, supports$poisson)) {
      observed$values[, response] <- snap_to_whole(observed$values[, response])
    }
    if (!is.null(support)) {
      check_values(observed, response, support, paste(family, "observation"))
    }
    if (family %in% c("binomial", "betabinomial")) {
      observed <- check_trials(observed, response, model$observations[[response]]$arguments$size)
    }
  }
  observed
}

#' Round numbers that are whole but for floating-point error, such as `0.07 * 100`
#' @param x Numeric vector.
#' @noRd
snap_to_whole <- function(x) {
  ifelse(!is.na(x) & abs(x - round(x)) < 1e-9, round(x), x)
}

#' Fail on the first value of a column that lies outside a support
#' @inheritParams take_rows
#' @param column String: a column of `observed$values`.
#' @param support An element of `supports`.
#' @param role String: what one value is.
#' @param needed Logical vector: the rows to check.
#' @noRd
check_values <- function(observed, column, support, role, needed = TRUE) {
  x <- observed$values[, column]
  bad <- which(needed & !support$holds(x))[1]
  if (!is.na(bad)) {
    fail("data", c(
      "Column {.var {column}} has {describe_value(x[[bad]])} in {describe_row(observed, bad)}.",
      i = "Each {role} must be {support$words}.",
      i = "Correct the value, mark it as {.code NA} if it is missing, or choose another density."
    ))
  }
}

#' Check that no count of successes is above its number of trials
#' @inheritParams take_rows
#' @param response String: a binomial response.
#' @param size Expression: its number of trials, from numbers, covariates and `t`.
#' @return `observed`, with any rounding error taken out of a column of trials.
#' @noRd
check_trials <- function(observed, response, size) {
  successes <- observed$values[, response]
  evaluate <- row_evaluator(observed, NULL, seq_along(successes), observed$time)
  trials <- snap_to_whole(evaluate(size))
  if (rlang::is_symbol(size, colnames(observed$values))) {
    column <- as.character(size)
    observed$values[, column] <- trials
    check_values(observed, column, supports$binomial, "number of trials", !is.na(successes))
  }
  bad <- which(successes > trials)[1]
  if (!is.na(bad)) {
    fail("data", c(
      "Column {.var {response}} has more successes than trials in {describe_row(observed, bad)}.",
      i = "It has {successes[bad]} out of {trials[bad]}. Correct one of them."
    ))
  }
  observed
}

#' Fail if nothing was observed, and warn of a response that never was
#' @inheritParams check_support
#' @noRd
check_observed <- function(model, observed) {
  counts <- colSums(!is.na(observed$values[, model$responses, drop = FALSE]))
  empty <- model$responses[counts == 0]
  if (all(counts == 0)) {
    fail("data", "{.arg data} has no usable rows: {.var {empty}} {?is/are} missing on every row.")
  }
  if (length(empty) > 0) {
    caution("data", c(
      "{cli::qty(length(empty))}Column{?s} {.var {empty}} {?is/are} missing on every row.",
      i = "Check how the data were read, or leave {.var {empty}} out of the model."
    ))
  }
}
