# How each density is written: its family, R's arguments less the first, and R's defaults.
density_syntax <- list(
  dnorm = list(family = "normal", formals = c("mean", "sd"), defaults = list(mean = 0, sd = 1)),
  dlnorm = list(
    family = "lognormal", formals = c("meanlog", "sdlog"), defaults = list(meanlog = 0, sdlog = 1)
  ),
  dpois = list(family = "poisson", formals = "lambda"),
  dnbinom = list(family = "negbinomial", formals = c("size", "prob", "mu")),
  dbinom = list(family = "binomial", formals = c("size", "prob")),
  dbetabinom = list(family = "betabinomial", formals = c("size", "prob", "theta")),
  dzipois = list(family = "zipoisson", formals = c("lambda", "zero")),
  dzinbinom = list(family = "zinegbinomial", formals = c("size", "mu", "zero")),
  dgamma = list(family = "gamma", formals = c("shape", "rate", "scale"), defaults = list(rate = 1)),
  dbeta = list(family = "beta", formals = c("shape1", "shape2", "ncp")),
  dexp = list(family = "exponential", formals = "rate", defaults = list(rate = 1)),
  dstudent = list(
    family = "student", formals = c("df", "location", "scale"),
    defaults = list(location = 0, scale = 1)
  ),
  dt = list(family = "student", formals = c("df", "ncp"), defaults = list(location = 0, scale = 1)),
  log_density = list(family = "custom", formals = "log_density")
)

#' Read the right side of an observation formula
#' @inheritParams expression_levels
#' @return A law: a list of `family`, a string, and `arguments`, a named list of expressions.
#' @noRd
parse_observation <- function(expression) {
  expression <- without_parentheses(expression)
  name <- operator(expression)
  if (name %in% names(density_syntax)) {
    return(parse_density(expression))
  }
  if (is.symbol(expression)) {
    return(list(family = "exact", arguments = list(value = canonical_expression(expression))))
  }
  if (is_unknown_function(name)) {
    fail_density(name, names(density_syntax))
  }
  fail("model", c(
    "The right side of an observation must be one density, or one state.",
    i = "For a state {.code x} measured with error, write {.code dnorm(x, tau)}."
  ))
}

#' Read the right side of an initial formula
#' @inheritParams expression_levels
#' @return A law.
#' @noRd
parse_initial <- function(expression) {
  expression <- without_parentheses(expression)
  name <- operator(expression)
  allowed <- names(Filter(function(syntax) is_initial_family(syntax$family), density_syntax))
  if (name %in% allowed) {
    return(parse_density(expression))
  }
  if (name %in% names(density_syntax)) {
    fail("model", c(
      "{.fn {name}} cannot be an initial law.",
      i = "A state is continuous. Give it a fixed start, or one of {.fn {allowed}}."
    ))
  }
  looks_like_density <- grepl("^[dr].", name) || !is.null(near_match(name, allowed))
  if (is_unknown_function(name) && looks_like_density) {
    fail_density(name, allowed)
  }
  list(family = "fixed", arguments = list(value = canonical_expression(expression)))
}

#' Can a state start from this family?
#' @param family String: a name in `density_families`.
#' @noRd
is_initial_family <- function(family) {
  family != "exact" && isFALSE(density_families[[family]]$discrete)
}

#' Is this the name of a function that expressions do not have?
#' @inheritParams check_function_name
#' @noRd
is_unknown_function <- function(name) {
  !name %in% c("", known_functions)
}

without_parentheses <- function(expression) {
  while (operator(expression) == "(" && length(expression) == 2) {
    check_no_empty_argument(expression)
    expression <- expression[[2]]
  }
  expression
}

#' Refuse an unknown density
#' @param name String: what the user wrote.
#' @param allowed Character vector: the densities allowed in its place.
#' @noRd
fail_density <- function(name, allowed) {
  by_family <- vapply(density_syntax[allowed], `[[`, "", "family")
  meant <- c(allowed[by_family %in% near_match(name, by_family)], name)[1]
  fail("model", c(
    "Unknown density {.fn {name}}.",
    near_match_hint(meant, allowed),
    i = "The densities are {.fn {allowed}}."
  ))
}

#' Turn a call to a known density into a law
#' @param call A call to a function in `density_syntax`.
#' @noRd
parse_density <- function(call) {
  name <- operator(call)
  syntax <- density_syntax[[name]]
  check_no_empty_argument(call)
  given <- match_arguments(name, operands(call), c(syntax$formals, "log"), required = NULL)
  refused <- intersect(c("ncp", "log"), names(given))
  if (length(refused) > 0) {
    fail("model", c(
      "{.fn {name}} cannot take {.arg {refused}} here.",
      i = "Give only {.arg {setdiff(syntax$formals, 'ncp')}}. The variable on the left of
           {.code ~} is the density's first argument, so leave that out.",
      i = if (name == "dt") "For a location and a scale, use {.fn dstudent}."
    ))
  }
  complete_law(name, lapply(given, canonical_expression, has_densities = name == "log_density"))
}

#' A law from the arguments that a density was given
#' @inheritParams canonical_call
#' @noRd
complete_law <- function(name, arguments) {
  syntax <- density_syntax[[name]]
  arguments <- c(reparametrise(name, arguments), syntax$defaults)
  wanted <- density_families[[syntax$family]]$arguments
  absent <- setdiff(wanted, names(arguments))
  if (length(absent) > 0) {
    fail("model", "{.fn {name}} needs {.arg {absent}}.")
  }
  list(family = syntax$family, arguments = arguments[wanted])
}

#' Rewrite a density that is called within `log_density()`, with R's arguments in full
#' @inheritParams canonical_call
#' @noRd
canonical_density <- function(name, arguments) {
  formals <- c("x", density_syntax[[name]]$formals, "log")
  given <- match_arguments(name, arguments, formals, required = "x")
  if ("ncp" %in% names(given)) {
    fail("model", "{.fn {name}} cannot take {.arg ncp} here.")
  }
  law <- complete_law(name, given[!names(given) %in% c("x", "log")])
  density <- as.call(c(as.symbol(paste0("density_", law$family)), given$x, unname(law$arguments)))
  for (edge in moving_edges(law, given$x)) density <- call("*", edge, density)
  if (constant_flag(given, "log", FALSE)) call("log", density) else density
}

#' The ends of a support at which a density may jump, as comparisons that the checks for jumps see
#'
#' A gradient would miss the jump in `dexp(y - shift)`. No rescaling moves an end that is at 0.
#'
#' @param law List of `family` and `arguments`.
#' @param x Canonical expression: where the density is taken.
#' @return A list of calls.
#' @noRd
moving_edges <- function(law, x) {
  shapes <- switch(law$family,
    exponential = list(1, Inf),
    gamma = list(law$arguments$shape, Inf),
    beta = law$arguments,
    list(Inf, Inf)
  )
  falls_to_zero <- vapply(shapes, function(shape) is.numeric(shape) && shape > 1, TRUE)
  is_shifted <- any(vapply(expression_nodes(x), operator, "") %in% c("+", "-", "log"))
  list(call(">=", x, 0), call("<=", x, 1))[!falls_to_zero & c(is_shifted, is.call(x))]
}

#' Turn R's other parametrisations into the canonical one
#' @inheritParams canonical_call
#' @noRd
reparametrise <- function(name, arguments) {
  has <- function(...) all(c(...) %in% names(arguments))
  if (has("prob", "mu") || has("rate", "scale")) {
    rivals <- if (has("mu")) "`prob` or `mu`" else "`rate` or `scale`"
    fail("model", paste0("{.fn {name}} takes ", rivals, ", not both."))
  }
  if (name == "dnbinom" && has("size", "prob")) {
    failures <- call("*", arguments$size, call("-", 1, arguments$prob))
    return(c(arguments, mu = call("/", failures, arguments$prob)))
  }
  if (name == "dgamma" && has("scale")) {
    return(c(arguments, rate = call("/", 1, arguments$scale)))
  }
  arguments
}
