#' Refuse to make a result that would have two columns of one name
#' @inheritParams take_rows
#' @param columns Character vector: the result's columns, other than the series and `time`.
#' @noRd
check_result_names <- function(observed, columns) {
  names <- c(observed$series_name, "time", columns)
  if (anyDuplicated(names)) {
    fail("data", c(
      "The result would have two columns called {.var {names[duplicated(names)][1]}}.",
      i = "Rename that column in the data, or that variable in the model."
    ))
  }
}

#' The covariates of some rows, other than those that also give the series or the time
#' @inheritParams take_rows
#' @return A named list of numeric vectors.
#' @noRd
covariate_columns <- function(observed, rows) {
  keys <- c(observed$series_name, intersect(observed$time_name, "time"))
  names <- setdiff(colnames(observed$values), c(observed$responses, keys))
  lapply(rlang::set_names(names), function(name) unname(observed$values[rows, name]))
}

#' A data frame of some rows' keys and other columns
#' @inheritParams take_rows
#' @param ... Named lists of vectors along `rows`.
#' @noRd
keyed_frame <- function(observed, rows, ...) {
  list2DF(c(row_keys(observed, rows), ...))
}
