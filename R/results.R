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

#' The covariates of some rows as the user gave them, less any that give the series or the time
#' @inheritParams free_terms
#' @inheritParams take_rows
#' @return A named list of vectors.
#' @noRd
covariate_columns <- function(problem, rows) {
  observed <- problem$observed
  keys <- c(observed$series_name, intersect(observed$time_name, "time"))
  lapply(rlang::set_names(setdiff(problem$model$covariates, keys)), given_column, observed, rows)
}

#' A column on some rows as the user gave it, with nothing that a row took from another
#' @param column String.
#' @inheritParams take_rows
#' @noRd
given_column <- function(column, observed, rows) {
  is_filled <- observed$row[rows] %in% observed$given$blanks[[column]]
  as_given(observed, column, replace(observed$values[rows, column], is_filled, NA))
}

#' A data frame of some rows' keys and other columns
#' @inheritParams take_rows
#' @param ... Named lists of vectors along `rows`.
#' @noRd
keyed_frame <- function(observed, rows, ...) {
  list2DF(c(row_keys(observed, rows), ...))
}
