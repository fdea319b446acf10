# Correcting the objective: how many draws from the CPF it gets, and what its values are worth.

fewest_draws <- 32
usual_draws <- 64
most_draws <- 4096
# The operations that one gradient of the objective may spend on its draws.
draw_budget <- 3e7
# Where the usual draws are too few, a gradient may cost more: in a climb, and in the last
# curvature, which takes only a few.
ample_budgets <- c(climb = 6, curvature = 24) * draw_budget
# The weights' tails are then heavy, and more particles cut the variance by more than they cost.
noisy_particles <- 64L
# The relative simulation error aimed at in a standard error.
curvature_error <- 0.04
# The error in log-likelihood with which anchors are compared, and the operations that particle
# filters may spend to reach it.
anchor_error <- 0.1
anchor_budget <- 5e9

#' How to draw from the smoother at some parameters
#' @inheritParams tune_filters
#' @param draws Whole number: as many as are wanted.
#' @param budget Number: see `draw_budget`.
#' @param level Whole number: the least level.
#' @return A tuning, with the `level`, and the number of `draws` in all and `per_sweep`.
#' @noRd
choose_sampling <- function(core, problem, working, effort, draws = usual_draws,
                            budget = draw_budget, level = 0) {
  tuning <- tune_filters(core, problem, working, usual_control, effort)
  # A bridge's pieces are several times as long as those of forward steps.
  usual <- tuning$first_level + (tuning$scheme %in% c("trapezoid", "euler"))
  tuning$level <- if (tuning$order == 0) 0 else max(usual, level)
  with_draws(tuning, draws, budget)
}

with_draws <- function(sampling, draws, budget = draw_budget) {
  affordable <- budget / (sampling$nodes * 2^sampling$level * sampling$operations)
  sampling$draws <- fewest_draws * max(floor(min(draws, affordable, most_draws) / fewest_draws), 1)
  if (sampling$draws > usual_draws && sampling$particles < noisy_particles) {
    sampling$kinship <- sampling$kinship * sampling$particles / noisy_particles
    sampling$particles <- noisy_particles
  }
  replace(sampling, "per_sweep", draws_per_sweep(sampling, 0.25))
}

#' A point, on a corrected objective that is anchored there. Its value is zero.
#' @inheritParams move_point
#' @param ...,level Passed to `choose_sampling()`.
#' @inheritParams new_objective
#' @noRd
corrected_point <- function(point, ..., level = point$objective$sampling$level, sampling = NULL) {
  old <- point$objective
  sampling <- sampling %||%
    choose_sampling(old$core, old$problem, point$working, old$effort, ..., level = level)
  move_point(
    point,
    objective = new_objective(old$core, old$problem, point$working, old$effort, sampling)
  )
}

#' The largest variance of one draw's Newton step, in standard errors
#' @inheritParams move_point
#' @param errors Numeric vector from `maximum_errors()`.
#' @noRd
draw_variance <- function(point, errors = maximum_errors(point)) {
  point$objective$sampling$draws * max(errors)^2
}

#' About the relative simulation error of the standard errors from a point's draws
#' @inheritParams move_point
#' @param variance Number: from `draw_variance()`.
#' @noRd
curvature_noise <- function(point, variance) {
  # As in Louis' identity, the information is a mean less a variance of the draws' scores.
  # Few paths cross a kink between two gradients, and each that does counts for much.
  sampling <- point$objective$sampling
  crossings <- sampling$has_kinks / difference_steps[["kinked"]]
  sqrt(variance * (1 + variance + crossings) / 2 / sampling$draws)
}

#' A corrected point on enough draws for its curvature
#' @inheritParams curvature_noise
#' @param error Number: the relative simulation error aimed at in a standard error.
#' @inheritParams choose_sampling
#' @noRd
with_ample_draws <- function(point, variance, error, budget) {
  first <- point$objective$sampling
  wanted <- first$draws * (curvature_noise(point, variance) / error)^2
  sampling <- with_draws(first, wanted, budget)
  if (sampling$draws <= first$draws) {
    return(point)
  }
  corrected_point(point, wanted, budget, sampling = if (!is_outgrown(point)) sampling)
}

#' Should a new anchor at a point have its gaps cut afresh?
#' @inheritParams move_point
#' @noRd
is_outgrown <- function(point) {
  wanted_pieces(list(point)) > sqrt(trusted_growth) * point$objective$pieces
}

#' The true log-likelihood at an objective's anchor, which draws alone do not give
#' @inheritParams objective_value
#' @param error Number: the simulation error aimed at.
#' @return A list of `estimate` and `mc.error`.
#' @noRd
anchor_loglik <- function(objective, error = anchor_error) {
  known <- objective$logliks
  key <- format(error)
  if (!is.null(known[[key]])) {
    return(known[[key]])
  }
  effort <- objective$effort
  sampling <- objective$sampling
  control <- usual_control
  control$levels <- sampling$level + c(0, sampling$order > 0)
  budget <- anchor_budget * anchor_error / error
  control$max_work <- budget / sampling$operations / level_work_share
  request <- list(
    control = control, tolerance = error, threads = effort$threads, seed = effort$seed,
    stream = function(level, round) next_stream(effort)
  )
  problem <- move_problem(objective$problem, objective$anchor)
  found <- measure_levels(objective$core, problem, sampling, request)
  # Two levels that are far apart are nowhere near their limit, and the coarser may be unstable.
  excess <- max(found$estimate - (attr(found, "finest") %||% Inf) - 1, 0)
  found[c("estimate", "mc.error")] <- list(found$estimate - excess, found$mc.error + excess)
  known[[key]] <- found
}

#' A point of one corrected objective, with values on the scale of another's
#'
#' Each objective says how far the log-likelihood moves from its anchor to the other's. Too few
#' effective draws make both say too little, so their errors are opposite. If they disagree,
#' particle filters may do better.
#'
#' @inheritParams move_point
#' @param reference A list from `new_objective()`.
#' @inheritParams anchor_loglik
#' @noRd
linked <- function(point, reference, error = anchor_error) {
  objective <- point$objective
  value_at <- function(objective, other) {
    move_point(point, to_search(point$scale, other$anchor), objective)
  }
  there <- value_at(reference, objective)
  back <- value_at(objective, reference)
  changes <- c(there$value - objective$offset, reference$offset - back$value)
  found <- c(mean(changes), sqrt(diff(changes)^2 + value_error(there)^2 + value_error(back)^2) / 2)
  if (!isTRUE(found[2] < 2 * error)) {
    logliks <- lapply(list(objective, reference), anchor_loglik, error)
    gain <- logliks[[1]]$estimate - logliks[[2]]$estimate
    noise <- sqrt(logliks[[1]]$mc.error^2 + logliks[[2]]$mc.error^2)
    is_degenerate <- logliks[[1]]$is_degenerate || logliks[[2]]$is_degenerate
    if (!isTRUE(found[2] < if (is_degenerate) Inf else noise)) {
      found <- c(gain + reference$offset - objective$offset, noise)
    }
  }
  point$objective$error <- found[2]
  shifted(point, found[1])
}

#' @inheritParams move_point
#' @param change Number to add to a point's value, and to all of its objective's.
#' @noRd
shifted <- function(point, change) {
  point$objective$offset <- point$objective$offset + change
  replace(point, "value", point$value + change)
}
