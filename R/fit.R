# A fit is a data frame with two attributes of substance. `result` holds all that its methods need.
# `run` is the estimator's working state, which only refine() reads.

# The numerical error of an exact estimate, in standard errors.
exact_error <- 1e-4

#' Make the fit of a finished run
#'
#' @inheritParams run_work
#' @inheritParams run_on_threads
#' @param call The call that made it.
#' @noRd
new_fit <- function(run, core, call, threads) {
  effort <- new_effort(run$seed, threads, run$control$max_work, run$tolerance)
  combined <- if (length(run$rounds) > 0) combine_run(run) else exact_estimate(run)
  optimum <- run$optimum %||% optimum_near(run, combined, effort)
  problem <- move_problem(run$problem, combined$working)
  terms <- free_terms(problem)
  sides <- ifelse(run$held, optimum$sides, combined$sides)
  held <- run$held | sides != 0
  covariance <- estimate_covariance(
    optimum, core, simulated_problem(run), combined$working, held, effort,
    sum(run_costs(run)) / 2
  )

  bounds <- bound_on_side(terms, sides, problem$model)
  table <- list2DF(list(
    term = terms, estimate = unname(ifelse(sides == 0, combined$estimate, bounds)),
    std.error = sqrt(unname(diag(covariance)))
  ))
  combined$mc.error <- with_truncation(run, combined, table$std.error)
  table$mc.error <- replace(with_rounding(combined$mc.error, table$std.error), held, NA)
  ends <- optimum$ends
  table$conf.low <- pmin(ends[, 1], table$estimate)
  table$conf.high <- pmax(ends[, 2], table$estimate)

  result <- c(run_result(run, table, combined), list(
    problem = problem, bounds = bounds[sides != 0], spike = optimum$spike, peaks = optimum$peaks,
    ridge = setdiff(terms[held & sides == 0], names(optimum$spike$starts))
  ))
  result$work <- result$work + effort$work
  fit <- structure(
    table,
    class = c("ubmsa_fit", "data.frame"), result = result, run = run, covariance = covariance,
    call = call, format_version = current_format_version
  )
  warn_about_fit(fit, combined, optimum)
  fit
}

#' A simulation error, with the numerical error that even an exact estimate has
#' @param error,unit Numeric vectors. The unit is a standard error, or `NA` if there is none.
#' @noRd
with_rounding <- function(error, unit) {
  sqrt(error^2 + (exact_error * replace(unit, is.na(unit), 0))^2)
}

#' A simulation error that covers the finest level's, where the replicates hardly vary
#'
#' It does so up to a quarter of the tolerance. Any more is warned of.
#'
#' @inheritParams replicate_table
#' @inheritParams with_rounding
#' @noRd
with_truncation <- function(run, combined, unit) {
  if (length(run$rounds) == 0) {
    return(combined$mc.error)
  }
  left <- pmin(abs(truncation_bias(run, combined)$level), run$tolerance / 4 * unit)
  pmax(combined$mc.error, left, na.rm = TRUE)
}

#' The bound of each parameter on one side
#' @inheritParams has_bound
#' @param sides Numeric vector: negative for the lower bound.
#' @noRd
bound_on_side <- function(terms, sides, model) {
  stats::setNames(ifelse(sides > 0, model$upper[terms], model$lower[terms]), terms)
}

#' What `combine_run()` gives, for a linear Gaussian model, whose likelihood needs no simulation
#' @inheritParams run_work
#' @noRd
exact_estimate <- function(run) {
  working <- run$optimum$working
  list(
    estimate = unname(map_parameters(run$problem, working, "natural")), working = working,
    sides = run$optimum$sides, mc.error = 0 * working, errors = 0 * working
  )
}

#' The inverse of the observed information at an estimate, on the user's scale
#'
#' It is `NA` for the parameters that are held, and for all if the estimate is no maximum, as a very
#' noisy one need not be.
#'
#' @inheritParams stored_point
#' @inheritParams correct_curvature
#' @noRd
estimate_covariance <- function(optimum, core, problem, working, held, effort, spare_work) {
  terms <- free_terms(problem)
  covariance <- matrix(NA_real_, length(terms), length(terms), dimnames = list(terms, terms))
  if (is.null(optimum$surface) || all(held)) {
    return(covariance)
  }
  point <- stored_point(optimum, core, problem, working, held)
  surface <- point$surface
  fresh <- refresh_curvature(point, optimum$pilot, effort, spare_work)
  if (!identical(fresh$correction, surface$correction)) point <- surface_point(fresh, point$at)
  root <- tryCatch(chol(-point$hessian[!held, !held]), error = function(error) NULL)
  if (is.finite(point$value) && !is.null(root)) {
    slope <- map_parameters(problem, working, "slope") / search_slope(surface$coordinates, working)
    covariance[!held, !held] <- chol2inv(root) * tcrossprod(slope[!held])
  }
  covariance
}

#' The part of a result that tells how it was reached
#' @inheritParams replicate_table
#' @param table Data frame: the fit's.
#' @noRd
run_result <- function(run, table, combined) {
  moved <- !is.na(table$mc.error)
  result <- c(run[c("control", "tolerance", "seed", "given", "restarts")], work = run_work(run))
  if (length(run$rounds) == 0) {
    # The Kalman filter counts as one replicate, with no iterations.
    return(c(result, list(
      settings = list(
        bridge = "exact", particles = 0, levels = c(0, 0), iterations = c(0, 0), cuts = 0,
        burn_in = 0, seed = run$seed
      ),
      replicates = list(
        draws = data.frame(level = 0L, length = 0, weight = 1, cost = 0),
        values = cbind(table$estimate)
      ),
      truncation = data.frame(
        table[c("term", "mc.error")],
        level = 0, level.error = 0, length = 0
      )[moved, ],
      convergence = data.frame(
        table["term"],
        cap = "level", size = 1, table[c("estimate", "mc.error")]
      )[moved, ]
    )))
  }
  convergence <- convergence_table(run)
  units <- table$std.error[match(convergence$term, table$term)]
  convergence$mc.error <- with_rounding(convergence$mc.error, units)
  replicates <- replicate_table(run, combined)
  is_set <- if (is.null(run$coordinates)) run$held else !moved
  replicates$values[is_set, ] <- table$estimate[is_set]
  designs <- lapply(run$rounds, `[[`, "design")
  plan <- run$rounds[[length(run$rounds)]]$plan
  c(result, list(
    settings = list(
      bridge = plan$scheme, particles = plan$particles,
      levels = range(lapply(designs, function(design) design$base + c(0, nrow(design$counts) - 1))),
      iterations = as.double(range(unlist(lapply(designs, `[[`, "lengths")))),
      cuts = sum(plan$pieces - 1), burn_in = plan$burn_in, seed = run$seed
    ),
    replicates = replicates, convergence = convergence,
    truncation = list2DF(c(table[c("term", "mc.error")], truncation_bias(run, combined)))[moved, ]
  ))
}

#' A fit in the current format, after checking that it is one
#' @param fit An `ubmsa_fit`.
#' @param name String: the argument's name.
#' @noRd
current_fit <- function(fit, name = "fit") {
  if (!inherits(fit, "ubmsa_fit")) {
    fail_argument(fit, name, "the result of `ubmsa()`")
  }
  fit <- migrate_fit(check_format_version(fit, "fit"))
  result <- attr(fit, "result", exact = TRUE)
  if (!is.list(result) || !is.list(result$problem)) fail_damaged_fit()
  check_model(result$problem$model)
  fit
}

fail_damaged_fit <- function() {
  fail("format", c("This fit is damaged.", i = "Fit the model again."))
}

#' What a fit's methods work from
#'
#' @inheritParams current_fit
#' @return Plain data: the `problem` at the estimate, where a value stands just inside any bound;
#'   the `bounds` reached, the terms held on a `ridge`, and any `spike`; the other `peaks`; and all
#'   that `run_result()` gives.
#' @noRd
fit_result <- function(fit, name = "fit") {
  attr(current_fit(fit, name), "result")
}

#' The problem of a fit at its estimate, in which only the parameters with a standard error are free
#' @inheritParams current_fit
#' @noRd
fit_problem <- function(fit, name = "fit") {
  result <- fit_result(fit, name)
  problem <- result$problem
  problem$free[c(names(result$bounds), result$ridge, names(result$spike$starts))] <- FALSE
  check_within_bounds(problem$values[problem$free], problem$model, "estimate", "argument")
  problem
}

#' The problem whose likelihood a fit has maximised
#' @inheritParams current_fit
#' @noRd
likelihood_problem <- function(fit, name = "fit") {
  result <- fit_result(fit, name)
  conditional_problem(result$problem, result$spike)
}
