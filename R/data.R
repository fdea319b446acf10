#' Data for a model
#'
#' Every function that takes `data` reads it by the rules on this page. Data that break one give an
#' error of class `sdebridge_error_data`, which names the column and the row.
#'
#' @section The table:
#' `data` is a data frame, tibble or data.table, a matrix with column names, a [ts], or a zoo or
#' xts series. It needs a column of times and one for each response and covariate of the model.
#' Other columns are ignored. A name may differ in case, if only one column's does.
#' A time series gives its own times, and a univariate one serves as a model's only response.
#'
#' Rows may come in any order, and the order has no effect on a result. Several rows may share a
#' time, as replicate counts do. Empty rows are dropped. A row with a time but no response is kept:
#' it can carry covariates, and as the first row it sets the start of its series.
#'
#' @section Values:
#' Numbers may be held as text or as the labels of a factor. `TRUE` and `FALSE` count as 1 and 0.
#' `NA`, `NaN` and blank text are missing. Any other text, such as `"n/a"`, `"<5"` or `"1,5"`, is
#' refused, and so are infinite values and numbers with a unit.
#'
#' A column holds labels if a formula compares it with text, or if it is text or a factor in a
#' predictor of `covariates`. Labels are matched as those of series are.
#'
#' A response must be possible under its density:
#'
#' | Density | Values |
#' | --- | --- |
#' | `dpois`, `dnbinom`, `dzipois`, `dzinbinom` | whole numbers from 0 |
#' | `dbinom`, `dbetabinom` | whole numbers from 0 to `size` |
#' | `dlnorm`, `dgamma` | above 0 |
#' | `dexp` | 0 or more |
#' | `dbeta` | above 0 and below 1 |
#'
#' @section Times:
#' `time` names the column of times. Numbers are used as they are, so the model's rates are per
#' unit of that column. The column may also be a `Date`, a `POSIXct`, a `difftime`, or text that
#' cannot be misread: `"1980-04-23"`, `"1980-04-23T14:30:00+02:00"`, `"23 Apr 1980"`, or `"1980-04"`
#' for the first of a month. Dates such as `"23/04/1980"` or `"4/23/1980"` are read if a day above
#' 12 settles their order, which then holds for `t0`, `times` and `newdata` too. Otherwise, or if
#' the year is not in full, they are refused: convert them with [as.Date()].
#'
#' lubridate's durations and periods, hms, data.table's `ITime` and times with `units` count as a
#' `difftime`, and a month in them is a twelfth of a year. A column of zoo's `yearmon` or `yearqtr`
#' counts as the `Date` of each first day. Any other class is refused.
#'
#' Text with no offset is in UTC. But if the data's times are a `POSIXct`, such text in `t0`,
#' `times` and `newdata` is in their time zone. A time that a change of the clocks skips is then
#' refused, and one that it repeats gives a warning.
#'
#' For these, `time_unit` sets the unit of the model's `t`, and so of its rates:
#'
#' | `time_unit` | `t` for a date or date-time |
#' | --- | --- |
#' | `"years"`, the default | the decimal year in UTC, so that `sin(2 * pi * t)` is a season |
#' | `"weeks"`, `"days"`, `"hours"`, `"minutes"`, `"seconds"` | the time since 1970 began in UTC |
#'
#' For a `difftime`, `t` is its length, and a year has 365.25 days. For plain numbers, `time_unit`
#' only labels the output. Give `t0` and `times` in the class of the time column; a duration may be
#' in any unit. Results use that class too, to a ten-thousandth of a second.
#'
#' @section Series and their start:
#' `series` names a column that tells independent series apart. They share the parameters, unless
#' those are `specific` or `random`, and each has its own times.
#' `t0` is the time at which the initial law holds: by default, the first row of
#' each series. Give one time for all series, or a vector named by their labels. It cannot be after
#' the first row.
#'
#' Labels that differ only in outer spaces or in their Unicode form are one. Those that differ only
#' in case, inner spaces, a final full stop, markup, colour codes or control characters are not, and
#' give a warning.
#'
#' @section Covariates:
#' | A covariate in | is needed on |
#' | --- | --- |
#' | the dynamics | each row before a series' last time; its value holds until the next row |
#' | the initial law | the first row of each series |
#' | the law of a `random` quantity | the same, and it may not vary within a series |
#' | an observation | each row that has that response |
#' | an event | the rows where it happens, one for each time; `NA` means that it does not |
#'
#' Elsewhere it may be `NA`. Rows at one time must agree on a covariate of the dynamics, and rows
#' at the first time on one of the initial law; it is enough for one of them to give it.
#'
#' The column of times would step in the same way, so using it in the dynamics gives a warning.
#' Write `t` for time itself.
#'
#' Covariates of the dynamics are unknown before the first row and after the last. To start earlier,
#' add a row at `t0`. To forecast, give `newdata`: a table with the time, the series if there is
#' one, and the covariates, whose rows reach the last time wanted.
#'
#' @examples
#' # Dates as text, a missing count and rows out of order are all fine.
#' levels <- data.frame(
#'   day = c("2020-03-01", "2020-01-01", "2020-02-01", "2020-04-01"),
#'   y = c(1.2, 0.4, NA, 0.9)
#' )
#' model <- sde_model(
#'   dx ~ -rate * x * dt + sigma * dW, y ~ dnorm(x, 0.1), x ~ dnorm(0, 1),
#'   parameters = c(rate = 0.01, sigma = 0.1), lower = c(rate = 0, sigma = 0)
#' )
#' ou_loglik(model, levels, time = "day", time_unit = "days")
#'
#' levels$y[3] <- "n/a"
#' try(ou_loglik(model, levels, time = "day"))
#' @name sdebridge-data
NULL

#' Check the user's data and put it in the one form that the package uses
#'
#' @param model List from `sde_model()`.
#' @param data Any object: what the user gave. See `?sdebridge-data` for this and the rest.
#' @param time String: the column of times.
#' @param series `NULL`, or a string: the column that tells series apart.
#' @param t0 `NULL`, one time, or a vector of times named by series.
#' @param time_unit `NULL`, or a string: the unit of the model's `t`.
#' @return A list, called `observed` throughout, whose rows are sorted by series and time:
#' * `series`: integer for each row, from 1.
#' * `time`: number for each row, in the model's unit. Ties are allowed.
#' * `values`: double matrix with a column for each covariate and response.
#'   The columns that the model derives from those follow: see `with_derived_columns()`.
#' * `labels`: the distinct values of any covariates that hold labels.
#' * `events`: see `find_events()`, if the model has any.
#' * `row`: integer for each row, its number in `data`.
#' * `t0`: number for each series.
#' * `given`: what the user gave, where the rest does not show it: `t0`, and for each covariate the
#'   `blanks`, the rows of `data` that took their value from another.
#' * `series_name`, `series_labels`: the series column's name and sorted labels, or `NULL`.
#' * `time_name`, `clock`: the time column's name, and a list from `new_clock()`.
#' * `responses`: the columns of `values` that are responses.
#' @noRd
prepare_data <- function(model, data, time = "time", series = NULL, t0 = NULL, time_unit = NULL) {
  observed <- read_data(model, data, model$responses, time, series, time_unit, "data")
  check_observed(model, observed)
  warn_about_labels(model, observed)
  arrange_data(model, check_support(model, observed), t0)
}

#' Read a table of covariates and responses, in the user's order
#' @inheritParams prepare_data
#' @param responses Character vector: the responses to read. The model's others are left `NA`.
#' @param name String: the argument that `data` came from.
#' @noRd
read_data <- function(model, data, responses, time, series, time_unit, name) {
  check_key_names(model, time, series)
  columns <- c(model$covariates, responses)
  table <- as_table(data, unique(c(time, series, columns)), time, model, name)
  source <- value_source(name, time)
  clock <- new_clock(take_column(table, time, name), time_unit, source)
  layout <- list(time_name = time, series_name = series, clock = clock)
  layout$labels <- find_labels(model, table, name)
  observed <- read_rows(table, columns, layout, name)
  if (is.null(clock$unit)) {
    check_numbered_dates(observed$time, time, source)
  }
  unread <- missing_values(length(observed$time), setdiff(model$responses, responses))
  observed$values <- cbind(observed$values, unread)
  observed$responses <- model$responses
  warn_about_stepped_time(model, time)
  with_label_tests(model, observed)
}

#' Sort the rows, set the start of each series and check the covariates
#' @inheritParams start_times
#' @noRd
arrange_data <- function(model, observed, t0) {
  observed <- sort_rows(observed)
  observed$t0 <- start_times(model, observed, t0)
  check_exact_values(model, observed)
  arranged <- check_covariates(model, find_events(model, observed))
  blanks <- lapply(rlang::set_names(model$covariates), function(column) {
    observed$row[is.na(observed$values[, column]) & !is.na(arranged$values[, column])]
  })
  arranged$given <- list(t0 = t0, blanks = blanks[lengths(blanks) > 0])
  arranged
}

#' Check that the time and series columns have no second role
#' @inheritParams prepare_data
#' @noRd
check_key_names <- function(model, time, series) {
  check_string(time, "time")
  if (!is.null(series)) {
    check_string(series, "series")
  }
  # Results call their time column "time", whatever the data call it.
  taken <- c(intersect(c(time, series), model$responses), intersect(series, c(time, "time")))
  if (length(taken) > 0) {
    fail("data", c(
      "Column {.var {taken[1]}} cannot have more than one role among time, series and response.",
      i = "Check the arguments {.arg time} and {.arg series}, or rename the column."
    ))
  }
}

#' Warn if the dynamics use the column of times, which moves in steps where `t` flows
#' @inheritParams prepare_data
#' @noRd
warn_about_stepped_time <- function(model, time) {
  if (time %in% model_columns(model)$dynamics) {
    caution("data", c(
      "The dynamics use the column {.var {time}}, which keeps its value from one row to the next.",
      i = "Write {.code t} for time itself. If you mean the steps, use a copy of the column."
    ))
  }
}

#' The time of the initial law in each series
#' @inheritParams check_support
#' @param t0 `NULL`, one time, or a vector of times named by series.
#' @return A numeric vector in the model's unit.
#' @noRd
start_times <- function(model, observed, t0) {
  first <- which(!duplicated(observed$series))
  if (is.null(t0)) {
    return(observed$time[first])
  }
  start <- to_model_time(observed$clock, t0, "t0")[match_t0(observed, t0)]
  late <- first[start > observed$time[first]]
  if (length(late) > 0) {
    fail("data", c(
      "{.arg t0} is after {describe_row(observed, late[1])}.",
      i = "Give an earlier {.arg t0}, or remove the rows before it."
    ))
  }
  early <- first[start < observed$time[first]]
  covariates <- model_columns(model)$dynamics
  if (length(early) > 0 && length(covariates) > 0) {
    fail("data", c(
      "The dynamics need {.var {covariates}} from {.arg t0} to {describe_row(observed, early[1])}.",
      i = "Add a row at {.arg t0} that gives {.var {covariates}} and has no response."
    ))
  }
  start
}

#' Which element of `t0` belongs to each series
#' @inheritParams start_times
#' @noRd
match_t0 <- function(observed, t0) {
  if (length(t0) == 1 && (is.null(names(t0)) || is.null(observed$series_name))) {
    return(rep(1L, max(observed$series)))
  }
  if (is.null(observed$series_name) || is.null(names(t0)) || anyDuplicated(names(t0))) {
    fail("data", "{.arg t0} must be one time, or one time for each series, named by its label.")
  }
  at <- match(series_key(observed$series_labels), series_key(names(t0)))
  if (anyNA(at)) {
    fail("data", c(
      "{.arg t0} has no time for {describe_series(observed, which(is.na(at))[1])}.",
      i = "Name a time for each series, or give one time with no name."
    ))
  }
  at
}
