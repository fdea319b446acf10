#' Ornstein-Uhlenbeck model
#'
#' A state that reverts to its mean, started from its stationary law:
#' `dx ~ rate * (mean - x) * dt + sigma * dW`. The model finds its start values from the data.
#'
#' With the normal family, `x` is the mean of the observations. With the others, `exp(x)` is their
#' mean, or their median for the lognormal.
#'
#' @param columns Character vector: the observed column, or several that measure the same state
#'   with independent errors.
#' @param family String: the law of the observations. `"normal"` adds the parameter `tau`, their
#'   standard deviation. `"lognormal"` adds `tau`, that of their logarithms. `"negbinomial"` adds
#'   `size`, as in [stats::dnbinom()]. `"poisson"` adds none.
#' @param random `NULL`, or a character vector: parameters that differ between series. Each is then
#'   normal on its working scale, such as the logarithm of a positive one. `K` gives way to
#'   `K_typical`, its median, and `K_spread`, its standard deviation on that scale.
#' @return A model, as from [sde_model()].
#' @seealso [cir_model()], [population_models]
#' @export
#' @examples
#' ou_model("level")
#' ou_model(c("morning", "evening"), family = "poisson")
ou_model <- function(columns = "y", family = "normal", random = NULL) {
  self_starting_model(
    "ou", columns, family,
    random = random,
    dynamics = dx ~ rate * (mean - x) * dt + sigma * dW,
    initial = x ~ dnorm(mean, sigma / sqrt(2 * rate)),
    parameters = c(rate = 1, mean = 0, sigma = 1),
    positive = c("rate", "sigma"),
    log_link = !identical(family, "normal")
  )
}

#' Cox-Ingersoll-Ross model
#'
#' A positive state that reverts to its mean, with a variance in proportion to its level:
#' `dx ~ rate * (mean - x) * dt + sigma * sqrt(x) * dW`. It starts from its stationary gamma law,
#' and stays clear of 0 if `2 * rate * mean >= sigma^2`. The model finds its start values from the
#' data.
#'
#' `x` is the mean of the observations, or their median for the lognormal family.
#'
#' @inheritParams ou_model
#' @inherit ou_model return
#' @seealso [ou_model()], [population_models]
#' @export
#' @examples
#' cir_model("yield")
#' cir_model("count", family = "poisson")
cir_model <- function(columns = "y", family = "normal", random = NULL) {
  self_starting_model(
    "cir", columns, family,
    random = random,
    dynamics = dx ~ rate * (mean - x) * dt + sigma * sqrt(x) * dW,
    initial = x ~ dgamma(shape = 2 * rate * mean / sigma^2, rate = 2 * rate / sigma^2),
    parameters = c(rate = 1, mean = 10, sigma = 1),
    positive = c("x", "rate", "mean", "sigma")
  )
}

#' Population models
#'
#' Models of abundance that find their start values from the data. The state is the mean of the
#' observations, or their median for the lognormal family. Fits of these models to the same data
#' can be compared by AIC if they use the same family.
#'
#' In each, the logarithm of abundance moves at a growth rate, plus noise `sigma * dW`:
#'
#' | Model | Growth rate | Start |
#' | --- | --- | --- |
#' | `random_walk_model()` | `drift` | the parameter `x0` |
#' | `gompertz_model()` | \code{r * log(K / x)} | stationary: lognormal |
#' | `logistic_model()` | \code{r - b * x} | stationary: gamma |
#' | `theta_logistic_model()` | \code{r * (1 - (x / K)^theta)} | near stationary: lognormal |
#' | `lotka_volterra_model()`, prey `n` | `alpha - beta * p` | the parameter `n0` |
#' | `lotka_volterra_model()`, predator `p` | `delta * n - gamma` | the parameter `p0` |
#'
#' The printed equations are for abundance itself, so Itô's formula adds `sigma^2 / 2` to each
#' rate. `K` is the carrying capacity, which in the logistic model is \code{r / b}. Prey and
#' predator have independent noises, `sigma_n` and `sigma_p`, and share their `size` or `tau`.
#'
#' With the normal family, `random_walk_model()` is the arithmetic walk
#' `dx ~ drift * dt + sigma * dW`, which may go negative.
#'
#' The theta-logistic model starts from the stationary law of its linearisation about `log(K)`, so
#' at `theta = 1` it differs from the logistic model in its start alone.
#'
#' A start that is a parameter is shared by all series. If it is measured just once, with normal or
#' lognormal error, the likelihood is unbounded at `tau = 0`. The fit is then conditional on that
#' first reading: see [ubmsa()].
#'
#' @param columns Character vector: the observed column, or several that measure the same
#'   population with independent errors. For `lotka_volterra_model()`, the prey's column and then
#'   the predator's.
#' @param family String: the law of the observations. `"negbinomial"` adds the parameter `size`, as
#'   in [stats::dnbinom()]. `"poisson"` adds none. `"lognormal"` adds `tau`, the standard deviation
#'   of their logarithms. `"normal"` adds `tau`, their standard deviation; it is not offered for two
#'   species, whose scales differ.
#' @inheritParams ou_model
#' @inherit ou_model return
#' @seealso [sde_model()] to write a variant, [ou_model()], [cir_model()]
#' @name population_models
#' @examples
#' logistic_model(c("count1", "count2"))
#' gompertz_model("biomass", family = "lognormal")
#' random_walk_model("flow", family = "normal")
#' theta_logistic_model("nests", family = "poisson")
#' lotka_volterra_model(c("hare", "lynx"), family = "lognormal")
NULL

#' @rdname population_models
#' @export
logistic_model <- function(columns = "y", family = "negbinomial", random = NULL) {
  self_starting_model(
    "logistic", columns, family,
    random = random,
    dynamics = dx ~ (sigma^2 / 2 + r - b * x) * x * dt + sigma * x * dW,
    initial = x ~ dgamma(shape = 2 * r / sigma^2, rate = 2 * b / sigma^2),
    parameters = c(r = 2, b = 0.004, sigma = 0.8),
    positive = c("x", "r", "b", "sigma")
  )
}

#' @rdname population_models
#' @export
gompertz_model <- function(columns = "y", family = "negbinomial", random = NULL) {
  self_starting_model(
    "gompertz", columns, family,
    random = random,
    dynamics = dx ~ (sigma^2 / 2 + r * log(K / x)) * x * dt + sigma * x * dW,
    initial = x ~ dlnorm(log(K), sigma / sqrt(2 * r)),
    parameters = c(r = 1, K = 100, sigma = 0.5),
    positive = c("x", "r", "K", "sigma")
  )
}

#' @rdname population_models
#' @export
theta_logistic_model <- function(columns = "y", family = "negbinomial", random = NULL) {
  self_starting_model(
    "theta_logistic", columns, family,
    random = random,
    dynamics = dx ~ (sigma^2 / 2 + r * (1 - (x / K)^theta)) * x * dt + sigma * x * dW,
    initial = x ~ dlnorm(log(K), sigma / sqrt(2 * r * theta)),
    parameters = c(r = 1, K = 100, theta = 1, sigma = 0.5),
    positive = c("x", "r", "K", "theta", "sigma")
  )
}

#' @rdname population_models
#' @export
random_walk_model <- function(columns = "y", family = "negbinomial", random = NULL) {
  is_geometric <- !identical(family, "normal")
  self_starting_model(
    "random_walk", columns, family,
    random = random,
    dynamics = if (is_geometric) {
      dx ~ (sigma^2 / 2 + drift) * x * dt + sigma * x * dW
    } else {
      dx ~ drift * dt + sigma * dW
    },
    initial = x ~ x0,
    parameters = c(drift = 0, sigma = 0.2, x0 = if (is_geometric) 100 else 0),
    positive = c("sigma", if (is_geometric) c("x", "x0"))
  )
}

#' @rdname population_models
#' @export
lotka_volterra_model <- function(columns = c("prey", "predator"), family = "negbinomial",
                                 random = NULL) {
  check_choice(family, "family", setdiff(names(error_parameters), "normal"))
  if (length(columns) != 2) {
    fail_argument(columns, "columns", "two column names, the prey's and then the predator's")
  }
  parameters <- c(
    alpha = 1, beta = 0.02, gamma = 1, delta = 0.01, sigma_n = 0.1, sigma_p = 0.1, n0 = 150, p0 = 50
  )
  self_starting_model(
    "lotka_volterra", columns, family,
    random = random,
    dynamics = list(
      dn ~ (sigma_n^2 / 2 + alpha - beta * p) * n * dt + sigma_n * n * dW1,
      dp ~ (sigma_p^2 / 2 + delta * n - gamma) * p * dt + sigma_p * p * dW2
    ),
    initial = list(n ~ n0, p ~ p0),
    parameters = parameters,
    positive = c("n", "p", names(parameters))
  )
}

#' Epidemic model
#'
#' Susceptible and infectious people, `S` and `I`, in a closed population. Infections happen at the
#' rate `beta * S * I / population` and recoveries at the rate `gamma * I`, each with the noise of a
#' Poisson process. The basic reproduction number is `beta / gamma`. The model finds its start
#' values from the data.
#'
#' The epidemic starts with `I0` infectious people, at least one, and everyone else susceptible. A
#' share `seen` is counted; give it in `fixed` if you know it. With incidence, the state `cases`
#' counts the infections since the last row, so give a `t0` one interval before the first.
#'
#' @param columns String: the column of counts.
#' @param population Number above 1: the size of the population.
#' @param type String: `"prevalence"` if the counts are of those infectious at the time, or
#'   `"incidence"` if they are of new infections.
#' @param family String: `"poisson"`, or `"negbinomial"`, which adds the parameter `size`.
#' @inheritParams ou_model
#' @inherit ou_model return
#' @export
#' @examples
#' sir_model("in_bed", population = 763)
#' sir_model("reports", population = 1e5, type = "incidence", family = "negbinomial")
sir_model <- function(columns = "y", population, type = "prevalence", family = "poisson",
                      random = NULL) {
  if (missing(population) || !is_number(population) || population <= 1) {
    fail_argument(if (!missing(population)) population, "population", "a number above 1")
  }
  check_string(columns, "columns")
  check_choice(family, "family", c("poisson", "negbinomial"))
  is_incidence <- check_choice(type, "type", c("prevalence", "incidence")) == "incidence"
  total <- if (columns == "cases") "latent_cases" else "cases"
  symbols <- list(
    N = as.double(population), cases = as.symbol(total), dcases = as.symbol(paste0("d", total))
  )
  write <- function(...) rename_formulas(symbols, c(...))
  counted <- call("*", quote(seen), if (is_incidence) symbols$cases else quote(I))
  parameters <- c(
    beta = 1, gamma = 0.5, seen = 0.5, I0 = min(2, (1 + population) / 2), error_parameters[[family]]
  )
  positive <- c(S = 0, I = 0, if (is_incidence) stats::setNames(0, total))
  model <- sde_model(
    write(
      dS ~ -infections, dI ~ infections - gamma * I * dt - sqrt(gamma * I) * dW2,
      if (is_incidence) dcases ~ infections
    ),
    observation_formula(columns, counted, family, FALSE),
    write(S ~ N - I0, I ~ I0, if (is_incidence) cases ~ 0),
    parameters,
    lower = c(positive, replace(0 * parameters, "I0", 1)), upper = c(seen = 1, I0 = population),
    where = write(force ~ beta * S * I / N, infections ~ force * dt + sqrt(force) * dW1),
    events = write(if (is_incidence) cases ~ 0)
  )
  model$self_start <- list(rule = "sir", family = family)
  with_random(model, random)
}

#' Surplus production model
#'
#' Schaefer's model of a fished stock: the biomass `B` grows logistically, at the rate `r` towards
#' `K`, with noise `sigma * B * dW`, and loses the catch. An index of abundance is lognormal about
#' `q * B`, with error `tau`. The stock starts within about a tenth of `K`. The maximum sustainable
#' yield is about \code{r * K / 4}. The model finds its start values from the data.
#'
#' @param columns String: the column of the index.
#' @param catch String: the column of the catch per unit of time, from each row until the next.
#' @inheritParams ou_model
#' @inherit ou_model return
#' @export
#' @examples
#' surplus_production_model("cpue", catch = "landings")
surplus_production_model <- function(columns = "index", catch = "catch", random = NULL) {
  symbols <- list(
    index = as.symbol(check_string(columns, "columns")),
    catch = as.symbol(check_string(catch, "catch"))
  )
  write <- function(...) rename_formulas(symbols, c(...))
  parameters <- c(r = 0.4, K = 1000, q = 0.001, sigma = 0.1, tau = 0.2)
  model <- sde_model(
    write(dB ~ (r * B * (1 - B / K) - catch) * dt + sigma * B * dW),
    write(index ~ dlnorm(log(q * B), tau)), B ~ dlnorm(log(K), 0.1), parameters,
    lower = c(B = 0, 0 * parameters)
  )
  model$self_start <- list(rule = "surplus_production", family = "lognormal")
  with_random(model, random)
}

# The observation families that the constructors offer, with the parameter that each adds.
error_parameters <- list(
  negbinomial = c(size = 10), poisson = numeric(), lognormal = c(tau = 0.2), normal = c(tau = 1)
)

#' Add observations and a self-start rule to a constructor's formulas
#'
#' @param rule String: a name in `self_start_rules`.
#' @inheritParams ou_model
#' @inheritParams sde_model
#' @param positive Character vector: the states and parameters that are bounded below by 0.
#' @param log_link Flag: is the state the logarithm of what is observed?
#' @noRd
self_starting_model <- function(rule, columns, family, dynamics, initial, parameters, positive,
                                random, log_link = FALSE) {
  check_choice(family, "family", names(error_parameters))
  if (!is_name_set(columns) || length(columns) == 0) {
    fail_argument(columns, "columns", "one or more distinct column names")
  }
  parameters <- c(parameters, error_parameters[[family]])
  taken <- intersect(columns, names(parameters))
  if (length(taken) > 0) {
    fail("model", c(
      "{.code {taken[1]}} is a parameter of this model, so it cannot be an observed column too.",
      i = "Rename the column in your data. The parameters are {.code {names(parameters)}}."
    ))
  }
  # A column may well be called `x`. The state's name is ours, so it gives way.
  states <- vapply(c(initial), left_side, "", "initial")
  renamed <- ifelse(states %in% columns, paste0("latent_", states), states)
  new_names <- c(renamed, paste0("d", renamed))
  symbols <- stats::setNames(lapply(new_names, as.symbol), c(states, paste0("d", states)))
  positive <- c(renamed[states %in% positive], setdiff(positive, states))
  positive <- c(positive, names(error_parameters[[family]]))

  model <- sde_model(
    dynamics = rename_formulas(symbols, c(dynamics)),
    observations = Map(observation_formula, columns, renamed, family, log_link),
    initial = rename_formulas(symbols, c(initial)),
    parameters = parameters,
    lower = stats::setNames(numeric(length(positive)), positive)
  )
  model$self_start <- list(rule = rule, family = family)
  with_random(model, random)
}

#' The formula for one column that measures one state
#' @param column,state Strings. The state may be an expression instead.
#' @inheritParams self_starting_model
#' @noRd
observation_formula <- function(column, state, family, log_link) {
  if (is.character(state)) state <- as.symbol(state)
  level <- if (log_link) call("exp", state) else state
  log_level <- if (log_link) state else call("log", state)
  density <- switch(family,
    negbinomial = call("dnbinom", mu = level, size = quote(size)),
    poisson = call("dpois", level),
    lognormal = call("dlnorm", log_level, quote(tau)),
    normal = call("dnorm", level, quote(tau))
  )
  call("~", as.symbol(column), density)
}

#' Formulas with some of their names replaced
#' @param symbols Named list of expressions.
#' @param formulas List of formulas.
#' @noRd
rename_formulas <- function(symbols, formulas) {
  lapply(formulas, function(formula) do.call(substitute, list(formula, symbols)))
}
