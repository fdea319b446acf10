# The chance that Brownian motion with a drift falls by `height` within `time`.
passage <- function(height, drift, sigma, time) {
  spread <- sigma * sqrt(time)
  reflected <- stats::pnorm((drift * time - height) / spread, log.p = TRUE)
  chance <- stats::pnorm(-(height + drift * time) / spread) +
    exp(reflected - 2 * drift * height / sigma^2)
  replace(chance, height <= 0, 1)
}

# The mean of a function over a normal law.
over_normal <- function(f, mean, sd) {
  mean(f(stats::qnorm(stats::ppoints(400), mean, sd)))
}

walk_risk <- function(time, drift, threshold) {
  last <- walk()$last(drift)
  over_normal(function(x) passage(x - threshold, drift, 0.5, time), last$mean, last$sd)
}

test_that("the risk is that of Brownian motion with a drift, crossings between steps included", {
  fit <- walk()$fit
  threshold <- walk()$last(fit$estimate)$mean - 1
  ahead <- c(0.5, 2, 10, 40)
  result <- extinction_risk(fit, threshold, 10 + ahead, draws = 40000)
  exact <- vapply(ahead, walk_risk, 1, fit$estimate, threshold)
  expect_named(result, c("time", "estimate", "mc.error"))
  expect_lt(max(abs(result$estimate - exact) / result$mc.error), 4)
  expect_lt(max(result$mc.error), 0.005)
})

test_that("the risk averages over an uncertain drift", {
  fit <- walk()$fit
  # So far down, only a drift well below the estimate gets there.
  threshold <- walk()$last(fit$estimate)$mean + 40 * min(fit$estimate, 0) - 6
  result <- extinction_risk(fit, threshold, 50, uncertainty = TRUE)
  risks <- function(drifts) vapply(drifts, walk_risk, 1, time = 40, threshold)
  exact <- over_normal(risks, fit$estimate, fit$std.error)
  expect_lt(abs(result$estimate - exact), 4 * result$mc.error)
  expect_gt(abs(result$estimate - risks(fit$estimate)), 4 * result$mc.error)
})

test_that("a positive state is watched among others, in a series with no observation", {
  model <- sde_model(
    list(du ~ -u * dt + s * dW1, dn ~ 0.02 * n * dt + 0.4 * n * dW2), y ~ dnorm(u, 0.2),
    list(u ~ 0, n ~ 100), c(s = 1),
    lower = c(n = 0, s = 0)
  )
  data <- data.frame(site = c(1, 1, 1, 2), time = c(0, 1, 2, 0), y = c(0, 1, -1, NA))
  fit <- rough_fit(model, data, series = "site")
  result <- extinction_risk(fit, 50, newdata = data.frame(site = 2, time = c(2, 6)), state = "n")
  expect_lt(max(abs(result$estimate - passage(log(2), -0.06, 0.4, c(2, 6))) / result$mc.error), 4)
  expect_model_error(extinction_risk(fit, 50, 3), "`state` must be one of", "argument")
  expect_model_error(extinction_risk(fit, 0, 3, state = "n"), "never reaches", "argument")
})

test_that("a mean-reverting state reaches its mean as the reflection principle says", {
  model <- sde_model(dx ~ -2 * x * dt + dW, y ~ dnorm(x + m, 1), x ~ 1, c(m = 0))
  fit <- rough_fit(model, data.frame(time = 0, y = c(1, 2)))
  times <- c(0.3, 1)
  result <- extinction_risk(fit, 0, times, draws = 1e5)
  exact <- 2 * stats::pnorm(-1 / sqrt(expm1(4 * times) / 4))
  expect_lt(max(abs(result$estimate - exact) / result$mc.error), 4)
})

test_that("noise that grows with time is followed", {
  model <- sde_model(dx ~ exp(t) * dW, y ~ dnorm(x + m, 1), x ~ 3, c(m = 0))
  fit <- rough_fit(model, data.frame(time = 0, y = c(1, 2)))
  result <- extinction_risk(fit, 0, 2, draws = 40000)
  expect_lt(abs(result$estimate - passage(3, 0, 1, expm1(4) / 2)), 4 * result$mc.error)
})

test_that("the risk starts at the last observation", {
  fit <- walk()$fit
  now <- extinction_risk(fit, walk()$last(fit$estimate)$mean, 10)
  expect_lt(abs(now$estimate - 0.5), 4 * now$mc.error)
  expect_data_error(extinction_risk(fit, 0, 9.5), "Ask for times from 10 on")
  expect_data_error(extinction_risk(fit, 0), "Give `times` or `newdata`")
  expect_model_error(extinction_risk(fit, times = 11), "`threshold` must be", "argument")
})
