# Means and variances are within four standard errors, taken from the sample.
expect_moments <- function(draws, mean, variance) {
  is_near <- function(x, target) abs(mean(x) - target) < 4 * stats::sd(x) / sqrt(length(x))
  testthat::expect_true(is_near(draws, mean))
  testthat::expect_true(is_near((draws - mean)^2, variance))
}

test_that("paths and observations have the moments of an OU process", {
  model <- toy_model(initial = x ~ dnorm(3, 0.5), observations = y ~ dnorm(2 * x, 0.3))
  result <- simulate(model, 20000, 1, times = c(2, 0.5), parameters = c(a = -0.7), t0 = 0)
  expect_named(result, c("sim", "time", "x", "y"))
  expect_equal(result$time[1:3], c(0.5, 2, 0.5))
  for (time in c(0.5, 2)) {
    decay <- exp(-0.7 * time)
    variance <- 0.25 * decay^2 + (1 - decay^2) / 1.4
    expect_moments(result$x[result$time == time], 3 * decay, variance)
    expect_moments(result$y[result$time == time], 6 * decay, 4 * variance + 0.09)
  }
})

test_that("a logistic population stays in its stationary law", {
  model <- toy_model(
    dx ~ (s^2 / 2 + 1 - 0.01 * x) * x * dt + s * x * dW, y ~ dpois(x),
    x ~ dgamma(2 / s^2, 0.02 / s^2), c(s = 0.5),
    lower = c(x = 0)
  )
  result <- simulate(model, 20000, 1, times = 5, t0 = 0)
  expect_moments(result$x, 100, 1250)
  expect_moments(result$y, 100, 1350)
})

test_that("an initial law is cut off at the state's bounds", {
  model <- toy_model(dx ~ a * x * dt + s * x * dW, initial = x ~ dnorm(0, 1), lower = c(x = 0))
  expect_moments(simulate(model, 20000, 1, times = 0)$x, sqrt(2 / pi), 1 - 2 / pi)
})

test_that("each series follows its own covariates", {
  design <- data.frame(
    site = c("b", "a", "a", "a", "b"), time = c(1, 0, 1, 3, 2), rain = c(2, 0.5, -1, NA, NA),
    effort = 1:5, stock = c(1, 2, NA, NA, NA)
  )
  model <- toy_model(dx ~ rain * dt + s * dW, y ~ dnorm(effort * x, 1e-9), x ~ stock, c(s = 1))
  result <- simulate(model, 2, 1, newdata = design, series = "site", fixed = c(s = 0))
  expect_named(result, c("sim", "site", "time", "x", "y", "rain", "effort", "stock"))
  expect_equal(result$x, rep(c(2, 2.5, 0.5, 1, 3), 2))
  expect_equal(result$y, result$x * result$effort)
})

test_that("tied rows share a state, and dates stay dates", {
  days <- as.Date("2020-01-01") + c(0, 30, 30)
  result <- simulate(toy_model(), seed = 1, times = days)
  expect_equal(result$time, days)
  expect_identical(result$x[2], result$x[3])
  expect_false(result$y[2] == result$y[3])
})

test_that("a seed repeats the result and leaves R's generator alone", {
  draw <- function(seed = NULL) simulate(toy_model(), seed = seed, times = 1:3)
  withr::local_seed(1)
  before <- .Random.seed
  first <- draw(7)
  expect_identical(.Random.seed, before)
  expect_identical(withr::with_seed(2, draw(7), .rng_kind = "Wichmann-Hill"), first)
  unseeded <- draw()
  expect_false(identical(draw()$x, unseeded$x))
  expect_identical(draw(attr(unseeded, "seed")), unseeded)
})

test_that("what cannot be drawn is NA, with a warning", {
  custom <- toy_model(observations = list(y ~ log_density(-abs(y - x)), z ~ dnorm(x, 1)))
  expect_warning(result <- simulate(custom, times = 1:2), class = "sdebridge_warning_custom")
  expect_identical(colSums(is.na(result[c("x", "y", "z")])), c(x = 0, y = 2, z = 0))

  counts <- toy_model(observations = y ~ dpois(x))
  expect_warning(result <- simulate(counts, 50, 1, 0:3), class = "sdebridge_warning_undefined")
  expect_identical(is.na(result$y), result$x < 0)
})

test_that("bad requests are refused", {
  model <- toy_model()
  expect_data_error(simulate(model), "Give `times` or `newdata`")
  expect_model_error(simulate(model, 0, times = 1), "nsim", "argument")
  expect_model_error(simulate(model, 1e9, times = 1:9), "Lower `nsim`", "limit")
  expect_model_error(simulate(model, times = 1, paramters = 1), "mean `parameters`", "argument")
  sites <- data.frame(time = 1, sim = "a")
  expect_data_error(simulate(model, newdata = sites, series = "sim"), "two columns called `sim`")
  scaled <- toy_model(initial = x ~ dnorm(0, s))
  expect_model_error(simulate(scaled, 1, 1, 1, c(s = -1)), "initial law", "undefined")
  explosive <- toy_model(dx ~ x^3 * dt + s * dW, initial = x ~ 5, parameters = c(s = 1))
  expect_model_error(simulate(explosive, seed = 1, times = 0:1), "exploded", "diverged")
})

test_that("a linear process that is far faster than its gaps has its stationary law at each", {
  model <- ou_model(random = "mean")
  values <- c(rate = 1e6, sigma = 2000, tau = 1, mean_typical = 3, mean_spread = 1e-6)
  rows <- expand.grid(time = 1:1000, site = 1:2)
  x <- simulate(model, seed = 1, newdata = rows, series = "site", parameters = values)$x
  expect_lt(abs(mean(x) - 3), 4 * sqrt(2 / 2000))
  expect_lt(abs(var(x) / 2 - 1), 4 * sqrt(2 / 2000))
  expect_lt(abs(cor(x[-1], x[-2000])), 4 / sqrt(2000))
})
