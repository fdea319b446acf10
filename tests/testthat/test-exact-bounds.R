# Each model here is a linear one in z, rewritten by Itô's formula for a bounded function of z.

reverting <- function(p) {
  list(slope = -p$k, intercept = p$k * p$m, noise = p$s, sd = 0.3, mean = p$z0, variance = 0)
}
reverting_values <- c(k = 0.7, m = 0.5, s = 0.8, z0 = -1)

test_that("a state with an upper bound gives the exact fit", {
  withr::local_seed(5)
  # Here x is 5 - exp(z).
  model <- sde_model(
    dx ~ (x - 5) * ((k * (m - log(5 - x)) + s^2 / 2) * dt + s * dW),
    y ~ dnorm(log(5 - x), 0.3), x ~ 5 - exp(z0),
    reverting_values, lower = c(k = 0, s = 0), upper = c(x = 5, k = 20)
  )
  data <- draw_linear(reverting(as.list(reverting_values)), uneven_times(50))
  fit <- loose_fit(model, data)
  expect_exact_fit(fit, function(p) kalman_loglik(reverting(p), data$time, data$y))
})

test_that("a state with two bounds gives the exact fit", {
  withr::local_seed(6)
  # Here x is 2 * plogis(z) - 1.
  model <- sde_model(
    dx ~ (1 - x) * (1 + x) / 2 * ((k * (m - qlogis((x + 1) / 2)) - s^2 * x / 2) * dt + s * dW),
    y ~ dnorm(qlogis((x + 1) / 2), 0.3), x ~ tanh(z0 / 2),
    reverting_values, lower = c(x = -1, k = 0, s = 0), upper = c(x = 1)
  )
  data <- draw_linear(reverting(as.list(reverting_values)), uneven_times(50))
  fit <- loose_fit(model, data)
  expect_exact_fit(fit, function(p) kalman_loglik(reverting(p), data$time, data$y))
})
