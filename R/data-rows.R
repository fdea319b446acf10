#' Read the rows of a table, in the user's order and less the empty ones
#'
#' @param table Data frame from `as_table()`.
#' @param columns Character vector: the columns of `values`. Those that `table` lacks are `NA`.
#' @param layout List with `time_name`, `series_name`, `clock` and any `labels`.
#' @param name String: the argument that `table` came from.
#' @return `layout` with `series`, `time`, `values`, `row` and `series_labels`.
#' @noRd
read_rows <- function(table, columns, layout, name) {
  read <- function(column, reader, ...) {
    reader(take_column(table, column, name), source = value_source(name, column), ...)
  }
  time <- read(layout$time_name, read_clock, clock = layout$clock)
  values <- missing_values(nrow(table), columns)
  for (column in intersect(columns, names(table))) {
    if (is.null(layout$labels[[column]])) {
      values[, column] <- read(column, read_numbers)
    } else {
      cells <- read(column, read_labels, known = layout$labels[[column]])
      values[, column] <- cells$codes
      layout$labels[[column]] <- cells$labels
    }
  }
  used <- !is.na(time) | rowSums(!is.na(values)) > 0
  if (!any(used)) {
    fail("data", "{.arg {name}} has no usable rows: none has a time or a value.")
  }
  refuse_cells(
    time, used & is.na(time), value_source(name, layout$time_name),
    "leaves that row's values without a time", "Give the time, or remove the row."
  )
  series <- list(index = rep(1L, sum(used)))
  if (!is.null(layout$series_name)) {
    series <- read(layout$series_name, read_series, used = used)
  }
  rows <- list(
    series = series$index, time = time[used], values = values[used, , drop = FALSE],
    row = seq_along(time)[used], t0 = NULL,
    series_name = layout$series_name, series_labels = series$labels,
    time_name = layout$time_name, clock = layout$clock
  )
  if (length(layout$labels) > 0) rows$labels <- layout$labels
  rows
}

#' A matrix of values that are all missing
#' @param n_rows Count.
#' @inheritParams read_rows
#' @noRd
missing_values <- function(n_rows, columns) {
  matrix(NA_real_, n_rows, length(columns), dimnames = list(NULL, columns))
}

#' Number the series by their labels
#' @param labels Atomic vector: the series column.
#' @param used Logical vector along `labels`: the rows that count.
#' @param source List from `value_source()`.
#' @return A list of each used row's `index` and the sorted, distinct `labels`.
#' @noRd
read_series <- function(labels, used, source) {
  key <- series_key(labels)
  refuse_cells(
    key, used & is.na(key), source, "leaves that row without a series",
    "Give the series on every row, or remove the row."
  )
  labels <- if (is.character(labels)) key[used] else labels[used]
  key <- key[used]
  distinct <- unique(key)
  # Numbers held as text sort as numbers do; the radix method ignores the locale.
  distinct <- distinct[order(suppressWarnings(as.numeric(distinct)), distinct, method = "radix")]
  warn_about_near_labels(distinct, source)
  list(index = match(key, distinct), labels = labels[match(distinct, key)])
}

#' Labels as text that identifies a series, whatever their class
#' @inheritParams read_series
#' @noRd
series_key <- function(labels) {
  if (is.numeric(labels) && !is.object(labels)) {
    # as.character() would merge long identifiers, and write 100000 as "1e+05".
    whole <- is.finite(labels) & labels == round(labels)
    labels <- ifelse(whole, sprintf("%.0f", as.double(labels)), as.character(labels))
  }
  # An accent may be part of its letter, or follow it.
  utf8::utf8_normalize(clean_text(labels))
}

#' Warn of labels that are probably one, typed in two ways
#' @param keys Character vector of distinct labels, from `series_key()`.
#' @inheritParams read_series
#' @param kind String: what they label, in the plural.
#' @noRd
warn_about_near_labels <- function(keys, source, kind = "series") {
  narrow <- utf8::utf8_normalize(cli::ansi_strip(keys), map_compat = TRUE)
  markup <- "</?[a-z][^<>]*>|&(nbsp|#[0-9]+);|^[*_`]+|[*_`]+$"
  unseen <- "[\\p{Z}\\p{Cc}\\p{Cf}]"
  plain <- gsub(markup, "", fold_case(narrow), perl = TRUE)
  folded <- sub("[.]$", "", gsub(unseen, "", plain, perl = TRUE))
  second <- anyDuplicated(folded)
  if (second > 0) {
    pair <- shorten(keys[c(match(folded[second], folded), second)])
    caution("data", c(
      "{source$label} has both {.val {pair}}, which count as different {kind}.",
      i = if (sum(duplicated(folded)) > 1) "Other labels are as nearly alike.",
      i = "If they are one, spell them alike."
    ), labels = pair)
  }
}

#' Some rows of the data
#' @param observed List from `prepare_data()`.
#' @param rows Integer vector: indices of rows of `observed`.
#' @noRd
take_rows <- function(observed, rows) {
  for (field in c("series", "time", "row")) {
    observed[[field]] <- observed[[field]][rows]
  }
  observed$values <- observed$values[rows, , drop = FALSE]
  observed$events <- observed$events[rows, , drop = FALSE]
  observed
}

#' Sort by series, time and then values, so that the user's order leaves no trace
#' @inheritParams take_rows
#' @noRd
sort_rows <- function(observed) {
  values <- lapply(seq_len(ncol(observed$values)), function(j) observed$values[, j])
  keys <- c(list(observed$series, observed$time), values)
  take_rows(observed, do.call(order, c(keys, method = "radix")))
}

#' Name a row in a message, as "row 7 (time 1975.2, site s03)"
#' @inheritParams take_rows
#' @param i Integer: the index of one row of `observed`.
#' @noRd
describe_row <- function(observed, i) {
  place <- paste(observed$time_name, describe_time(observed$clock, observed$time[i]))
  if (!is.null(observed$series_name)) {
    place <- paste0(place, ", ", describe_series(observed, observed$series[i]))
  }
  if (is.na(observed$row[i])) place else paste0("row ", observed$row[i], " (", place, ")")
}

#' Name a time in a message, as the user would write it
#' @inheritParams from_model_time
#' @noRd
describe_time <- function(clock, time) {
  format(from_model_time(clock, time, text = TRUE), digits = 12)
}

#' Name series in a message, as "site s03"
#' @inheritParams take_rows
#' @param series Integer vector: the numbers of some series.
#' @noRd
describe_series <- function(observed, series) {
  paste(observed$series_name, shorten(series_key(observed$series_labels[series])))
}

#' The columns that identify rows in a result: the series, if any, and `time`
#' @inheritParams take_rows
#' @noRd
row_keys <- function(observed, rows = seq_along(observed$time)) {
  keys <- list(time = from_model_time(observed$clock, observed$time[rows]))
  if (!is.null(observed$series_name)) {
    labels <- list(observed$series_labels[observed$series[rows]])
    keys <- c(stats::setNames(labels, observed$series_name), keys)
  }
  list2DF(keys)
}

#' The number of response cells that are not missing
#' @inheritParams take_rows
#' @noRd
count_observations <- function(observed) {
  sum(!is.na(observed$values[, observed$responses]))
}

#' A function that gives an expression's value on some rows
#' @inheritParams take_rows
#' @param parameters Named numeric vector, or `NULL`.
#' @param time Numeric vector along `rows`: the value of `t`.
#' @noRd
row_evaluator <- function(observed, parameters, rows, time) {
  columns <- as.data.frame(observed$values[rows, , drop = FALSE])
  values <- c(columns, as.list(parameters), list(t = time))
  if (!is.null(observed$specific_keys)) values[[series_variable]] <- series_numbers(observed, rows)
  function(expression) rep_len(evaluate_expression(expression, values), length(rows))
}

#' Some series of the data, numbered afresh
#' @inheritParams take_rows
#' @param series Sorted integer vector: the numbers of the series to keep.
#' @noRd
keep_series <- function(observed, series) {
  observed <- take_rows(observed, which(observed$series %in% series))
  observed$series <- match(observed$series, series)
  observed$series_labels <- observed$series_labels[series]
  observed$t0 <- observed$t0[series]
  observed
}
