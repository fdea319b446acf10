# What a fit warns of when it ends.

#' Signal every reason to doubt a fit
#' @inheritParams current_fit
#' @inheritParams replicate_table
#' @inheritParams tune_filters
#' @param point `NULL`, or a list from `estimate_point()`.
#' @param found `NULL`, or a list from `term_intervals()`.
#' @noRd
warn_about_fit <- function(fit, combined, core, point, found) {
  result <- attr(fit, "result")
  run <- attr(fit, "run")
  warn_about_held(result)
  if (!is.null(point) && any(is.na(fit$std.error) & !is.na(fit$mc.error))) {
    caution("flat", c(
      "The likelihood has no peak at the estimate, so there are no standard errors.",
      i = "If {.code mc.error} is large, run more replicates."
    ))
  } else if (isTRUE(point$relative_error > doubtful_curvature)) {
    caution("flat", "The standard errors are themselves uncertain, by about
                     {round(100 * point$relative_error)}%. The intervals do not depend on them.")
  }
  if (!is.null(found)) warn_about_intervals(found)
  # The standard errors at the estimate may be smaller than those that sized the run.
  errors <- fit$std.error[match(free_terms(run$problem), fit$term)]
  combined$errors <- pmax(combined$errors, combined$mc.error / errors, na.rm = TRUE)
  warn_about_run(run, combined)
  lapply(result$problem$model$states, warn_about_initial_mass, result$problem)
  problem <- move_problem(run$problem, combined$working)
  warn_about_bounds(core, problem, run$seed)
}


#' Say which intervals are missing, and which are in doubt
#' @param found List from `term_intervals()`.
#' @noRd
warn_about_intervals <- function(found) {
  terms_with <- function(test) unique(rep(found$terms, 2)[vapply(found$walks, test, TRUE)])
  is_error <- function(walk) inherits(walk, "error")
  terms <- terms_with(is_error)
  if (length(terms) > 0) {
    caution("missing", c(
      "The {cli::qty(terms)}interval{?s} for {.code {terms}} lack{?s/} an end. The estimate
       stands.",
      i = "{error_line(Find(is_error, found$walks))}"
    ), terms = terms)
  }
  terms <- terms_with(is_doubtful)
  if (length(terms) > 0) {
    caution("interval", c(
      "The {cli::qty(terms)}interval{?s} for {.code {terms}} may be inexact.",
      i = "The likelihood is hard to approximate there. Compare {.fn logLik} with that of a fit
           that has a value near the end in {.arg fixed}."
    ), terms = terms)
  }
  if (!is.null(found$higher)) {
    caution("peak", c(
      "The log-likelihood seems {signif(found$higher$value - found$top$value, 2)} higher at
       {format_point(found$higher)}.",
      i = "Compare {.fn sde_loglik} there, or fit again with those values in {.arg start}."
    ))
  }
}

format_point <- function(point) {
  format_values(map_parameters(point$objective$problem, point$working, "natural"))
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
    i = "Report the intervals, which allow for this. The standard errors do not.",
    i = paste0(
      "To learn more, ", join_words(remedies(result$problem, c(names(bounds), ridge)), "or"), "."
    )
  ), terms = c(names(bounds), ridge))
}

#' What would tell more about some terms that the data leave open
#' @inheritParams free_terms
#' @inheritParams has_bound
#' @noRd
remedies <- function(problem, terms) {
  model <- problem$model
  spreads <- variable_names(list(model$noise, model$observations))
  has_error <- length(exact_readings(model)) < length(model$responses)
  c(
    if (has_error && any(terms %in% spreads)) "take several readings at one time",
    "give a `prior`",
    if (length(model$random) > 0) {
      "add more `series`"
    } else {
      "pool several `series` with `random` effects"
    }
  )
}

describe_limits <- function(bounds) {
  paste0("`", names(bounds), "` goes to ", bounds)
}

#' Signal every reason to doubt the simulation error of a run
#' @inheritParams replicate_table
#' @noRd
warn_about_run <- function(run, combined) {
  if (!is.null(run$failure)) {
    caution("missing", c(
      "The replicates failed, so the estimate is the maximum that they set out from. It keeps the
       bias of a time step, which {.code mc.error} leaves out.",
      i = "{run$failure}"
    ))
  }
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
