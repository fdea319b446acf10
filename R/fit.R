# A fit is a data frame with two attributes of substance. `result` holds all that its methods need.
# `run` is the estimator's working state, which only refine() reads.

#' Make the fit of a finished run
#'
#' @inheritParams run_work
#' @inheritParams run_on_threads
#' @param call The call that made it.
#' @return A fit. If a profile rose clearly above it, the attribute `higher` says where.
#' @noRd
new_fit <- function(run, core, call, threads) {
  effort <- new_effort(run$seed, threads, run$control$max_work, run$tolerance, "inference")
  combined <- if (length(run$rounds) > 0) combine_run(run) else optimum_estimate(run)
  working <- combined$working
  terms <- free_terms(run$problem)
  sides <- ifelse(run$held, run$optimum$sides %||% run$held_sides, combined$sides)
  held <- run$held | sides != 0
  point <- unless_missing(
    if (run$intervals) "standard errors or intervals" else "standard errors",
    estimate_point(core, run$problem, working, sides, held, effort, run$optimum$known)
  )
  if (!is.null(point) && is_usual_method(run$control)) {
    point <- with_ridges_held(point)
    if (length(run$rounds) > 0 && any(point$held & !held)) {
      combined$mc.error <- combine_run(without_ridge_moves(run, point$held & !held))$mc.error
    }
    held <- point$held
  }
  covariance <- if (!is.null(point)) working_covariance(point, working)
  slope <- replace(unname(map_parameters(run$problem, working, "slope")), held, NA)

  bounds <- bound_on_side(terms, sides, run$problem$model)
  table <- list2DF(list(
    term = terms, estimate = unname(ifelse(sides == 0, combined$estimate, bounds)),
    std.error = slope * sqrt(diag(covariance %||% diag(NA, length(terms))))
  ))
  combined$mc.error <- whole_error(run, combined, table$std.error)
  table$mc.error <- replace(with_rounding(combined$mc.error, table$std.error), held, NA)
  result <- c(run_result(run, table, combined), list(
    problem = posed_problem(run), bounds = bounds[sides != 0], ridge = terms[held & sides == 0],
    first_readings = run$first_readings, peaks = run$optimum$peaks, has_intervals = run$intervals,
    known = run$optimum$known
  ))
  result$problem$values[terms] <- map_parameters(run$problem, working, "natural")
  fit <- structure(
    table,
    result = result, covariance = natural_covariance(covariance, slope, terms),
    class = c("ubmsa_fit", "data.frame"), run = run, call = call,
    format_version = current_format_version
  )
  if (length(run$first_readings$laws) > 0) fit <- with_starts(fit, core, working, covariance)

  found <- if (run$intervals && !is.null(point)) {
    unless_missing(
      "intervals", term_intervals(run, fit_top(run, point), fit$term, 0.95, result$peaks)
    )
  }
  stray <- if (is_usual_method(run$control)) stray_estimate(point, run$tolerance)
  found[names(stray)] <- stray
  ends <- found$ends %||% matrix(NA_real_, nrow(fit), 2)
  attr(fit, "result")$work <- result$work + effort$work
  fit <- with_table(fit, data.frame(
    plain_table(fit),
    conf.low = pmin(ends[, 1], fit$estimate), conf.high = pmax(ends[, 2], fit$estimate)
  ))
  warn_about_fit(fit, combined, core, point, found)
  structure(fit, higher = found$higher$working)
}

#' A fit with another table
#' @inheritParams current_fit
#' @param table Data frame.
#' @noRd
with_table <- function(fit, table) {
  kept <- attributes(fit)[!names(attributes(fit)) %in% c("names", "row.names")]
  row.names(table) <- NULL
  attributes(table)[names(kept)] <- kept
  table
}

#' @param covariance `NULL`, or a numeric matrix on the working scale.
#' @param slope Numeric vector: that of the user's scale, or `NA` for a parameter that is held.
#' @inheritParams has_bound
#' @noRd
natural_covariance <- function(covariance, slope, terms) {
  structure((covariance %||% NA) * tcrossprod(slope), dimnames = list(terms, terms))
}

#' The maximum from which a run's profiles fall. Settings of the user's may end far from it.
#' @inheritParams run_work
#' @param point List from `estimate_point()`.
#' @noRd
fit_top <- function(run, point) {
  if (is_usual_method(run$control)) {
    return(point$top)
  }
  objective <- point$objective
  core <- compile_problem(run$problem)
  peak <- find_optimum(core, move_problem(run$problem, point$working), objective$effort)[[1]]
  sides <- bound_sides(peak$scale, peak$at)
  estimate_point(core, run$problem, peak$working, sides, peak$held, objective$effort)$top
}

#' A fit with the rows of the starts that its first readings replaced
#' @inheritParams current_fit
#' @inheritParams start_laws
#' @inheritParams natural_covariance
#' @noRd
with_starts <- function(fit, core, working, covariance) {
  run <- attr(fit, "run")
  result <- attr(fit, "result")
  starts <- start_terms(run$first_readings)
  terms <- c(fit$term, starts)
  model <- run$posed$model
  map <- function(to, x) core_coordinate(to, x, model$lower[terms], model$upper[terms])
  law <- start_laws(run, core, working)
  slopes <- start_slopes(run, core, working, 1e-3 * sqrt(diag(covariance %||% diag(0, nrow(fit)))))
  joint <- rbind(diag(nrow(fit)), slopes)
  own <- diag(c(0 * working, law[, "sd"]^2), length(terms))
  slope <- map("slope", c(working, law[, "mean"]))
  # A reading with no error leaves its start none, given the rest.
  laws <- run$first_readings$laws
  spreads <- lapply(laws, function(law) variable_names(list(spread_argument(law))))
  is_read <- vapply(spreads, function(names) any(names %in% names(result$bounds)), TRUE)
  is_held <- c(is.na(fit$mc.error), rep(is_read, lengths(lapply(laws, `[[`, "terms"))))
  covariance <- natural_covariance(
    if (!is.null(covariance)) joint %*% covariance %*% t(joint) + own,
    replace(slope, is_held, NA), terms
  )
  errors <- replace(fit$mc.error / slope[seq_along(working)], is.na(fit$mc.error), 0)
  errors <- sqrt(c(joint^2 %*% errors^2))
  added <- list2DF(list(
    term = terms, estimate = unname(map("natural", c(working, law[, "mean"]))),
    std.error = sqrt(unname(diag(covariance))), mc.error = unname(slope * errors)
  ))[-seq_along(working), ]
  added$mc.error <-
    replace(with_rounding(added$mc.error, added$std.error), is_held[-seq_along(working)], NA)

  order <- match(free_terms(run$posed), terms)
  values <- result$replicates$values
  values <- rbind(values, matrix(added$estimate, nrow(added), ncol(values)))
  result$replicates$values <- values[order, , drop = FALSE]
  result$problem$values[starts] <- added$estimate
  result$read_starts <- starts[is_held[-seq_along(working)]]
  fit <- with_table(fit, rbind(plain_table(fit), added)[order, ])
  structure(fit, result = result, covariance = covariance[order, order, drop = FALSE])
}

#' A simulation error, with the numerical error that even an exact estimate has
#' @param error,unit Numeric vectors. The unit is a standard error, or `NA` if there is none.
#' @noRd
with_rounding <- function(error, unit) {
  sqrt(error^2 + (exact_error * replace(unit, is.na(unit), 0))^2)
}

#' A simulation error that covers the finest level's and the gain's, if replicates hardly vary
#'
#' It does so up to a quarter of the tolerance. Any more is warned of.
#'
#' @inheritParams replicate_table
#' @inheritParams with_rounding
#' @noRd
whole_error <- function(run, combined, unit) {
  if (length(run$rounds) == 0) {
    return(replace(combined$errors * unit, is.na(unit), 0))
  }
  left <- abs(truncation_bias(run, combined)$level)
  if (stays_near_start(run)) {
    starts <- vapply(run$rounds, function(round) round$plan$start, combined$working)
    step <- combined$working - c(rbind(starts) %*% proportions(round_weights(run)))
    slope <- unname(map_parameters(run$problem, combined$working, "slope"))
    left <- pmax(left, gain_error * abs(slope * step), na.rm = TRUE)
  }
  left <- pmin(left, run$tolerance / 4 * unit)
  pmax(combined$mc.error, left, na.rm = TRUE)
}

#' What `combine_run()` gives, for a run with no replicates: the objective's own maximum
#' @inheritParams run_work
#' @noRd
optimum_estimate <- function(run) {
  working <- run$optimum$working
  list(
    estimate = unname(map_parameters(run$problem, working, "natural")), working = working,
    sides = run$optimum$sides, errors = run$optimum$errors %||% (0 * working)
  )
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
        bridge = if (is.null(run$failure)) "exact" else "none", particles = 0, levels = c(0, 0),
        iterations = c(0, 0), cuts = 0, burn_in = 0, seed = run$seed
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
  is_set <- if (is.null(run$scale)) run$held else !moved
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
#'   the `bounds` reached, the terms held on a `ridge`, and any `first_readings`; the other
#'   `peaks`; and all that `run_result()` gives.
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
  problem$free[c(names(result$bounds), result$ridge, result$read_starts)] <- FALSE
  check_within_bounds(problem$values[problem$free], problem$model, "estimate", "argument")
  problem
}

#' The problem whose likelihood a fit has maximised
#' @inheritParams current_fit
#' @noRd
likelihood_problem <- function(fit, name = "fit") {
  result <- fit_result(fit, name)
  conditional_problem(result$problem, result$first_readings)
}
