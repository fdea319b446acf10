# What all the replicates of a round share: their start, their gains and the filters' tuning.

# Newton's gains start as if this many times the longest run had gone before, or more. The iterates
# then stay near enough to their start that no curvature of the likelihood biases a short run.
least_offset <- 8

#' The first round's plan, with what the pilot says of its variance
#'
#' @param peak A point: where the replicates start.
#' @inheritParams tune_filters
#' @param report String: `"displacement"`, `"iterate"` or `"score"`. See `Report` in the core.
#' @return Plain data: the `plan`; each term's `unit` of error, and the `centre` of its reports;
#'   `pilot`, the variances in those units; the pilot's `score`; and `staleness`, how fast a move
#'   outdates the guide.
#' @noRd
first_setup <- function(peak, control, report, effort) {
  problem <- peak$objective$problem
  core <- peak$objective$core
  working <- peak$working
  newton <- newton_gain(peak)
  if (report == "score") {
    newton$unit <- sqrt(diag(invert(newton$gain)))
    newton$metric <- diag(1 / newton$unit, length(working))
  }
  tuning <- if (is_usual_method(control)) peak$objective$sampling
  tuning <- tuning %||% tune_filters(core, problem, working, control, effort)
  plan <- score_plan(tuning[!names(tuning) %in% c("level", "draws", "per_sweep")], working, control)
  errors <- 1 / (sqrt(diag(peak$information)) * search_slope(peak$scale, working))
  plan$errors <- pmin(errors, peak$scale$unit)
  is_prescribed <- control$estimator == "single_term" && !is.null(control$level_law) &&
    (report == "score" || !is.null(control$step))
  pilot <- if (!is_prescribed) find_pilot(peak, plan, control, report, newton, effort)
  none <- 0 * newton$unit
  estimate <- pilot$estimate %||%
    list(base = control$levels[1], variances = cbind(none), chains = 1, bias = none)

  plan[c("report", "start", "filtered_start")] <-
    list(report, unname(working), control$estimator != "single_term" || plan$burn_in > 0)
  is_centred <- report == "score" && control$estimator != "single_term"
  list(
    plan = if (report == "score") plan else with_gains(plan, newton, estimate, peak, control),
    unit = newton$unit, centre = if (is_centred) pilot$score else none, pilot = estimate,
    score = pilot$score, staleness = pilot$staleness
  )
}

#' Newton's gain on the working scale, and what takes a score to standard errors
#' @inheritParams move_point
#' @return A list of the matrices `gain` and `metric`, and `unit`: the standard errors, or one for a
#'   parameter that is held.
#' @noRd
newton_gain <- function(point) {
  slope <- search_slope(point$scale, point$working)
  gain <- bounded_covariance(point) * tcrossprod((!point$held) / slope)
  unit <- ifelse(point$held, 1, sqrt(diag(gain)))
  list(gain = gain, metric = gain / unit, unit = unit)
}

#' A plan with its gains: the user's, or Newton's with an offset that keeps the first steps calm
#' @inheritParams run_pilot
#' @param newton List from `newton_gain()`.
#' @param estimate List: the pilot's.
#' @inheritParams first_setup
#' @noRd
with_gains <- function(plan, newton, estimate, peak, control) {
  problem <- peak$objective$problem
  guard <- unname(ifelse(has_bound(free_terms(problem), problem$model), 1, Inf))
  if (is.null(control$step)) {
    plan$gain <- newton$gain
    plan$largest_step <- pmin(newton$unit, guard)
    # The iterates then stray by at most about an eighth of a standard error.
    plan$offset <- max(4, 16 * estimate$variances[, 1])
    return(plan)
  }
  steps <- match_steps(control$step, free_terms(problem))
  plan$gain <- diag(steps * !peak$held, length(guard))
  plan$largest_step <- guard
  plan
}

#' The user's gains, in the order of the free parameters
#' @inheritParams ubmsa_control
#' @param terms Character vector.
#' @noRd
match_steps <- function(step, terms) {
  matched <- if (is.null(names(step))) step else step[terms]
  if (anyNA(matched) || !length(matched) %in% c(1, length(terms))) {
    fail("argument", "{.arg step} needs one number, or one for each of {.code {terms}}.")
  }
  unname(matched)
}

#' Warn if the user's gains overshoot for the whole of a run
#'
#' Iteration n is stable if the gain times the information is below `2 * n`.
#'
#' @inheritParams run_pilot
#' @inheritParams first_setup
#' @param longest Whole number of iterations.
#' @noRd
warn_about_step <- function(plan, peak, control, longest) {
  if (is.null(control$step)) {
    return(invisible())
  }
  slope <- search_slope(peak$scale, plan$start)
  scaled <- peak$observed * tcrossprod(slope * sqrt(diag(plan$gain)))
  excess <- max(eigen(scaled, symmetric = TRUE, only.values = TRUE)$values) / (2 * longest)
  if (excess > 1) {
    caution_now("step", c(
      "{.arg step} is too large: every iteration overshoots the maximum, so the result is noise.",
      i = "It would have to be {signif(excess, 2)} times smaller for even the last one to settle.
           Leave {.arg step} out, to have it chosen."
    ))
  }
}
