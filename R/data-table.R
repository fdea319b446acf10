# The user's table, its columns, and why one may be absent.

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
  is_series <- stats::is.ts(data) || inherits(data, "zoo")
  if (!is.data.frame(data) && !is.matrix(data) && !is_series) {
    fail("data", c(
      "{.arg {name}} must be a data frame, a matrix or a {.cls ts}, not {describe_value(data)}.",
      i = if (rlang::is_string(data)) "Read a file with {.fn read.csv} first.",
      i = if (is.numeric(data)) "For evenly spaced values, wrap them in {.fn ts}."
    ))
  }
  check_row_limit(NROW(data), name)
  if (is_series) {
    data <- ts_as_table(data, time, intersect(model$responses, needed))
  } else if (is.matrix(data)) {
    data <- as.data.frame(unname_rows(data))
  }
  data <- match_case(data, union(needed, model$covariates), model)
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

#' A table with each absent name given to the only column that differs from it in case alone
#' @inheritParams take_column
#' @param wanted Character vector of names.
#' @inheritParams as_table
#' @noRd
match_case <- function(table, wanted, model) {
  absent <- setdiff(wanted, names(table))
  if (length(absent) == 0) {
    return(table)
  }
  # A formula's `X` is more likely a slip for the state `x` than the name of its simulated column.
  taken <- c(wanted, model$responses, model$states, names(model$parameters))
  folded <- replace(fold_case(names(table)), names(table) %in% taken, NA)
  for (name in absent) {
    at <- which(folded == fold_case(name))
    is_clear <- length(at) == 1 && sum(fold_case(absent) == fold_case(name)) == 1
    if (is_clear) attr(table, "names")[at] <- name
  }
  table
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

#' A `ts`, zoo or xts series as a data frame with a time column
#' @inheritParams as_table
#' @param responses Character vector: the responses wanted, to name a univariate series.
#' @noRd
ts_as_table <- function(data, time, responses) {
  table <- as.data.frame(unname_rows(data))
  if (!is.null(attr(data, "oclass")) && !is.null(attr(data, "levels"))) {
    table[[1]] <- attr(data, "levels")[table[[1]]] # zoo keeps a factor as its codes.
  }
  if (ncol(table) == 1 && length(responses) == 1) {
    names(table) <- responses
  }
  if (!time %in% names(table)) {
    table[[time]] <- series_times(data)
  }
  table
}

#' The times of such a series. Months and quarters are decimal years, as in a `ts`.
#' @inheritParams as_table
#' @noRd
series_times <- function(data) {
  # Without its package's method, time() would count the rows.
  for (package in intersect(class(data), c("zoo", "xts"))) {
    if (!requireNamespace(package, quietly = TRUE)) {
      fail("data", "The times of a {.cls {package}} series need the package {.pkg {package}}.")
    }
  }
  times <- stats::time(data)
  attributes(times)[c("tclass", ".indexCLASS")] <- NULL
  if (inherits(times, c("ts", "yearmon", "yearqtr"))) as.numeric(times) else times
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

#' The likely cause of absent columns
#' @inheritParams take_column
#' @inheritParams as_table
#' @param absent Character vector: the needed columns that `table` lacks.
#' @return Hints in cli's markup.
#' @noRd
explain_absence <- function(table, absent, needed, time, model) {
  others <- setdiff(clean_text(as.character(names(table))), c(needed, NA))
  cause <- misread_cause(table, others, absent)
  if (!is.null(cause)) {
    return(c(i = cause))
  }
  hints <- lapply(absent, near_match_hint, candidates = others)
  unexplained <- absent[lengths(hints) == 0]
  c(
    unlist(hints),
    i = if (time %in% absent) "Name the column of times with the argument {.arg time}.",
    i = if (!is.null(model$self_start) && any(unexplained %in% model$responses)) {
      "Name the observed column in the constructor's argument {.arg columns}."
    },
    explain_unknown_names(intersect(unexplained, model$covariates), model)
  )
}

#' Hints for names in the formulas that may never have been meant as columns
#' @param unknown Character vector: covariates that the data lack.
#' @inheritParams as_table
#' @noRd
explain_unknown_names <- function(unknown, model) {
  if (length(unknown) == 0) {
    return(NULL)
  }
  c(
    i = "A name in a formula is read as a column unless it is a state or in {.arg parameters}.
         Variables in your R session are not looked up.",
    unlist(lapply(unknown, near_match_hint, c(model$states, names(model$parameters), "t")))
  )
}

#' Signs that a file was read with the wrong settings
#' @inheritParams explain_absence
#' @param others Character vector: the names of the columns that the model does not use.
#' @return A string in cli's markup, or `NULL`.
#' @noRd
misread_cause <- function(table, others, absent) {
  # A byte-order mark, as it is and as make.names() mangles it in various locales.
  utf8_mark <- "^(\ufeff|\u00ef\u00bb\u00bf|\u00ef[.]{2}|X[.]U[.]FEFF[.]|X[.]{3})"
  utf16_mark <- "^(X[.]ff[.]{2}fe|X[.]fe[.]{2}ff|<ff><fe>|<fe><ff>|\u00ff\u00fe|\u00fe\u00ff)"
  top <- lapply(Filter(is_text, unclass(table)), function(x) as.character(utils::head(x, 20)))
  top <- c(attr(table, "row.names")[1:20], unlist(top, use.names = FALSE))
  if (any(grepl(utf16_mark, others))) {
    "The file looks like UTF-16. Read it with {.code fileEncoding = \"UTF-16\"}."
  } else if (any(sub(utf8_mark, "", others) %in% absent)) {
    "The file starts with a byte-order mark. Read it with {.code fileEncoding = \"UTF-8-BOM\"}."
  } else if (length(absent) > 1 && holds_names(others, absent)) {
    "The file seems to have another separator. Read it with {.fn read.csv2}, or set {.arg sep}."
  } else if (holds_names(clean_text(as.character(top)), absent)) {
    "The names are in a row of the data. Read the file with {.arg skip} or {.code header = TRUE}."
  } else if (length(others) > 0 && all(grepl("^(V|X[.]?)?[0-9]", others))) {
    "The columns have no names. Set {.fn colnames}, or read the file with {.arg col.names}."
  } else if (any(make.names(absent) %in% others)) {
    "The names were changed on reading. Read the file with {.code check.names = FALSE}."
  }
}

#' Does one string hold all the names, or is each name a string of its own?
#' @param text Character vector.
#' @param wanted Character vector of names.
#' @noRd
holds_names <- function(text, wanted) {
  split <- function(x) strsplit(x, "[^[:alnum:]_]+")
  words <- unlist(split(wanted))
  holds_all <- vapply(split(text), function(pieces) all(words %in% pieces), logical(1))
  any(holds_all) || all(wanted %in% text)
}
