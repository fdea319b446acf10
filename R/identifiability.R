# Fits that no search could make: too few rows, counts that never vary, and parameters that only
# ever act together.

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

#' Refuse a model in which some parameters only ever act together
#'
#' Then the rows' scores have a common null direction wherever they are taken. On a ridge that only
#' these data have, that holds on the ridge alone.
#'
#' @inheritParams settle
#' @noRd
check_identifiable <- function(peak, held) {
  surface <- peak$surface
  problem <- surface$problem
  starts <- lapply(other_starts(peak, held), to_working, coordinates = surface$coordinates)
  tied <- lapply(c(list(working_values(problem)), starts), tied_parameters, surface, held)
  tied <- Filter(Negate(is.null), tied)
  if (length(tied) > 0 && all(lengths(tied) > 0)) {
    terms <- free_terms(problem)[tied[[which.min(lengths(tied))]]]
    fail("identifiability", c(
      "The data cannot determine {.code {terms}}: the likelihood is flat in {?it/a combination of
       them}, whatever the values.",
      i = "Hold {cli::qty(terms)}{?it/one of them} with {.arg fixed}, simplify the model, or add
           rows."
    ), terms = terms)
  }
}

#' The parameters in a null direction of the rows' scores, or `NULL` if those cannot be had
#' @inheritParams climb
#' @noRd
tied_parameters <- function(working, surface, held) {
  problem <- surface$problem
  free <- which(!held)
  errors <- checked(core_conditional_errors(surface$core, surface$pieces, working), problem)
  moves <- diag(smooth_step * errors, length(working))[, free, drop = FALSE]
  points <- cbind(working + moves, working - moves)
  terms <- checked(core_approximate_by_node(surface$core, surface$pieces, points), problem)
  scores <- terms[, seq_along(free), drop = FALSE] - terms[, -seq_along(free), drop = FALSE]
  if (all(is.finite(scores))) {
    sizes <- sqrt(colSums(scores^2))
    parts <- eigen(crossprod(scores) / tcrossprod(pmax(sizes, 1e-10)), symmetric = TRUE)
    # The differences themselves are good to the square of their step.
    is_null <- parts$values < smooth_step^4
    free[rowSums(parts$vectors[, is_null, drop = FALSE]^2) > 0.01]
  }
}
