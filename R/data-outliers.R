# Readings so far out that they would dominate a fit.

#' The wildest reading of each response that has one
#' @inheritParams free_terms
#' @noRd
find_outliers <- function(problem) {
  Filter(Negate(is.null), lapply(problem$model$responses, find_outlier, problem$observed))
}

#' Find a reading thousands of times further from the median than the others are
#' @param response String: a column.
#' @inheritParams new_problem
#' @return `NULL`, or a list of `response`, `value`, the user's `row`, and its `place` in words.
#' @noRd
find_outlier <- function(response, observed) {
  values <- observed$values[, response]
  distances <- abs(values - stats::median(values, na.rm = TRUE))
  ranked <- sort(distances, decreasing = TRUE)
  usual <- ranked[ceiling(length(ranked) / 50) + 1]
  if (length(ranked) >= 5 && usual > 0 && ranked[1] > 2000 * usual) {
    row <- which.max(distances)
    list(
      response = response, value = values[row], row = observed$row[row],
      place = describe_row(observed, row)
    )
  }
}
