# The pilot: short chains that measure how far the approximate likelihood is from the true one.

# A first measurement of the score need only be this good, in standard errors.
rough_error <- 0.3
# It takes no more chains once it has this many, since its peak may yet be dropped.
most_rough_chains <- 40
# A pilot builds on the one before after a move that is shorter than this on the search scale.
nearby_move <- 0.25
# Past this standard error on the search scale, a noisy score cannot place a maximum. The pilot
# moves along such a direction as if it had this one, and the replicates hold it.
pilot_reach <- 2
# The cuts keep the bias of a scheme's first level below about this many standard errors, and less
# if its steps are shorter than they allow.
largest_first_bias <- 0.5
# Another scheme is tried if the replicates would take this many times the pilot's work.
trial_share <- 5
# Forward steps must seem to take at most this share of a bridge's work. Their coupled sides can
# part for long, which a few short chains seldom show.
forward_work_share <- 0.5
# Independent chains or filters whose spread gives an error.
error_batches <- 8

#' A plan for chains that stay at one value of the parameters, and report their mean score
#' @inheritParams at_level
#' @inheritParams tune_filters
#' @noRd
score_plan <- function(tuning, working, control) {
  # A sweep passes forwards and perhaps backwards, and its gradient is taken along several noises.
  noises <- if (tuning$scheme == "forward") 48 else 8 * (1 + isTRUE(tuning$metropolis))
  lanes <- (1 + tuning$backward) * tuning$particles + noises
  c(tuning, list(
    report = "score", start = unname(working), gain = diag(0, length(working)), offset = 0,
    largest_step = numeric(length(working)), filtered_start = TRUE,
    control_variates = control$control_variates, sweep_cost = tuning$nodes * lanes
  ))
}

#' Tune the filters at one value of the parameters, and run the pilot's chains there
#'
#' @inheritParams point_working
#' @inheritParams tune_filters
#' @param metric Numeric matrix that takes a score to the units of `error`.
#' @param error Number: the simulation error aimed at.
#' @param earlier `NULL`, or a pilot from nearby. What it settled is not tried again.
#' @return List from `core_pilot()`, with its `plan`; and `contested`, the work for which it was
#'   found better than the other scheme, or 0.
#' @noRd
run_pilot <- function(point, control, metric, error, effort, earlier = NULL) {
  core <- point$surface$core
  problem <- point$surface$problem
  working <- point_working(point)
  scales <- point$surface$coordinates$unit
  slope <- search_slope(point$surface$coordinates, working)
  request <- list(
    metric = metric, error = error, final_error = effort$tolerance,
    most_work = effort$most_work / 20, has_moved = FALSE,
    most_chains = if (error > loosest_pilot_error[["regular"]]) most_rough_chains else Inf
  )
  # The tuning and the difference of levels change slowly with the parameters.
  if (!is.null(earlier) && max(abs(working - earlier$plan$start) / scales) < nearby_move) {
    moved <- utils::modifyList(request, list(has_moved = TRUE, error = Inf))
    moved <- c(moved, base_range(earlier$plan, control, earlier))
    plan <- replace(earlier$plan, "start", list(unname(working)))
    pilot <- c(pilot_chains(core, problem, plan, moved, earlier, effort), earlier["contested"])
  } else {
    pilot <- begin_pilot(point, control, request, effort, earlier)
  }
  # A long step need not be placed precisely.
  step <- max(abs(metric %*% (pilot$score - point$gradient * slope)))
  request$error <- max(error, step / (2 * sqrt(length(working))))
  if (max(pilot$errors) <= request$error) {
    return(pilot)
  }
  request <- c(request, base_range(pilot$plan, control, pilot))
  c(pilot_chains(core, problem, pilot$plan, request, pilot, effort), pilot["contested"])
}

#' The first few chains at a point, with the scheme that needs the least work there
#' @inheritParams run_pilot
#' @inheritParams pilot_chains
#' @noRd
begin_pilot <- function(point, control, request, effort, earlier) {
  core <- point$surface$core
  problem <- point$surface$problem
  coordinates <- point$surface$coordinates
  working <- point_working(point)
  curvatures <- abs(diag(point$hessian)) * search_slope(coordinates, working)^2
  plan_for <- function(bridge) {
    control$bridge <- bridge
    plan <- score_plan(tune_filters(core, problem, working, control, effort), working, control)
    c(plan, list(errors = pmin(1 / sqrt(curvatures), coordinates$unit)))
  }
  begin <- function(plan, most_steps = Inf) {
    bases <- base_range(plan, control, earlier)
    bases$highest_base <- min(bases$highest_base, max(floor(log2(most_steps / plan$nodes)), 0))
    pilot_chains(core, problem, plan, c(request, bases), NULL, effort)
  }
  needed <- function(pilot) {
    estimate <- checked(core_pilot_estimate(pilot, pilot$plan, request$metric), problem)
    checked(core_allocate(estimate, pilot$plan, free_request(effort$tolerance)), problem)$work
  }

  # Forward steps have to win afresh at each place.
  contested <- if (identical(earlier$plan$scheme, "forward")) 0 else earlier$contested %||% 0
  pilot <- begin(plan_for(control$bridge))
  # Where much happens within a gap, steps that run forward can be far less noisy than bridges.
  is_dear <- needed(pilot) > trial_share * max(pilot$last_work, contested)
  if (is_dear && can_run_forward(core, pilot$plan, control)) {
    contested <- needed(pilot)
    other <- unless_failed(try_forward(plan_for("forward"), pilot, begin))
    if (!is.null(other) && isTRUE(needed(other) < forward_work_share * contested)) pilot <- other
  }
  c(pilot, contested = contested)
}

#' A pilot of forward steps, or `NULL` if they take many more steps than a bridge or mix worse
#' @inheritParams can_run_forward
#' @param bridged List from `pilot_chains()`.
#' @param begin Function from a plan, and the most steps that it may take, to a pilot.
#' @noRd
try_forward <- function(plan, bridged, begin) {
  most_steps <- bridged$plan$nodes * 2^(bridged$base + 1)
  is_fit <- plan$nodes <= 2 * most_steps && plan$renewal >= bridged$plan$renewal / 2
  if (isTRUE(is_fit)) begin(plan, most_steps)
}

#' @inheritParams run_pilot
#' @param plan List from `score_plan()`.
#' @noRd
can_run_forward <- function(core, plan, control) {
  traits <- core_describe(core)
  all(
    control$bridge == "auto", plan$scheme %in% c("trapezoid", "euler"), plan$follows_guide,
    plan$backward,
    traits$smooth_observations, !traits$has_exact_readings
  )
}

#' The base levels that a pilot may try, and what is known of the bias of the lowest
#' @inheritParams run_pilot
#' @inheritParams can_run_forward
#' @noRd
base_range <- function(plan, control, earlier) {
  if (!identical(earlier$plan$scheme, plan$scheme)) {
    largest_bias <- min(plan$coarsest_step, 1) * largest_first_bias
    earlier <- list(base = plan$first_level, largest_bias = largest_bias)
  }
  # The limit on work must still pay for a few thousand sweeps at the base.
  affordable <- floor(log2(control$max_work / (4000 * plan$sweep_cost)))
  list(
    largest_bias = earlier$largest_bias, lowest_base = control$levels[1] %||% earlier$base,
    highest_base = control$levels[1] %||% min(max(affordable, earlier$base + 1), 10)
  )
}

#' @inheritParams run_pilot
#' @inheritParams can_run_forward
#' @param request List: see `PilotRequest` in the core.
#' @param begun `NULL` to begin a pilot, or one to extend.
#' @noRd
pilot_chains <- function(core, problem, plan, request, begun, effort) {
  pilot <- spend(effort, problem, function(...) {
    core_pilot(core, plan, request, begun, ..., effort$threads)
  })
  sweeps <- vapply(pilot$scores, ncol, 1) * (pilot$length + plan$burn_in + 1)
  steps <- 2^pilot$base * c(1, 3)[seq_along(sweeps)]
  difference <- if (length(sweeps) > 1) request$metric %*% rowMeans(pilot$scores[[2]]) else 0
  c(pilot, list(
    plan = plan, last_work = plan$sweep_cost * sum(sweeps * steps),
    certain_bias = max(abs(difference) / (1 - 2^-max(plan$order, 1)) - pilot$errors)
  ))
}

#' Newton's gain on the working scale, and what takes a score to standard errors
#' @inheritParams point_covariance
#' @return A list of the matrices `gain` and `metric`, and `unit`: the standard errors, or one for a
#'   parameter that is held.
#' @noRd
newton_gain <- function(point, least = 1 / flat_error^2) {
  slope <- search_slope(point$surface$coordinates, point_working(point))
  gain <- point_covariance(point, least) / tcrossprod(slope)
  unit <- ifelse(point$held, 1, sqrt(diag(gain)))
  list(gain = gain, metric = gain / unit, unit = unit)
}

#' The simulation error of a weighted sum of a pilot's score
#' @param pilot List from `run_pilot()`.
#' @param weights Numeric vector.
#' @noRd
pilot_error <- function(pilot, weights) {
  variances <- vapply(pilot$scores, FUN.VALUE = 1, function(scores) {
    stats::var(c(weights %*% scores)) / ncol(scores)
  })
  sqrt(sum(variances * c(1, 1 / (1 - 2^-pilot$plan$order))[seq_along(variances)]^2))
}

#' A measurement, shrunk towards zero as by James and Stein
#' @param value,error Numbers.
#' @noRd
shrink <- function(value, error) {
  if (abs(value) > error) value - error^2 / value else 0
}
