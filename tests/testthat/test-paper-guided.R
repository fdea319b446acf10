test_that("the pilot passes over the levels at which the paper's bridge is unstable", {
  # Chains with this auxiliary process diverge at level 3, where the pilot begins, and end over a
  # standard error off at level 4.
  case <- paper_kangaroo()
  problem <- pose_problem(case$model, kangaroo, case$estimate, NULL, "time", NULL, NULL, NULL)
  control <- ubmsa_control("guided", "lognormal")
  request <- list(problem = problem, control = control, tolerance = 0.05, seed = 1)
  expect_gt(start_run(request, compile_problem(problem, control), 1L)$setup$pilot$base, 4)
})

test_that("asked for the guided bridge alone, a two-state fit finds the Kalman maximiser", {
  model <- sde_model(
    list(du ~ (0.8 * v - k * u) * dt + s * dW1, dv ~ -(u + v) / 2 * dt + 0.3 * dW1 + 0.6 * dW2),
    list(y ~ dnorm(u, 0.2), z ~ dnorm(v, 0.2)), list(u ~ 1, v ~ 1),
    parameters = c(k = 1, s = 0.7), lower = c(s = 0)
  )
  data <- simulate(model, seed = 1, times = 1:12 / 2)[c("time", "y", "z")]
  loglik <- function(theta) {
    system <- list(
      slope = rbind(c(-theta[["k"]], 0.8), -0.5), noise = rbind(c(theta[["s"]], 0), c(0.3, 0.6)),
      sd = 0.2, mean = c(1, 1), variance = matrix(0, 2, 2)
    )
    kalman_loglik(system, data$time, data[c("y", "z")], 0.5)
  }
  exact <- kalman_mle(loglik, model$parameters, "s")
  fit <- ubmsa(model, data, threads = 1, seed = 1, control = ubmsa_control("guided"))
  by_term <- function(x) setNames(x, exact$term)
  expect_unbiased(fit, by_term(exact$estimate), by_term(0.06 * exact$std.error))
})
