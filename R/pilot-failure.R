#' Say why a search stopped short of a maximum
#' @inheritParams hold_at_boundary
#' @noRd
fail_unfinished <- function(problem, summit) {
  stopped <- "It stopped at {format_values(problem$values[problem$free])}."
  for (outlier in find_outliers(problem)) {
    fail("impossible", c(
      "The search found no parameters that can explain {outlier$place}.",
      i = "{.var {outlier$response}} is {outlier$value} there, far beyond the rest.",
      i = stopped,
      i = "If that value is an error, correct it or set it to {.code NA}."
    ), row = outlier$row)
  }
  # A factor of twenty thousand.
  has_run <- abs(summit$travelled) > 10 & has_bound(free_terms(problem), problem$model)
  terms <- free_terms(problem)[has_run]
  if (length(terms) > 0) {
    bounds <- bound_towards(terms, summit$travelled[has_run], problem$model)
    fail("boundary", c(
      "The likelihood keeps rising as {paste0('`', terms, '` goes to ', bounds)}.",
      i = stopped,
      i = "The model may pass through some data exactly, as it does where a start that is a
           parameter is measured once. Hold {.code {terms}} with {.arg fixed}, or give an earlier
           {.arg t0}."
    ), terms = terms, bounds = bounds)
  }
  fail("convergence", c(
    "The search found no maximum of the likelihood.",
    i = if (length(problem$held) > 0) {
      "It had held {format_values(problem$values[names(problem$held)])}, since the likelihood rises
       towards the bound. A value further from the bound, in {.arg fixed}, is easier to fit with."
    },
    i = stopped,
    i = outrun_hint(summit),
    i = "Try other values in {.arg start}, hold a parameter with {.arg fixed}, or raise
         {.arg max_work} in {.fn ubmsa_control}."
  ))
}

#' Name the parameters along which the likelihood is level
#' @inheritParams hold_at_boundary
#' @inheritParams has_bound
#' @noRd
fail_level <- function(problem, summit, terms) {
  fail("identifiability", c(
    "The data cannot determine {.code {terms}}: the likelihood is level along
     {?it/a combination of them}.",
    i = "It is level near {format_values(problem$values[problem$free])}.",
    i = outrun_hint(summit),
    i = if (length(terms) == 1 && !has_bound(terms, problem$model)) {
      "If {.code {terms}} is a scale or a rate, give it a bound in {.arg lower}."
    },
    i = "Hold {cli::qty(terms)}{?it/one of them} with {.arg fixed}, simplify the model, or add
         data."
  ), terms = terms)
}

#' @inheritParams hold_at_boundary
#' @noRd
outrun_hint <- function(summit) {
  if (summit$outruns_data) {
    "There the states change much faster than they are observed, so the data look like pure noise."
  }
}
