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
  unknown <- c(free_terms(problem), model$states)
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

#' The states that a model reads without error, named by response
#' @inheritParams model_columns
#' @noRd
exact_readings <- function(model) {
  exact <- Filter(function(law) law$family == "exact", model$observations)
  vapply(exact, function(law) as.character(law$arguments$value), "")
}

#' Refuse an exact reading that is not of a state, or whose state has no density
#' @inheritParams model_columns
#' @noRd
check_exact_readings <- function(model) {
  exact <- Filter(function(law) law$family == "exact", model$observations)
  for (response in names(exact)) {
    read <- exact[[response]]$arguments$value
    if (!rlang::is_symbol(read, model$states)) {
      fail("model", c(
        "The formula for {.code {response}} is neither a density nor the name of a state.",
        i = "Write {.code {response} ~ dnorm(x, tau)} for a reading with error, or
             {.code {response} ~ x} for one without. The states are {.code {model$states}}."
      ))
    }
    if (!as.character(read) %in% noisy_states(model)) {
      fail("model", c(
        "No noise reaches {.code {as.character(read)}}, so it cannot be read without error.",
        i = "Give the state some noise, or {.code {response}} a density."
      ))
    }
  }
}
