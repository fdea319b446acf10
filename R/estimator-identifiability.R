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
#' Then the readings' scores have a common null direction wherever they are taken. On a ridge that
#' only these data have, that holds on the ridge alone.
#'
#' @inheritParams settle
#' @noRd
check_identifiable <- function(peak) {
  problem <- peak$objective$problem
  starts <- lapply(other_starts(peak)[seq_len(fewest_starts)], `[[`, "working")
  tied <- list()
  for (working in c(list(working_values(problem)), starts)) {
    found <- tied_parameters(working, peak)
    if (identical(found, integer())) {
      return(invisible())
    }
    tied <- c(tied, if (!is.null(found)) list(found))
  }
  if (length(tied) > 0) {
    terms <- free_terms(problem)[tied[[which.min(lengths(tied))]]]
    fail("identifiability", c(
      "The data cannot determine {.code {terms}}: the likelihood is flat in {?it/a combination of
       them}, whatever the values.",
      i = "Hold {cli::qty(terms)}{?it/one of them} with {.arg fixed}, simplify the model, or add
           rows."
    ), terms = terms)
  }
}

#' The parameters in a null direction of the readings' scores, or `NULL` if those cannot be had
#' @inheritParams move_problem
#' @inheritParams settle
#' @noRd
tied_parameters <- function(working, peak) {
  core <- peak$objective$core
  problem <- peak$objective$problem
  pieces <- checked(core_pieces(core, working), problem)
  terms <- function(x) {
    c(checked(core_reading_terms(core, pieces, x), problem), log_prior(problem, x))
  }
  step <- 1e-4
  scores <- do.call(cbind, lapply(seq_along(working), function(j) {
    move <- step * peak$scale$unit * (seq_along(working) == j)
    terms(working + move) - terms(working - move)
  }))
  # A filter is blind to the spread of an effect that only scales a variance. The smoother is not.
  is_unseen <- colSums(scores^2) == 0
  if (any(is_unseen, na.rm = TRUE)) {
    objective <- new_objective(core, problem, working, peak$objective$effort)
    slopes <- checked(core_evaluate_objective(objective$handle, working), problem)
    seen <- if (is.na(slopes$value)) NA else step * peak$scale$unit * slopes$gradient * is_unseen
    scores <- rbind(scores, diag(seen, length(working)))
  }
  if (all(is.finite(scores))) {
    sizes <- pmax(sqrt(colSums(scores^2)), 1e-10)
    parts <- svd(scores / rep(sizes, each = nrow(scores)), 0, ncol(scores))
    # The differences themselves are good to about the square of their step.
    is_null <- c(parts$d, numeric(ncol(scores)))[seq_len(ncol(scores))] < 100 * step^2
    which(rowSums(parts$v[, is_null, drop = FALSE]^2) > 0.01)
  }
}
