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
                       control = ubmsa_control(), time_unit = NULL) {
  control <- check_control(control)
  problem <- pose_problem(model, data, parameters, fixed, time, series, t0, time_unit)
  request <- loglik_request(control, tolerance, threads, seed)
  warn_about_loglik(measure_loglik(problem, request), request)[c("estimate", "mc.error")]
}

#' The log-likelihood of a fit
#'
#' [sde_loglik()] at the estimate. It uses the fit's own seed, so asking twice gives the same value.
#' Random quantities are integrated out, and any prior is left out.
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
    mc.error = result$mc.error, df = nrow(object), nobs = count_observations(problem$observed),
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
#' @return A list of the four arguments, checked and resolved.
#' @noRd
loglik_request <- function(control, tolerance, threads, seed) {
  list(
    control = control, tolerance = check_positive(tolerance, "tolerance"),
    threads = resolve_threads(threads), seed = resolve_seed(seed)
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

# A log-likelihood tries at most this many levels, and each may take this share of `max_work`.
most_loglik_levels <- 10
level_work_share <- 1 / 40

#' The continuous-time log-likelihood at a problem's parameters
#'
#' @inheritParams free_terms
#' @inheritParams warn_about_loglik
#' @inheritParams tune_filters
#' @return A data frame with one row: `estimate`, `mc.error`, `step_error` (`NA` with fewer than
#'   three levels) and `is_degenerate` (see `average_filters()`).
#' @noRd
measure_loglik <- function(problem, request, core = compile_problem(problem, request$control)) {
  control <- request$control
  working <- working_values(problem)
  if (is_usual_method(control) && checked(core_describe(core), problem)$is_linear_gaussian) {
    exact <- checked(core_approximate(core, core_pieces(core, working), cbind(working)), problem)
    if (is.finite(exact)) {
      return(data.frame(
        estimate = exact, mc.error = exact_error, step_error = 0, is_degenerate = FALSE
      ))
    }
  }
  tuning <- tune_filters(core, problem, working, control, new_effort(request$seed))
  if (tuning$order == 0) {
    found <- measure_level(level_filters(core, problem, tuning, 0, request), request$tolerance)
    return(data.frame(found[c("estimate", "mc.error")], step_error = 0, found["is_degenerate"]))
  }
  measure_levels(core, problem, tuning, request)
}

#' The same from finer and finer levels, until their limit is clear
#' @inheritParams measure_loglik
#' @inheritParams at_level
#' @noRd
measure_levels <- function(core, problem, tuning, request) {
  control <- request$control
  levels <- level_ladder(control$levels %||% (tuning$first_level + c(0, most_loglik_levels - 1)))
  # Extrapolation magnifies the error of each level. The first two count for less, unless they are
  # all that there is.
  slack <- if (length(levels) > 2) c(3, 1.5) else c(1, 1)
  target <- request$tolerance / sqrt(sum((richardson_weights(tuning$order) * c(slack[2], 1))^2))
  found <- NULL
  for (level in levels) {
    filters <- level_filters(core, problem, tuning, level, request)
    if (NROW(found) >= 3 && filters$affordable < fewest_filters * fewest_particles) {
      break
    }
    found <- tryCatch(
      rbind(found, measure_level(filters, target * c(slack, 1)[min(NROW(found) + 1, 3)])),
      # A step that is too long can be unstable. Start again from the next level.
      sdebridge_error_diverged = function(error) if (level == max(levels)) stop(error)
    )
    if (NROW(found) >= 3 && is_settled(extrapolate_levels(found, tuning$order), request)) {
      break
    }
  }
  extrapolate_levels(found, tuning$order)
}

#' The weights on two successive levels that cancel their leading error
#' @param order Number: the power of the step at which that error shrinks.
#' @noRd
richardson_weights <- function(order) {
  c(-1, 2^order) / (2^order - 1)
}

#' Extrapolate the last two levels to a step of zero
#' @param found Data frame with a row from `measure_level()` for each of some successive levels.
#' @inheritParams richardson_weights
#' @return As for `measure_loglik()`.
#' @noRd
extrapolate_levels <- function(found, order) {
  n <- nrow(found)
  weights <- if (n > 1) richardson_weights(order) else 1
  used <- utils::tail(seq_len(n), 2)
  estimate <- sum(weights * found$estimate[used])
  change <- if (n > 2) estimate - sum(weights * found$estimate[used - 1]) else NA
  data.frame(
    estimate = estimate, mc.error = sqrt(sum((weights * found$mc.error[used])^2)),
    # What extrapolation leaves is of at least one order higher.
    step_error = abs(change) / (2^(order + 1) - 1), is_degenerate = any(found$is_degenerate[used])
  )
}

#' Is the time-step error small enough? A filter can be exact, so there is a floor.
#' @param result Data frame from `extrapolate_levels()`.
#' @inheritParams warn_about_loglik
#' @noRd
is_settled <- function(result, request) {
  result$step_error <= max(result$mc.error, request$tolerance / 10) / 2
}

# The spread of this many filters gives a steady error bar. Fewer serve when work is short.
usual_filters <- 64
fewest_filters <- 8
most_filters <- 2^20
fewest_particles <- 64
# Larger filters are no more efficient, unless the series is long.
ample_particles <- 2048

#' The particle filters of one level
#'
#' @inheritParams measure_loglik
#' @inheritParams at_level
#' @return A list of `run`, a function of a size from `filter_size()` and a round's number, which
#'   gives each filter's log-likelihood; `affordable`, the particles that all of them together may
#'   have; `particles`, the user's choice or `NULL`; and `nodes`.
#' @noRd
level_filters <- function(core, problem, tuning, level, request) {
  run <- function(size, round) {
    checked(core_log_likelihoods(
      core, at_level(tuning, level, particles = size$particles), working_values(problem),
      size$filters, request$seed, stream_for("likelihood", (16 * level + round + 1) * most_filters),
      request$threads
    ), problem)
  }
  nodes <- tuning$nodes
  # Weighing and resampling at a node cost about four steps.
  affordable <- level_work_share * request$control$max_work / (nodes * (2^level + 4))
  list(
    run = run, affordable = affordable, particles = request$control$particles, nodes = nodes,
    n_series = length(problem$observed$t0)
  )
}

#' The log-likelihood of one level
#'
#' A trial round gives the variance, and so the size of the round that counts. To stop as soon as
#' the error looked small would bias both the estimate and its error.
#'
#' @param filters List from `level_filters()`.
#' @param target Number: the largest error aimed at.
#' @return A row from `average_filters()`.
#' @noRd
measure_level <- function(filters, target) {
  left <- filters$affordable
  # The variance of a filter's log-likelihood for one series, times its particles.
  spread <- filters$nodes / filters$n_series / 100
  size <- filter_size(min(32 * max(fewest_particles, 2 * spread), left / 8), spread, filters)
  for (round in 0:4) {
    values <- filters$run(size, round)
    result <- average_filters(values)
    spent <- size$filters * size$particles
    left <- left - spent
    if (round > 0 && (result$mc.error <= target || left < 2 * spent)) {
      break
    }
    spreads <- size$particles * row_variances(values)
    spread <- max(spreads)
    # A margin over what seems enough makes a further round rare.
    total <- max(1.6 * sum(spreads) / target^2, usual_filters * fewest_particles, spent)
    size <- filter_size(min(total, left), spread, filters)
  }
  result
}

#' Share some particles among filters
#' @param total Number of particles.
#' @param spread Number: the variance of a filter's log-likelihood, times its particles.
#' @inheritParams measure_level
#' @return A list of the numbers of `filters` and of `particles` in each.
#' @noRd
filter_size <- function(total, spread, filters) {
  # With a variance much above a half, a few filters would dominate the mean.
  wanted <- max(min(total / usual_filters, ample_particles), 2 * spread)
  allowed <- min(total / fewest_filters, limits$particles)
  particles <- filters$particles %||% max(floor(min(wanted, allowed)), fewest_particles)
  n <- min(max(floor(total / particles), fewest_filters), most_filters)
  list(filters = n, particles = particles)
}

#' The logarithm of the mean likelihood that some filters estimate
#'
#' Filters that differ widely are degenerate: their mean would be too low and its error too small.
#' Their log-likelihoods are then taken to be normal, as they become on a long series.
#'
#' @param values Numeric matrix of the logarithms of unbiased estimates, with a row for each series.
#' @return A data frame with one row: `estimate`, `mc.error` and `is_degenerate`, which says whether
#'   such series make most of the error.
#' @noRd
average_filters <- function(values) {
  values <- rbind(values, deparse.level = 0)
  n <- ncol(values)
  variances <- row_variances(values)
  is_degenerate <- variances > max(1.5, log(n) / 2)
  largest <- row_maxima(values)
  ratios <- exp(values - largest)
  squares <- ifelse(
    is_degenerate, variances / n + variances^2 / (2 * (n - 1)),
    row_variances(ratios) / (rowMeans(ratios)^2 * n)
  )
  # The logarithm of a noisy mean is low by half its variance.
  estimates <- ifelse(
    is_degenerate, rowMeans(values) + variances / 2, largest + log(rowMeans(ratios)) + squares / 2
  )
  list2DF(list(
    estimate = sum(estimates), mc.error = sqrt(sum(squares)),
    is_degenerate = 2 * sum(squares[is_degenerate]) > sum(squares)
  ))
}

row_variances <- function(x) {
  rowSums((x - rowMeans(x))^2) / (ncol(x) - 1)
}

row_maxima <- function(x) {
  x[cbind(seq_len(nrow(x)), max.col(x, "first"))]
}
