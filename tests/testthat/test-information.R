test_that("the kangaroos' standard errors are the exact ones", {
  fit <- fit_counts(tolerance = 0.02)
  expect_lt(max(abs(fit$std.error / paper_kangaroo()$std_error - 1)), 4 * curvature_error)
})

test_that("a density with a kink gets the estimate and errors of a grid filter", {
  withr::local_seed(1)
  y <- cumsum(rnorm(40, 0, 0.5)) + 0.4 * (rexp(40) - rexp(40))
  model <- grid_model(dx ~ s * dW, y ~ log_density(-abs(y - x) / b - log(2 * b)))
  expect_exact_fit(loose_fit(model, data.frame(time = 1:40, y)), function(p) {
    grid_loglik(y, function(x) 0, p$s, function(y, x) exp(-abs(y - x) / p$b) / (2 * p$b))
  })
})

test_that("so does a drift with a kink", {
  model <- grid_model(dx ~ -b * (x + 2 * pmax(x, 0)) * dt + s * dW, y ~ dnorm(x, 0.3))
  data <- simulate(model, seed = 1, times = 1:50)
  expect_exact_fit(loose_fit(model, data), function(p) {
    drift <- function(x) -p$b * (x + 2 * pmax(x, 0))
    grid_loglik(data$y, drift, p$s, function(y, x) dnorm(y, x, 0.3))
  })
})

test_that("so do readings that jump with the state, and readings with heavy tails", {
  cases <- list(
    list(y ~ dnorm(x + ifelse(x > 0, 1, 0), b), function(y, x, b) dnorm(y, x + (x > 0), b)),
    list(y ~ dstudent(3, x, b), function(y, x, b) dt((y - x) / b, 3) / b)
  )
  for (case in cases) {
    model <- grid_model(dx ~ -0.3 * x * dt + s * dW, case[[1]])
    data <- simulate(model, seed = 1, times = 1:50)
    expect_exact_fit(loose_fit(model, data), function(p) {
      grid_loglik(data$y, function(x) -0.3 * x, p$s, function(y, x) case[[2]](y, x, p$b))
    })
  }
})
