# Adaptive importance sampling of the parameters, on the working scale. Each round draws from a
# mixture that is fitted to all the rounds before it, and every draw is weighed against all the
# mixtures (Cornuet, Marin, Mira and Robert). So an early draw in a bare tail does no lasting harm.

# The sampler stops at this many rounds, or at this many draws for each effective one wanted.
most_sampling_rounds <- 40
most_draws_per_effective <- 100
# The same for the draws that particle filters have corrected, which cost far more.
most_corrections_per_effective <- 10
# No draw may weigh more than this many effective ones, or it would make a tail quantile jump.
heaviest_draw <- 6

#' The point of the approximation at a problem's parameters
#' @inheritParams free_terms
#' @inheritParams uniform_draws
#' @noRd
start_point <- function(problem, seed) {
  core <- compile_problem(problem)
  effort <- new_effort(seed, use = "inference")
  point <- anchored_point(core, problem, working_values(problem), effort)
  if (!is.finite(point$value)) fail_search(core, problem)
  point
}

#' A pool of draws that is yet empty
#'
#' @param point List from `start_point()`.
#' @param log_reference Function of a matrix of points. It gives a term for each coordinate of each,
#'   which are added to the objective to make the log-density that is sampled.
#' @param peaks `NULL`, or a data frame with a row for each other peak of the objective.
#' @return A list of the `objective`, `log_reference` and the `components` of the next proposal; the
#'   `mixtures` that were drawn from, with shares that count draws; and along the draws, their
#'   `working` values, `log_target`, `log_intensity` (of all the mixtures) and `weights`.
#' @noRd
new_pool <- function(point, log_reference, peaks) {
  problem <- point$objective$problem
  others <- lapply(peak_places(problem, peaks), function(working) {
    into_box(point$scale, to_search(point$scale, working))
  })
  components <- lapply(c(list(point$at), others), laplace_component, point, log_reference)
  components <- Filter(Negate(is.null), components)
  if (length(components) == 0) fail_search(point$objective$core, problem)
  list(
    objective = point$objective, log_reference = log_reference, mixtures = list(),
    components = lapply(components, replace, "share", 1 / length(components)),
    working = matrix(0, length(point$at), 0), log_target = numeric(), log_intensity = numeric(),
    weights = numeric()
  )
}

#' The component with the place and the curvature of the mode near a start, or `NULL` if infeasible
#' @inheritParams new_point
#' @inheritParams new_pool
#' @noRd
laplace_component <- function(at, point, log_reference) {
  unit <- point$scale$unit
  step <- 1e-3
  penalty <- function(at) {
    terms <- log_reference(unit * outer(at, c(-step, 0, step), `+`))
    bends <- (2 * terms[, 2] - terms[, 1] - terms[, 3]) / step^2
    list(
      value = -sum(terms[, 2]), gradient = (terms[, 1] - terms[, 3]) / (2 * step),
      information = diag(pmax(bends, 0), length(at))
    )
  }
  start <- to_working(point$scale, off_bounds(point$scale, at)) / unit
  mode <- new_point(point$objective, new_scale(length(at), unit = unit), start, point$information)
  if (is.finite(mode$value)) {
    mode <- with_curvature(maximise(mode, 0.01, 2 * flat_spread, penalty))
    floor <- diag(1 / flat_spread^2, length(at))
    scatter <- invert(mode$information + penalty(mode$at)$information + floor)
    new_component(1, mode$working, scatter * tcrossprod(unit))
  }
}

#' Add rounds to a pool until enough of its draws are effective
#' @param pool List from `new_pool()`.
#' @param effective Number of effective draws.
#' @inheritParams uniform_draws
#' @param weigh Function from a pool to that pool with its `weights`.
#' @noRd
grow_pool <- function(pool, effective, seed, weigh = weigh_by_objective) {
  smallest <- 150 + 25 * nrow(pool$working)
  if (length(pool$mixtures) == 0) pool <- enlarge_pool(pool, smallest, seed)
  for (round in seq_len(most_sampling_rounds)) {
    pool <- weigh(pool)
    if (sum(pool$weights > 0) < 2) fail_sampling()
    n <- length(pool$weights)
    shares <- proportions(pool$weights)
    reached <- min(effective_size(shares), heaviest_draw / max(shares))
    shortfall <- effective / reached - 1
    is_spent <- n >= most_draws_per_effective * effective || round == most_sampling_rounds ||
      isTRUE(pool$corrected >= most_corrections_per_effective * effective)
    if (shortfall <= 0 || is_spent) {
      return(pool)
    }
    pool$components <- refit_components(pool$components, pool$working, pool$weights)
    # Each round is more efficient than those before it.
    pool <- enlarge_pool(pool, ceiling(max(n * min(0.7 * shortfall, 1), smallest)), seed)
  }
}

#' @inheritParams grow_pool
#' @param n Whole number of draws.
#' @noRd
enlarge_pool <- function(pool, n, seed) {
  mixture <- with_defence(pool$components)
  stream <- draw_stream("parameters", length(pool$mixtures) + 1)
  x <- with_stream(seed, stream, draw_mixture(mixture, n))
  mixture <- lapply(mixture, function(each) replace(each, "share", n * each$share))
  pool$mixtures <- c(pool$mixtures, list(mixture))
  values <- checked(core_rough_values(pool$objective$handle, x), pool$objective$problem)
  if (length(pool$mixtures) == 1 && sum(is.finite(values)) < 2) fail_sampling()
  pool$log_intensity <- c(
    if (length(pool$log_intensity) > 0) {
      log_row_sums(cbind(pool$log_intensity, component_terms(mixture, pool$working)))
    },
    log_row_sums(component_terms(unlist(pool$mixtures, recursive = FALSE), x))
  )
  pool$log_target <- c(pool$log_target, values + colSums(pool$log_reference(x)))
  pool$working <- cbind(pool$working, x)
  pool
}

fail_sampling <- function() {
  fail("convergence", "The likelihood could not be computed at the draws of the parameters.")
}

weigh_by_objective <- function(pool) {
  replace(pool, "weights", list(from_logs(pool$log_target - pool$log_intensity)))
}

#' Weights whose largest is one, and which are zero in the infeasible region
#' @param logs Numeric vector, which is `NaN` there.
#' @noRd
from_logs <- function(logs) {
  is_feasible <- is.finite(logs)
  ifelse(is_feasible, exp(logs - max(logs[is_feasible], -Inf)), 0)
}

#' The draws of a pool that have any weight, in a random order
#' @inheritParams grow_pool
#' @return A list of their `working` values, their `weights`, which add up to one, and their
#'   `effective` number.
#' @noRd
finish_pool <- function(pool, seed) {
  kept <- which(pool$weights > 0)
  kept <- kept[order(uniform_draws(length(kept), seed, draw_stream("weights", 0)))]
  weights <- pool$weights[kept] / sum(pool$weights)
  list(
    working = pool$working[, kept, drop = FALSE], weights = weights,
    effective = effective_size(weights)
  )
}
