# The pilot: short chains at the start of the replicates, which choose the base level and measure
# the variances that size the rounds.

# Their mean score moves that start. The bias of the replicates' Newton step is the error of its
# gain times its length, so the pilot leaves it short: this many tolerances, and at most so many
# standard errors.
pilot_error_share <- 2.5
loosest_pilot_error <- 0.15
# With a smaller effective share, the draws at a peak understate its error, and are no pilot.
piloting_share <- 0.8
# The cuts keep the bias of a scheme's first level below about this many standard errors, and less
# if its steps are shorter than they allow.
largest_first_bias <- 0.5

#' A plan for chains that stay at one value of the parameters, and report their mean score
#' @inheritParams at_level
#' @inheritParams tune_filters
#' @noRd
score_plan <- function(tuning, working, control) {
  # A sweep passes forwards and perhaps backwards, and its gradient is taken along several noises.
  noises <- if (tuning$scheme %in% c("forward", "flow")) 48 else 8 * (1 + isTRUE(tuning$metropolis))
  lanes <- (1 + tuning$backward) * tuning$particles + noises
  c(tuning, list(
    report = "score", start = unname(working), gain = diag(0, length(working)), offset = 0,
    largest_step = numeric(length(working)), filtered_start = TRUE,
    control_variates = control$control_variates, sweep_cost = tuning$nodes * lanes
  ))
}

#' What a pilot finds at a peak
#' @inheritParams run_pilot
#' @inheritParams first_setup
#' @param newton List from `newton_gain()`.
#' @return As from `run_pilot()`, with the `staleness`: how fast a move outdates the guide.
#' @noRd
find_pilot <- function(peak, plan, control, report, newton, effort) {
  core <- peak$objective$core
  problem <- peak$objective$problem
  pilot <- if (report == "displacement" && is_usual_method(control)) pilot_from_draws(peak)
  pilot <- pilot %||% run_pilot(core, problem, plan, control, newton$metric, effort)
  information <- checked(core_guide_information(core, plan), problem)
  c(pilot, staleness = if (length(information) > 0) sqrt(sum(information * newton$gain)))
}

#' The pilot's chains, as from `core_pilot()`
#' @inheritParams tune_filters
#' @param plan List from `score_plan()`.
#' @param metric Numeric matrix that takes a score to standard errors.
#' @noRd
run_pilot <- function(core, problem, plan, control, metric, effort) {
  # The limit on work must still pay for a few thousand sweeps at the base.
  affordable <- floor(log2(control$max_work / (4000 * plan$sweep_cost)))
  request <- list(
    metric = metric, error = min(pilot_error_share * effort$tolerance, loosest_pilot_error),
    final_error = effort$tolerance,
    most_work = effort$most_work / 20,
    largest_bias = min(plan$coarsest_step, 1) * largest_first_bias,
    lowest_base = control$levels[1] %||% plan$first_level,
    highest_base = control$levels[1] %||% min(max(affordable, plan$first_level + 1), 10)
  )
  spend(effort, problem, function(...) core_pilot(core, plan, request, ..., effort$threads))
}

#' The same from a peak's own draws, or `NULL` if they cannot serve
#'
#' They say nothing of other levels, nor of a maximum that holds some parameters.
#'
#' @inheritParams settle
#' @noRd
pilot_from_draws <- function(peak) {
  sampling <- peak$objective$sampling
  if (!isTRUE(sampling$order == 0) || any(peak$held) || peak$share < piloting_share) {
    return(NULL)
  }
  objective <- peak$objective
  variances <- cbind(peak$errors^2 * objective$sweeps)
  list(
    estimate = list(base = 0, variances = variances, chains = objective$chains, bias = 0 * peak$at),
    score = peak$gradient * search_slope(peak$scale, peak$working)
  )
}
