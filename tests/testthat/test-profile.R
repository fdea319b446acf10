test_that("the kangaroos' interval for sigma is the exact one", {
  # From a filter on a fine grid.
  ends <- confint(kangaroo_states_fit(), "sigma", method = "profile", threads = 1)
  expect_equal(dimnames(ends), list("sigma", c("2.5 %", "97.5 %")))
  expect_lt(max(abs(ends - c(0.3715, 1.0298))), 0.03)
})

test_that("a profile follows the exact one past the threshold, and its interval ends there", {
  fit <- drifting()$fit
  height <- function(value) drifting()$maximum(c(s = value))$value
  result <- profile(fit, "s", level = 0.9, tolerance = 0.05)
  expect_named(result, c("term", "value", "loglik", "mc.error"))
  expect_true(coef(fit)[["s"]] %in% result$value)
  # Each maximum may fall short by 0.01 per parameter.
  expect_lt(max((abs(result$loglik - vapply(result$value, height, 1)) - 0.02) / result$mc.error), 4)

  threshold <- drifting()$maximum()$value - stats::qchisq(0.9, 1) / 2
  ends <- confint(fit, "s", 0.9, "profile", tolerance = 0.05)
  expect_true(ends[1] > min(result$value) && ends[2] < max(result$value))
  expect_lt(max(abs(vapply(ends, height, 1) - threshold)), 4 * sqrt(2) * max(result$mc.error))
})

test_that("a quadratic log-likelihood gives Wald's interval", {
  fit <- walk()$fit
  time <- 1:10
  covariance <- 0.25 * outer(time, time, pmin) + diag(0.04, 10)
  error <- 1 / sqrt(sum(time * solve(covariance, time)))
  result <- tidy(fit, conf.method = "profile")
  # An error of 0.02 in each of two log-likelihoods moves an end by 0.014 standard errors.
  z <- (c(result$conf.low, result$conf.high) - fit$estimate) / error
  expect_lt(max(abs(z - c(-1.96, 1.96))), 4 * 0.014)
})

test_that("a profile takes the user's values, and is drawn with its threshold", {
  result <- profile(drifting()$fit, 1, values = c(0.9, 0, 0), tolerance = 0.05)
  expect_equal(result$value, c(0, coef(drifting()$fit)[["m"]], 0.9))
  exact <- vapply(result$value, function(m) drifting()$maximum(c(m = m))$value, 1)
  expect_lt(max((abs(result$loglik - exact) - 0.02) / result$mc.error), 4)
  layers <- ggplot2::ggplot_build(plot(result, level = 0.5))$data
  expect_equal(layers[[1]]$yintercept, max(result$loglik) - stats::qnorm(0.75)^2 / 2)
  expect_equal(layers[[2]]$y, result$loglik)
})

test_that("an interval that never closes ends at the bound", {
  fit <- held_fit()
  ends <- confint(fit, "size")
  expect_equal(ends[2], Inf)
  at_end <- logLik(update(fit, fixed = c(size = ends[1]), threads = 1))
  expect_lt(abs(c(logLik(fit)) - c(at_end) - 1.92), 4 * sqrt(2) * 0.05)
})

test_that("a parameter with an upper bound is profiled on both sides, up to that bound", {
  model <- toy_model(dx ~ 0.01 * dW, y ~ dnorm(x + a, 1), x ~ 0, c(a = -1), upper = c(a = 0))
  fit <- rough_fit(model, data.frame(time = 0, y = c(-1, -0.4, -1.3, 0.3)))
  expect_equal(c(confint(fit)), c(-0.6 - 1.96 / 2, 0), tolerance = 0.01)
})

test_that("a higher peak is reported", {
  fit <- walk()$fit
  moved <- unclass(fit)
  moved$estimate <- fit$estimate + 2 * fit$std.error
  attr(moved, "result")$problem$values[["m"]] <- moved$estimate
  class(moved) <- class(fit)
  expect_warning(profile(moved, values = fit$estimate), class = "sdebridge_warning_peak")
})

test_that("bad requests are refused", {
  fit <- drifting()$fit
  expect_model_error(profile(fit, "x"), "an estimated parameter", "argument")
  expect_model_error(profile(fit, values = 1), "needs a single `term`", "argument")
  expect_model_error(profile(fit, "s", values = -1), "`values`", "argument")
  expect_model_error(profile(fit, "s", values = NA), "finite numbers", "argument")
  expect_model_error(profile(fit, "s", 0.9), "without a name", "argument")
})

test_that("a profile that leans on the corrected approximation agrees with one that is measured", {
  model <- gompertz_model("y", "poisson")
  data <- simulate(model, seed = 1, times = 1:400, parameters = c(r = 0.5, K = 20, sigma = 0.5))
  fit <- ubmsa(model, data, seed = 1, threads = 1)
  real <- measure_loglik
  measured <- 0
  local_replacement("measure_loglik", function(...) {
    measured <<- measured + 1
    real(...)
  })
  quick <- profile(fit, "sigma", threads = 1)
  expect_lt(measured, nrow(quick) / 2)
  close <- profile(fit, "sigma", values = quick$value, tolerance = 0.02, threads = 1)
  # The error at the top is common to the quick values, and each close one has its own.
  gaps <- quick$loglik - close$loglik
  expect_lt(max(abs(gaps - mean(gaps))), 4 * 0.02)
})
