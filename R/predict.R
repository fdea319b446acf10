#' Forecast states and observations
#'
#' Gives the law of each state, and of a new observation of each response, given all the data. The
#' times are usually in the future, but may be any from the start of the series on.
#'
#' By default the parameters stay at their estimate. With `uncertainty = TRUE`, the draws are shared
#' among 200 values from the estimate's normal approximation on the working scale, and the data are
#' filtered afresh at each. That is slower, and only as good as the approximation: there is a
#' warning if a bound is within one standard error. Parameters that are fixed, or held at a
#' boundary, do not vary.
#'
#' A known series keeps what the data say of its `random` quantities. A series in `newdata` that is
#' not in the data draws its own, and starts from the initial law at the fit's `t0`, or else at its
#' first row.
#'
#' A response with a `log_density()` cannot be drawn, and is `NA` with a warning.
#'
#' @param object A fit from [ubmsa()].
#' @inheritParams sde_states
#' @param uncertainty Flag: include the uncertainty of the parameters?
#' @param ... Must be empty.
#'
#' @return A data frame of class `sde_forecast`, which [plot()][plot.sde_forecast] draws. It has a
#'   row per series, time and variable: the series if any, `time`, `variable` (a state or a
#'   response), `estimate` (the mean), `std.error` (the standard deviation), and `conf.low` and
#'   `conf.high` (quantiles). A response's interval includes the error of observing it. The fit is
#'   kept as an attribute, for the plot.
#' @seealso [extinction_risk()], [sde_states()]
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' predict(fit, times = c(1985, 1990))
#' predict(fit, times = 1990, level = 0.8, uncertainty = TRUE)
#' @importFrom stats predict
#' @export
predict.ubmsa_fit <- function(object, times = NULL, newdata = NULL, level = 0.95,
                              uncertainty = FALSE, draws = 10000, seed = NULL, ...) {
  check_no_dots(...)
  problem <- request_times(fit_problem(object, "object"), times, newdata)
  model <- problem$model
  observed <- problem$observed
  check_summary(observed, "variable", level, draws)
  check_requested_covariates(model, observed)
  warn_about_total_spans(model, observed)
  root <- parameter_root(object, uncertainty)
  warn_about_custom(model, "predictions")
  rows <- observed$requested %||% seq_along(observed$time)

  sampler <- new_sampler(object, problem, rows, "smoothed", seed)
  summary <- summarise_draws(sampler, draws, level, function(n, index) {
    over_parameters(sampler, root, 100, n, index, draw_variables)
  })
  variables <- c(moving_states(model), model$responses)
  result <- label_summary(observed, rows, list(variable = variables), summary)
  for (response in model$responses) {
    at <- result$variable == response
    result[at, ] <- respect_family(result[at, ], problem, response, rows)
  }
  structure(result, class = c("sde_forecast", "data.frame"), fit = object, level = level)
}

# subset() names the columns too, and then a data frame would drop what the plot needs.
#' @export
`[.sde_forecast` <- function(x, ...) {
  part <- NextMethod()
  if (!is.data.frame(part)) {
    return(part)
  }
  structure(part, fit = attr(x, "fit", exact = TRUE), level = attr(x, "level", exact = TRUE))
}

#' Draw the states and the responses
#' @inheritParams draw_states
#' @return A matrix with a row for each draw, and a column for each row and variable, rows first.
#' @noRd
draw_variables <- function(sampler, n, index) {
  states <- draw_states(sampler, n, index)
  cbind(
    matrix(without_effects(states, sampler$problem$model), n),
    draw_responses(sampler$problem, states, sampler$rows, sampler$seed, index)
  )
}

#' Correct what a sample cannot show: that counts are whole, and that heavy tails lack moments
#' @param summary Data frame with the columns of `summarise_draws()`, along `rows`.
#' @inheritParams response_law
#' @noRd
respect_family <- function(summary, problem, response, rows) {
  law <- problem$model$observations[[response]]
  if (isTRUE(density_families[[law$family]]$discrete)) {
    summary[c("conf.low", "conf.high")] <- round(summary[c("conf.low", "conf.high")])
  }
  if (law$family == "student" && !any(variable_names(law$arguments$df) %in% problem$model$states)) {
    observed <- problem$observed
    df <- row_evaluator(observed, problem$values, rows, observed$time[rows])(law$arguments$df)
    summary$estimate[which(df <= 1)] <- NA
    summary$std.error[which(df <= 2)] <- Inf
  }
  summary
}

#' The root of the covariance of a fit's free parameters, on the working scale
#' @inheritParams current_fit
#' @param uncertainty Flag, as the user gave it.
#' @return A matrix whose `tcrossprod()` is the covariance, or `NULL` without `uncertainty`.
#' @noRd
parameter_root <- function(fit, uncertainty) {
  if (!check_flag(uncertainty, "uncertainty")) {
    return(NULL)
  }
  problem <- fit_problem(fit)
  terms <- free_terms(problem)
  if (length(terms) == 0) {
    return(NULL)
  }
  covariance <- attr(fit, "covariance")[terms, terms, drop = FALSE]
  if (anyNA(covariance)) {
    fail("argument", c(
      "This fit has no standard errors, so the uncertainty of its parameters is unknown.",
      i = "Use {.code uncertainty = FALSE}, or hold a parameter with {.arg fixed} and fit again."
    ))
  }
  errors <- sqrt(diag(covariance))
  warn_about_spread(problem, errors)
  slope <- map_parameters(problem, working_values(problem), "slope")
  errors / slope * t(chol(stats::cov2cor(covariance)))
}

#' Warn if draws on the working scale would span orders of magnitude
#' @inheritParams free_terms
#' @param errors Named numeric vector: the standard errors of the free parameters.
#' @noRd
warn_about_spread <- function(problem, errors) {
  terms <- names(errors)
  values <- problem$values[terms]
  room <- pmin(values - problem$model$lower[terms], problem$model$upper[terms] - values)
  terms <- terms[errors > room]
  if (length(terms) > 0) {
    caution("flat", c(
      "The likelihood is too flat in {.code {terms}} for a normal approximation, so the result may
       be far too uncertain.",
      i = "Use {.code uncertainty = FALSE}, or hold a parameter with {.arg fixed} and fit again."
    ), terms = terms)
  }
}

#' Share a batch of draws among values of the parameters
#'
#' @inheritParams draw_states
#' @param root `NULL` to stay at the estimate, or a matrix from `parameter_root()`.
#' @param pairs Whole number: the most values to draw. Each is also mirrored in the estimate, which
#'   cancels the linear part of its effect.
#' @param draw Function of a sampler, a number of draws and an index, which gives a matrix with a
#'   row for each draw.
#' @return A matrix of `n` rows.
#' @noRd
over_parameters <- function(sampler, root, pairs, n, index, draw) {
  if (is.null(root)) {
    return(draw(sampler, n, index))
  }
  pairs <- min(pairs, n %/% 2)
  normals <- with_stream(
    sampler$seed, draw_stream("parameters", index), stats::rnorm(nrow(root) * pairs)
  )
  steps <- root %*% matrix(normals, nrow(root))
  working <- working_values(sampler$problem) + cbind(steps, -steps)
  sizes <- tabulate(rep_len(seq_len(2 * pairs), n))
  parts <- lapply(seq_along(sizes), function(i) {
    sampler$problem <- move_problem(sampler$problem, working[, i])
    draw(sampler, sizes[i], index * length(sizes) + i)
  })
  do.call(rbind, parts)
}
