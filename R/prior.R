# Priors. The core adds their log-density to the likelihood, so every later step finds the mode of
# the posterior without knowing it.

#' Read the argument `prior`
#' @inheritParams ubmsa
#' @param problem List from `new_problem()`.
#' @return A list of the `laws`, named by term, and the formulas' `text`.
#' @noRd
read_prior <- function(prior, problem) {
  model <- problem$model
  read <- read_formulas(prior, "prior", parse_prior)
  parameters <- names(model$parameters)
  random <- intersect(names(read$parts), effect_names(model))
  if (length(random) > 0) {
    fail("argument", c(
      "{.code {random[1]}} is random, so it has a law already.",
      i = "Put the prior on a parameter of that law."
    ))
  }
  known <- c(parameters, names(model$specific))
  check_known_names(names(read$parts), known, "prior", "a parameter", "argument")
  laws <- Map(function(law, name) {
    if (law$family == "custom") law$variable <- name
    law
  }, read$parts, names(read$parts))
  laws <- share_among_terms(laws, model)
  laws <- Map(function(law, term) {
    own <- stats::setNames(list(as.symbol(term)), law$variable %||% term)
    list(family = law$family, arguments = lapply(law$arguments, expand_definitions, own))
  }, laws, names(laws))
  Map(check_prior, laws, names(laws), list(problem))
  # That of a fixed parameter is a constant, and may be infinite.
  is_used <- Map(function(law, term) {
    any(c(term, variable_names(law$arguments)) %in% free_terms(problem))
  }, laws, names(laws))
  if (any(unlist(is_used))) list(laws = laws[unlist(is_used)], text = unname(read$text))
}

#' Read the right side of a formula in `prior`
#' @param expression A call.
#' @noRd
parse_prior <- function(expression) {
  expression <- without_parentheses(expression)
  law <- if (operator(expression) %in% names(density_syntax)) {
    parse_density(expression)
  } else {
    parse_initial(expression)
  }
  if (law$family == "fixed" || isTRUE(density_families[[law$family]]$discrete)) {
    fail("model", c(
      "A prior must be a continuous density, such as {.code dlnorm(log(0.25), 0.4)}.",
      i = "To hold a parameter at one value, use {.arg fixed}."
    ))
  }
  law
}

#' Refuse a prior that uses more than parameters, misses part of the range, or has no mode
#' @param law A law.
#' @param term String: its parameter.
#' @inheritParams read_prior
#' @noRd
check_prior <- function(law, term, problem) {
  model <- problem$model
  parameters <- names(model$parameters)
  forbid_variables(
    law$arguments, setdiff(variable_names(law$arguments), parameters), term,
    "A prior may use only numbers and parameters. Variables in your R session are not looked up."
  )
  forbid_jumps(law$arguments, parameters, term)
  model$parameters <- problem$values
  check_law_arguments(law, term, model)
  support <- density_families[[law$family]]$support
  bounds <- c(model$lower[[term]], model$upper[[term]])
  if (bounds[1] < support[1] || bounds[2] > support[2]) {
    fail("argument", c(
      "The {law$family} prior of {.code {term}} covers only {support[1]} to {support[2]}, but the
       parameter can go beyond that.",
      i = "Choose another law, or bound the parameter in the model."
    ))
  }
  log_density <- function(working) {
    values <- as.list(problem$values)
    values[[term]] <- core_coordinate("natural", working, bounds[1], bounds[2])
    given <- lapply(law$arguments, evaluate_expression, values)
    family <- density_families[[law$family]]
    if (law$family == "custom") given[[1]] else family$log_density(values[[term]], given)
  }
  for (side in which(is.finite(bounds))) {
    towards <- c(-1, 1)[side]
    if (isTRUE(log_density(30 * towards) - log_density(20 * towards) > 1e-3)) {
      fail("argument", c(
        "The prior of {.code {term}} is infinite at {bounds[side]}, so the posterior has no mode.",
        i = "Choose one that is finite there, such as a gamma with a shape of 1 or more."
      ))
    }
  }
}

#' Each series' share of a problem's log prior density, as an expression
#' @inheritParams read_prior
#' @noRd
prior_share <- function(problem) {
  laws <- problem$prior$laws
  terms <- Map(function(law, term) {
    if (law$family == "custom") {
      return(law$arguments[[1]])
    }
    density <- c(as.symbol(paste0("density_", law$family)), as.symbol(term), unname(law$arguments))
    call("log", as.call(density))
  }, laws, names(laws))
  divided(Reduce(added, terms, 0), as.double(max(problem$observed$series)))
}

#' The log-density of each of a problem's priors
#' @inheritParams move_problem
#' @noRd
log_prior <- function(problem, working) {
  values <- as.list(move_problem(problem, working)$values)
  vapply(seq_along(problem$prior$laws), FUN.VALUE = 1, function(i) {
    problem$prior$laws <- problem$prior$laws[i]
    max(problem$observed$series) * evaluate_expression(prior_share(problem), values)
  })
}

#' Warn that some fits are not at the maximum of their likelihood
#' @param fits Named list of fits.
#' @noRd
warn_about_priors <- function(fits) {
  modes <- names(Filter(function(fit) !is.null(fit_result(fit)$problem$prior), fits))
  if (length(modes) > 0) {
    caution("prior", c(
      "{.code {modes}} {?is a/are} posterior mode{?s}, and not {?a maximum/maxima} of the
       likelihood, so information criteria and likelihood-ratio tests do not apply.",
      i = "To compare models, fit them without {.arg prior}."
    ))
  }
}
