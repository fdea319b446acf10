#' The user's table as a data frame that has the columns we need
#'
#' @param data Any object: what the user gave.
#' @param needed Character vector: the columns that must be there.
#' @param time String: the name of the time column.
#' @inheritParams check_support
#' @param name String: the argument's name.
#' @return A data frame of any class. Take its columns with `take_column()`.
#' @noRd
as_table <- function(data, needed, time, model, name) {
  if (missing(data)) {
    fail("data", "{.arg {name}} is missing. Give a data frame, a matrix or a {.cls ts}.")
  }
  if (!is.data.frame(data) && !is.matrix(data) && !stats::is.ts(data)) {
    fail("data", c(
      "{.arg {name}} must be a data frame, a matrix or a {.cls ts}, not {describe_value(data)}.",
      i = if (rlang::is_string(data)) "Read a file with {.fn read.csv} first.",
      i = if (is.numeric(data)) "For evenly spaced values, wrap them in {.fn ts}."
    ))
  }
  check_row_limit(NROW(data), name)
  if (stats::is.ts(data)) {
    data <- ts_as_table(data, time, intersect(model$responses, needed))
  } else if (is.matrix(data)) {
    data <- as.data.frame(unname_rows(data))
  }
  absent <- setdiff(needed, names(data))
  if (length(absent) > 0) {
    fail("data", c(
      "{.arg {name}} has no {cli::qty(length(absent))}column{?s} {.var {absent}}.",
      explain_absence(data, absent, needed, time, model),
      i = if (ncol(data) > 0) "Its columns are {.var {shorten(names(data))}}."
    ))
  }
  check_alignment(data, needed, name)
  data
}

#' Refuse more rows than the limit
#' @param n_rows Number.
#' @param name String: the argument that asks for them.
#' @noRd
check_row_limit <- function(n_rows, name) {
  if (n_rows > limits$rows) {
    counts <- format(c(n_rows, limits$rows), big.mark = ",", scientific = FALSE, trim = TRUE)
    fail("limit", c(
      paste0("{.arg {name}} makes ", counts[1], " rows, and the limit is ", counts[2], "."),
      i = "Use fewer times or fewer series."
    ))
  }
}

#' A matrix as a plain one, with its column names only
#' @param x Matrix, or a vector for one column.
#' @noRd
unname_rows <- function(x) {
  matrix(unclass(x), NROW(x), NCOL(x), dimnames = list(NULL, colnames(x)))
}

#' A time series as a data frame with a time column
#' @inheritParams as_table
#' @param responses Character vector: the responses wanted, to name a univariate series.
#' @noRd
ts_as_table <- function(data, time, responses) {
  table <- as.data.frame(unname_rows(data))
  if (ncol(table) == 1 && length(responses) == 1) {
    names(table) <- responses
  }
  if (!time %in% names(table)) {
    table[[time]] <- as.numeric(stats::time(data))
  }
  table
}

#' One column as a vector
#' @param table Data frame.
#' @param column String: the name of one of its columns.
#' @inheritParams as_table
#' @noRd
take_column <- function(table, column, name) {
  if (sum(names(table) %in% column) > 1) {
    fail("data", c(
      "{.arg {name}} has more than one column called {.var {column}}.",
      i = "Rename or drop all but one."
    ))
  }
  x <- .subset2(table, column)
  if (inherits(x, "POSIXlt")) {
    x <- as.POSIXct(x)
  }
  if (!is_readable(x) || length(x) != nrow(table)) {
    fail("data", c(
      "Column {.var {column}} of {.arg {name}} must hold one number, date or label in each row.",
      i = "Unnest a list column, or split a matrix column."
    ))
  }
  oldClass(x) <- setdiff(oldClass(x), c("AsIs", "ts"))
  attributes(x)[c("dim", "dimnames", "names", "tsp")] <- NULL
  x
}

#' Is this a vector of numbers, text or logicals, with no date made of anything but numbers?
#' @param x Any object.
#' @noRd
is_readable <- function(x) {
  text <- is.character(x) && time_class(x) == "numeric"
  text || typeof(x) %in% c("logical", "integer", "double")
}

#' Catch a file whose rows have one more field than its header
#'
#' `read.csv()` then takes the first field for row names and moves every column one place left.
#'
#' @inheritParams take_column
#' @inheritParams as_table
#' @noRd
check_alignment <- function(table, needed, name) {
  row_names <- attr(table, "row.names")
  last <- .subset2(table, ncol(table))
  if (is.character(row_names) && is.logical(last) && all(is.na(last)) &&
    all(grepl("^[-+0-9]", row_names, useBytes = TRUE))) {
    signal <- if (names(table)[ncol(table)] %in% needed) fail else caution
    signal("data", c(
      "The columns of {.arg {name}} look shifted: it has row names and an empty last column.",
      i = "Remove the separator that ends each row of the file, and read it again.",
      i = "If the columns are right, set {.code rownames({name}) <- NULL}."
    ))
  }
}
