#' Refuse a fit that cannot work, and point out a reading that would dominate one
#' @inheritParams free_terms
#' @noRd
check_estimable <- function(problem) {
  terms <- free_terms(problem)
  if (length(terms) == 0) {
    fail("argument", "There is no free parameter to estimate. Use {.fn sde_loglik}.")
  }
  n <- count_observations(problem$observed)
  if (n < length(terms)) {
    fail("identifiability", c(
      "{n} observation{?s} cannot determine the {length(terms)} parameters {.code {terms}}.",
      i = "Hold some with {.arg fixed}, or add data."
    ), terms = terms)
  }
  for (outlier in find_outliers(problem)) {
    caution("outlier", c(
      "{.var {outlier$response}} is {outlier$value} at {outlier$place}, far beyond the rest.",
      i = "It will dominate the fit. If it is an error, correct it or set it to {.code NA}."
    ), row = outlier$row)
  }
}

#' The wildest reading of each response that has one
#' @inheritParams free_terms
#' @noRd
find_outliers <- function(problem) {
  Filter(Negate(is.null), lapply(problem$model$responses, find_outlier, problem$observed))
}

#' Find a reading thousands of times further from the median than the others are
#' @param response String: a column.
#' @inheritParams new_problem
#' @return `NULL`, or a list of `response`, `value`, the user's `row`, and its `place` in words.
#' @noRd
find_outlier <- function(response, observed) {
  values <- observed$values[, response]
  distances <- abs(values - stats::median(values, na.rm = TRUE))
  ranked <- sort(distances, decreasing = TRUE)
  usual <- ranked[ceiling(length(ranked) / 50) + 1]
  if (length(ranked) >= 5 && usual > 0 && ranked[1] > 2000 * usual) {
    row <- which.max(distances)
    list(
      response = response, value = values[row], row = observed$row[row],
      place = describe_row(observed, row)
    )
  }
}

#' Signal every reason to doubt a fit
#' @inheritParams fit_run
#' @inheritParams level_cut_off
#' @param information List from `information_at()`.
#' @noRd
warn_about_fit <- function(fit, combined, information) {
  run <- attr(fit, "run")
  problem <- run$problem
  warn_about_held(problem)
  warn_about_curvature(fit[fit$term %in% free_terms(problem), ], problem$model, information)
  warn_about_run(run, combined)
  problem$values[fit$term] <- fit$estimate
  if (!anyNA(information$covariance)) {
    lapply(problem$model$states, warn_about_initial_mass, problem)
  }
}

#' Warn of each parameter that the pilot held at a boundary
#' @inheritParams free_terms
#' @noRd
warn_about_held <- function(problem) {
  for (term in names(problem$held)) {
    caution("boundary", c(
      "The likelihood is highest as {.code {term}} goes to {problem$held[[term]]}.",
      i = "It is held at {signif(problem$values[[term]], 3)}, without error bars. Set a value that
           you trust with {.arg fixed}, or simplify the model."
    ), terms = term)
  }
}

#' @inheritParams wald_interval
#' @inheritParams warn_about_fit
#' @noRd
warn_about_curvature <- function(table, model, information) {
  if (anyNA(information$covariance)) {
    return(caution("flat", c(
      "The likelihood has no peak at the estimate, so there are no standard errors.",
      i = "If {.code mc.error} is large, run more replicates. If not, hold a parameter with
           {.arg fixed}."
    )))
  }
  room <- pmin(table$estimate - model$lower[table$term], model$upper[table$term] - table$estimate)
  terms <- table$term[table$std.error > room]
  if (length(terms) > 0) {
    caution("flat", c(
      "The likelihood is too flat in {.code {terms}} for {?its/their} error bar{?s} to be trusted.",
      i = "A bound is within one standard error. Use {.code confint(method = \"profile\")}, or
           {.arg fixed}."
    ), terms = terms)
  } else if (information$relative_error > 0.08) {
    caution("flat", c(
      "The standard errors are themselves uncertain, by about
       {round(100 * information$relative_error)}%.",
      i = "The data say little about some parameter. Use {.code confint(method = \"profile\")}."
    ))
  }
}

#' Signal every reason to doubt the simulation error of a run
#' @inheritParams level_cut_off
#' @noRd
warn_about_run <- function(run, combined) {
  reached <- max(combined$mc.error / run$plan$unit)
  if (run$is_limited && (reached > run$tolerance || !is.null(run$control$replicates))) {
    caution("work", c(
      "The limit on work was reached at a tolerance of {signif(reached, 2)}, after
       {nrow(run$tasks)} replicates.",
      i = "{.code mc.error} is that of the work done. Raise {.arg max_work} in
           {.fn ubmsa_control} for more."
    ))
  }
  straying <- straying_terms(run, combined)
  if (length(straying) > 0) {
    caution("flat", c(
      "The likelihood is too flat to hold the replicates in {.code {straying}}, so the tolerance is
       out of reach.",
      i = "There may be no maximum. Hold a parameter with {.arg fixed}, or add data."
    ), terms = straying)
  }
  warn_about_mixing(run$plan$engine, run$problem)
  cut_off <- level_cut_off(run, combined)
  certain <- abs(cut_off$estimate) - 3 * cut_off$error
  terms <- free_terms(run$problem)[which(certain > combined$mc.error)]
  if (length(terms) > 0) {
    caution("level", c(
      "The highest level leaves an error in {.code {terms}} that is above {.code mc.error}.",
      i = "Raise {.arg levels} in {.fn ubmsa_control}, and check that no state reaches a bound."
    ), terms = terms)
  }
}

#' @inheritParams measure_information
#' @noRd
warn_about_mixing <- function(engine, problem) {
  if (engine$is_surveyed && engine$setting$renewal < 0.05) {
    caution("mixing", c(
      "The particle filter hardly moves near
       {describe_row(problem$observed, engine$setting$stickiest_row)}, so the result may be wrong.",
      i = "Check that row, or raise {.arg particles} in {.fn ubmsa_control}."
    ))
  }
}

#' Warn if an initial law reaches past its state's bounds, where the likelihood drops it
#' @param state String.
#' @inheritParams free_terms
#' @noRd
warn_about_initial_mass <- function(state, problem) {
  law <- problem$model$initial[[state]]
  if (law$family == "fixed") {
    return(invisible())
  }
  arguments <- initial_arguments(problem, state)
  cdf <- function(bound) density_families[[law$family]]$cdf(bound[[state]], arguments)
  outside <- max(1 - cdf(problem$model$upper) + cdf(problem$model$lower))
  if (isTRUE(outside > 0.001)) {
    caution("initial", c(
      "The initial law of {.code {state}} puts {signif(100 * outside, 2)}% of its mass out of
       bounds.",
      i = "The likelihood counts that part as impossible. Choose a law within the bounds."
    ))
  }
}

#' The arguments of a state's initial law, with a value per series
#' @inheritParams warn_about_initial_mass
#' @noRd
initial_arguments <- function(problem, state) {
  observed <- problem$observed
  first_rows <- which(!duplicated(observed$series))
  evaluate <- row_evaluator(observed, problem$values, first_rows, observed$t0)
  lapply(problem$model$initial[[state]]$arguments, evaluate)
}
