#' A run: a plan, and the replicates that are done or due
#'
#' @inheritParams new_plan
#' @return Plain data. `tasks` has a row per replicate. `reports` and `costs` have an entry for
#'   each, which is `NULL` or `NA` until it is done. `design` is described in allocation.R.
#' @noRd
new_run <- function(problem, control, report, tolerance, seed, threads) {
  plan <- new_plan(problem, control, report, seed, threads, tolerance)
  shortest <- control$iterations[1] %||% base_length(plan, aimed_share * tolerance)
  run <- list(
    problem = problem, control = control, plan = plan, tolerance = tolerance, seed = seed,
    shortest = shortest, design = matrix(0, 0, 0), tasks = NULL, reports = list(),
    costs = numeric(), rounds = 0
  )
  design <- wanted_design(run)
  if (!is.null(control$replicates)) {
    design <- design * control$replicates / sum(design[, 1])
  }
  add_round(run, design)
}

#' The particle-steps that a run has taken, its pilot included
#' @inheritParams wanted_design
#' @noRd
run_work <- function(run) {
  sum(run$problem$work, run$plan$work, run$costs, na.rm = TRUE)
}

#' Add replicates, whose number is fixed before any of them runs, within the limit on work
#' @inheritParams design_work
#' @noRd
add_round <- function(run, design) {
  wanted <- sum(design[, 1])
  affordable <- wanted * (run$control$max_work - run_work(run)) / design_work(run, design)
  run$is_limited <- affordable < wanted
  n <- min(ceiling(min(wanted, affordable) - 1e-6), limits$replicates)
  n <- max(n, if (run$rounds == 0) min(ceiling(wanted), 16) else 0)
  if (n == 0) {
    return(run)
  }
  design <- design * n / wanted
  run$rounds <- run$rounds + 1
  stream <- stream_for("allocation", run$rounds)
  uniforms <- if (run$control$estimator == "single_term") {
    uniform_draws(n, run$seed, stream)
  } else {
    (seq_len(n) - uniform_draws(1, run$seed, stream)) / n
  }
  cells <- draw_cells(design, uniforms)
  run$tasks <- rbind(run$tasks, data.frame(
    level = run$plan$base + cells$row - 1L, coupled = cells$row > 1, depth = cells$depth,
    stream = length(run$costs) + seq_len(n)
  ))
  run$reports <- c(run$reports, vector("list", n))
  run$costs <- c(run$costs, rep(NA_real_, n))
  run$design <- widen_design(run$design, design) + widen_design(design, run$design)
  run
}

#' Do a run's replicates, and add rounds until it meets its tolerance or its limit on work
#' @inheritParams wanted_design
#' @param work_off Function from a run to that run with its due replicates done.
#' @noRd
finish_run <- function(run, work_off) {
  repeat {
    run <- work_off(run)
    if (!is.null(run$control$replicates) || run$is_limited) {
      return(run)
    }
    design <- shortfall(run)
    if (sum(design) == 0) {
      return(run)
    }
    run <- add_round(run, design)
  }
}

#' The replicates that a run still needs, now that its own variance is known
#' @inheritParams wanted_design
#' @noRd
shortfall <- function(run) {
  combined <- combine_replicates(run)
  if (length(straying_terms(run, combined)) > 0) {
    return(matrix(0))
  }
  # Levels that turn out further apart than the pilot saw call for more of them.
  cut_off <- level_cut_off(run, combined)
  certain <- pmax(abs(cut_off$estimate) - 2 * cut_off$error, 0, na.rm = TRUE)
  if (is.null(run$control$levels) && any(certain > 2 * cut_off_share * combined$mc.error)) {
    to_base <- 2^(run$plan$engine$order * (nrow(run$design) - 1))
    bias <- to_base * abs(cut_off$estimate) / run$plan$unit
    run$plan$forecast$bias <- pmax(run$plan$forecast$bias, bias)
  }
  wanted <- wanted_design(run)
  excess <- max(combined$mc.error / run$plan$unit) / run$tolerance
  if (nrow(wanted) > nrow(run$design) || ncol(wanted) > ncol(run$design)) {
    return(missing_design(wanted, run$design))
  }
  if (excess <= 1) {
    return(matrix(0))
  }
  variances <- t(t(combined$level_variances) / run$plan$unit^2) * run$design[, 1]
  times <- sweep_times(run$plan, nrow(variances))
  counts <- optimal_counts(variances, times, aimed_share * run$tolerance, run$plan)
  missing_design(run$design * pmax(counts / run$design[, 1], 1.1), run$design)
}

#' The parameters in which the replicates wander off a peak that is too low to hold them
#'
#' Their spread is then many times what the pilot foresaw, and more of them would not settle it.
#'
#' @inheritParams level_cut_off
#' @noRd
straying_terms <- function(run, combined) {
  plan <- run$plan
  if (!run$control$pilot || plan$recipe$report != "estimate" || !is.null(run$control$step)) {
    return(character())
  }
  counts <- run$design[, 1]
  spread <- replicate_variance(run$shortest, run$design[1, ] / counts[1])
  foreseen <- sqrt(colSums(spread * level_variances(plan, length(counts)) / counts))
  terms <- free_terms(run$problem)
  is_flat <- has_bound(terms, run$problem$model) & diag(plan$recipe$gain) > 1
  terms[is_flat & combined$mc.error / plan$unit > pmax(8 * foreseen, 2 * run$tolerance)]
}
