# Values of the parameters that carry their uncertainty into states, forecasts and paths.

# Each value costs a run of the smoother, so several draws share one.
fewest_values <- 200
draws_per_value <- 40
# A batch's quantiles would be too close together with fewer values than this.
values_for_quantiles <- 100
# Where a likelihood is flat, the standard deviation on the search scale that holds the values.
flat_spread <- 3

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
  sample <- basis$posterior %||% sample_likelihood(basis$fit, 2 * count, seed)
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
  errors <- fit$std.error[match(terms, fit$term)]
  is_inside <- !is.na(errors)
  # The unit of a parameter with no bounds says nothing of how well it is known.
  is_open <- is_inside & !has_bound(terms, problem$model)
  spread <- pmax(flat_spread, ifelse(is_open, 10 * errors / scale$unit, 0))
  # The gradient correction moves the approximation's peak to the estimate.
  correction <- -point$gradient * is_inside
  log_reference <- function(working) {
    move <- to_search(scale, working) - point$at
    log(search_slope(scale, working)) + correction * move - (move / spread)^2 / 2
  }
  pool <- grow_pool(new_pool(point, log_reference, fit_result(fit)$peaks), effective, seed)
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
