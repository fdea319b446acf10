# Covariates that hold labels. `observed$values` has each cell's place, from 0, among the column's
# distinct values, which `observed$labels` keeps in their own class.

#' The distinct values of each column that a model takes as labels
#' @inheritParams model_columns
#' @inheritParams read_rows
#' @return A named list of vectors.
#' @noRd
find_labels <- function(model, table, name) {
  tested <- label_tests(model)$column
  columns <- rlang::set_names(union(tested, predictor_columns(model$predictors)))
  cells <- lapply(columns, take_column, table = table, name = name)
  is_labelled <- columns %in% tested | vapply(cells, function(x) is_text(x) || is.logical(x), TRUE)
  texts <- names(Filter(is_text, cells))
  numbers <- intersect(texts, variable_names(model_expressions(model)))
  if (length(numbers) > 0) {
    fail("data", c(
      "Column {.var {numbers[1]}} holds text, which the model takes as numbers and
       {.arg covariates} as labels.",
      i = "Convert it to numbers. For a level for each, write {.code factor({numbers[1]})} in
           {.arg covariates}."
    ))
  }
  lapply(cells[is_labelled], function(x) {
    if (is.logical(x)) {
      return(c(FALSE, TRUE))
    }
    keys <- series_key(x)
    at <- match(sort(unique(keys), method = "radix"), keys)
    if (is.character(x)) keys[at] else x[at]
  })
}

#' Read a column of labels
#' @inheritParams refuse_cells
#' @param known Vector: the labels so far.
#' @return A list of the cells' `codes`, and the `labels` with any new ones at the end.
#' @noRd
read_labels <- function(x, known, source) {
  if (is.logical(known)) {
    codes <- read_numbers(x, source)
    refuse_cells(codes, codes != 0 & codes != 1, source, "is neither TRUE nor FALSE")
    return(list(codes = codes, labels = known))
  }
  if (is.numeric(known)) x <- read_numbers(x, source)
  keys <- series_key(x)
  new <- which(!duplicated(keys) & !keys %in% c(series_key(known), NA))
  if (length(new) > 0) {
    known <- if (is.numeric(known)) {
      c(known, x[new])
    } else if (is.factor(known)) {
      factor(c(as.character(known), keys[new]), union(levels(known), keys[new]))
    } else {
      c(series_key(known), keys[new])
    }
  }
  list(codes = match(keys, series_key(known)) - 1, labels = known)
}

#' Some values of a column, as the user gave them
#' @inheritParams take_rows
#' @param column String.
#' @param values Numeric vector, from that column of `observed$values`.
#' @noRd
as_given <- function(observed, column, values) {
  labels <- observed$labels[[column]]
  if (is.null(labels)) unname(values) else labels[values + 1]
}

#' The data with the value of each of a model's tests against labels
#' @inheritParams check_support
#' @noRd
with_label_tests <- function(model, observed) {
  tests <- label_tests(model)
  for (i in seq_along(tests$variable)) {
    is_label <- series_key(observed$labels[[tests$column[i]]]) == tests$label[i]
    values <- cbind(is_label[observed$values[, tests$column[i]] + 1] + 0)
    observed <- set_columns(observed, tests$variable[i], values)
  }
  observed
}

#' The data with some columns added or replaced
#' @inheritParams take_rows
#' @param columns Character vector.
#' @param values Numeric matrix with a column for each.
#' @noRd
set_columns <- function(observed, columns, values) {
  absent <- setdiff(columns, colnames(observed$values))
  observed$values <- cbind(observed$values, missing_values(nrow(observed$values), absent))
  observed$values[, columns] <- values
  observed
}

#' Warn of labels that are nearly alike, or that a formula asks for and its column never has
#' @inheritParams check_support
#' @noRd
warn_about_labels <- function(model, observed) {
  for (column in names(Filter(is_text, observed$labels))) {
    source <- value_source("data", column)
    warn_about_near_labels(series_key(observed$labels[[column]]), source, "levels")
  }
  tests <- label_tests(model)
  for (i in seq_along(tests$variable)) {
    known <- observed$labels[[tests$column[i]]]
    keys <- series_key(if (is.factor(known)) levels(known) else known)
    if (!tests$label[i] %in% keys) {
      caution("data", c(
        "Column {.var {tests$column[i]}} is never {.val {tests$label[i]}}, which a formula tests.",
        i = "Its values are {.val {shorten(keys)}}."
      ))
    }
  }
}

#' Warn of a label in new rows that neither the data nor a formula has
#' @inheritParams insert_rows
#' @noRd
warn_about_new_labels <- function(model, observed, added) {
  tests <- label_tests(model)
  for (column in unique(tests$column)) {
    known <- c(series_key(observed$labels[[column]]), tests$label[tests$column == column])
    new <- setdiff(series_key(added$labels[[column]]), known)
    if (length(new) > 0) {
      caution("data", c(
        "Column {.var {column}} of {.arg newdata} has {.val {shorten(new)}}, which neither the data
         nor any formula has.",
        i = "It equals none of the formulas' labels. Check its spelling."
      ))
    }
  }
}
