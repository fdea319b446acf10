#' Read times as numbers, dates, date-times or durations
#' @inheritParams new_clock
#' @param zone String: the time zone of text that states none.
#' @return A double vector, `Date`, `POSIXct` or `difftime`, finite or `NA`.
#' @noRd
read_times <- function(times, source, zone = "UTC") {
  if (is_text(times)) {
    times <- parse_times(cell_text(times), source, zone)
  }
  if (is.logical(times)) {
    refuse_cells(times, !is.na(times), source, "is not a time", "Give numbers or dates.")
  }
  if (time_class(times) == "numeric") {
    return(read_numbers(times, source))
  }
  read_numbers(unclass(times), source)
  times
}

#' Times from text: dates if most look like them, otherwise numbers
#' @param text Character vector from `cell_text()`.
#' @inheritParams read_times
#' @noRd
parse_times <- function(text, source, zone) {
  refuse_cells(
    text, grepl("^[0-9]{1,2}([-/.])[0-9]{1,2}\\1[0-9]{2}", text, perl = TRUE), source,
    "does not start with the year, so day and month could be confused",
    "Convert the dates with their format, such as {.code as.Date(x, \"%d/%m/%Y\")}."
  )
  date_like <- "^[0-9]+[-/:]|^[0-9]+[.][0-9]+[.][0-9]+$|[[:alpha:]]{3}.*[0-9]{2}"
  if (2 * sum(grepl(date_like, text, perl = TRUE)) >= max(sum(!is.na(text)), 1)) {
    parse_iso(text, source, zone)
  } else {
    parse_numbers(text, source)
  }
}

#' Dates or date-times from text that starts with the year
#' @inheritParams parse_times
#' @return A `Date` if no text has a time of day, and otherwise a `POSIXct`.
#' @noRd
parse_iso <- function(text, source, zone) {
  pattern <- paste0(
    "^([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})",
    "(?:[T ]([0-9]{1,2}:[0-9]{2})(:[0-9]{2}(?:[.][0-9]+)?)?",
    " ?(Z|UTC|GMT|[-+][01][0-9](?::?[0-5][0-9])?)?)?$"
  )
  matched <- replace(text, !grepl(pattern, text, perl = TRUE), NA)
  part <- function(groups) sub(pattern, groups, matched, perl = TRUE)
  date <- part("\\1-\\2-\\3")
  clock_time <- part("\\4")
  times <- if (all(clock_time %in% c("", NA))) {
    as.Date(date, format = "%Y-%m-%d")
  } else {
    clock_time[clock_time %in% ""] <- "00:00"
    stamp <- paste0(date, " ", clock_time, sub("^$", ":00", part("\\5")))
    parse_stamps(stamp, part("\\6"), zone)
  }
  refuse_cells(
    text, !is.na(text) & is.na(times), source, "is not a valid ISO date",
    "Write dates as 1980-04-23 or 1980-04-23 14:30, or convert them with {.fn as.Date}."
  )
  times
}

#' Date-times from uniform text and its offsets from UTC
#' @param stamp Character vector such as `"1980-04-23 14:30:00"`.
#' @param offset Character vector such as `"Z"` or `"+05:30"`, with `""` for `zone`.
#' @inheritParams read_times
#' @noRd
parse_stamps <- function(stamp, offset, zone) {
  read <- function(x, zone) as.double(as.POSIXct(x, tz = zone, format = "%Y-%m-%d %H:%M:%OS"))
  digits <- as.numeric(substr(paste0(gsub("[^0-9]", "", offset), "0000"), 1, 4))
  ahead <- ifelse(startsWith(offset, "-"), -60, 60) * (digits %/% 100 * 60 + digits %% 100)
  seconds <- read(stamp, "UTC") - ahead
  local <- offset %in% ""
  seconds[local] <- read(stamp[local], zone)
  .POSIXct(seconds, zone)
}

#' Dates or date-times as ISO text
#' @param times `Date` or `POSIXct`.
#' @noRd
format_iso <- function(times) {
  if (inherits(times, "Date")) {
    return(format(times, "%Y-%m-%d"))
  }
  if (all(as.double(times) %% 1 == 0, na.rm = TRUE)) {
    return(format(times, "%Y-%m-%d %H:%M:%S"))
  }
  format(times + 5e-4, "%Y-%m-%d %H:%M:%OS3") # format() truncates, so this rounds
}

#' Warn of dates written as numbers, such as 19800423, whose differences mean nothing
#' @param time Numeric vector with no `NA`.
#' @inheritParams new_clock
#' @noRd
check_packed_dates <- function(time, source) {
  if (all(time > 18e6 & time < 21e6 & time == round(time)) &&
    !anyNA(as.Date(sprintf("%.0f", time), format = "%Y%m%d"))) {
    caution("data", c(
      "{source$label} looks like dates written without separators, but is used as plain numbers.",
      i = "If they are dates, convert them with {.code as.Date(as.character(x), \"%Y%m%d\")}."
    ))
  }
}
