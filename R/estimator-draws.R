# Correcting the objective: how many draws from the CPF it gets, and what its values are worth.

fewest_draws <- 32
usual_draws <- 64
most_draws <- 4096
# The draws' steps times their states, which is what one value of the objective costs.
draw_budget <- 1e6
# The error in log-likelihood with which anchors are compared.
anchor_error <- 0.1

#' How to draw from the smoother at some parameters
#' @inheritParams tune_filters
#' @param draws Whole number: as many as are wanted.
#' @param budget Number: see `draw_budget`.
#' @return A tuning, with the `level` and the number of `draws`.
#' @noRd
choose_sampling <- function(core, problem, working, effort, draws = usual_draws,
                            budget = draw_budget) {
  tuning <- tune_filters(core, problem, working, usual_control, effort)
  # A bridge's pieces are several times as long as those of forward steps.
  tuning$level <- tuning$first_level + (tuning$scheme %in% c("trapezoid", "euler"))
  with_draws(tuning, problem, draws, budget)
}

with_draws <- function(sampling, problem, draws, budget = draw_budget) {
  affordable <- budget / (sampling$nodes * 2^sampling$level * length(problem$model$states))
  sampling$draws <- fewest_draws * max(floor(min(draws, affordable, most_draws) / fewest_draws), 1)
  sampling
}

#' A point, on a corrected objective that is anchored there. Its value is zero.
#' @inheritParams move_point
#' @param ... Passed to `choose_sampling()`.
#' @inheritParams new_objective
#' @noRd
corrected_point <- function(point, ..., sampling = NULL) {
  old <- point$objective
  sampling <- sampling %||% choose_sampling(old$core, old$problem, point$working, old$effort, ...)
  move_point(
    point,
    objective = new_objective(old$core, old$problem, point$working, old$effort, sampling)
  )
}

#' The draws that would place a corrected objective's maximum to some error
#' @inheritParams move_point
#' @param error Number of standard errors.
#' @noRd
draws_needed <- function(point, error) {
  point$objective$sampling$draws * (max(maximum_errors(point)) / error)^2
}

#' The true log-likelihood at an objective's anchor, which draws alone do not give
#' @inheritParams objective_value
#' @param error Number: the simulation error aimed at.
#' @return A list of `estimate` and `mc.error`.
#' @noRd
anchor_loglik <- function(objective, error = anchor_error) {
  effort <- objective$effort
  sampling <- objective$sampling
  control <- usual_control
  control$levels <- sampling$level + c(0, sampling$order > 0)
  # Many anchors may be measured, so each has a small share of the work.
  control$max_work <- effort$most_work / 20
  request <- list(
    control = control, tolerance = error, threads = effort$threads, seed = effort$seed,
    stream = function(level, round) next_stream(effort)
  )
  problem <- move_problem(objective$problem, objective$anchor)
  measure_levels(objective$core, problem, sampling, request)[c("estimate", "mc.error")]
}

#' A point of a corrected objective whose values are true log-likelihoods, with their `error`
#' @inheritParams move_point
#' @inheritParams anchor_loglik
#' @noRd
calibrated <- function(point, error = anchor_error) {
  objective <- point$objective
  if (is.null(objective$sampling) || isTRUE(objective$aim <= error)) {
    return(point)
  }
  found <- anchor_loglik(objective, error)
  point$value <- point$value + found$estimate - objective$offset
  point$objective[c("offset", "error", "aim")] <- list(found$estimate, found$mc.error, error)
  point
}
