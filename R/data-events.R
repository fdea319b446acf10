# When events happen. `observed$events` has a column for each of a model's events. It is `TRUE` on
# every row of each time that the event follows.

#' For each row and event: does the row give all the event's columns?
#' @param values Numeric matrix with a column for each covariate.
#' @inheritParams model_columns
#' @noRd
stated_events <- function(model, values) {
  stated <- lapply(model$events, function(event) {
    rowSums(is.na(values[, named_columns(model, event), drop = FALSE])) == 0
  })
  matrix(unlist(stated), nrow(values))
}

#' Which events have no column, and so follow every row?
#' @inheritParams model_columns
#' @noRd
is_routine <- function(model) {
  lengths(lapply(model$events, named_columns, model = model)) == 0
}

#' Find the events of sorted rows
#' @inheritParams check_support
#' @noRd
find_events <- function(model, observed) {
  if (length(model$events) == 0) {
    return(observed)
  }
  observed$events <- stated_events(model, observed$values)
  moment <- number_moments(observed)
  for (j in which(!is_routine(model))) {
    rows <- which(observed$events[, j])
    again <- rows[duplicated(moment[rows])][1]
    if (!is.na(again)) {
      fail("data", c(
        "The event for {.code {names(model$events)[j]}} is given twice at one time:
         {describe_row(observed, rows[match(moment[again], moment[rows])])} and
         {describe_row(observed, again)}.",
        i = "Give the total on one row, and {.code NA} on the other."
      ))
    }
  }
  observed
}

#' Spread events over all the rows of their times, and refuse two that move one state at once
#' @inheritParams check_support
#' @param moment Integer vector from `number_moments()`.
#' @noRd
share_events <- function(model, observed, moment) {
  if (length(model$events) == 0) {
    return(observed)
  }
  observed$events <- (rowsum(observed$events + 0, moment) > 0)[moment, , drop = FALSE]
  counts <- t(rowsum(t(observed$events) + 0, names(model$events)))
  clash <- which(counts > 1, arr.ind = TRUE)
  if (nrow(clash) > 0) {
    fail("data", c(
      "Two events move {.code {colnames(counts)[clash[1, 2]]}} at
       {describe_row(observed, clash[1, 1])}.",
      i = "Each sees the state before the jump, so write them as one formula."
    ))
  }
  share_covariates(observed, model_columns(model)$events, moment)
}

#' The events of rows that are to be added. Those that the data already span cannot gain one.
#' @inheritParams insert_rows
#' @noRd
added_events <- function(model, observed, added, name) {
  stated <- stated_events(model, added$values)
  ends <- last_times(observed)[added$series]
  stated[added$time <= ends, is_routine(model)] <- FALSE
  key <- function(rows) paste(rows$series, sprintf("%a", rows$time))
  known <- observed$events[match(key(added), key(observed)), , drop = FALSE]
  new <- which(stated & added$time < ends & !(known %in% TRUE), arr.ind = TRUE)
  if (nrow(new) > 0) {
    fail("data", c(
      "{.arg {name}} adds an event for {.code {names(model$events)[new[1, 2]]}} at
       {describe_time(observed$clock, added$time[new[1, 1]])}, within the span of the data.",
      i = "The past cannot change. Put the event in the data and fit again."
    ))
  }
  stated
}

#' Warn if a state that is reset after every row is forecast over another span than the data's
#' @inheritParams check_support
#' @noRd
warn_about_total_spans <- function(model, observed) {
  is_reset <- is_routine(model) & vapply(seq_along(model$events), function(j) {
    !names(model$events)[j] %in% variable_names(model$events[j])
  }, TRUE)
  if (!any(is_reset)) {
    return(invisible())
  }
  resets <- which(rowSums(observed$events[, is_reset, drop = FALSE]) > 0)
  moment <- number_moments(observed)
  before <- c(NA, resets)[findInterval(moment - 1, moment[resets]) + 1]
  has_reset <- !is.na(before) & observed$series[before] == observed$series
  spans <- observed$time - ifelse(has_reset, observed$time[before], observed$t0[observed$series])
  usual <- range(spans[has_response(observed)])
  # A month may be this much longer than another.
  slack <- 31 / 28 + 1e-6
  rows <- observed$requested
  odd <- rows[spans[rows] < usual[1] / slack | spans[rows] > usual[2] * slack][1]
  if (!is.na(odd)) {
    caution("data", c(
      "At {describe_row(observed, odd)}, {.code {names(model$events)[is_reset]}} is a total over a
       span of {signif(spans[odd], 3)}, where the data's are over
       {paste(unique(signif(usual, 3)), collapse = ' to ')}.",
      i = "It starts afresh after each row. For totals like the data's, ask for times as far apart."
    ))
  }
}

#' @param row Whole number: the row that the event follows.
#' @inheritParams free_terms
#' @noRd
fail_event <- function(row, problem) {
  fail("impossible", c(
    "The event at {describe_row(problem$observed, row)} takes
     {.or {.code {names(problem$model$events)[problem$observed$events[row, ]]}}} out of range.",
    i = "Parameters: {format_values(problem$values)}.",
    i = "Check that row and the start values. To take no more than there is, use {.fn pmax}."
  ), row = problem$observed$row[row])
}

#' Refuse an event that leaves its state's range from every likely value of the states
#' @inheritParams free_terms
#' @param states Array of draws by rows by states.
#' @noRd
check_event_ranges <- function(problem, states) {
  model <- problem$model
  for (j in seq_along(model$events)) {
    has_next <- duplicated(problem$observed$series, fromLast = TRUE)
    rows <- which(problem$observed$events[, j] & has_next)
    after <- evaluate_at_draws(model$events[j], problem, states[, rows, , drop = FALSE], rows)[[1]]
    state <- names(model$events)[j]
    is_inside <- after >= model$lower[[state]] & after <= model$upper[[state]]
    lost <- rows[colSums(matrix(is_inside, nrow(states)), na.rm = TRUE) == 0]
    if (length(lost) > 0) fail_event(lost[1], problem)
  }
}
