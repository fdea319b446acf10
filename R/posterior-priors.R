# A posterior needs every prior to be a distribution, where a posterior mode does not.

#' Refuse a problem in which a free parameter has no prior, or one that does not integrate
#' @inheritParams free_terms
#' @noRd
check_proper_priors <- function(problem) {
  terms <- free_terms(problem)
  lacking <- terms[!vapply(terms, has_proper_prior, TRUE, problem)]
  if (length(lacking) > 0) {
    fail("prior", c(
      "A posterior needs a proper prior for {.code {lacking}}.",
      i = "Fit again with what you knew before these data in {.arg prior}, in a form such as
           {.code {toString(vapply(lacking, example_prior, character(1), problem))}}.",
      i = "Or hold {cli::qty(lacking)}{?it/them} with {.arg fixed}."
    ), terms = lacking)
  }
}

#' Has a parameter a named density, or a `log_density()` that dies away on both sides?
#' @param term String.
#' @inheritParams free_terms
#' @noRd
has_proper_prior <- function(term, problem) {
  law <- problem$prior$laws[[term]]
  if (is.null(law) || law$family != "custom") {
    return(!is.null(law))
  }
  bounds <- c(problem$model$lower[[term]], problem$model$upper[[term]])
  map <- function(to, x) core_coordinate(to, x, rep(bounds[1], 2), rep(bounds[2], 2))
  all(vapply(c(-1, 1), FUN.VALUE = TRUE, function(side) {
    # The mass in two far stretches, of equal length in the logarithm of the distance.
    far <- if (is.finite(bounds[(3 + side) / 2])) c(20, 30) else c(100, 120)
    is_open <- all(is.infinite(bounds))
    x <- if (is_open) side * exp(far) else map("natural", side * far)
    log_slope <- if (is_open) far else log(map("slope", side * far))
    mass <- prior_log_density(problem, term, x) + log_slope
    !isTRUE(mass[2] > mass[1] - 0.01)
  }))
}

#' The log-density of one parameter's prior, with the others at a problem's values
#' @inheritParams has_proper_prior
#' @param x Numeric vector of its values.
#' @noRd
prior_log_density <- function(problem, term, x) {
  law <- problem$prior$laws[[term]]
  values <- replace(as.list(problem$values), term, list(x))
  given <- lapply(lapply(law$arguments, evaluate_expression, values), rep_len, length(x))
  if (law$family == "custom") given[[1]] else density_families[[law$family]]$log_density(x, given)
}

#' A wide prior that suits a parameter's bounds and its size, as text
#' @inheritParams has_proper_prior
#' @noRd
example_prior <- function(term, problem) {
  model <- problem$model
  bounds <- c(model$lower[[term]], model$upper[[term]])
  value <- c(model$parameters[term], problem$values[term])
  # An estimate on a bound says nothing of the parameter's size.
  is_far <- abs(log(abs(value[2] / value[1]))) > 8
  size <- 10^round(log10(abs(value[if (isFALSE(is_far) || value[1] == 0) 2 else 1])))
  size <- if (is.finite(size) && size > 0) size else 1
  law <- if (all(is.finite(bounds))) {
    if (identical(bounds, c(0, 1))) "dbeta(1, 1)" else "log_density(0)"
  } else if (bounds[1] >= 0) {
    paste0("dlnorm(log(", size, "), 2)")
  } else {
    paste0("dnorm(0, ", 10 * size, ")")
  }
  paste(expression_text(as.symbol(term)), "~", law)
}
