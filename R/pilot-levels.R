#' Choose the base level: the user's, or else the cheapest that is stable and close to the limit
#' @param plan List, as `new_plan()` is building it.
#' @inheritParams new_engine
#' @param measure Function that adds a forecast to a plan.
#' @param target Number: the simulation error aimed at, in the plan's units.
#' @noRd
choose_base <- function(plan, control, measure, target) {
  plan$base <- control$levels[1] %||% plan$engine$first_level
  if (!is.null(control$levels)) {
    return(measure(plan))
  }
  highest <- highest_base(plan, control)
  plan <- first_stable_level(plan, measure, highest)
  candidates <- lapply(seq(0, max(highest - plan$base, 0)), raise_forecast, plan)
  times <- vapply(candidates, forecast_time, 1, target)
  best <- candidates[[if (any(is.finite(times))) which.min(times) else length(times)]]
  if (best$base == plan$base) {
    return(plan)
  }
  plan <- measure(best)
  # The coarser level showed the bias more clearly, unless this one contradicts it.
  seen <- plan$forecast$bias - 3 * plan$forecast$bias_error
  plan$forecast$bias <- pmax(pmin(plan$forecast$bias, best$forecast$bias), seen)
  plan
}

#' The highest base level at which the limit on work still pays for a few thousand sweeps
#' @inheritParams choose_base
#' @noRd
highest_base <- function(plan, control) {
  sweep <- 2 * plan$engine$setting$nodes * plan$engine$setting$particles
  min(10, max(floor(log2(control$max_work / (4000 * sweep))), plan$base + 1))
}

#' Go up from the plan's level to one from which the finer ones can be foreseen
#' @inheritParams choose_base
#' @param highest Whole number: the level at which to give up.
#' @noRd
first_stable_level <- function(plan, measure, highest) {
  while (plan$base < min(highest, 8)) {
    tried <- tryCatch(measure(plan), sdebridge_error_diverged = function(error) NULL)
    forecast <- tried$forecast
    if (!is.null(tried) && all(forecast$bias - 2 * forecast$bias_error < 0.6) &&
      max(forecast$difference) < max(2 * forecast$base, 0.5)) {
      return(tried)
    }
    plan$work <- tried$work %||% plan$work
    plan$base <- plan$base + 1
  }
  measure(plan)
}

#' What the plan would be with a base some levels higher
#' @param by Whole number.
#' @inheritParams choose_base
#' @noRd
raise_forecast <- function(by, plan) {
  forecast <- plan$forecast
  # Level 0 lacks the variance of the noise within gaps.
  forecast$base <- forecast$base + (plan$base == 0 && by > 0) * forecast$difference
  forecast$difference <- forecast$difference * variance_decay(plan)^by
  forecast$bias <- forecast$bias * 2^(-plan$engine$order * by)
  utils::modifyList(plan, list(base = plan$base + by, forecast = forecast))
}

#' The relative time that a plan's replicates would take
#' @inheritParams choose_base
#' @noRd
forecast_time <- function(plan, target) {
  # A base far from the limit leaves the replicates far to go, and its information is not the truth.
  if (max(plan$forecast$bias) > 0.2) {
    return(Inf)
  }
  shortest <- base_length(plan, target)
  counts <- level_counts(plan, target, replicate_variance(shortest, usual_reach))
  shortest * sum(counts * sweep_times(plan, length(counts)))
}

#' Run short chains at the base level and at the first difference above it
#'
#' Adds the variates, and a `forecast` of: `base` and `difference`, n times the variance of a mean
#' of n sweeps; `bias`, an upper estimate of the base level's, with its `bias_error`; and `score`,
#' that of the continuous-time model on the working scale.
#'
#' @inheritParams choose_base
#' @inheritParams new_plan
#' @param metric Numeric matrix that takes a score to the plan's units.
#' @noRd
measure_levels <- function(plan, problem, control, metric, seed, threads) {
  variates <- fit_variates(problem, control, plan$engine, plan$base, seed)
  plan$recipe$variates <- variates
  if (!is.null(control$level_law) && !is.null(control$step)) {
    return(plan)
  }
  batch <- 2 * max(plan$recipe$burn_in, 2)
  lengths <- batch * seq_len(8)
  coupled <- rep(c(plan$base < limits$level, FALSE), each = 2)
  tasks <- data.frame(
    level = plan$base + coupled, coupled = coupled, depth = length(lengths),
    stream = stream_for("calibration", 4 * plan$base + 1:4)
  )
  done <- run_on_threads(problem, control, plan, lengths, tasks, seed, threads)
  batch_means <- function(reports) {
    do.call(cbind, lapply(reports, function(means) increments(t(t(means) * seq_along(lengths)))))
  }
  difference <- batch_means(done$reports[1:2])
  base <- batch_means(done$reports[3:4])
  variance <- function(scores) batch * apply(metric %*% scores, 1, stats::var)
  to_limit <- 1 / (1 - 2^-plan$engine$order)
  error <- to_limit * sqrt(variance(difference) / (batch * ncol(difference)))
  plan$forecast <- list(
    base = variance(base), difference = variance(difference), bias_error = error,
    bias = to_limit * abs(drop(metric %*% rowMeans(difference))) + error,
    score = rowMeans(base) + to_limit * rowMeans(difference)
  )
  plan$work <- plan$work + variates$work + sum(done$costs)
  plan
}

#' The first column of a matrix, and the differences between its neighbouring columns
#' @param x Numeric matrix.
#' @noRd
increments <- function(x) {
  x - cbind(0, x[, -ncol(x), drop = FALSE])
}
