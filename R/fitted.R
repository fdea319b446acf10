#' Fitted values, and the data with their fitted values and residuals
#'
#' A fitted value is the mean of an observation given the states, averaged over their law. A
#' response with a `log_density()` has no known mean, and gives `NA` with a warning.
#'
#' @inheritParams predict.ubmsa_fit
#' @inheritParams sde_states
#' @param x A fit from [ubmsa()].
#' @param data `NULL`, or the data frame that was fitted, to keep all of its columns.
#' @param newdata `NULL`, or a data frame of times as for [predict()][predict.ubmsa_fit]. It takes
#'   the place of `data`.
#'
#' @return A data frame with a row for each observation that is not missing.
#'   * `fitted()` has the rows of [residuals()][residuals.ubmsa_fit], by series and time: the series
#'     if any, `time`, `variable`, `observed` and `fitted`.
#'   * `augment()` keeps the order of the data: the series, `time` and the covariates, or else the
#'     columns of `data`; then `variable`, `observed`, `.fitted` and `.resid`. The last is the
#'     one-step quantile residual, not `observed - .fitted`.
#'   * With `newdata`, it has that table's columns, `variable` and `.fitted`, with a row for each of
#'     its rows and each response. Any responses in it are not used.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' head(fitted(fit))
#' head(augment(fit, type = "predicted"))
#' @importFrom stats fitted
#' @export
fitted.ubmsa_fit <- function(object, type = "smoothed", draws = NULL, seed = NULL, ...) {
  check_no_dots(...)
  problem <- fit_problem(object, "object")
  draws <- resolve_draws(draws, problem$observed)
  check_result_names(problem$observed, c("variable", "observed", "fitted"))
  cells <- observed_cells(problem$observed)
  cells$fitted <- fitted_values(object, problem, cells, type, draws, seed)
  warn_about_custom(problem$model, "fitted values")
  keyed_frame(problem$observed, cells$row, cells[-1])
}

#' @importFrom generics augment
#' @export
generics::augment

#' @rdname fitted.ubmsa_fit
#' @export
augment.ubmsa_fit <- function(x, data = NULL, type = "smoothed", draws = NULL, seed = NULL, ...,
                              newdata = NULL) {
  check_no_dots(...)
  problem <- fit_problem(x, "x")
  if (!is.null(newdata)) {
    return(augment_new_rows(x, problem, newdata, type, draws, seed))
  }
  observed <- problem$observed
  draws <- resolve_draws(draws, observed)
  cells <- observed_cells(observed)
  added <- c("variable", "observed", ".fitted", ".resid")
  if (is.null(data)) {
    covariates <- covariate_columns(problem, cells$row)
    check_result_names(observed, c(names(covariates), added))
    result <- keyed_frame(observed, cells$row, covariates)
  } else {
    check_same_data(data, problem)
    check_result_names(list(), c(setdiff(names(data), "time"), added))
    result <- as.data.frame(data)[observed$row[cells$row], , drop = FALSE]
  }
  result[added] <- list(
    cells$variable, cells$observed, fitted_values(x, problem, cells, type, draws, seed),
    quantile_residuals(x, problem, cells, draws, seed)
  )
  warn_about_custom(problem$model, "fitted values and residuals")
  result <- result[order(observed$row[cells$row]), ]
  rownames(result) <- NULL
  result
}

augment_new_rows <- function(fit, problem, newdata, type, draws, seed) {
  if (!is.data.frame(newdata)) {
    fail_argument(newdata, "newdata", "a data frame")
  }
  check_result_names(list(), c(setdiff(names(newdata), "time"), "variable", ".fitted"))
  problem <- request_times(problem, NULL, newdata)
  observed <- problem$observed
  check_requested_covariates(problem$model, observed)
  warn_about_total_spans(problem$model, observed)
  each <- length(observed$responses)
  cells <- data.frame(row = rep(observed$requested, each = each), variable = observed$responses)
  rows <- rep(observed$newdata_rows, each = each)
  result <- as.data.frame(newdata)[rows, , drop = FALSE]
  result$variable <- cells$variable
  result$.fitted <- fitted_values(fit, problem, cells, type, resolve_draws(draws, observed), seed)
  warn_about_custom(problem$model, "fitted values")
  `rownames<-`(result[order(rows), ], NULL)
}

#' The fitted value of each cell
#' @inheritParams quantile_residuals
#' @inheritParams new_sampler
#' @noRd
fitted_values <- function(fit, problem, cells, type, draws, seed) {
  check_choice(type, "type", state_types)
  check_draws(draws)
  rows <- unique(cells$row)
  sampler <- new_sampler(fit, problem, rows, type, seed)
  sums <- fold_batches(plan_batches(sampler, draws), function(n, index) {
    means <- expect_responses(problem, draw_states(sampler, n, index), rows)
    cbind(colSums(means, na.rm = TRUE), colSums(!is.na(means)))
  })
  means <- matrix(ifelse(sums[, 2] > 0, sums[, 1] / sums[, 2], NA_real_), length(rows))
  means[cbind(match(cells$row, rows), match(cells$variable, problem$model$responses))]
}

#' Refuse a table whose rows are not those that were fitted
#' @inheritParams augment.ubmsa_fit
#' @inheritParams free_terms
#' @noRd
check_same_data <- function(data, problem) {
  if (!is.data.frame(data)) {
    fail_argument(data, "data", "a data frame")
  }
  observed <- problem$observed
  given <- sort_rows(read_data(
    problem$model, data, observed$responses, observed$time_name, observed$series_name,
    observed$clock$unit, "data"
  ))
  identify <- function(x) list(x$row, x$series, x$time, x$values[, x$responses])
  if (!identical(identify(given), identify(observed))) {
    fail("data", "{.arg data} must be the data that were fitted, with the rows in the same order.")
  }
}
