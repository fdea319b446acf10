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

# Readings without error. Each fixes its state at its time, so a second one adds nothing.

#' Check the exact readings of sorted rows against their states' bounds and against each other
#' @inheritParams check_support
#' @noRd
check_exact_values <- function(model, observed) {
  states <- exact_readings(model)
  for (response in names(states)) {
    bounds <- working_bounds(states[[response]], model)
    check_values(observed, response, role = "exact reading", support = list(
      holds = function(y) y > bounds$lower & y < bounds$upper,
      words = paste("between", bounds$lower, "and", bounds$upper)
    ))
  }
  for (state in unique(states)) {
    cells <- exact_cells(model, observed, state)
    check_agreement(
      observed, state, cells$value,
      rows = cells$row, first = match(cells$instant, cells$instant),
      headline = "{.code {name}} has two exact readings at one time, and they disagree.",
      hint = "Correct one of them, or give the readings an error."
    )
  }
}

#' The exact readings of one state
#' @inheritParams check_support
#' @inheritParams draw_initial_state
#' @return A data frame of `row`, `column`, `value`, `instant`, and whether it `is_start` and fixed.
#' @noRd
exact_cells <- function(model, observed, state) {
  columns <- which(colnames(observed$values) %in% names(which(exact_readings(model) == state)))
  at <- which(!is.na(observed$values[, columns, drop = FALSE]), arr.ind = TRUE)
  cells <- data.frame(row = unname(at[, 1]), column = columns[at[, 2]])
  cells$value <- observed$values[as.matrix(cells)]
  cells$instant <- number_instants(observed)[cells$row]
  cells$is_start <- model$initial[[state]]$family == "fixed" &
    observed$time[cells$row] == observed$t0[observed$series[cells$row]]
  cells
}

#' The data's values, less the exact readings of states that are known already
#' @inheritParams check_support
#' @noRd
informative_values <- function(model, observed) {
  for (state in unique(exact_readings(model))) {
    cells <- exact_cells(model, observed, state)
    known <- cells[cells$is_start | duplicated(cells$instant), c("row", "column")]
    observed$values[as.matrix(known)] <- NA
  }
  observed$values
}

#' The parameters that are fixed starts, and that an exact reading gives away
#' @inheritParams check_support
#' @return A named numeric vector.
#' @noRd
starts_read_exactly <- function(model, observed) {
  unlist(lapply(unique(exact_readings(model)), function(state) {
    start <- model$initial[[state]]$arguments$value
    cells <- exact_cells(model, observed, state)
    if (any(cells$is_start) && rlang::is_symbol(start, names(model$parameters))) {
      stats::setNames(cells$value[cells$is_start][1], as.character(start))
    }
  }))
}

#' Refuse an exact reading that contradicts a fixed start, or that would tie free parameters
#' @inheritParams free_terms
#' @noRd
check_exact_starts <- function(problem) {
  model <- problem$model
  observed <- problem$observed
  unknown <- c(free_terms(problem), effect_names(model))
  for (state in unique(exact_readings(model))) {
    cells <- exact_cells(model, observed, state)
    cells <- cells[cells$is_start, ]
    if (nrow(cells) == 0) next
    start <- initial_arguments(problem, state)$value[observed$series[cells$row]]
    is_tied <- any(variable_names(model$initial[[state]]$arguments) %in% unknown)
    i <- which(is_tied | abs(cells$value - start) > 1e-9 * abs(start))[1]
    if (!is.na(i)) {
      fail("data", c(
        "{.code {state}} is read as exactly {cells$value[i]} at
         {describe_row(observed, cells$row[i])}, where its start is fixed at {start[i]}.",
        i = "Start it at that value, give it an initial law, or set an earlier {.arg t0}."
      ))
    }
  }
}
