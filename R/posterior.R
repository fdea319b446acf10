# The layout of a saved posterior's `sample`. Its fit has a version of its own.
posterior_format_version <- 1L
# Weights are not trusted past this Pareto shape, or if filters failed at this share of them.
heaviest_tail <- 0.7
most_failed_share <- 0.005

#' The posterior distribution of the parameters
#'
#' Draws from the posterior of the continuous-time model, under the `prior` of a fit. There is
#' nothing to tune, no time step to choose, and no chain whose mixing has to be judged.
#'
#' The draws come from adaptive importance sampling, with a mixture of Student laws that learns the
#' shape of the posterior. The Gaussian approximation thins out the draws that will count for
#' little, and the rest are weighted by a particle filter's unbiased estimate of the true
#' likelihood. Two coupled filters at a random finer level remove the error of the time step: they
#' reach steps that are eight times shorter, and extrapolate from there. A linear Gaussian model
#' needs only the Kalman filter.
#'
#' Every parameter that is not `fixed` needs a proper prior. A prior is a density for the parameter
#' itself, so a `log_density()` that is written for `log(K)` must subtract `log(K)`.
#'
#' There is a warning if too few draws are effective, if the largest weights have a Pareto shape
#' above 0.7, or if the filters fail where the posterior has weight. That is more likely with dozens
#' of parameters that the data say little about. A mode that the fit did not find may be missed.
#'
#' The filters run on threads, or on the workers of a [future::plan()], with the same result.
#'
#' @param fit A fit from [ubmsa()], with a `prior`.
#' @param draws Whole number, at least 100: the effective draws that are wanted. `NULL` stands for
#'   4,000, falling to 1,500 as the rows times the states and the parameters go from 150 to 400.
#' @inheritParams sde_states
#' @param threads `NULL` for all the cores that may be used, or a whole number.
#'
#' @return A data frame of class `sde_posterior`, with a row per parameter: `term`, `estimate` (the
#'   median), `std.error` (the standard deviation), `mc.error` (the simulation error of the median),
#'   and `conf.low` and `conf.high` (quantiles). It keeps the fit and the draws, and can be saved.
#'   [sde_derived()], [sde_states()], [sde_paths()], [predict()][predict.ubmsa_fit] and
#'   [extinction_risk()] take it in place of a fit.
#' @seealso [plot.sde_posterior()] for its plot, its summaries and its draws.
#' @references Vihola, Helske and Franks (2020), Importance sampling type estimators based on
#'   approximate marginal Markov chain Monte Carlo. Franks, Jasra, Law and Vihola (2021), Unbiased
#'   inference for discretely observed hidden Markov model diffusions.
#' @examples
#' prior <- list(r ~ dlnorm(0, 1), b ~ dlnorm(-6, 2), sigma ~ dexp(1), size ~ dlnorm(3, 1))
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, prior = prior, seed = 1)
#' posterior <- sde_posterior(fit, draws = 500)
#' posterior
#' sde_derived(posterior, capacity ~ r / b)
#' @export
sde_posterior <- function(fit, draws = NULL, level = 0.95, seed = NULL, threads = NULL) {
  fit <- current_fit(fit)
  result <- fit_result(fit)
  problem <- result$problem
  size <- length(problem$observed$time) * length(problem$model$states) * sum(problem$free)
  draws <- draws %||% round(min(max(6e5 / size, 1500), 4000))
  check_count(draws, "draws", min = 100, max = 1e6)
  check_probability(level, "level")
  seed <- resolve_seed(seed %||% result$seed)
  threads <- resolve_threads(threads)
  check_proper_priors(problem)

  point <- start_point(problem, seed)
  log_jacobian <- function(working) log(map_draws(problem, working, "slope"))
  advance <- progress_bar("Posterior", draws)
  is_exact <- is_linear_gaussian(point$objective$core, problem)
  weigh <- if (is_exact) weigh_by_objective else corrector(problem, seed, threads)
  shown <- 0
  weigh_aloud <- function(pool) {
    pool <- weigh(pool)
    gain <- max(effective_size(pool$weights) - shown, 0, na.rm = TRUE)
    shown <<- shown + gain
    advance(gain)
    pool
  }
  pool <- new_pool(point, log_jacobian, result$peaks)
  # A heavy tail often shows a part of the posterior that further rounds will cover.
  for (more in c(1, 1.5, 2.5, 4)) {
    pool <- grow_pool(pool, more * draws, seed, weigh_aloud)
    sample <- finish_pool(pool, seed)
    is_heavy <- isTRUE(pareto_shape(sample$weights) > heaviest_tail)
    if (!is_heavy || sample$effective < more * draws) break
  }
  sample <- c(sample, list(
    pareto_shape = pareto_shape(sample$weights), failed_share = pool$failed_share %||% 0,
    wanted = draws, level = level, fit = fit
  ))
  doubts <- weight_doubts(sample)
  if (length(doubts) > 0) {
    caution("weights", c(
      "The posterior's weights cannot be trusted: {doubts}.",
      i = "Raise {.arg draws}, and compare two seeds. Firmer priors or fewer parameters help too."
    ))
  }
  structure(
    summarise_weighted(natural_draws(sample), sample$weights, level),
    class = c("sde_posterior", "data.frame"), sample = sample,
    format_version = posterior_format_version
  )
}

#' The reasons not to trust a posterior's weights, as phrases
#' @param sample List from `posterior_sample()`.
#' @noRd
weight_doubts <- function(sample) {
  c(
    if (sample$effective < sample$wanted) {
      sprintf("only %.0f draws are effective", floor(sample$effective))
    },
    if (isTRUE(sample$pareto_shape > heaviest_tail)) {
      sprintf("their Pareto shape is %.2f", sample$pareto_shape)
    },
    if (sample$failed_share > most_failed_share) {
      sprintf("the filters failed on %.1f%% of the posterior", 100 * sample$failed_share)
    }
  )
}

#' What a posterior's methods work from
#' @param x An `sde_posterior`.
#' @return A list as from `finish_pool()`, with the `fit`, the `level`, the effective draws
#'   `wanted`, and the weights' `pareto_shape` and `failed_share`.
#' @noRd
posterior_sample <- function(x) {
  version <- attr(x, "format_version", exact = TRUE)
  if (is_format_version(version) && version > posterior_format_version) {
    fail("format", c(
      "This posterior was saved by a newer sdebridge, in format {version}.",
      i = "Update the package."
    ))
  }
  sample <- attr(x, "sample", exact = TRUE)
  is_whole <- is_format_version(version) && is.list(sample) && inherits(sample$fit, "ubmsa_fit") &&
    identical(dim(sample$working), c(nrow(sample$fit), length(sample$weights)))
  if (!is_whole) {
    fail("format", c("This posterior is damaged.", i = "Call {.fn sde_posterior} again."))
  }
  sample
}

#' A posterior's draws on the user's scale, with a named row for each parameter
#' @inheritParams weight_doubts
#' @noRd
natural_draws <- function(sample) {
  map_draws(fit_result(sample$fit)$problem, sample$working, "natural")
}

#' `map_parameters()` for a matrix with a column for each draw
#' @inheritParams map_parameters
#' @noRd
map_draws <- function(problem, x, map) {
  terms <- free_terms(problem)
  bounds <- lapply(problem$model[c("lower", "upper")], function(side) rep(side[terms], ncol(x)))
  matrix(core_coordinate(map, x, bounds$lower, bounds$upper), nrow(x), dimnames = list(terms, NULL))
}
