# The constructors get no start values. Between them the cases use every family.

expect_recovery <- function(model, truth, times = 0:59) {
  data <- simulate(model, seed = 1, times = times, parameters = truth)
  fit <- ubmsa(model, data, tolerance = 0.2, seed = 1, threads = 1, intervals = FALSE)
  testthat::expect_setequal(fit$term, names(truth))
  testthat::expect_lt(max(abs(fit$estimate - truth[fit$term]) / fit$std.error), 4)
  # Error bars this narrow leave a wrong fit no room to pass.
  testthat::expect_lt(stats::median(fit$std.error / abs(truth[fit$term])), 0.5)
}
twice <- c("y1", "y2")

test_that("ou_model() recovers its parameters", {
  expect_recovery(ou_model(twice), c(rate = 0.5, mean = -400, sigma = 50, tau = 20))
  expect_recovery(ou_model(twice, "poisson"), c(rate = 0.5, mean = 4, sigma = 0.5))
})

test_that("cir_model() recovers its parameters", {
  expect_recovery(cir_model(twice, "lognormal"), c(rate = 0.5, mean = 60, sigma = 3, tau = 0.15))
})

test_that("logistic_model() recovers its parameters", {
  truth <- c(r = 0.5, b = 0.005, sigma = 0.4, size = 30)
  expect_recovery(logistic_model(twice), truth, times = 0:119)
})

test_that("gompertz_model() recovers its parameters", {
  expect_recovery(gompertz_model(twice, "normal"), c(r = 0.5, K = 1500, sigma = 0.5, tau = 100))
})

test_that("theta_logistic_model() recovers its parameters", {
  truth <- c(r = 0.4, K = 150, theta = 1.5, sigma = 0.5, tau = 0.15)
  expect_recovery(theta_logistic_model(twice, "lognormal"), truth)
})

test_that("random_walk_model() recovers its parameters", {
  expect_recovery(random_walk_model(twice), c(drift = 0.02, sigma = 0.2, x0 = 80, size = 30))
  expect_recovery(random_walk_model(twice, "normal"), c(drift = -3, sigma = 2, x0 = 9, tau = 2))
})

test_that("lotka_volterra_model() recovers its parameters", {
  truth <- c(
    alpha = 0.6, beta = 0.001, gamma = 0.4, delta = 0.0002, sigma_n = 0.1, sigma_p = 0.1,
    n0 = 3500, p0 = 500
  )
  expect_recovery(lotka_volterra_model(family = "poisson"), truth, times = 0:39)
})
