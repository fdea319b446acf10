# What a fit refuses before it starts, and warns of when it ends.

#' Refuse a fit that cannot work, and point out a reading that would dominate one
#' @inheritParams free_terms
#' @noRd
check_estimable <- function(problem) {
  terms <- free_terms(problem)
  if (length(terms) == 0) {
    fail("argument", "There is no free parameter to estimate. Use {.fn sde_loglik}.")
  }
  terms <- setdiff(terms, names(problem$prior$laws))
  n <- count_observations(problem$observed)
  if (n < length(terms)) {
    fail("identifiability", c(
      "{n} observation{?s} cannot determine the {length(terms)} parameters {.code {terms}}.",
      i = "Hold some with {.arg fixed}, or add data."
    ), terms = terms)
  }
  if (is.null(problem$prior)) check_counts_vary(problem)
  for (outlier in find_outliers(problem)) {
    caution_now("outlier", c(
      "{.var {outlier$response}} is {outlier$value} at {outlier$place}, far beyond the rest.",
      i = "It will dominate the fit. If it is an error, correct it or set it to {.code NA}."
    ), row = outlier$row)
  }
}

#' Refuse counts that are all at one end of their range, whose likelihood rises without a maximum
#' @inheritParams free_terms
#' @noRd
check_counts_vary <- function(problem) {
  observed <- problem$observed
  evaluate <- row_evaluator(observed, NULL, seq_along(observed$time), observed$time)
  ends <- vapply(observed$responses, FUN.VALUE = "", function(response) {
    law <- problem$model$observations[[response]]
    counts <- observed$values[, response]
    if (!isTRUE(density_families[[law$family]]$discrete)) {
      ""
    } else if (all(counts == 0, na.rm = TRUE)) {
      "zero"
    } else if (law$family %in% c("binomial", "betabinomial")) {
      if (all(counts == evaluate(law$arguments$size), na.rm = TRUE)) "its number of trials" else ""
    } else {
      ""
    }
  })
  if (nzchar(ends[1]) && all(ends == ends[1])) {
    fail("data", c(
      "Every count in {.var {observed$responses}} is {ends[1]}, so the likelihood has no maximum.",
      i = "Check the column, pool it with other {.arg series}, or give a {.arg prior}."
    ))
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
#' @inheritParams current_fit
#' @inheritParams replicate_table
#' @inheritParams estimate_covariance
#' @noRd
warn_about_fit <- function(fit, combined, optimum) {
  result <- attr(fit, "result")
  warn_about_held(result)
  uncertainty <- optimum$surface$correction$relative_error %||% 0
  if (any(is.na(fit$std.error) & !is.na(fit$mc.error))) {
    caution("flat", c(
      "The likelihood has no peak at the estimate, so there are no standard errors.",
      i = "If {.code mc.error} is large, run more replicates."
    ))
  } else if (uncertainty > 2 * loosest_information) {
    caution("flat", "The standard errors are themselves uncertain, by about
                     {round(100 * uncertainty)}%. The intervals do not depend on them.")
  }
  warn_about_intervals(optimum$rough)
  # The standard errors at the estimate may be smaller than those that sized the run.
  combined$errors <- pmax(combined$errors, combined$mc.error / fit$std.error, na.rm = TRUE)
  warn_about_run(attr(fit, "run"), combined)
  lapply(result$problem$model$states, warn_about_initial_mass, result$problem)
}

#' @param terms Character vector: those whose profile the approximation could not follow well.
#' @noRd
warn_about_intervals <- function(terms) {
  if (length(terms) > 0) {
    caution("interval", c(
      "The {cli::qty(terms)}interval{?s} for {.code {terms}} may be too narrow.",
      i = "The likelihood is hard to approximate there. Compare {.fn logLik} with that of a fit
           that has a value near the end in {.arg fixed}."
    ), terms = terms)
  }
}

#' Say, in one warning, which parameters are at a bound or on a ridge
#' @inheritParams new_pass
#' @noRd
warn_about_held <- function(result) {
  bounds <- result$bounds
  ridge <- result$ridge
  if (length(bounds) + length(ridge) == 0) {
    return(invisible())
  }
  starts <- names(result$spike$starts)
  if (isFALSE(result$control$pilot)) {
    return(caution("boundary", c(
      "The mean of the replicates is past the bound of {.code {names(bounds)}}, so the estimate is
       that bound.",
      i = "This may be simulation error alone. Run more replicates, or let the pilot search first."
    ), terms = names(bounds)))
  }
  caution_plainly(c("boundary", if (length(ridge) > 0) "flat"), c(
    paste0("The likelihood is ", paste(collapse = ", and ", c(
      if (length(bounds) > 0) paste("highest as", join_words(describe_limits(bounds))),
      if (length(ridge) > 0) paste("flat in", join_words(paste0("`", ridge, "`")))
    )), "."),
    i = if (length(ridge) > 0) {
      values <- format_values(result$problem$values[ridge])
      paste0("The estimate is one point of a ridge, ", values, ". Others fit as well.")
    },
    i = if (!is.null(result$spike)) {
      paste(
        "There it is infinite, since the start passes through the first reading",
        if (length(starts) > 0) paste("by way of", join_words(paste0("`", starts, "`"))),
        "and nothing else measures it. `logLik()` leaves that reading out, so compare it only with",
        "fits that do too."
      )
    },
    i = "Report the intervals, which allow for this. The standard errors do not.",
    i = "To learn more, repeat counts at one time, give a `prior`, or pool several `series` with
         `random` effects."
  ), terms = c(names(bounds), ridge))
}

describe_limits <- function(bounds) {
  paste0("`", names(bounds), "` goes to ", bounds)
}

#' Signal every reason to doubt the simulation error of a run
#' @inheritParams replicate_table
#' @noRd
warn_about_run <- function(run, combined) {
  if (length(run$rounds) == 0) {
    return(invisible())
  }
  if (run$restarts > 0) {
    caution("restart", c(
      "A replicate diverged, so all of them were run again with safer settings.",
      i = "The estimate is from the second attempt. {.fn summary} counts the work of both."
    ))
  }
  reached <- max(combined$errors)
  is_counted <- !is.null(run$control$replicates)
  if (run$is_limited && (reached > run$tolerance || is_counted)) {
    caution("work", c(
      "The limit on work was reached at a tolerance of {signif(reached, 2)}, after
       {length(run_costs(run))} replicates.",
      i = "{.code mc.error} is that of the work done. Raise {.arg max_work} in
           {.fn ubmsa_control} for more."
    ))
  } else if (!is_counted && reached > 1.5 * run$tolerance) {
    caution("work", c(
      "The replicates varied more than foreseen, and reached a tolerance of {signif(reached, 2)}.",
      i = "{.code mc.error} allows for that. {.fn refine} with a smaller tolerance adds more."
    ))
  }
  bias <- truncation_bias(run, combined)
  is_biased <- abs(bias$level) - 3 * bias$level.error > combined$mc.error
  terms <- free_terms(run$problem)[which(is_biased)]
  if (length(terms) > 0) {
    caution("level", c(
      "The highest level leaves an error in {.code {terms}} that is above {.code mc.error}.",
      i = "Raise {.arg levels} in {.fn ubmsa_control}, and check that no state reaches a bound."
    ), terms = terms)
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

#' The arguments of a state's initial law, with `n` values for each series
#' @inheritParams warn_about_initial_mass
#' @param effects List of such values of the random effects. By default, their medians.
#' @param n Whole number.
#' @noRd
initial_arguments <- function(problem, state, effects = median_effects(problem, state), n = 1) {
  observed <- problem$observed
  first_rows <- rep(which(!duplicated(observed$series)), each = n)
  values <- c(as.list(problem$values), effects)
  evaluate <- row_evaluator(observed, values, first_rows, observed$t0[observed$series[first_rows]])
  lapply(problem$model$initial[[state]]$arguments, evaluate)
}

median_effects <- function(problem, state) {
  model <- problem$model
  medians <- list()
  earlier <- model$states[seq_len(match(state, model$states))]
  for (effect in intersect(effect_names(model), earlier)) {
    family <- density_families[[model$initial[[effect]]$family]]
    medians[[effect]] <- family$quantile(0.5, initial_arguments(problem, effect, medians))
  }
  medians
}

#' Check the likely paths at a peak: against the ranges of events, and for a bound in reach
#' @inheritParams tune_filters
#' @inheritParams uniform_draws
#' @noRd
check_paths <- function(core, problem, seed) {
  reachable <- reachable_bounds(problem)
  if (nrow(reachable) + length(problem$model$events) == 0) {
    return(invisible())
  }
  n <- max(2, min(200, batch_values %/% length(problem$observed$time)))
  states <- unless_failed(gaussian_draws(core, problem, n, FALSE, seed, stream_for("smoothing", 0)))
  if (!is.null(states)) {
    check_event_ranges(problem, states)
    Map(warn_about_bound, reachable$state, reachable$bound, list(problem), list(states))
  }
}

#' Warn if the last readings of a series do not rule out that a state has reached its bound
#' @inheritParams warn_about_initial_mass
#' @param bound Number.
#' @inheritParams check_event_ranges
#' @noRd
warn_about_bound <- function(state, bound, problem, states) {
  model <- problem$model
  observed <- problem$observed
  rows <- unique(setdiff(last_responses(observed, seq_along(observed$time)), 0))
  likely <- states[, rows, , drop = FALSE]
  # A path has to get there too, which it will not from far off.
  distances <- abs(matrix(likely[, , match(state, model$states)], nrow(states)) - bound)
  is_near <- colMeans(distances) < 3 * apply(distances, 2, stats::sd)
  gone <- likely
  gone[, , match(state, model$states)] <- bound
  odds <- readings_likelihood(problem, gone, rows) / readings_likelihood(problem, likely, rows)
  open <- rows[which(is_near & odds > 0.01)]
  if (length(open) > 0) {
    caution_now("absorbed", c(
      "The data do not rule out that {.code {state}} had reached {bound} by
       {describe_row(observed, open[1])}.",
      i = "The likelihood leaves out the paths that do, which biases the estimate. End the series
           at its last reading that rules this out."
    ))
  }
}

#' The density of each of some rows' readings, averaged over draws of the states
#' @inheritParams response_law
#' @noRd
readings_likelihood <- function(problem, states, rows) {
  total <- 0
  for (response in problem$model$responses) {
    law <- problem$model$observations[[response]]
    y <- rep(problem$observed$values[rows, response], each = nrow(states))
    given <- evaluate_at_draws(law$arguments, problem, states, rows)
    term <- switch(law$family,
      custom = given[[1]],
      exact = log(abs(y - given[[1]]) <= 1e-6 * abs(y)),
      suppressWarnings(density_families[[law$family]]$log_density(y, given))
    )
    total <- total + ifelse(is.na(y), 0, term)
  }
  colMeans(matrix(exp(total), nrow(states)))
}
