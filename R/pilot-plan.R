#' Plan the replicates: their start, gains and base level, and what each level will cost in variance
#'
#' Every choice rests on counted work and seeded draws, never on the clock.
#'
#' @inheritParams new_engine
#' @param report String: `"estimate"` or `"iterate"` for stochastic approximation, or `"score"`.
#' @param threads Whole number.
#' @param tolerance Number: the largest simulation error aimed at, in the plan's units.
#' @return Plain data: `engine`; `recipe`, for the core; `base`, a level; `unit`, each term's scale
#'   on the user's side; `forecast`, in those units (see `measure_levels()`); and `work`.
#' @noRd
new_plan <- function(problem, control, report, seed, threads, tolerance = 0.05) {
  engine <- new_engine(problem, control, seed)
  usual <- ubmsa_control(cuts = control$cuts)
  is_usual <- engine$is_surveyed && control$bridge == "auto"
  usual_engine <- if (is_usual) engine else new_engine(problem, usual, seed)
  information <- measure_information(
    problem, usual_engine, max(usual_engine$first_level, 1), 0.06, 512L, seed, threads
  )
  covariance <- information$covariance
  slope <- abs(map_parameters(problem, working_values(problem), "slope"))
  if (report == "score") {
    spread <- sqrt(diag(scaled_inverse(covariance)))
    metric <- diag(1 / spread, length(spread))
    unit <- spread / slope
  } else {
    metric <- covariance / sqrt(diag(covariance))
    unit <- sqrt(diag(covariance)) * slope
  }

  burn_in <- control$burn_in %||% burn_in_sweeps(engine)
  plan <- list(
    engine = engine, unit = unit, work = engine$setting$work + information$work,
    recipe = score_recipe_at(problem, engine, control$control_variates, burn_in)
  )
  plan$recipe[c("gain", "largest_step")] <- list(covariance, sqrt(diag(covariance)))
  measure <- function(plan) measure_levels(plan, problem, control, metric, seed, threads)
  plan <- choose_base(plan, control, measure, aimed_share * tolerance)
  plan$recipe$report <- report
  plan$recipe$filtered_start <- control$estimator != "single_term" || plan$recipe$burn_in > 0
  if (report == "score") plan else choose_gains(plan, problem, control)
}

#' The inverse of a covariance matrix whose variables may be in very different units
#' @param covariance Numeric matrix.
#' @noRd
scaled_inverse <- function(covariance) {
  scales <- tcrossprod(sqrt(diag(covariance)))
  solve(covariance / scales, tol = 0) / scales
}

#' Set the gains: the user's, or Newton's with an offset that keeps the first steps calm
#' @inheritParams choose_base
#' @inheritParams new_plan
#' @noRd
choose_gains <- function(plan, problem, control) {
  terms <- free_terms(problem)
  guard <- ifelse(has_bound(terms, problem$model), 1, Inf)
  if (!is.null(control$step)) {
    plan$recipe$gain <- diag(match_steps(control$step, terms), length(terms))
    plan$recipe$largest_step <- guard
    return(plan)
  }
  plan$recipe$largest_step <- pmin(plan$recipe$largest_step, guard)
  # The iterates then stray by at most about an eighth of a standard error.
  plan$recipe$offset <- max(4, 16 * plan$forecast$base)
  if (control$pilot) {
    plan$recipe$start <- plan$recipe$start + last_correction(plan)
  }
  plan
}

#' The Newton step that the pilot's last chains call for, where it stands out from their noise
#' @inheritParams choose_base
#' @noRd
last_correction <- function(plan) {
  step <- drop(plan$recipe$gain %*% plan$forecast$score)
  size <- max(step^2 / diag(plan$recipe$gain))
  noise <- max(plan$forecast$bias_error)^2 + max(plan$forecast$base) / 64
  if (size > 0) step * max(0, 1 - noise / size) / max(1, sqrt(size)) else step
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
