# Values of the parameters that carry their uncertainty into states, forecasts and paths.

# Each value costs a run of the smoother, so several draws share one.
fewest_values <- 400
draws_per_value <- 20
# A batch's quantiles would be too close together with fewer values than this.
values_for_quantiles <- 100
# Where a likelihood is flat, the standard deviation on the search scale that holds the values.
flat_spread <- 3
# A flat likelihood may run on to any rate, but no smoother could follow. So values are left out if
# the gaps call for over this many times the pieces that they do at the estimate.
farthest_growth <- 24

#' Equally weighted values of a basis' free parameters
#' @inheritParams basis_problem
#' @inheritParams sde_states
#' @return `NULL` if they stay at the estimate, or else a matrix on the working scale with a column
#'   for each. Repeats are side by side, so distant columns are independent.
#' @noRd
draw_parameters <- function(basis, draws, seed) {
  if (basis$kind == "estimate") {
    return(NULL)
  }
  seed <- resolve_seed(seed %||% fit_result(basis$fit)$seed)
  count <- min(max(fewest_values, draws %/% draws_per_value), draws)
  effective <- 1.25 * max(count, fewest_values)
  sample <- basis$posterior %||% sample_likelihood(basis$fit, effective, seed)
  offset <- uniform_draws(1, seed, draw_stream("parameters", 0))
  sample$working[, resample_evenly(sample$weights, count, offset), drop = FALSE]
}

#' A weighted sample in proportion to a fit's likelihood
#' @inheritParams current_fit
#' @inheritParams grow_pool
#' @return A list from `finish_pool()`.
#' @noRd
sample_likelihood <- function(fit, effective, seed) {
  problem <- likelihood_problem(fit)
  point <- start_point(problem, seed)
  scale <- point$scale
  terms <- free_terms(problem)
  errors <- fit$std.error[match(terms, fit$term)] * search_slope(scale, point$working) /
    unname(map_parameters(problem, point$working, "slope"))
  errors <- abs(errors)
  # The unit of a parameter with no bounds says nothing of how well it is known.
  spread <- pmax(flat_spread, 10 * errors * !has_bound(terms, problem$model), na.rm = TRUE)
  log_reference <- function(working) {
    log(search_slope(scale, working)) - ((to_search(scale, working) - point$at) / spread)^2 / 2
  }
  inside <- which(pmin(point$at - scale$lower, scale$upper - point$at) > 2 * errors)
  pool <- new_pool(point, log_reference, fit_result(fit)$peaks)
  growths <- numeric()
  pool <- grow_pool(pool, effective, seed, function(pool) {
    new <- setdiff(seq_along(pool$log_target), seq_along(growths))
    growths[new] <<- vapply(new, function(i) pieces_growth(point, pool$working[, i]), 1)
    pool$log_target[!(growths <= farthest_growth)] <- NaN
    pool <- weigh_by_objective(pool)
    moves <- (to_search(scale, pool$working) - point$at) / errors
    replace(pool, "weights", list(centred_weights(moves[inside, , drop = FALSE], pool$weights)))
  })
  sample <- finish_pool(pool, seed)
  if (sample$effective < effective / 2) {
    caution("weights", c(
      "The uncertainty of the parameters rests on only {floor(sample$effective)} effective draws, so
       the result may be wrong.",
      i = "The likelihood is far from normal. Hold a parameter with {.arg fixed}, or give a prior."
    ))
  }
  sample
}

#' Weights with a gradient correction, which leaves about half of the draws on each side of zero
#'
#' Left alone, draws would gather where the likelihood is broad, and not only where it is high. They
#' would then disagree with the likelihood intervals, whose middle is the estimate. This also takes
#' out the error in the approximation's peak.
#'
#' @param moves Numeric matrix with a column for each draw: its standard errors from the estimate.
#' @inheritParams effective_size
#' @noRd
centred_weights <- function(moves, weights) {
  kept <- which(weights > 0)
  if (nrow(moves) == 0 || length(kept) == 0) {
    return(weights)
  }
  # A softened sign, so that far draws gain little.
  sides <- asinh(2 * moves[, kept, drop = FALSE])
  # Few draws may all lie on one side, where no correction could balance them.
  damping <- 1 / effective_size(weights)
  logs <- function(slopes) log(weights[kept]) + c(slopes %*% sides)
  shares <- function(slopes) proportions(from_logs(logs(slopes)))
  slopes <- stats::nlminb(
    numeric(nrow(sides)),
    function(slopes) log_row_sums(rbind(logs(slopes))) + damping * sum(slopes^2) / 2,
    function(slopes) c(sides %*% shares(slopes)) + damping * slopes,
    function(slopes) {
      stats::cov.wt(t(sides), shares(slopes), method = "ML")$cov + diag(damping, length(slopes))
    },
    control = list(rel.tol = 1e-6)
  )$par
  replace(weights, kept, shares(slopes))
}

#' Share a batch of draws among a sampler's values of the parameters
#'
#' Successive batches take successive values, and go round again when those run out.
#'
#' @inheritParams draw_states
#' @param draw Function of a sampler, a number of draws and an index, which gives a matrix with a
#'   row for each draw.
#' @param draws Whole number: the draws of all the batches.
#' @param fewest Whole number: the least number of values that a batch uses.
#' @return A matrix of `n` rows, which take the values in turn.
#' @noRd
over_parameters <- function(sampler, n, index, draw, draws, fewest = 1) {
  if (is.null(sampler$values)) {
    return(draw(sampler, n, index))
  }
  total <- ncol(sampler$values)
  count <- min(max(ceiling(total * n / draws), fewest), n, total)
  turns <- rep_len(seq_len(count), n)
  sizes <- tabulate(turns)
  parts <- lapply(seq_len(count), function(i) {
    number <- (index - 1) * count + i
    sampler$problem <- move_problem(sampler$problem, sampler$values[, (number - 1) %% total + 1])
    draw(sampler, sizes[i], number)
  })
  do.call(rbind, parts)[order(order(turns)), , drop = FALSE]
}

#' `summarise_draws()`, with the draws shared among a sampler's values of the parameters
#' @inheritParams summarise_draws
#' @inheritParams over_parameters
#' @noRd
summarise_over_parameters <- function(sampler, draws, level, draw) {
  summarise_draws(sampler, draws, level, function(n, index) {
    over_parameters(sampler, n, index, draw, draws, values_for_quantiles)
  })
}
