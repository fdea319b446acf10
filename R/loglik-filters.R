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
  spread <- filters$nodes / filters$n_series / 10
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
    # Twice what seems enough makes a further round rare.
    total <- max(2 * sum(spreads) / target^2, usual_filters * fewest_particles, spent)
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
