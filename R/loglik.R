#' The log-likelihood of a model
#'
#' Estimates the log-likelihood of the continuous-time model, with all its constants, from
#' independent particle filters.
#'
#' The filters' likelihoods are averaged at each level of discretisation in turn, and the last two
#' levels are extrapolated to a step of zero. The levels rise until the time-step error that is left
#' is under half of `mc.error`.
#'
#' The work needed grows with the square of the number of rows, and is held to about a quarter of
#' `max_work` in [ubmsa_control()]. Long series may therefore miss the tolerance. `mc.error` is
#' always that of the work done, and there is a warning if it is over twice the tolerance.
#'
#' @inheritParams ubmsa
#' @param parameters Named numbers: values for any of the parameters. The others take the model's
#'   start values.
#' @param tolerance Positive number: the largest `mc.error` aimed at, in units of log-likelihood.
#' @param control An [ubmsa_control()], of which the bridge, its proposal, `cuts`, `particles`,
#'   `levels` and `max_work` are used. A single level gives that level's own log-likelihood.
#' @return A data frame with one row: `estimate`, and `mc.error`, its simulation standard error.
#' @seealso [logLik()][logLik.ubmsa_fit] for a fit, and [ou_loglik()] for exact answers.
#' @examples
#' model <- logistic_model(c("count1", "count2"))
#' sde_loglik(model, kangaroo, c(r = 1.26, b = 0.0025, sigma = 0.66, size = 18.6), seed = 1)
#' @export
sde_loglik <- function(model, data, parameters = NULL, fixed = NULL, time = "time", series = NULL,
                       t0 = NULL, tolerance = 0.02, threads = NULL, seed = NULL,
                       control = ubmsa_control(), time_unit = NULL, covariates = NULL) {
  control <- check_control(control)
  problem <- pose_problem(
    model, data, parameters, fixed, time, series, t0, time_unit,
    covariates = covariates
  )
  request <- loglik_request(control, tolerance, threads, seed)
  warn_about_loglik(measure_loglik(problem, request), request)[c("estimate", "mc.error")]
}

#' The log-likelihood of a fit
#'
#' [sde_loglik()] at the estimate. It uses the fit's own seed, so asking twice gives the same value.
#' Random quantities are integrated out. Any prior is left out, and so is a first reading on which
#' the fit is conditional: see [ubmsa()].
#'
#' @param object A fit from [ubmsa()].
#' @inheritParams sde_loglik
#' @param seed `NULL` for the fit's seed, or a whole number. R's generator is left alone.
#' @param x The result of `logLik()`.
#' @param digits Whole number of significant digits.
#' @param ... Not used.
#' @return A number of class `logLik`, with the attributes `mc.error`, `nobs` and `df`, the number
#'   of estimated parameters. A parameter that ran to a boundary counts as estimated.
#' @seealso [AIC()][anova.ubmsa_fit] and [anova()][anova.ubmsa_fit] to compare fits.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' logLik(fit)
#' @importFrom stats logLik
#' @export
logLik.ubmsa_fit <- function(object, ..., tolerance = 0.02, threads = NULL, seed = NULL) {
  check_no_dots(...)
  request <- fit_loglik_request(object, tolerance, threads, seed)
  problem <- likelihood_problem(object, "object")
  problem$prior <- NULL
  result <- warn_about_loglik(measure_loglik(problem, request), request)
  structure(
    result$estimate,
    mc.error = result$mc.error, df = nrow(object), nobs = count_scored(problem),
    class = c("ubmsa_loglik", "logLik")
  )
}

#' @rdname logLik.ubmsa_fit
#' @export
print.ubmsa_loglik <- function(x, digits = getOption("digits"), ...) {
  writeLines(sprintf(
    "'log Lik.' %s (df=%d, mc.error=%s)",
    format(c(x), digits = digits), attr(x, "df"), format(attr(x, "mc.error"), digits = 2)
  ))
  invisible(x)
}

#' How a log-likelihood is to be measured
#' @inheritParams sde_loglik
#' @return A list of the four arguments, checked and resolved, and the first `stream` of each round
#'   at each level.
#' @noRd
loglik_request <- function(control, tolerance, threads, seed) {
  list(
    control = control, tolerance = check_positive(tolerance, "tolerance"),
    threads = resolve_threads(threads), seed = resolve_seed(seed),
    stream = function(level, round) {
      stream_for("likelihood", (16 * level + round + 1) * most_filters)
    }
  )
}

#' The same for a fit, whose bridge and levels were chosen for another job
#' @param fit An `ubmsa_fit`.
#' @inheritParams logLik.ubmsa_fit
#' @noRd
fit_loglik_request <- function(fit, tolerance = 0.02, threads = NULL, seed = NULL) {
  result <- fit_result(fit)
  control <- ubmsa_control()
  control$max_work <- max(control$max_work, result$control$max_work)
  loglik_request(control, tolerance, threads, seed %||% result$seed)
}

#' Signal every reason to doubt some log-likelihoods, once each, and return them
#' @param results Data frame of rows from `measure_loglik()`.
#' @param request List from `loglik_request()`.
#' @noRd
warn_about_loglik <- function(results, request) {
  error <- max(results$mc.error)
  if (any(results$is_degenerate)) {
    caution("mixing", c(
      "The particle filters disagree widely, so the log-likelihood may be off by more than its
       {.code mc.error} of {signif(error, 2)}.",
      i = "Check the parameters and look for outliers, or raise {.arg particles} or
           {.arg max_work} in {.fn ubmsa_control}."
    ))
  } else if (error > 2 * request$tolerance) {
    caution("work", c(
      "The limit on work left the log-likelihood with an {.code mc.error} of {signif(error, 2)}.",
      i = "Raise {.arg max_work} in {.fn ubmsa_control} for more, or {.arg tolerance} for less."
    ))
  }
  step_error <- max(0, results$step_error[results$step_error > results$mc.error], na.rm = TRUE)
  if (step_error > request$tolerance / 10) {
    caution("level", c(
      "The highest level leaves an error of about {signif(step_error, 2)} in the log-likelihood.",
      i = "Raise {.arg levels} or {.arg max_work} in {.fn ubmsa_control}, and check that no state
           reaches a bound."
    ))
  }
  results
}
