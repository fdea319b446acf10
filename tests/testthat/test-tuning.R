tuning_at <- function(model, data, values, bridge = "auto") {
  problem <- pose_problem(model, data, values, NULL, "time", NULL, NULL, NULL)
  core <- compile_problem(problem)
  working <- working_values(problem)
  tuning <- tune_filters(core, problem, working, ubmsa_control(bridge), new_effort(1))
  filters <- core_log_likelihoods(core, at_level(tuning, 1, particles = 64), working, 200, 1, 1, 1)
  c(tuning, variance = stats::var(c(filters)))
}

test_that("even weights keep the bridge, with few particles", {
  exact <- paper_kangaroo()
  tuning <- tuning_at(exact$model, kangaroo, exact$estimate)
  expect_identical(tuning[c("scheme", "particles")], list(scheme = "trapezoid", particles = 16L))
})

test_that("a fast and skewed process gets forward steps, whose filters vary far less", {
  model <- logistic_model("y")
  values <- c(r = 8, b = 0.5, sigma = 3.4, size = 2)
  data <- simulate(model, seed = 1, times = 1:25, parameters = values)
  chosen <- tuning_at(model, data, values)
  bridged <- tuning_at(model, data, values, "trapezoid")
  expect_identical(chosen$scheme, "forward")
  expect_identical(c(chosen$particles, bridged$particles), c(64L, 64L))
  # The ratio is about 15, and its logarithm has a standard error of about 0.2.
  expect_gt(bridged$variance / chosen$variance, 4)
})
