#' Plan the replicates: their start, gains and base level, and what each level will cost in variance
#'
#' Every choice rests on counted work and seeded draws, never on the clock.
#'
#' @inheritParams new_engine
#' @param report String: `"estimate"` or `"iterate"` for stochastic approximation, or `"score"`.
#' @param threads Whole number.
#' @return Plain data: `engine`; `recipe`, for the core; `base`, a level; `unit`, each term's scale
#'   on the user's side; `forecast`, in those units (see `measure_levels()`); and `work`.
#' @noRd
new_plan <- function(problem, control, report, seed, threads) {
  engine <- new_engine(problem, control, seed)
  usual <- ubmsa_control(cuts = control$cuts)
  is_usual <- engine$is_surveyed && control$bridge == "auto"
  usual_engine <- if (is_usual) engine else new_engine(problem, usual, seed)
  information <- measure_information(
    problem, usual_engine, max(usual_engine$first_level, 1), 0.06, 512L, seed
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

  plan <- list(
    engine = engine, unit = unit, work = engine$setting$work + information$work,
    recipe = list(
      report = "score", start = working_values(problem), gain = covariance, offset = 0,
      largest_step = sqrt(diag(covariance)), filtered_start = TRUE,
      burn_in = control$burn_in %||% burn_in_sweeps(engine)
    )
  )
  plan <- choose_base(plan, problem, control, metric, seed, threads)
  plan$recipe$report <- report
  plan$recipe$filtered_start <- control$estimator != "single_term"
  if (report == "score") plan else choose_gains(plan, problem, control)
}

#' The inverse of a covariance matrix whose variables may be in very different units
#' @param covariance Numeric matrix.
#' @noRd
scaled_inverse <- function(covariance) {
  scales <- tcrossprod(sqrt(diag(covariance)))
  solve(covariance / scales, tol = 0) / scales
}

#' Raise the base level until it is stable, close to the limit, and no cheaper to raise further
#' @param plan List, as `new_plan()` is building it.
#' @param metric Numeric matrix that takes a score to the plan's units.
#' @inheritParams new_plan
#' @noRd
choose_base <- function(plan, problem, control, metric, seed, threads) {
  is_given <- !is.null(control$levels)
  plan$base <- if (is_given) min(control$levels) else plan$engine$first_level
  last <- if (is_given) plan$base else 8
  repeat {
    tried <- tryCatch(
      measure_levels(plan, problem, control, metric, seed, threads),
      sdebridge_error_diverged = function(error) if (plan$base == last) stop(error)
    )
    if (plan$base == last || (!is.null(tried) && is_fine_enough(tried))) {
      return(tried)
    }
    plan$work <- tried$work %||% plan$work
    plan$base <- plan$base + 1
  }
}

#' @inheritParams choose_base
#' @noRd
is_fine_enough <- function(plan) {
  forecast <- plan$forecast
  # A base far from the limit leaves the replicates far to go, and its information is not the truth.
  all(forecast$bias - 3 * forecast$bias_error < 0.15) &&
    max(forecast$difference) < max(2 * forecast$base, 0.5)
}

#' Run short chains at the base level and at the first difference above it
#'
#' Adds the variates, and a `forecast` of: `base` and `difference`, n times the variance of a mean
#' of n sweeps; `bias`, an upper estimate of the base level's, with its `bias_error`; and `score`,
#' that of the continuous-time model on the working scale.
#'
#' @inheritParams choose_base
#' @noRd
measure_levels <- function(plan, problem, control, metric, seed, threads) {
  variates <- fit_variates(problem, control, plan$engine, plan$base, seed)
  plan$recipe$variates <- variates
  if (!is.null(control$level_law) && !is.null(control$step)) {
    return(plan)
  }
  batch <- 4 * max(plan$recipe$burn_in, 2)
  lengths <- batch * seq_len(8)
  coupled <- rep(c(plan$base < limits$level, FALSE), each = 2)
  tasks <- data.frame(
    level = plan$base + coupled, coupled = coupled, depth = length(lengths),
    stream = stream_for("calibration", 4 * plan$base + 1:4)
  )
  done <- run_on_threads(problem, control, plan, lengths, tasks, seed, threads)
  batch_means <- function(reports) {
    do.call(cbind, lapply(reports, function(means) increments(t(t(means) * seq_along(lengths)))))
  }
  difference <- batch_means(done$reports[1:2])
  base <- batch_means(done$reports[3:4])
  variance <- function(scores) batch * apply(metric %*% scores, 1, stats::var)
  to_limit <- 1 / (1 - 2^-plan$engine$order)
  error <- to_limit * sqrt(variance(difference) / (batch * ncol(difference)))
  plan$forecast <- list(
    base = variance(base), difference = variance(difference), bias_error = error,
    bias = to_limit * abs(drop(metric %*% rowMeans(difference))) + error,
    score = rowMeans(base) + to_limit * rowMeans(difference)
  )
  plan$work <- plan$work + variates$work + sum(done$costs)
  plan
}

#' The first column of a matrix, and the differences between its neighbouring columns
#' @param x Numeric matrix.
#' @noRd
increments <- function(x) {
  x - cbind(0, x[, -ncol(x), drop = FALSE])
}

#' Set the gains: the user's, or Newton's with an offset that keeps the first steps calm
#' @inheritParams choose_base
#' @noRd
choose_gains <- function(plan, problem, control) {
  terms <- free_terms(problem)
  is_bounded <- is.finite(problem$model$lower[terms]) | is.finite(problem$model$upper[terms])
  guard <- ifelse(is_bounded, 1, Inf)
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
  noise <- max(plan$forecast$bias_error)^2 + max(plan$forecast$base) / 128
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
