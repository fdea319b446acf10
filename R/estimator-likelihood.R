# The log-likelihood itself, from ordinary particle filters at finer and finer levels.

# The numerical error of an exact value, and of an exact estimate in standard errors.
exact_error <- 1e-4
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
  if (is_usual_method(control) && is_linear_gaussian(core, problem)) {
    exact <- sum(
      checked(core_reading_terms(core, core_pieces(core, working), working), problem),
      log_prior(problem, working)
    )
    if (is.finite(exact)) {
      return(data.frame(
        estimate = exact, mc.error = exact_error, step_error = 0, is_degenerate = FALSE
      ))
    }
  }
  tuning <- tune_filters(core, problem, working, control, new_effort(request$seed))
  structure(measure_levels(core, problem, tuning, request), finest = NULL)
}

#' The same from finer and finer levels, until their limit is clear. The last is `finest`.
#' @inheritParams measure_loglik
#' @inheritParams at_level
#' @noRd
measure_levels <- function(core, problem, tuning, request) {
  if (tuning$order == 0) {
    found <- measure_level(level_filters(core, problem, tuning, 0, request), request$tolerance)
    list2DF(c(found[c("estimate", "mc.error")], step_error = 0, found["is_degenerate"]))
  } else {
    found <- climb_levels(core, problem, tuning, request)
    structure(extrapolate_levels(found, tuning$order), finest = found$estimate[nrow(found)])
  }
}

#' A row from `measure_level()` for each level that is needed
#' @inheritParams measure_levels
#' @noRd
climb_levels <- function(core, problem, tuning, request) {
  usual <- tuning$first_level + c(0, most_loglik_levels - 1)
  levels <- level_ladder(request$control$levels %||% usual)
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
    if (NROW(found) >= 3 && is_last_level(found, tuning$order, request)) break
  }
  found
}

#' Is the limit clear, or would a level too dear for as many filters only add noise?
#' @inheritParams extrapolate_levels
#' @inheritParams warn_about_loglik
#' @noRd
is_last_level <- function(found, order, request) {
  result <- extrapolate_levels(found, order)
  is_spent <- found$work_share[nrow(found)] > 0.4
  is_settled(result, request) || (is_spent && result$step_error < 2 * result$mc.error)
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
  # The change since the last extrapolation, less what the filters' noise would make of it.
  change <- NA
  if (n > 2) {
    contrast <- c(0, weights) - c(weights, 0)
    last <- found[n - 2:0, ]
    change <- sqrt(max(sum(contrast * last$estimate)^2 - sum((contrast * last$mc.error)^2), 0))
  }
  data.frame(
    estimate = estimate, mc.error = sqrt(sum((weights * found$mc.error[used])^2)),
    # What extrapolation leaves is of at least one order higher.
    step_error = change / (2^(order + 1) - 1), is_degenerate = any(found$is_degenerate[used])
  )
}

#' Is the time-step error small enough? A filter can be exact, so there is a floor.
#' @param result Data frame from `extrapolate_levels()`.
#' @inheritParams warn_about_loglik
#' @noRd
is_settled <- function(result, request) {
  result$step_error <= max(result$mc.error, request$tolerance / 10) / 2
}

# The spread of this many filters gives a steady error bar. Fewer serve when work is short, or for
# an error above the next.
usual_filters <- 64
steady_error <- 0.02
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
      size$filters, request$seed, request$stream(level, round), request$threads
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
#' @return A row from `average_filters()`, with the `work_share` that it took of what it might.
#' @noRd
measure_level <- function(filters, target) {
  used <- 0
  # The variance of a filter's log-likelihood for one series, times its particles.
  spread <- filters$nodes / filters$n_series / 100
  fewest <- fewest_particles *
    max(usual_filters * min((steady_error / target)^2, 1), fewest_filters)
  size <- filter_size(min(max(fewest / 2, 64 * spread), filters$affordable / 8), spread, filters)
  for (round in 0:4) {
    values <- filters$run(size, round)
    result <- average_filters(values)
    spent <- size$filters * size$particles
    used <- used + spent
    left <- filters$affordable - used
    if (round > 0 && (result$mc.error <= target || left < 2 * spent)) {
      break
    }
    spreads <- size$particles * row_variances(values)
    spread <- max(spreads)
    # A margin over what seems enough makes a further round rare.
    total <- max(1.6 * sum(spreads) / target^2, fewest, spent)
    size <- filter_size(min(total, left), spread, filters)
  }
  cbind(result, work_share = used / filters$affordable)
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

row_maxima <- function(x) {
  x[cbind(seq_len(nrow(x)), max.col(x, "first"))]
}
