test_that("the kangaroos' standard errors are the exact ones", {
  fit <- fit_counts(tolerance = 0.02)
  expect_lt(max(abs(fit$std.error / paper_kangaroo()$std_error - 1)), 4 * information_accuracy)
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
