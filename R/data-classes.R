# Columns with a class from another package. The bare numbers under one may be in any unit, so each
# class is either converted or refused.

# These classes leave the meaning of a number alone.
plain_classes <- c(
  "AsIs", "ts", "labelled", "haven_labelled", "pillar_num", "pillar_vctr", "vctrs_vctr", "numeric",
  "double", "integer", "logical", "array", "matrix", "table", "xtabs", "zoo"
)

#' The classes of a vector that may give its numbers another meaning
#' @param x Atomic vector.
#' @noRd
own_classes <- function(x) {
  setdiff(as.character(oldClass(x)), plain_classes)
}

#' Times of any class as numbers, a `Date`, a `POSIXct` or a `difftime`
#' @inheritParams new_clock
#' @noRd
as_base_times <- function(times, source) {
  class <- own_classes(times)[1]
  if (is.na(class) || time_class(times) != "numeric") {
    return(times)
  }
  bare <- as.vector(unclass(times), "double")
  switch(class,
    Duration = ,
    ITime = .difftime(bare, "secs"),
    Period = .difftime(bare + period_seconds(attributes(times)), "secs"),
    units = units_as_difftime(times, source),
    yearmon = ,
    yearqtr = first_of_month(round(12 * read_numbers(bare, source))),
    fail("data", c(
      "{source$label} has times of class {.cls {class}}, whose unit is not known.",
      i = "Convert them to numbers, or to a {.cls Date}, a {.cls POSIXct} or a {.cls difftime}."
    ))
  )
}

#' The length of a lubridate period, less the seconds that are its bare numbers
#' @param slots Named list of numeric vectors: the period's attributes.
#' @noRd
period_seconds <- function(slots) {
  (slots$year + slots$month / 12) * seconds_in[["years"]] + slots$day * seconds_in[["days"]] +
    slots$hour * seconds_in[["hours"]] + slots$minute * seconds_in[["minutes"]]
}

#' A vector of the units package as a `difftime`, in the longest unit that is no longer than its own
#' @inheritParams new_clock
#' @noRd
units_as_difftime <- function(times, source) {
  if (!requireNamespace("units", quietly = TRUE)) {
    fail("data", "{source$label} is of class {.cls units}. Install the units package to read it.")
  }
  seconds_of <- function(unit, amount = 1) {
    measured <- units::set_units(amount, unit, mode = "standard")
    as.double(units::set_units(measured, "s", mode = "standard"))
  }
  seconds <- tryCatch(seconds_of(units(times)), error = function(error) NA)
  # A frequency converts too, to its reciprocal.
  if (is.na(seconds) || seconds_of(units(times), 2) < seconds) {
    fail("data", c(
      "{source$label} has the {.cls units} {.val {as.character(units(times))}}, which is not a
       length of time.",
      i = "To use its numbers as they are, convert it with {.fn as.numeric}."
    ))
  }
  # That package's year is 11 minutes short of ours, and one year must still be `t = 1`.
  months <- seconds / seconds_of("month")
  if (isTRUE(all.equal(round(months) / months, 1))) {
    seconds <- round(months) / 12 * seconds_in[["years"]]
  }
  lengths <- c(secs = 1, mins = 60, hours = 3600, days = 86400)
  unit <- max(findInterval(seconds, lengths), 1)
  .difftime(as.vector(unclass(times), "double") * (seconds / lengths[[unit]]), names(lengths)[unit])
}

#' @param months Numeric vector: whole months since the year 0 began.
#' @noRd
first_of_month <- function(months) {
  as.Date(ISOdate(months %/% 12, months %% 12 + 1, 1))
}
