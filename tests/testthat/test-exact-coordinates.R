test_that("a change of variables that mixes two states leaves the fit exact", {
  withr::local_seed(4)
  # A linear model in z, rewritten by Itô's formula for u = z1 and v = z2 * exp(z1). No change of
  # u or v alone makes this noise constant.
  model <- sde_model(
    dynamics = list(
      du ~ -k * u * dt + s1 * dW1,
      dv ~ (b * u * exp(u) - v * (1 + k * u - s1^2 / 2)) * dt + s1 * v * dW1 + s2 * exp(u) * dW2
    ),
    observations = list(y1 ~ dnorm(u, 0.2), y2 ~ dnorm(v * exp(-u), 0.2)),
    initial = list(u ~ 0, v ~ dnorm(0, 0.5)),
    parameters = c(k = 0.8, b = 0.7, s1 = 0.5, s2 = 0.6), lower = c(s1 = 0, s2 = 0)
  )
  system <- function(p) {
    list(
      slope = rbind(c(-p$k, 0), c(p$b, -1)), noise = diag(c(p$s1, p$s2)), sd = 0.2,
      mean = 0, variance = diag(c(0, 0.25))
    )
  }
  data <- draw_linear(system(as.list(model$parameters)), uneven_times(30), c("y1", "y2"))
  fit <- loose_fit(model, data)
  expect_exact_fit(fit, function(p) kalman_loglik(system(p), data$time, data[-1]))
})
