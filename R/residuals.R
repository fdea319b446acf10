#' One-step quantile residuals
#'
#' Each residual is the normal score of an observation within its law given the earlier data. Under
#' the true model the residuals are independent and standard normal, whatever the density.
#'
#' A count takes a random place within its own step of the distribution function, so its residual
#' changes with `seed`. Observations at one time are taken in turn, each given those before it: the
#' responses of a row in the model's order, and tied rows in a random order.
#'
#' A residual so large that hardly any draw of the state reaches it comes from a normal
#' approximation, which is exact for a linear Gaussian model. A response with a `log_density()` has
#' no distribution function, so its residuals are `NA`, with a warning.
#'
#' @inheritParams predict.ubmsa_fit
#' @return A data frame of class `sde_residuals`, which [plot()][plot.sde_residuals] draws. It has a
#'   row for each observation that is not missing: the series if any, `time`, `variable` and
#'   `residual`.
#' @seealso [augment()][augment.ubmsa_fit] for the residuals beside the data.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' checks <- residuals(fit)
#' head(checks)
#' Box.test(checks$residual, lag = 5)
#' @importFrom stats residuals
#' @export
residuals.ubmsa_fit <- function(object, draws = NULL, seed = NULL, ...) {
  check_no_dots(...)
  problem <- fit_problem(object, "object")
  check_result_names(problem$observed, c("variable", "residual"))
  draws <- resolve_draws(draws, problem$observed)
  check_draws(draws)
  warn_about_custom(problem$model, "residuals")
  cells <- observed_cells(problem$observed)
  residual <- quantile_residuals(object, problem, cells, draws, seed)
  result <- keyed_frame(problem$observed, cells$row, cells["variable"], list(residual = residual))
  structure(result, class = c("sde_residuals", "data.frame"))
}

#' The observations that are not missing, by row and then response
#' @inheritParams take_rows
#' @return A data frame of `row` (an index of `observed`), `variable` and `observed`, the value.
#' @noRd
observed_cells <- function(observed) {
  values <- t(observed$values[, observed$responses, drop = FALSE])
  at <- which(!is.na(values))
  data.frame(
    row = col(values)[at], variable = observed$responses[row(values)[at]], observed = values[at]
  )
}

#' The residual of each cell
#' @inheritParams new_sampler
#' @inheritParams plan_batches
#' @param cells Data frame from `observed_cells()`.
#' @noRd
quantile_residuals <- function(fit, problem, cells, draws, seed) {
  residual <- rep(NA_real_, nrow(cells))
  has_cdf <- !cells$variable %in% custom_responses(problem$model)
  if (!any(has_cdf)) {
    return(residual)
  }
  cells <- cells[has_cdf, ]
  instant <- number_instants(problem$observed)[cells$row]
  cells$instant <- match(instant, unique(instant))
  sampler <- new_sampler(fit, problem, cells$row[!duplicated(instant)], "predicted", seed)
  cells$turn <- take_turns(cells, sampler$seed)
  cells$jitter <- uniform_draws(nrow(cells), sampler$seed, draw_stream("jitter", 1))

  run <- function(n, index) score_cells(problem, cells, draw_states(sampler, n, index))
  scores <- fold_batches(plan_batches(sampler, draws), run, merge_scores)
  warn_about_turns(scores, cells, problem$observed)
  replace(residual, has_cdf, pool_scores(scores))
}

#' The place of each cell among those of its instant
#'
#' Tied rows are sorted by value, and the first in that order would always look too low.
#'
#' @inheritParams quantile_residuals
#' @noRd
take_turns <- function(cells, seed) {
  lots <- uniform_draws(max(cells$row), seed, draw_stream("turns", 1))
  turn <- integer(nrow(cells))
  turn[order(cells$instant, lots[cells$row])] <- sequence(tabulate(cells$instant))
  turn
}

#' Warn if the earlier observations at an instant leave few draws to judge a later one by
#' @inheritParams pool_scores
#' @inheritParams quantile_residuals
#' @inheritParams take_rows
#' @noRd
warn_about_turns <- function(scores, cells, observed) {
  rough <- which(scores[, "weight2"] > 1 / 10)
  if (length(rough) > 0) {
    caution("mixing", c(
      "{length(rough)} residual{?s} rest{?s/} on very few draws, first that of
       {.var {cells$variable[rough[1]]}} at {describe_row(observed, cells$row[rough[1]])}.",
      i = "Check the other observations at that time, or raise {.arg draws}."
    ))
  }
}
