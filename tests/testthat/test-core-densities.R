# Each law is written in `v`, a positive quantity, and a parameter `a` between 0 and 1.
continuous_laws <- expression(
  dnorm(v, a), dnorm(sd = a * v), dnorm(a * v), dlnorm(v, a), dlnorm(sdlog = a * v),
  dgamma(v, a), dgamma(shape = a, scale = v), dgamma(a * v), dbeta(v, a), dexp(a * v),
  dstudent(3 * a, v, a), dstudent(v, scale = a), dt(a * v)
)
count_laws <- expression(
  dpois(a * v), dnbinom(v, a), dnbinom(size = a, mu = v), dnbinom(mu = a, size = v),
  dnbinom(size = 3, prob = a / (1 + v)), dbinom(40, a / (1 + v))
)

# R's own log-density for a law as a user writes it.
r_log_density <- function(law, point, ...) {
  dstudent <- function(x, df, location = 0, scale = 1, log) {
    stats::dt((x - location) / scale, df, log = log) - base::log(scale)
  }
  call <- as.call(c(law[[1]], list(point), as.list(law)[-1], log = TRUE))
  eval(call, list(dstudent = dstudent, ...), asNamespace("stats"))
}

# The log-density of some observations at one time, given the state there.
observed_density <- function(observation, data, x, a) {
  case <- core_case(sde_model(dx ~ dW, observation, x ~ dnorm(0, 1e3), c(a = a)), data)
  density <- path_density(case, x)
  value <- density$log_density - stats::dnorm(x, 0, 1e3, log = TRUE)
  c(value = value, x = density$observed, a = density$parameters)
}

expect_observed_like_r <- function(law, y) {
  written <- do.call(substitute, list(law, list(v = quote(exp(x)))))
  for (z in list(c(-1.2, 0.3), c(2.5, 0.8))) {
    expected <- function(z) sum(r_log_density(law, y, v = exp(z[1]), a = z[2]), na.rm = TRUE)
    actual <- observed_density(eval(bquote(y ~ .(written))), data.frame(time = 0, y), z[1], z[2])
    expect_close(actual[1], expected(z), 1e-11, deparse(law))
    expect_close(actual[-1], numeric_gradient(expected, z), 1e-6, deparse(law))
  }
}

test_that("each observation density and its derivatives match R's", {
  lapply(continuous_laws, expect_observed_like_r, y = c(1e-4, 0.3, NA, 0.97))
  lapply(count_laws, expect_observed_like_r, y = c(0, 1, NA, 7, 40))
})

test_that("a log-density given as an expression is used as it is", {
  data <- data.frame(time = 0, y = c(0.4, NA, 3))
  actual <- observed_density(y ~ log_density(-abs(y - x) / a - log(2 * a)), data, 1, 2)
  expect_close(actual, c(-1.3 - 2 * log(4), 0, 0.65 - 1), 1e-13)
})

test_that("counts that are certain, or impossible, have a probability of one or zero", {
  value <- function(observation, y, x = 1) {
    observed_density(observation, data.frame(time = 0, y = y, none = 0), x, 0.5)
  }
  expect_close(value(y ~ dpois(none * a * x), 0), numeric(3), 1e-14)
  expect_close(value(y ~ dnbinom(a, mu = none * exp(x)), 0), numeric(3), 1e-14)
  expect_close(value(y ~ dbinom(none, a * x), 0), numeric(3), 1e-14)
  expect_close(value(y ~ dbinom(5, pmin(a * x, 1)), 5, x = 3), numeric(3), 1e-14)
  expect_close(value(y ~ dbinom(5, plogis(a * x)), 0, x = -2000), numeric(3), 1e-14)
  expect_identical(value(y ~ dpois(pmax(a * x, 0)), 2, x = -1)[["value"]], -Inf)
})

test_that("an argument outside its range gives NaN, never a number", {
  observations <- list(
    y ~ dnorm(a, x), y ~ dlnorm(a, x), y ~ dgamma(x, a), y ~ dgamma(a, x), y ~ dexp(a * x),
    y ~ dbeta(x, a), y ~ dbeta(a, x), y ~ dstudent(x, a), y ~ dstudent(a, 0, x),
    n ~ dpois(a * x), n ~ dnbinom(a, mu = x), n ~ dnbinom(x, mu = a), n ~ dnbinom(a, 1 - x),
    n ~ dbinom(3, a * x), n ~ dbinom(3, 1 - a * x)
  )
  for (observation in observations) {
    density <- observed_density(observation, data.frame(time = 0, y = 0.5, n = 0), -0.3, 0.5)
    expect_true(is.nan(density[["value"]]), label = deparse(observation))
  }
})

test_that("a huge size or df gives the limiting density", {
  data <- data.frame(time = 0, y = 7)
  for (huge in c(1e8, 1e12, 1e16)) {
    counts <- observed_density(y ~ dnbinom(a, mu = x), data, 5, huge)
    expect_close(counts[["value"]], stats::dpois(7, 5, log = TRUE), 1e-5)
    readings <- observed_density(y ~ dstudent(a, x), data, 5, huge)
    expect_close(readings[["value"]], stats::dnorm(7, 5, log = TRUE), 1e-5)
  }
})

test_that("each initial law matches R's, with the Jacobian of each kind of bound", {
  kinds <- list(
    none = list(natural = identity, slope = function(z) 1),
    lower = list(lower = 0, natural = exp, slope = exp),
    upper = list(upper = 30, natural = function(z) 30 - exp(-z), slope = function(z) exp(-z)),
    both = list(lower = 0, upper = 1, natural = stats::plogis, slope = stats::dlogis),
    wide = list(
      lower = -30, upper = 20, natural = function(z) 50 * stats::plogis(z) - 30,
      slope = function(z) 50 * stats::dlogis(z)
    ),
    root = list(
      lower = 0, noise = quote(sqrt(x)), natural = function(z) z^2, slope = function(z) 2 * z
    )
  )
  # Each kind has the laws that fit within its bounds.
  positive <- expression(
    dlnorm(a, 2 * a), dgamma(3 * a, a), dgamma(2, scale = a), dexp(a), dnorm(5 * a, a)
  )
  real <- expression(dnorm(a, 5 * a), dstudent(20 * a, a, 2 * a), dt(20 * a))
  laws <- list(
    none = real, lower = positive, upper = real, wide = real, root = positive,
    both = expression(dbeta(a, 3 * a), dnorm(a, a / 8), dlnorm(-4 * a, a), dexp(40 * a))
  )
  for (name in names(kinds)) {
    kind <- kinds[[name]]
    for (law in laws[[name]]) {
      model <- sde_model(
        eval(bquote(dx ~ .(kind$noise %||% 1) * dW)), y ~ dnorm(x, 1), eval(bquote(x ~ .(law))),
        c(a = 0.4),
        lower = c(x = kind$lower), upper = c(x = kind$upper)
      )
      expected <- function(z) {
        x <- kind$natural(z[1])
        r_log_density(law, x, a = z[2]) + log(kind$slope(z[1])) + stats::dnorm(1, x, log = TRUE)
      }
      actual <- path_density(core_case(model, data.frame(time = 0, y = 1)), 0.7)
      label <- paste(deparse(law), "with bounds:", name)
      expect_close(actual$log_density, expected(c(0.7, 0.4)), 1e-11, label)
      slopes <- c(state_gradient(actual), actual$parameters)
      expect_close(slopes, numeric_gradient(expected, c(0.7, 0.4)), 1e-6, label)
    }
  }
})

test_that("the working scale of a parameter maps there and back, with the right slope", {
  lower <- c(-Inf, 2, -Inf, -1)
  upper <- c(Inf, Inf, 5, 4)
  map <- function(name, x) core_coordinate(name, x, lower, upper)
  working <- map("working", rep(3, 4))
  expect_close(working, c(3, 0, -log(2), stats::qlogis(0.8)), 1e-14)
  expect_close(map("natural", working), rep(3, 4), 1e-14)
  slopes <- central_difference(function(step) map("natural", working + step))
  expect_close(map("slope", working), slopes, 1e-8)
})
