# Rows that the user asks for: times between the data's, forecasts and designs to simulate.

#' Add rows with no response, for states between the observations and for forecasts
#'
#' An added row follows any rows at the same time, and takes their covariates. Otherwise it carries
#' forward those of the dynamics, and the others are `NA`: see `check_requested_covariates()`.
#'
#' @inheritParams check_support
#' @param times Vector in the class of the data's times, or `NULL` for the rows of `newdata`.
#' @param newdata `NULL`, or a table with the time, the series if any, and covariates.
#' @return `observed` with the new rows, whose `row` is `NA`, and with `requested`: the indices of
#'   the rows asked for, by series and then time.
#' @noRd
add_times <- function(model, observed, times, newdata = NULL) {
  if (is.null(times) && is.null(newdata)) {
    fail("data", "Give {.arg times} or {.arg newdata}.")
  }
  if (!is.null(newdata)) {
    observed <- add_newdata(model, observed, newdata)
  }
  if (is.null(times)) {
    return(observed)
  }
  time <- to_model_time(observed$clock, times, "times")
  n_series <- length(observed$t0)
  n_added <- as.double(n_series) * length(time)
  check_row_limit(length(observed$time) + n_added, "times")
  added <- list(
    series = rep(seq_len(n_series), each = length(time)),
    time = rep(time, n_series),
    values = missing_values(n_added, colnames(observed$values))
  )
  merged <- insert_rows(model, observed, added, "times")
  check_horizon(model, merged, last_times(observed))
  check_covariates(model, carry_covariates(model, merged))
}

#' The rows at which to simulate a model that has no data
#' @inheritParams add_times
#' @inheritParams prepare_data
#' @return A list like that of `add_times()`, with every response `NA`.
#' @noRd
design_rows <- function(model, times, newdata = NULL, time = "time", series = NULL, t0 = NULL,
                        time_unit = NULL) {
  if (is.null(newdata)) {
    newdata <- times_as_table(model, times, time, series, time_unit)
    times <- NULL
  }
  observed <- read_data(model, newdata, character(), time, series, time_unit, "newdata")
  observed <- arrange_data(model, observed, t0)
  observed$requested <- seq_along(observed$time)
  if (!is.null(times)) {
    observed <- add_times(model, observed, times)
  }
  check_requested_covariates(model, observed)
  observed
}

#' A table of times alone, for a model that needs nothing else
#' @inheritParams design_rows
#' @noRd
times_as_table <- function(model, times, time, series, time_unit) {
  check_key_names(model, time, series)
  needed <- c(series, model$covariates)
  if (length(needed) > 0) {
    fail("data", "Give {.arg newdata} with the columns {.var {c(time, needed)}}.")
  }
  times <- check_times(times, "times")
  # Checked here so that a fault is reported against `times`.
  to_model_time(new_clock(times, time_unit, value_source("times")), times, "times")
  list2DF(stats::setNames(list(times), time))
}

#' Add the rows of `newdata`, and request them
#' @inheritParams add_times
#' @noRd
add_newdata <- function(model, observed, newdata) {
  dynamics <- model_columns(model)$dynamics
  needed <- unique(c(observed$time_name, observed$series_name, dynamics))
  table <- as_table(newdata, needed, observed$time_name, model, "newdata")
  added <- sort_rows(read_rows(table, model$covariates, observed, "newdata"))
  check_row_limit(length(observed$time) + length(added$time), "newdata")
  warn_about_new_labels(model, observed, added)
  observed$labels <- added$labels
  unread <- setdiff(colnames(observed$values), model$covariates)
  added <- set_columns(added, unread, NA)
  added$values <- added$values[, colnames(observed$values), drop = FALSE]
  if (length(model$random) > 0 && is.null(model$specific)) {
    observed <- add_series(model, observed, added)
  }
  added$series <- match_series(added, observed)
  warn_about_new_readings(model, observed, added, table)
  merged <- insert_rows(model, observed, added, "newdata")
  check_covariates(model, keep_past(merged, dynamics, last_times(observed)))
}

#' Warn if `newdata` has readings that the data lack, since nothing is conditioned on them
#' @inheritParams insert_rows
#' @inheritParams read_rows
#' @noRd
warn_about_new_readings <- function(model, observed, added, table) {
  is_new <- vapply(model$responses, FUN.VALUE = TRUE, function(response) {
    cells <- if (response %in% names(table)) {
      unless_failed(read_numbers(take_column(table, response, "newdata"), NULL))[added$row]
    }
    key <- function(rows, values) paste(rows$series, sprintf("%a", rows$time), values)
    any(!is.na(cells) & !key(added, cells) %in% key(observed, observed$values[, response]))
  })
  if (any(is_new)) {
    caution("data", c(
      "{.arg newdata} has readings of {.var {model$responses[is_new]}}, which are ignored.",
      i = "To take account of them, add their rows to the data and call {.fn update}."
    ))
  }
}

#' Begin each series of some new rows that the data lack, with a row of its own at its first time
#'
#' It starts at the data's `t0`, if that covers it, and otherwise at that row.
#'
#' @inheritParams insert_rows
#' @noRd
add_series <- function(model, observed, added) {
  known <- observed$series_labels
  is_new <- !series_key(added$series_labels) %in% series_key(known)
  if (!any(is_new)) {
    return(observed)
  }
  keys <- c(series_key(known), series_key(added$series_labels)[is_new])
  warn_about_near_labels(keys, list(label = "With `newdata`, the table"))
  first <- take_rows(added, which(!duplicated(added$series))[is_new])
  labels <- list(known, added$series_labels[is_new])
  t0 <- observed$given$t0
  starts <- vapply(seq_along(first$time), FUN.VALUE = 1, function(i) {
    one <- keep_series(first, first$series[i])
    is_covered <- is.null(names(t0)) || series_key(one$series_labels) %in% series_key(names(t0))
    start_times(model, one, if (is_covered) t0)
  })
  if (!identical(class(labels[[1]]), class(labels[[2]]))) labels <- lapply(labels, series_key)
  observed$series_labels <- do.call(c, labels)
  observed$series <- c(observed$series, length(known) + seq_along(first$time))
  observed$time <- c(observed$time, first$time)
  observed$t0 <- c(observed$t0, starts)
  observed$row <- c(observed$row, NA * first$row)
  observed$values <- rbind(observed$values, first$values)
  if (length(model$events) > 0) {
    observed$events <- rbind(observed$events, stated_events(model, first$values))
  }
  observed
}

#' The series of new rows, numbered as in the data
#' @param added List from `read_rows()`.
#' @inheritParams take_rows
#' @noRd
match_series <- function(added, observed) {
  if (is.null(observed$series_name)) {
    return(added$series)
  }
  at <- match(series_key(added$series_labels), series_key(observed$series_labels))
  if (anyNA(at)) {
    fail("data", c(
      "{.arg newdata} has {describe_series(added, which(is.na(at))[1])}, which is not in the data.",
      i = "Correct the label, or remove its rows."
    ))
  }
  at[added$series]
}

#' The last time of each series
#' @inheritParams take_rows
#' @noRd
last_times <- function(observed) {
  observed$time[!duplicated(observed$series, fromLast = TRUE)]
}

#' Merge new rows into the data, each after any rows at its time, and request them
#' @inheritParams check_support
#' @param added List of `series`, `time` and `values`; and `row`, if they come from `newdata`.
#' @param name String: the argument that the rows came from.
#' @noRd
insert_rows <- function(model, observed, added, name) {
  n_old <- length(observed$time)
  initial <- model_columns(model)$initial
  at_start <- observed$values[!duplicated(observed$series), initial, drop = FALSE]
  if (length(model$events) > 0) {
    observed$events <- rbind(observed$events, added_events(model, observed, added, name))
  }
  observed$series <- c(observed$series, added$series)
  observed$time <- c(observed$time, added$time)
  observed$row <- c(observed$row, rep(NA_integer_, length(added$time)))
  observed$values <- rbind(observed$values, added$values)
  early <- which(observed$time < observed$t0[observed$series])
  if (length(early) > 0) {
    fail("data", c(
      "{.arg {name}} has {describe_row(observed, early[1])}, which is before the series starts.",
      i = "It starts at {describe_time(observed$clock, observed$t0[observed$series[early[1]]])}.",
      i = "Ask for later times, or set an earlier {.arg t0}."
    ))
  }
  sorted <- order(observed$series, observed$time, method = "radix")
  observed <- take_rows(observed, sorted)
  observed$requested <- which(sorted > n_old)
  observed$newdata_rows <- added$row[sorted[observed$requested] - n_old]
  # A new row may now come first, and the initial law must not change.
  observed$values[!duplicated(observed$series), initial] <- at_start
  observed
}

#' For each row, the latest row of its series that was there before the requested ones
#' @param merged List from `insert_rows()`.
#' @return An integer vector, with `NA` where there is no such row.
#' @noRd
preceding_rows <- function(merged) {
  index <- cummax(replace(seq_along(merged$time), merged$requested, 0L))
  index[index == 0] <- NA
  replace(index, which(merged$series[index] != merged$series), NA)
}

#' Give requested times the covariates that hold at them
#' @inheritParams check_support
#' @inheritParams preceding_rows
#' @noRd
carry_covariates <- function(model, merged) {
  donor <- preceding_rows(merged)
  dynamics <- model_columns(model)$dynamics
  merged$values[, dynamics] <- merged$values[donor, dynamics]
  tied <- which(merged$time == merged$time[donor])
  merged$values[tied, model$covariates] <- merged$values[donor[tied], model$covariates]
  with_derived_columns(model, merged)
}

#' Keep new rows from changing the dynamics over the span of the data
#' @inheritParams preceding_rows
#' @param dynamics Character vector: the covariates of the dynamics.
#' @param ends Numeric vector: the last time of each series before the new rows came.
#' @noRd
keep_past <- function(merged, dynamics, ends) {
  past <- which(merged$time < ends[merged$series])
  donor <- preceding_rows(merged)[past]
  for (column in dynamics) {
    x <- merged$values[, column]
    clash <- which(x[past] != x[donor])[1]
    if (!is.na(clash)) {
      fail("data", c(
        "{.arg newdata} changes {.var {column}} at {describe_row(merged, past[clash])}.",
        i = "The data make it {as_given(merged, column, x[donor[clash]])} there. Give that value, or
             {.code NA}."
      ))
    }
    merged$values[past, column] <- x[donor]
  }
  merged
}

#' Refuse a forecast past the last row when the dynamics have covariates
#' @inheritParams carry_covariates
#' @inheritParams keep_past
#' @noRd
check_horizon <- function(model, merged, ends) {
  dynamics <- model_columns(model)$dynamics
  beyond <- which(merged$time > ends[merged$series])
  if (length(dynamics) > 0 && length(beyond) > 0) {
    fail("data", c(
      "The dynamics need {.var {dynamics}} up to {describe_row(merged, max(beyond))}.",
      i = "The covariates end at {describe_time(merged$clock, ends[merged$series[max(beyond)]])}.",
      i = "Give {.arg newdata} with rows that reach the last time wanted."
    ))
  }
}
