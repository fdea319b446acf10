# From the approximate posterior to the exact one. Each draw's approximate likelihood is replaced by
# an unbiased estimate of the true one (Vihola, Helske and Franks). A draw with little approximate
# weight is corrected only now and then, and counts for more when it is.

# The filters are refined until a likelihood's relative variance at these many draws is this small.
trial_values <- 24
noise_variance <- 0.15
first_particles <- 32
most_refinements <- 4
# The chance of correcting a draw at which the approximation fails.
unknown_chance <- 0.1

#' A `weigh` for `grow_pool()` that corrects the draws which are new to it
#'
#' It adds to the pool the number `corrected`, and the `failed_share` of the foreseen weight.
#'
#' @inheritParams free_terms
#' @inheritParams new_effort
#' @noRd
corrector <- function(problem, seed, threads) {
  effort <- new_effort(seed, threads, use = "inference")
  encoded <- encode_problem(problem)
  estimate <- function(tuning, working) {
    job <- list(problem = encoded, tuning = tuning, working = working, seed = seed)
    checked(unbiased_likelihoods(c(job, stream = next_stream(effort)), threads), problem)
  }
  tuning <- NULL
  # Along the draws. One is corrected once its chance has risen past its lot.
  chances <- lots <- log_base <- factor <- numeric()
  function(pool) {
    tuning <<- tuning %||% tune_correction(weigh_by_objective(pool), effort, estimate)
    new <- length(lots) + seq_len(length(pool$log_target) - length(lots))
    lots[new] <<- uniform_draws(length(new), seed, draw_stream("weights", length(pool$mixtures)))
    chances[new] <<- factor[new] <<- 0
    log_base[new] <<- -Inf
    was_done <- lots < chances
    foreseen <- foreseen_weights(pool, log_base)
    chances <<- pmax(chances, correction_chance(foreseen))
    due <- which(lots < chances & !was_done)
    for (part in split(due, seq_along(due) %/% streams_per_call)) {
      working <- pool$working[, part, drop = FALSE]
      found <- estimate(tuning, working)
      log_base[part] <<- found[1, ] + colSums(pool$log_reference(working))
      factor[part] <<- found[2, ]
    }
    has_failed <- is.na(log_base) | !is.finite(factor)
    weights <- from_logs(replace(log_base - pool$log_intensity - log(chances), has_failed, NaN))
    kept <- which(weights > 0)
    weights[kept] <- cancel_negative_weights(
      pool$working[, kept, drop = FALSE], weights[kept] * factor[kept]
    )
    rough <- ifelse(lots < chances & !is.na(foreseen), pmin(foreseen, 1) / chances, 0)
    pool[c("weights", "failed_share", "corrected")] <-
      list(weights, sum(rough[has_failed]) / sum(rough), sum(lots < chances))
    pool
  }
}

#' The most that each draw is likely to weigh once corrected, relative to a typical weight
#'
#' The approximation can be far too high or too low in the tails. So both the typical weight and the
#' approximation's shortfall are taken from the draws that have been corrected, once there are any.
#'
#' @inheritParams grow_pool
#' @param log_corrected Numeric vector: the corrected `log_target`, or `-Inf`.
#' @noRd
foreseen_weights <- function(pool, log_corrected) {
  if (length(pool$weights) == 0) {
    pool <- weigh_by_objective(pool)
    log_corrected <- pool$log_target
  }
  known <- which(pool$weights > 0 & is.finite(pool$log_target[seq_along(pool$weights)]))
  weights <- proportions(clip_weights(pool$weights[known], nrow(pool$working)))
  typical <- weighted_quantile((log_corrected - pool$log_intensity)[known], weights, 0.5)
  shortfall <- weighted_quantile((log_corrected - pool$log_target)[known], weights, 0.975)
  exp(pool$log_target + shortfall - pool$log_intensity - typical)
}

#' The chance of correcting each draw. It falls with the root of a small weight, for safety.
#' @param foreseen Numeric vector from `foreseen_weights()`.
#' @noRd
correction_chance <- function(foreseen) {
  ifelse(is.na(foreseen), unknown_chance, pmin(pmax(foreseen, sqrt(foreseen) / 2), 1))
}

#' Filters that suit the bulk of a pool
#' @inheritParams grow_pool
#' @inheritParams spend
#' @param estimate Function of a tuning and a matrix of points, as in `unbiased_likelihoods()`.
#' @noRd
tune_correction <- function(pool, effort, estimate) {
  objective <- pool$objective
  weights <- proportions(clip_weights(pool$weights, nrow(pool$working)))
  centre <- apply(pool$working, 1, weighted_quantile, weights, 0.5)
  tuning <- tune_filters(objective$core, objective$problem, centre, usual_control, effort)
  trial <- pool$working[, resample_evenly(weights, trial_values, 0.5), drop = FALSE]
  tuning <- at_level(tuning, tuning$first_level, particles = first_particles)
  tuning$centre <- centre
  for (step in seq_len(most_refinements)) {
    found <- estimate(tuning, cbind(trial, trial))
    logs <- matrix(found[1, ], ncol = 2)
    # Bounded, so that one wild value cannot call for the dearest filters.
    variance <- function(x) sum(pmin(x^2, 1), na.rm = TRUE) / length(x)
    of_filter <- variance((logs[, 1] - logs[, 2]) / sqrt(2))
    of_level <- variance(found[2, ] - 1)
    if (of_filter + of_level <= noise_variance) break
    # More particles leave the error of the base level as it is. They mend only the filters' noise.
    if (of_level > 2 * of_filter) tuning$level <- tuning$level + 1
    tuning$particles <- 2 * tuning$particles
  }
  tuning
}

#' Unbiased estimates of the likelihood, on threads or on the workers of the user's plan
#' @param job List of an encoded `problem`, a `tuning`, a matrix of `working` values, a `seed` and
#'   the first `stream`. Each value has the next stream, so it is the same wherever it is done.
#' @inheritParams new_effort
#' @return As from `core_unbiased_likelihoods()`.
#' @noRd
unbiased_likelihoods <- function(job, threads) {
  if (!has_future_plan()) {
    return(run_likelihood_job(job, threads))
  }
  withr::local_preserve_seed()
  withr::local_options(future.globals.maxSize = Inf)
  check_slurm_user()
  workers <- worker_pool()
  most <- workers$threads
  n <- ncol(job$working)
  futures <- list()
  on.exit(cancel_futures(futures))
  for (part in split(seq_len(n), ceiling(seq_len(n) * min(workers$size, n) / n))) {
    own <- job
    own$working <- job$working[, part, drop = FALSE]
    own$stream <- job$stream + part[1] - 1
    futures <- c(futures, list(without_need_of_accounts(future::future(
      run_likelihood_job(own, worker_threads(most)),
      globals = list(
        run_likelihood_job = run_likelihood_job, worker_threads = worker_threads, own = own,
        most = most
      ),
      packages = "sdebridge", seed = NULL, label = "sdebridge"
    ))))
  }
  parts <- lapply(futures, batch_value)
  futures <- list()
  lapply(parts, check_outcome)
  Find(function(part) inherits(part, "sdebridge_failure"), parts) %||% do.call(cbind, parts)
}

run_likelihood_job <- function(job, threads) {
  core_unbiased_likelihoods(job$problem, job$tuning, job$working, job$seed, job$stream, threads)
}
