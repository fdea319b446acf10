test_that("the guided bridge is right in two dimensions when the noise depends on the state", {
  # By Ito's formula, (u + sin(u) / 4, v + sin(v) / 4) is a linear process with correlated noise.
  # The noise is bounded, so the weights have a finite variance.
  model <- sde_model(
    list(
      du ~ (-(u + sin(u) / 4) / 2 + sin(u) / 8 / (1 + cos(u) / 4)^2) / (1 + cos(u) / 4) * dt +
        1 / (1 + cos(u) / 4) * dW1,
      dv ~ (u + sin(u) / 4 - v - sin(v) / 4 + (k^2 + 1) * sin(v) / 8 / (1 + cos(v) / 4)^2) /
        (1 + cos(v) / 4) * dt + k / (1 + cos(v) / 4) * dW1 + 1 / (1 + cos(v) / 4) * dW2
    ),
    list(y ~ dnorm(u + sin(u) / 4, 0.2), z ~ dnorm(v + sin(v) / 4, 0.2)), list(u ~ 0, v ~ 0),
    parameters = c(k = 0.6)
  )
  data <- data.frame(time = 0.5, y = 1.8, z = 1.4)
  system <- list(
    slope = rbind(c(-0.5, 0), c(1, -1)), noise = rbind(c(1, 0), c(0.6, 1)), sd = 0.2,
    mean = 0, variance = 0
  )
  exact <- kalman_loglik(system, data$time, data[c("y", "z")], 0)

  for (auxiliary in list("linear", "lognormal", list(slope = rbind(c(-0.3, 0.1), c(0.7, -1))))) {
    case <- core_case(model, data, ubmsa_control("guided", auxiliary), t0 = 0)
    tuning <- at_level(guided_plan(case), 8, particles = 128)
    logs <- core_log_likelihoods(case$core, tuning, case$parameters, 40, 1, 1, 1)
    ratios <- exp(checked(logs, case$problem) - exact)
    error <- sd(ratios) / sqrt(40)
    expect_lt(abs(mean(ratios) - 1), 4 * error)
    expect_lt(error, 0.03)
  }
})
