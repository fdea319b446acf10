#' Define a partially observed diffusion
#'
#' Write the equations as on paper: how the hidden states move, how the data measure them, and
#' where they start. The formulas are read, never run as R code, and nothing is compiled.
#'
#' @section Names:
#' A name in a formula is a state, a parameter, `t` (time) or `pi`. Any other name is a column of
#' the data; variables in your R session are never looked up. In `dynamics`, a column keeps its
#' value from its row until the next row. Put backticks round a name that has spaces. A column of
#' text or a factor can be compared with a label, as in `sex == "F"` or `class %in% c("A", "B")`.
#'
#' `t`, `pi`, `dt`, `dW`, `dW1`, `dW2` and so on are reserved. Names of R functions are not: a
#' parameter may be called `mean`, `rate`, `beta`, `gamma`, `c` or `T`.
#'
#' @section Dynamics:
#' The state `x` has the formula `dx ~ drift * dt + noise * dW`, in Itô's sense. Any arrangement
#' that is linear in the differentials will do, such as `dx ~ x * (r * dt + s * dW)`.
#'
#' `dW1`, `dW2` and so on are independent Brownian increments. States that share one are
#' correlated. The noise may have any rank: a state needs none, as in `dx ~ v * dt`, and a
#' model needs none at all.
#'
#' @section A stationary start:
#' `initial = "stationary"` starts the states from the invariant law of their dynamics. Those must
#' be linear, with constant noise that reaches every state, and free of `t`. A positive state counts
#' by its logarithm. Columns in the dynamics are taken to have always had their first values. There
#' is no likelihood where the dynamics are unstable, so the start values must be stable.
#'
#' @section Laws that use earlier ones:
#' A law in `initial` may use the states before it in the list, and one in `observations` the
#' columns before it. `y ~ dnorm(m + link * x, s)` correlates two starts, and
#' `north ~ dnorm(y + link * (east - x), tau)` two errors.
#'
#' If the earlier column is missing on a row, it is integrated out. For that, both laws must be
#' normal or lognormal, and the later mean linear in the earlier column, or in its logarithm if it
#' is lognormal. Otherwise that row is an error.
#'
#' @section Events:
#' An event such as `gut ~ gut + dose` is a jump at a row's time, after all the observations at that
#' time. It happens on each row where its columns are not `NA`. One with no column, such as
#' `total ~ 0`, happens on every row. Right sides see the states before the jump. An event that
#' takes a state out of its bounds is an error. [predict()][predict.ubmsa_fit] and
#' [simulate()][simulate.sde_model] take future events from `newdata`.
#'
#' @section Random quantities:
#' `K ~ dlnorm(log(typical), spread)` in `random` draws `K` once for each series, from any density
#' that an initial law may have. `K` may then be used in any other formula. Its law may use
#' parameters, columns that are constant within a series, and the random quantities listed before
#' it. So `b ~ dnorm(b0 + slope * a, s)` after `a ~ dnorm(a0, sd)` correlates two. They count
#' towards the limit on states, and the rules for conditions on states hold for them.
#'
#' [ubmsa()] integrates them out of the likelihood, and [ranef()][ranef.ubmsa_fit] estimates them.
#'
#' @section Exact readings:
#' `level ~ x` says that the column is the state itself, read without error. It may be missing on
#' some rows. Unless the model is linear and Gaussian, the noise must then have full rank. A reading
#' at a fixed start adds nothing to the likelihood, and a start that is a parameter is set to it.
#'
#' @section Bounds on states:
#' A state whose noise vanishes like a square root, as in `sqrt(x) * dW`, can reach its lower bound,
#' as when an infection dies out. It stays there until something flows in. Where the fitted path
#' comes near that bound, particles step forward, and the likelihood counts the paths that reach it.
#' The estimate can still be biased if they are likely, so a fit then warns.
#'
#' Otherwise, as with a bridge named in [ubmsa_control()] or with other noise, the likelihood gives
#' no weight to a path that reaches a bound. That is right if later data rule it out, and a fit
#' warns if they do not. A simulated path is kept at the bound. The bounds of a state that starts on
#' one, or that an event puts on one, are checked only at rows.
#'
#' @section Densities:
#' Write a density with R's own argument names, order and defaults, less its first argument, which
#' is the name on the left of `~`. The arguments `log` and `ncp` are not allowed.
#'
#' | Density | Values | As an initial law |
#' | --- | --- | --- |
#' | `dnorm(mean = 0, sd = 1)` | any | yes |
#' | `dstudent(df, location = 0, scale = 1)`, `dt(df)` | any | yes |
#' | `dlnorm(meanlog = 0, sdlog = 1)` | positive | with `lower` of 0 |
#' | `dgamma(shape, rate = 1)`, `dgamma(shape, scale = )` | positive | with `lower` of 0 |
#' | `dexp(rate = 1)` | positive | with `lower` of 0 |
#' | `dbeta(shape1, shape2)` | 0 to 1 | with `lower` of 0 and `upper` of 1 |
#' | `dpois(lambda)` | counts | no |
#' | `dnbinom(size, prob)`, `dnbinom(size, mu = )` | counts | no |
#' | `dbinom(size, prob)`, with `size` a number or a column | counts | no |
#' | `dbetabinom(size, prob, theta)` | counts | no |
#' | `dzipois(lambda, zero)`, `dzinbinom(size, mu, zero)` | counts | no |
#' | `log_density(expression)` | any | no |
#'
#' `dstudent()` is the law of `location + scale * T`, where `T` has Student's t distribution.
#' `dbetabinom()` is binomial with a beta chance, of shapes `theta * prob` and `theta * (1 - prob)`.
#' In `dzipois()` and `dzinbinom()`, `zero` is the chance of an added zero.
#'
#' `log_density()` takes the log of any density, as an expression that may use the observed column.
#' It may call the densities above with R's arguments in full, as in `dnorm(y, x, tau, log = TRUE)`.
#' Include every term that depends on a state or a parameter.
#'
#' @section Expressions:
#' | Kind | Allowed |
#' | --- | --- |
#' | Arithmetic | `+`, `-`, `*`, `/`, `^`, `sqrt()`, `abs()`, `pmin()`, `pmax()` |
#' | Exponentials | `exp()`, `expm1()`, `log()` to any base, `log1p()`, `log2()`, `log10()` |
#' | Trigonometry | `sin()`, `cos()`, `tan()`, `tanh()` |
#' | Rounding | `floor()`, `ceiling()`, `%%`, `%/%` |
#' | Special | `plogis()`, `qlogis()`, `lgamma()`, `lfactorial()`, each of one argument |
#' | Normal tails | `pnorm()`, with all of R's arguments; its logarithm does not underflow |
#' | Comparisons | `<`, `<=`, `>`, `>=`, `==`, `!=`, `%in%` |
#' | Conditions | `ifelse()`, `&`, `!` and the vertical bar |
#'
#' Conditions and rounding may use `t` and data columns. They may not use a parameter, because the
#' gradient of the likelihood would miss the jump. Only a condition may use a state: in
#' `observations`, and if its start is not a fixed function of parameters. Use `plogis()` for a
#' smooth switch and `pmin()` or `pmax()` for a kink.
#'
#' In `dynamics`, time steps are cut exactly where a term such as `t < 1990` or `t %% 24 < 8` jumps.
#' That needs what is compared or rounded to be linear in `t` between jumps. Any other condition,
#' such as `sin(t) > 0`, is followed by finer steps, and any other rounding is refused.
#'
#' @param dynamics A formula `d<state> ~ ...`, or a list with one for each state.
#' @param observations A formula `column ~ density`, or a list with one for each observed column.
#'   Each is its law given the states and the earlier columns. `column ~ state` is an exact reading.
#' @param initial A formula, or a list with one for each state: `state ~ density` for a random
#'   start, or `state ~ expression` for a fixed one, such as `x ~ 1` or `x ~ x0`. The right side may
#'   use parameters, random quantities, columns, `t` and earlier states. Or the string
#'   `"stationary"`.
#' @param parameters Named numeric vector or list: a start value for every parameter.
#' @param lower,upper Named numeric vectors or lists: open bounds on any of the parameters and
#'   states. Give `lower` of 0 to every scale, and to every state that must stay positive.
#' @param where `NULL`, a formula `name ~ expression`, or a list of them. Each name may be used in
#'   any other formula.
#' @param events `NULL`, a formula `state ~ expression`, or a list of them.
#' @param random `NULL`, a formula `name ~ density`, or a list of them.
#' @return An object of class `sde_model`, which prints its equations. It is plain data, so it
#'   survives [saveRDS()] and can be sent to other R processes.
#' @seealso [population_models], [community_model()], [movement_model()], [ou_model()] and
#'   [cir_model()] for models that find their own start values.
#' @export
#' @examples
#' # A mean-reverting state, measured with error
#' sde_model(
#'   dynamics = dx ~ rate * (mean - x) * dt + sigma * dW,
#'   observations = y ~ dnorm(x, tau),
#'   initial = "stationary",
#'   parameters = c(rate = 1, mean = 0, sigma = 1, tau = 0.5),
#'   lower = c(rate = 0, sigma = 0, tau = 0)
#' )
#'
#' # Two populations with correlated noise, a season, and the columns `rain` and `effort`
#' sde_model(
#'   dynamics = list(
#'     dn ~ n * ((a * rain - b * p) * dt + s1 * dW1),
#'     dp ~ p * ((c * n - m * (1 + cos(2 * pi * t))) * dt + s21 * dW1 + s2 * dW2)
#'   ),
#'   observations = list(prey ~ dpois(effort * n), predators ~ dpois(effort * p)),
#'   initial = list(n ~ dlnorm(log(100), 0.5), p ~ p0),
#'   parameters = c(a = 1, b = 0.05, c = 0.01, m = 1, s1 = 0.2, s21 = 0, s2 = 0.2, p0 = 20),
#'   lower = c(n = 0, p = 0, s1 = 0, s2 = 0, p0 = 0)
#' )
#'
#' # Laplace errors, written out
#' sde_model(
#'   dx ~ sigma * dW, y ~ log_density(-abs(y - x) / b - log(2 * b)), x ~ 0,
#'   parameters = c(sigma = 1, b = 1), lower = c(sigma = 0, b = 0)
#' )
sde_model <- function(dynamics, observations, initial, parameters, lower = NULL, upper = NULL,
                      where = NULL, events = NULL, random = NULL) {
  absent <- c(
    dynamics = missing(dynamics), observations = missing(observations),
    initial = missing(initial), parameters = missing(parameters)
  )
  if (any(absent)) {
    fail("model", "A model needs {.arg {names(which(absent))}}. See {.code ?sde_model}.")
  }
  where <- read_definitions(where)
  dynamics <- read_formulas(dynamics, "dynamics", parse_dynamics, where$parts)
  observations <- read_formulas(observations, "observations", parse_observation, where$parts)
  states <- state_names(names(dynamics$parts))
  initial <- read_initial(initial, states, where$parts)
  events <- read_formulas(events, "events", canonical_expression, where$parts)
  random <- read_formulas(random, "random", parse_effect, where$parts)
  parameters <- as_named_numbers(parameters, "parameters", "model")

  check_effect_names(names(random$parts), states, names(parameters))
  check_initial_states(names(initial$parts), states)
  check_law_order(initial$parts, "states")
  check_law_order(observations$parts, "observed columns")
  starts <- write_out_known(initial$parts)
  terms <- stats::setNames(dynamics$parts, states)
  states <- order_states(starts, states)
  terms <- terms[states]
  noises <- noise_names(terms)
  bounded <- c(names(random$parts), states, names(parameters))
  model <- structure(class = "sde_model", list(
    format_version = current_format_version,
    states = states,
    noises = noises,
    responses = names(observations$parts),
    covariates = character(),
    parameters = parameters,
    lower = complete_bounds(lower, "lower", bounded, -Inf),
    upper = complete_bounds(upper, "upper", bounded, Inf),
    drift = lapply(terms, coefficient, "dt"),
    noise = lapply(terms, function(row) lapply(rlang::set_names(noises), coefficient, terms = row)),
    observations = write_out_known(observations$parts),
    initial = starts[states],
    equations = unname(c(dynamics$text, observations$text, initial$text[states])),
    self_start = NULL
  ))
  if (length(events$parts) > 0) model$events <- events$parts
  if (length(c(where$text, events$text)) > 0) {
    model$texts <- list(where = unname(where$text), events = unname(events$text))
  }
  model <- add_effects(model, random)
  model$covariates <- covariate_names(model, model_expressions(model))
  used <- lapply(list(dynamics, observations, initial, events, random), `[[`, "used")
  check_definitions(where, unlist(used), model)
  check_model_rules(model)
  try_stationary(model)
  model
}

#' The Brownian increments that the dynamics use, in numerical order
#' @param terms List, per state, of lists of coefficients named by differential.
#' @noRd
noise_names <- function(terms) {
  noises <- setdiff(as.character(unlist(lapply(terms, names))), "dt")
  noises[order(nchar(noises), noises, method = "radix")]
}

#' The covariates that each part of a model uses
#' @param model An `sde_model`.
#' @return A list: `dynamics`, `initial` and `events` are character vectors, and `observations` is a
#'   list of them, named by response.
#' @noRd
model_columns <- function(model) {
  list(
    dynamics = covariate_names(model, list(model$drift, model$noise)),
    initial = covariate_names(model, start_expressions(model)),
    random = covariate_names(model, law_expressions(model$initial[effect_names(model)])),
    events = covariate_names(model, model$events),
    observations = lapply(model$observations, function(law) covariate_names(model, law$arguments))
  )
}

#' The data's columns that some expressions need, themselves or through a predictor
#' @inheritParams model_columns
#' @inheritParams variable_names
#' @noRd
covariate_names <- function(model, expressions) {
  predictors <- Filter(function(each) uses_predictor(each, expressions), model$predictors)
  union(named_columns(model, expressions), predictor_columns(predictors))
}

#' The data's columns that some expressions name
#' @inheritParams covariate_names
#' @noRd
named_columns <- function(model, expressions) {
  known <- c(
    "t", model$states, names(model$parameters), model$responses,
    if (!is.null(model$specific)) series_variable, unlist(lapply(model$predictors, `[[`, "stored"))
  )
  setdiff(tested_column(variable_names(expressions)), known)
}

#' The drift and the noise of a model, in one list
#' @inheritParams model_columns
#' @noRd
dynamics_expressions <- function(model) {
  unname(c(model$drift, unlist(model$noise, recursive = FALSE)))
}

#' The expressions that settle a model's initial law, in one list
#' @inheritParams model_columns
#' @noRd
start_expressions <- function(model) {
  c(law_expressions(model$initial), if (is_stationary(model)) dynamics_expressions(model))
}

#' Every expression of a model, in one list
#' @inheritParams model_columns
#' @noRd
model_expressions <- function(model) {
  laws <- law_expressions(c(model$observations, model$initial))
  unname(c(dynamics_expressions(model), laws, model$events))
}

#' The arguments of some laws, in one list
#' @param laws List of laws.
#' @noRd
law_expressions <- function(laws) {
  unlist(lapply(laws, `[[`, "arguments"), recursive = FALSE, use.names = FALSE)
}

optional_parts <- c("where", "events", "random", "prior")

#' Read one of the formula arguments of `sde_model()`
#'
#' @param formulas What the user gave: a formula or a list of them.
#' @param part String: the argument's name.
#' @param parse Function that reads a formula's right side.
#' @param definitions Named list of expressions, from `where`.
#' @return A list of `parts`, the results of `parse`, and `text`, the formulas as strings, both
#'   named by left side; and the names of the definitions `used`.
#' @noRd
read_formulas <- function(formulas, part, parse, definitions = list()) {
  if (!is.list(formulas) && !(is.null(formulas) && part %in% optional_parts)) {
    formulas <- list(formulas)
  }
  check_formula_count(length(formulas), part)
  sides <- vapply(formulas, left_side, "", part, USE.NAMES = FALSE)
  if (anyDuplicated(sides) && part != "events") {
    fail("model", c(
      "{.code {sides[duplicated(sides)][1]}} has more than one formula in {.arg {part}}.",
      i = "Keep one of them."
    ))
  }
  formulas <- stats::setNames(as.list(formulas), sides)
  parts <- Map(function(formula, side) {
    in_formula(side, parse(expand_definitions(formula[[3]], definitions)))
  }, formulas, sides)
  text <- vapply(formulas, function(formula) {
    paste(expression_text(formula[[2]]), "~", expression_text(formula[[3]]))
  }, "")
  used <- intersect(names(definitions), variable_names(lapply(formulas, `[[`, 3)))
  list(parts = parts, text = text, used = used)
}

#' @param count Whole number of formulas.
#' @inheritParams read_formulas
#' @noRd
check_formula_count <- function(count, part) {
  switch(part,
    observations = check_model_limit(count, "columns", "data columns"),
    where = ,
    random = ,
    prior = ,
    events = return(check_model_limit(count, "columns", paste0("formulas in `", part, "`"))),
    check_model_limit(count, "states", "states")
  )
  if (count == 0) {
    fail("model", "{.arg {part}} needs at least one formula.")
  }
}

#' The name on the left of a formula
#' @param formula Any object, which should be a formula.
#' @inheritParams read_formulas
#' @noRd
left_side <- function(formula, part) {
  example <- c(
    dynamics = "dx ~ a * x * dt + sigma * dW", observations = "y ~ dnorm(x, tau)",
    initial = "x ~ 1", covariates = "tau ~ 0 + class",
    where = "infections ~ beta * S * I", events = "x ~ x + dose",
    random = "K ~ dlnorm(log(typical), spread)", prior = "tau ~ dlnorm(log(0.25), 0.4)"
  )
  hint <- c(i = paste0("For example, `", example[[part]], "`."))
  if (operator(formula) != "~") {
    fail("model", c(
      "{.arg {part}} must be a formula or a list of formulas, not {describe_value(formula)}.", hint
    ))
  }
  check_no_empty_argument(formula)
  if (length(formula) != 3 || !is.symbol(formula[[2]])) {
    fail("model", c("Each formula in {.arg {part}} needs one name on the left of {.code ~}.", hint))
  }
  enc2utf8(as.character(formula[[2]]))
}

#' Run some code, adding to its errors which formula they are about
#' @param side String: the formula's left side.
#' @param code The code to run.
#' @noRd
in_formula <- function(side, code) {
  tryCatch(code, sdebridge_error = function(error) {
    error$body <- c(x = paste0("In the formula for `", side, "`."), error$body)
    stop(error)
  })
}

#' The states that the left sides of the dynamics name
#' @param sides Character vector, such as `"dx"`.
#' @noRd
state_names <- function(sides) {
  malformed <- sides[!startsWith(sides, "d") | sides == "d"]
  if (length(malformed) > 0) {
    fail("model", c(
      "The left side {.code {malformed[1]}} in {.arg dynamics} is not the change in a state.",
      i = "Put {.code d} before the state's name: {.code d{malformed[1]} ~ ...}."
    ))
  }
  states <- substring(sides, 2)
  clashes <- states[is_differential(sides)]
  if (length(clashes) > 0) {
    fail("model", c(
      "A state cannot be called {.code {clashes[1]}}, since {.code d{clashes[1]}} is reserved.",
      i = "Give the state another name."
    ))
  }
  states
}

#' Refuse initial laws that do not pair off with the states
#' @param given,states Character vectors: the left sides of `initial`, and the states.
#' @noRd
check_initial_states <- function(given, states) {
  unknown <- setdiff(given, states)
  if (length(unknown) > 0) {
    fail("model", c(
      "{.arg initial} has a formula for {.code {unknown[1]}}, which is not a state.",
      near_match_hint(unknown[1], states),
      i = "The {cli::qty(states)}state{?s} {?is/are} {.code {states}}."
    ))
  }
  absent <- setdiff(states, given)
  if (length(absent) > 0) {
    fail("model", c(
      "The state {.code {absent[1]}} has no initial law.",
      i = "Add a density or a fixed start to {.arg initial}, such as {.code {absent[1]} ~ 1}."
    ))
  }
}

#' Give every state and parameter a bound
#' @param bounds What the user gave as `lower` or `upper`.
#' @param name String: which of them it is.
#' @param bounded Character vector: the states and the parameters.
#' @param open Number: the bound where none is given.
#' @noRd
complete_bounds <- function(bounds, name, bounded, open) {
  bounds <- as_named_numbers(bounds, name, "model")
  check_known_names(names(bounds), bounded, name, "a state or a parameter", "model")
  complete <- stats::setNames(rep(open, length(bounded)), bounded)
  complete[names(bounds)] <- bounds
  complete
}
