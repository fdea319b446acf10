# Readings below a detection limit, and counts with extra zeros or extra spread.

# The core's log-density of one reading, at a state of 0.7.
reading_density <- function(observations, y) {
  model <- toy_model(dx ~ a * dt + s * dW, observations, x ~ 0.7)
  path_density(core_case(model, data.frame(time = 0, y = y)), 0.7)$log_density
}

test_that("pnorm() has R's values and slopes, far into its tails", {
  z <- c(-300, -36, -34, -5, 0, 3, 30)
  tail <- canonical_expression(quote(pnorm(z, log.p = TRUE)))
  found <- kernel_values(tail, data.frame(z), gradient = TRUE)
  expect_equal(found[, 1], pnorm(z, log.p = TRUE), tolerance = 1e-12)
  expect_equal(found[, 2], exp(dnorm(z, log = TRUE) - pnorm(z, log.p = TRUE)), tolerance = 1e-9)
  expect_equal(
    reading_density(y ~ log_density(pnorm(y, x, 2, lower.tail = FALSE, log.p = TRUE)), 90),
    pnorm(90, 0.7, 2, FALSE, TRUE)
  )
  expect_model_error(toy_model(observations = y ~ dnorm(pnorm(x, log.p = a))), "`TRUE` or `FALSE`")
})

test_that("densities within log_density() take R's arguments", {
  calls <- alist(
    dnorm(y, x, 2, log = TRUE), log(dpois(y, x) + dnbinom(y, 3, x)), dt(y - x, 4, log = TRUE),
    dgamma(y, 2, scale = x, log = TRUE), dnbinom(y, mu = x, size = 2, log = TRUE)
  )
  for (call in calls) {
    expected <- eval(call, list(y = 3, x = 0.7))
    expect_equal(reading_density(eval(bquote(y ~ log_density(.(call)))), 3), expected)
  }
})

test_that("the new families' densities, distributions, means and draws agree", {
  withr::local_seed(1)
  y <- 0:60
  cases <- list(
    list(y ~ dzipois(4 * x, 0.3), 0.3 * (y == 0) + 0.7 * dpois(y, 2.8)),
    list(y ~ dzinbinom(5, 4 * x, 0.3), 0.3 * (y == 0) + 0.7 * dnbinom(y, 5, mu = 2.8)),
    list(y ~ dbetabinom(60, x, 5), choose(60, y) * beta(y + 3.5, 61.5 - y) / beta(3.5, 1.5))
  )
  for (case in cases) {
    masses <- case[[2]]
    found <- vapply(c(0, 1, 20, 60), reading_density, 1, observations = case[[1]])
    expect_equal(found, log(masses[c(0, 1, 20, 60) + 1]))
    law <- parse_observation(case[[1]][[3]])
    family <- density_families[[law$family]]
    given <- lapply(law$arguments, evaluate_expression, list(x = 0.7))
    expect_equal(family$log_density(y, given), log(masses))
    expect_equal(family$cdf(y, given), cumsum(masses))
    expect_equal(family$cdf(3, given, lower.tail = FALSE, log.p = TRUE), log(sum(masses[-(1:4)])))
    expect_equal(family$mean(given), sum(y * masses))
    draws <- family$draw(4000, given)
    expect_lt(abs(mean(draws) - sum(y * masses)), 4 * sd(draws) / sqrt(4000))
  }
})

test_that("zero-inflated counts give standard normal residuals", {
  model <- sde_model(
    dx ~ -0.3 * x * dt + s * dW, y ~ dzipois(10 * exp(x), zero), x ~ dnorm(0, 0.5),
    c(s = 0.4, zero = 0.2),
    lower = c(s = 0, zero = 0), upper = c(zero = 1)
  )
  fit <- loose_fit(model, simulate(model, seed = 1, times = 1:100))
  expect_lt(max(abs(fit$estimate - model$parameters) / fit$std.error), 4)
  expect_gt(ks.test(residuals(fit, seed = 1, draws = 1000)$residual, "pnorm")$p.value, 1e-4)
})
