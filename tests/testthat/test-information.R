test_that("secants give the information of a smooth model", {
  exact <- paper_kangaroo()
  problem <- pose_problem(exact$model, kangaroo, exact$estimate, NULL, "time", NULL, NULL, NULL)
  engine <- new_engine(problem, ubmsa_control(), 1)
  engine$has_kinks <- TRUE
  found <- measure_information(problem, engine, 1, 0.02, 4096, 1, 1L)
  std_error <- sqrt(diag(found$covariance)) * exact$estimate
  expect_lt(found$relative_error, 0.02)
  # Four times the accuracy asked for.
  expect_lt(max(abs(std_error / exact$std_error - 1)), 4 * 0.02)
})

test_that("a density with a kink gets the estimate and errors of a grid filter", {
  withr::local_seed(1)
  y <- cumsum(rnorm(40, 0, 0.5)) + 0.4 * (rexp(40) - rexp(40))
  model <- sde_model(
    dx ~ sigma * dW, y ~ log_density(-abs(y - x) / b - log(2 * b)), x ~ dnorm(0, 1),
    c(sigma = 1, b = 1),
    lower = c(sigma = 0, b = 0)
  )
  spacing <- 0.025
  grid <- seq(min(y) - 3, max(y) + 3, spacing)
  loglik <- function(p) {
    move <- spacing * dnorm(outer(grid, grid, "-"), 0, p$sigma)
    mass <- spacing * dnorm(grid)
    for (i in seq_along(y)) {
      if (i > 1) mass <- drop(mass %*% move)
      mass <- mass * exp(-abs(y[i] - grid) / p$b) / (2 * p$b)
    }
    log(sum(mass))
  }
  expect_exact_fit(loose_fit(model, data.frame(time = seq_along(y), y)), loglik)
})

test_that("threads do not change the information", {
  exact <- paper_kangaroo()
  problem <- pose_problem(exact$model, kangaroo, exact$estimate, NULL, "time", NULL, NULL, NULL)
  engine <- new_engine(problem, ubmsa_control(), 1)
  on_threads <- function(threads) measure_information(problem, engine, 1, 1e-4, 256, 1, threads)
  expect_identical(on_threads(2L), on_threads(1L))
})
