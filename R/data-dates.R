#' Read times as numbers, dates, date-times or durations
#' @inheritParams new_clock
#' @param zone String: the time zone of text that states none.
#' @param day_first Flag for dates that end in the year, or `NULL` for them to settle it.
#' @return A double vector, `Date`, `POSIXct` or `difftime`, finite or `NA`.
#' @noRd
read_times <- function(times, source, zone = "UTC", day_first = NULL) {
  times <- if (is_text(times)) {
    parse_times(cell_text(times), source, zone, day_first)
  } else {
    as_base_times(times, source)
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
parse_times <- function(text, source, zone, day_first) {
  refuse_cells(
    text, grepl("^[0-9]{1,2}([-/.])[0-9]{1,2}\\1[0-9]{2}(?![0-9]{2})", text, perl = TRUE), source,
    "has no year in full, so year, day and month could be confused",
    "Convert the dates with their format, such as {.code as.Date(x, \"%d/%m/%y\")}."
  )
  date_like <- "^[0-9]+[-/:]|^[0-9]+[.][0-9]+[.][0-9]+($|[T ])|[[:alpha:]]{3}.*[0-9]{2}"
  if (2 * sum(grepl(date_like, text, perl = TRUE)) >= max(sum(!is.na(text)), 1)) {
    refuse_seasons(text, source)
    parse_iso(text, source, zone, day_first %||% is_day_first(text, source))
  } else {
    parse_numbers(text, source)
  }
}

# A date such as 15/02/2001. Its groups are a number, the separator, a number and the year.
year_last <- "^([0-9]{1,2})([-/.])([0-9]{1,2})\\2([0-9]{4})(?=$|[T ])"

#' Does the day come first in dates that end in the year? A number above 12 can only be a day.
#' @inheritParams parse_times
#' @return A flag, or `NULL` if the order makes no difference.
#' @noRd
is_day_first <- function(text, source) {
  dates <- replace(text, !grepl(year_last, text, perl = TRUE), NA)
  number <- function(group) as.integer(sub(paste0(year_last, ".*"), group, dates, perl = TRUE))
  first <- number("\\1")
  second <- number("\\3")
  day_first <- which(first > 12 & second <= 12)[1]
  month_first <- which(second > 12 & first <= 12)[1]
  if (!is.na(day_first) && !is.na(month_first)) {
    fail("data", c(
      "{source$label} has the day first in {.val {text[day_first]}} ({source$item} {day_first}),
       and the month first in {.val {text[month_first]}} ({source$item} {month_first}).",
      i = "Write all the dates in one order."
    ))
  }
  if (!is.na(day_first) || !is.na(month_first)) {
    return(!is.na(day_first))
  }
  refuse_cells(
    text, first != second & first <= 12, source,
    "is among dates with no day above 12, so day and month could be confused",
    "Convert the dates with their format, such as {.code as.Date(x, \"%d/%m/%Y\")}."
  )
  NULL
}

#' Refuse text such as "2009-10" and "2010-11", where each may be a month or a pair of years
#' @inheritParams parse_times
#' @noRd
refuse_seasons <- function(text, source) {
  given <- unique(text[!is.na(text)])
  if (length(given) > 1 && all(grepl("^[0-9]{4}[-/][0-9]{2}$", given))) {
    follows <- (as.numeric(substr(given, 1, 4)) + 1) %% 100 == as.numeric(substr(given, 6, 7))
    refuse_cells(
      text, all(follows) & !is.na(text), source, "may be a month or a season that spans two years",
      "Give the year as a number, or a full date."
    )
  }
}

#' Dates in any form that is understood, rewritten to start with year, month and day
#' @inheritParams parse_times
#' @noRd
year_first <- function(text, day_first) {
  reordered <- if (isFALSE(day_first)) "\\4-\\1-\\3" else "\\4-\\3-\\1"
  text <- sub(year_last, reordered, text, perl = TRUE)
  day <- "([0-9]{1,2})(?:st|nd|rd|th)?"
  year <- "([0-9]{4})"
  gap <- "[-/., ]*"
  rewrite <- function(text, pattern, result) {
    sub(paste0("^", pattern, "(?=$|[T ])"), result, text, ignore.case = TRUE, perl = TRUE)
  }
  named <- which(grepl("[[:alpha:]]{3}", text))
  for (i in seq_len(12 * (length(named) > 0))) {
    month <- sprintf("(?:%s|%s%s)", month.name[i], month.abb[i], if (i == 9) "t?" else "")
    forms <- list(
      c(paste(day, month, year, sep = gap), "\\2-%d-\\1"),
      c(paste0(month, gap, day, "[-/., ]+", year), "\\2-%d-\\1"),
      c(paste(year, month, day, sep = gap), "\\1-%d-\\2"),
      c(paste0(month, gap, year, "$"), "\\1-%d-1"),
      c(paste0(year, gap, month, "$"), "\\1-%d-1")
    )
    for (form in forms) text[named] <- rewrite(text[named], form[1], sprintf(form[2], i))
  }
  sub("^([0-9]{4}[-/][0-9]{2})$", "\\1-1", text)
}

#' Dates or date-times from text that cannot be misread
#' @inheritParams parse_times
#' @return A `Date` if no text has a time of day, and otherwise a `POSIXct`.
#' @noRd
parse_iso <- function(text, source, zone, day_first) {
  pattern <- paste0(
    "^([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})",
    "(?:[T ]([0-9]{1,2}:[0-9]{2})(:[0-9]{2}(?:[.][0-9]+)?)?",
    " ?(Z|UTC|GMT|[-+][01][0-9](?::?[0-5][0-9])?)?)?$"
  )
  matched <- year_first(text, day_first)
  matched[!grepl(pattern, matched, perl = TRUE)] <- NA
  part <- function(groups) sub(pattern, groups, matched, perl = TRUE)
  date <- part("\\1-\\2-\\3")
  clock_time <- part("\\4")
  times <- if (all(clock_time %in% c("", NA))) {
    as.Date(date, format = "%Y-%m-%d")
  } else {
    clock_time[clock_time %in% ""] <- "00:00"
    stamp <- paste0(date, " ", clock_time, sub("^$", ":00", part("\\5")))
    parse_stamps(stamp, part("\\6"), source, zone)
  }
  refuse_cells(
    text, !is.na(text) & is.na(times), source, "is not a valid date",
    paste0(
      if (isTRUE(day_first)) "The data put the day first. ",
      if (isFALSE(day_first)) "The data put the month first. ",
      "Write 1980-04-23, 23 Apr 1980 or 1980-04-23 14:30, or convert them with {.fn as.Date}."
    )
  )
  times
}

#' Date-times from uniform text and its offsets from UTC
#' @param stamp Character vector such as `"1980-04-23 14:30:00"`.
#' @param offset Character vector such as `"Z"` or `"+05:30"`, with `""` for `zone`.
#' @inheritParams read_times
#' @noRd
parse_stamps <- function(stamp, offset, source, zone) {
  digits <- as.numeric(substr(paste0(gsub("[^0-9]", "", offset), "0000"), 1, 4))
  ahead <- ifelse(startsWith(offset, "-"), -60, 60) * (digits %/% 100 * 60 + digits %% 100)
  seconds <- as.double(as.POSIXct(stamp, "UTC", format = "%Y-%m-%d %H:%M:%OS")) - ahead
  local <- offset %in% ""
  seconds[local] <- from_wall_clock(replace(seconds, !local, NA), source, zone)[local]
  .POSIXct(seconds, zone)
}

#' The instants at which a zone's clocks show some times
#'
#' A change of the clocks skips some times and repeats others, where R would guess in silence.
#'
#' @param shown Numeric vector: the times, as seconds since 1970 if they were in UTC.
#' @inheritParams read_times
#' @noRd
from_wall_clock <- function(shown, source, zone) {
  if (zone == "UTC") {
    return(shown)
  }
  lead_at <- function(seconds) {
    text <- format(.POSIXct(floor(seconds), zone), "%Y-%m-%d %H:%M:%S")
    as.double(as.POSIXct(text, "UTC", format = "%Y-%m-%d %H:%M:%S")) - floor(seconds)
  }
  candidates <- lapply(c(-1, 1) * seconds_in[["days"]], function(shift) {
    lead <- lead_at(shown + shift)
    replace(shown - lead, which(lead_at(shown - lead) != lead), NA)
  })
  text <- format_iso(.POSIXct(shown, "UTC"))
  hint <- "Give its offset from UTC, as in {.val 2021-03-28 02:30+01:00}."
  first <- do.call(pmin, c(candidates, na.rm = TRUE))
  refuse_cells(text, !is.na(shown) & is.na(first), source, "a change of the clocks skips", hint)
  repeated <- which(candidates[[1]] != candidates[[2]])
  if (length(repeated) > 0) {
    caution("data", c(
      "{source$label} has {.val {text[repeated[1]]}}, which a change of the clocks repeats.",
      i = paste("The earlier one is taken.", hint)
    ))
  }
  first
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

#' Warn of dates written as numbers: 19800423, or a spreadsheet's count of days
#' @param time Numeric vector with no `NA`.
#' @param column String: the name of their column.
#' @inheritParams new_clock
#' @noRd
check_numbered_dates <- function(time, column, source) {
  # Past any year, and within two centuries of the spreadsheets' first day.
  if (grepl("(?<![a-z])(?i:date)|Date", column, perl = TRUE) && all(time > 3000 & time < 73000)) {
    caution("data", c(
      "{source$label} looks like a spreadsheet's serial dates, from
       {as.Date(floor(min(time)), origin = '1899-12-30')} on, but is used as plain numbers.",
      i = "If they are dates, convert them with {.code as.Date(x, origin = \"1899-12-30\")}. To
           keep rates per day, set {.code time_unit = \"days\"}."
    ))
  }
  if (all(time > 18e6 & time < 21e6 & time == round(time)) &&
    !anyNA(as.Date(sprintf("%.0f", time), format = "%Y%m%d"))) {
    caution("data", c(
      "{source$label} looks like dates written without separators, but is used as plain numbers.",
      i = "If they are dates, convert them with {.code as.Date(as.character(x), \"%Y%m%d\")}."
    ))
  }
}
