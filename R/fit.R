#' Make the fit of a finished run
#'
#' @inheritParams wanted_design
#' @param call The call that made it.
#' @param threads Whole number.
#' @return A data frame with the attributes `run`, `covariance` (on the user's scale, for the rows
#'   of the fit), `call` and `format_version`.
#' @noRd
new_fit <- function(run, call, threads) {
  combined <- combine_replicates(run)
  information <- information_at(run, combined$estimate, threads)
  terms <- intersect(names(run$problem$values), c(free_terms(run$problem), names(run$problem$held)))
  free <- match(free_terms(run$problem), terms)
  covariance <- matrix(NA_real_, length(terms), length(terms), dimnames = list(terms, terms))
  covariance[free, free] <- information$covariance

  table <- data.frame(
    term = terms, estimate = replace(unname(run$problem$values[terms]), free, combined$estimate),
    std.error = sqrt(unname(diag(covariance))),
    mc.error = replace(rep(NA_real_, length(terms)), free, combined$mc.error)
  )
  table[c("conf.low", "conf.high")] <- wald_interval(table, run$problem$model, 0.95)
  fit <- structure(
    table,
    class = c("ubmsa_fit", "data.frame"), run = run, covariance = covariance, call = call,
    format_version = current_format_version
  )
  warn_about_fit(fit, combined, information)
  fit
}

#' The inverse of the observed information at an estimate, on the user's scale
#'
#' Its `covariance` is `NA` if the estimate is no maximum, as a very noisy one need not be.
#'
#' @inheritParams new_fit
#' @param estimate Numeric vector with a value for each free parameter.
#' @noRd
information_at <- function(run, estimate, threads) {
  problem <- run$problem
  problem$values[problem$free] <- estimate
  unknown <- list(covariance = NA_real_, relative_error = 0)
  if (!all(is_within_bounds(problem$values[problem$free], problem$model))) {
    return(unknown)
  }
  engine <- new_engine(problem, ubmsa_control(), run$seed)
  level <- information_level(run, engine)
  # It may take a tenth of the limit on work.
  sweep <- engine$setting$nodes * 2^level * 2 * engine$setting$particles
  most_draws <- min(8192, max(256, run$control$max_work / sweep / 10))
  slope <- map_parameters(problem, working_values(problem), "slope")
  # Where a bound is well within one standard error, that is only a rough guide anyway.
  is_flat <- has_bound(free_terms(problem), problem$model) & run$plan$unit > 1.5 * abs(slope)
  accuracy <- if (any(is_flat)) 0.06 else 0.03
  information <- measure_information(
    problem, engine, level, accuracy, most_draws, run$seed, threads
  )
  information$covariance <- information$covariance * tcrossprod(slope)
  if (information$is_concave) information else unknown
}

#' A level whose information is close to the limit's: it is about as far off as its maximum
#' @inheritParams wanted_design
#' @inheritParams measure_information
#' @noRd
information_level <- function(run, engine) {
  plan <- run$plan
  if (plan$engine$bridge != engine$bridge || !is.null(run$control$levels)) {
    return(engine$first_level + 2)
  }
  max(1, plan$base + ceiling(log2(max(plan$forecast$bias) / 0.07) / engine$order))
}

#' Wald intervals, made on the working scale
#' @param table Data frame with `term`, `estimate` and `std.error`.
#' @inheritParams new_problem
#' @param level Number between 0 and 1.
#' @return A list of the lower and the upper ends.
#' @noRd
wald_interval <- function(table, model, level) {
  map <- function(to, x) core_coordinate(to, x, model$lower[table$term], model$upper[table$term])
  working <- map("working", table$estimate)
  half <- stats::qnorm((1 + level) / 2) * table$std.error / map("slope", working)
  lapply(c(-1, 1), function(side) replace(map("natural", working + side * half), is.na(half), NA))
}

#' The run behind a fit, after checking that it is one
#' @param fit An `ubmsa_fit`.
#' @param name String: the argument's name.
#' @noRd
fit_run <- function(fit, name = "fit") {
  if (!inherits(fit, "ubmsa_fit")) {
    fail_argument(fit, name, "the result of `ubmsa()`")
  }
  check_format_version(fit, "fit")
  run <- attr(fit, "run", exact = TRUE)
  if (!is.list(run) || !is.list(run$problem)) {
    fail("format", c("This fit is damaged.", i = "Fit the model again."))
  }
  check_model(run$problem$model)
  run
}

#' The problem of a fit, at its estimate
#' @inheritParams fit_run
#' @noRd
fit_problem <- function(fit, name = "fit") {
  problem <- fit_run(fit, name)$problem
  problem$values[fit$term] <- fit$estimate
  check_within_bounds(problem$values[problem$free], problem$model, "estimate", "argument")
  problem
}
