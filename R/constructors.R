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
#' lognormal error, the likelihood has a spike at `tau = 0`. [ubmsa()] says how that is handled.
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
