# A clock says how the user's times map to the model's `t`. It is a list of
#   class      "numeric", "Date", "POSIXct" or "difftime"
#   text       whether dates came as text
#   day_first  the order of text such as 15/02/2001; absent if the data had none
#   zone       the time zone of a POSIXct
#   units      the units of a difftime
#   unit       the unit of `t`; NULL for plain numbers

seconds_in <- c(
  seconds = 1, minutes = 60, hours = 3600, days = 86400, weeks = 7 * 86400, years = 365.25 * 86400
)

#' The clock of some times
#' @param times Atomic vector: numbers, dates, date-times or durations, or any of them as text.
#' @param time_unit `NULL` or a string: one of `names(seconds_in)`.
#' @param source List from `value_source()`.
#' @noRd
new_clock <- function(times, time_unit, source) {
  if (!is.null(time_unit)) {
    check_choice(time_unit, "time_unit", names(seconds_in))
  }
  parsed <- read_times(times, source)
  class <- time_class(parsed)
  clock <- list(
    class = class,
    text = is_text(times) && class != "numeric",
    zone = if (class == "POSIXct") c(attr(parsed, "tzone"), "")[1],
    units = if (class == "difftime") units(parsed),
    unit = if (is.null(time_unit) && class != "numeric") "years" else time_unit
  )
  clock$day_first <- if (clock$text) is_day_first(cell_text(times), source)
  clock
}

#' Which of a clock's classes some times have
#' @inheritParams new_clock
#' @noRd
time_class <- function(times) {
  c(intersect(class(times), c("Date", "POSIXct", "difftime")), "numeric")[1]
}

#' Convert an argument that holds times to the model's unit
#' @param clock List from `new_clock()`.
#' @param times Any object: what the user gave.
#' @param name String: the argument's name.
#' @return A double vector with no `NA`.
#' @noRd
to_model_time <- function(clock, times, name) {
  times <- check_times(times, name)
  source <- value_source(name)
  time <- read_clock(clock, times, source)
  refuse_cells(time, is.na(time), source, "is not a time", "Remove it.")
  time
}

#' Check that an argument is a vector that could hold times
#' @inheritParams to_model_time
#' @noRd
check_times <- function(times, name) {
  if (inherits(times, "POSIXlt")) {
    times <- as.POSIXct(times)
  }
  if (!is_readable(times) || length(times) == 0) {
    fail("data", "{.arg {name}} must be a vector of times, not {describe_value(times)}.")
  }
  check_row_limit(length(times), name)
  times
}

#' Times in the model's unit, with `NA` where they are missing
#' @inheritParams to_model_time
#' @inheritParams new_clock
#' @noRd
read_clock <- function(clock, times, source) {
  zone <- c(clock$zone, "UTC")[1]
  given <- times
  times <- read_times(given, source, zone, clock$day_first)
  if (all(is.na(times))) {
    return(rep(NA_real_, length(times)))
  }
  if (clock$class == "POSIXct" && inherits(times, "Date")) {
    midnights <- floor(as.double(times)) * seconds_in[["days"]]
    times <- .POSIXct(from_wall_clock(midnights, source, zone), zone)
  }
  if (time_class(times) != clock$class) {
    fail("data", c(
      "{source$label} has times of class
       {.cls {c(if (!is_text(given)) own_classes(given), time_class(times))[1]}}.",
      i = "Give them as {.cls {clock$class}}, like the times of the data."
    ))
  }
  switch(clock$class,
    numeric = times,
    difftime = as.double(times, units = "secs") / seconds_in[[clock$unit]],
    Date = from_epoch(as.double(times) * seconds_in[["days"]], clock$unit),
    POSIXct = from_epoch(as.double(times), clock$unit)
  )
}

#' Convert times in the model's unit back to the user's class
#' @inheritParams to_model_time
#' @param time Numeric vector.
#' @param text Flag: give dates as ISO text? A plot's axis wants `FALSE`.
#' @noRd
from_model_time <- function(clock, time, text = clock$text) {
  if (clock$class == "numeric") {
    return(time)
  }
  if (clock$class == "difftime") {
    duration <- as.difftime(signif(time * seconds_in[[clock$unit]], 15), units = "secs")
    units(duration) <- clock$units
    return(duration)
  }
  # A decimal year resolves about 1e-5 seconds, so rounding restores the times that came in.
  seconds <- round(to_epoch(time, clock$unit), 4)
  times <- switch(clock$class,
    Date = .Date(seconds / seconds_in[["days"]]),
    POSIXct = .POSIXct(seconds, clock$zone)
  )
  if (text) format_iso(times) else times
}

#' Times in a form that does not rest on the order of day and month in a clock's data
#' @inheritParams to_model_time
#' @noRd
restate_dates <- function(clock, times) {
  if (!is_text(times) || is.null(clock$day_first)) {
    return(times)
  }
  stats::setNames(year_first(cell_text(times), clock$day_first), names(times))
}

#' A phrase that gives the unit of time, or `NULL` if there is none
#' @inheritParams to_model_time
#' @noRd
describe_clock <- function(clock) {
  if (!is.null(clock$unit)) paste("time in", clock$unit)
}

#' Seconds since 1970 in another unit. Years are decimal calendar years.
#' @param seconds Numeric vector.
#' @param unit String: one of `names(seconds_in)`.
#' @noRd
from_epoch <- function(seconds, unit) {
  if (unit != "years") {
    return(seconds / seconds_in[[unit]])
  }
  year <- 1970 + floor(seconds / (365.2425 * seconds_in[["days"]]))
  year <- year - (seconds < year_start(year)) + (seconds >= year_start(year + 1))
  year + (seconds - year_start(year)) / (year_start(year + 1) - year_start(year))
}

#' The inverse of `from_epoch()`
#' @inheritParams from_model_time
#' @inheritParams from_epoch
#' @noRd
to_epoch <- function(time, unit) {
  if (unit != "years") {
    return(time * seconds_in[[unit]])
  }
  year <- floor(time)
  year_start(year) + (time - year) * (year_start(year + 1) - year_start(year))
}

#' Seconds from 1970 to the start of a Gregorian year
#' @param year Numeric vector of whole numbers.
#' @noRd
year_start <- function(year) {
  leap_days <- function(through) through %/% 4 - through %/% 100 + through %/% 400
  (365 * (year - 1970) + leap_days(year - 1) - leap_days(1969)) * seconds_in[["days"]]
}
