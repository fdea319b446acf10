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
#'   `pilot`, the variances in those units; and `staleness`, how fast a move outdates the guide.
#' @noRd
first_setup <- function(peak, control, report, effort) {
  surface <- peak$surface
  problem <- surface$problem
  core <- surface$core
  working <- point_working(peak)
  newton <- newton_gain(peak, 1 / (if (control$pilot) flat_error else pilot_reach)^2)
  if (report == "score") {
    newton$unit <- sqrt(diag(scaled_inverse(newton$gain)))
    newton$metric <- diag(1 / newton$unit, length(working))
  }
  pilot <- if (is_usual_method(control)) peak$pilot
  is_prescribed <- control$estimator == "single_term" && !is.null(control$level_law) &&
    (report == "score" || !is.null(control$step))
  if (is_prescribed) {
    plan <- score_plan(tune_filters(core, problem, working, control, effort), working, control)
    none <- 0 * newton$unit
    estimate <- list(base = control$levels[1], variances = cbind(none), chains = 1, bias = none)
  } else {
    pilot <- pilot %||% run_pilot(peak, control, newton$metric, rough_error, effort)
    plan <- pilot$plan
    estimate <- checked(core_pilot_estimate(pilot, plan, newton$metric), problem)
  }
  warn_about_mixing(plan, problem)

  plan[c("report", "start", "filtered_start")] <-
    list(report, unname(working), control$estimator != "single_term" || plan$burn_in > 0)
  is_centred <- report == "score" && control$estimator != "single_term"
  list(
    plan = if (report == "score") plan else with_gains(plan, newton, estimate, peak, control),
    unit = newton$unit, centre = if (is_centred) pilot$score else 0 * newton$unit, pilot = estimate,
    staleness = if (length(pilot$guide_information) > 0) {
      sqrt(sum(pilot$guide_information * newton$gain))
    }
  )
}

#' The inverse of a covariance matrix whose variables may be in very different units
#' @param covariance Numeric matrix.
#' @noRd
scaled_inverse <- function(covariance) {
  scales <- tcrossprod(sqrt(diag(covariance)))
  solve(covariance / scales, tol = 0) / scales
}

#' A plan with its gains: the user's, or Newton's with an offset that keeps the first steps calm
#' @inheritParams can_run_forward
#' @param newton List from `newton_gain()`.
#' @param estimate List from `core_pilot_estimate()`.
#' @inheritParams first_setup
#' @noRd
with_gains <- function(plan, newton, estimate, peak, control) {
  problem <- peak$surface$problem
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
#' @inheritParams can_run_forward
#' @inheritParams first_setup
#' @param longest Whole number of iterations.
#' @noRd
warn_about_step <- function(plan, peak, control, longest) {
  if (is.null(control$step)) {
    return(invisible())
  }
  slope <- search_slope(peak$surface$coordinates, plan$start)
  scaled <- -peak$hessian * tcrossprod(slope * sqrt(diag(plan$gain)))
  excess <- max(eigen(scaled, symmetric = TRUE, only.values = TRUE)$values) / (2 * longest)
  if (excess > 1) {
    caution_now("step", c(
      "{.arg step} is too large: every iteration overshoots the maximum, so the result is noise.",
      i = "It would have to be {signif(excess, 2)} times smaller for even the last one to settle.
           Leave {.arg step} out, to have it chosen."
    ))
  }
}
