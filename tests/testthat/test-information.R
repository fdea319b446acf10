test_that("the kangaroos' standard errors are the exact ones", {
  fit <- fit_counts(tolerance = 0.02)
  expect_lt(max(abs(fit$std.error / paper_kangaroo()$std_error - 1)), 4 * information_accuracy)
})

# The log-likelihood of a series at unit gaps from a standard normal start, by finite differences on
# a grid. `drift()` and `density()` take the grid.
grid_loglik <- function(y, drift, sigma, density) {
  grid <- seq(-6, 6, length.out = 160)
  spacing <- grid[2] - grid[1]
  rates <- matrix(0, 160, 160)
  rates[row(rates) + 1 == col(rates)] <- (sigma^2 / spacing + drift(grid[-160])) / (2 * spacing)
  rates[row(rates) - 1 == col(rates)] <- (sigma^2 / spacing - drift(grid[-1])) / (2 * spacing)
  move <- diag(1 - rowSums(rates) / 2^12) + rates / 2^12
  for (doubling in 1:12) move <- move %*% move
  mass <- spacing * dnorm(grid)
  for (i in seq_along(y)) {
    mass <- (if (i > 1) drop(mass %*% move) else mass) * density(y[i], grid)
  }
  log(sum(mass))
}

grid_model <- function(dynamics, observations) {
  sde_model(dynamics, observations, x ~ dnorm(0, 1), c(s = 0.6, b = 0.4), lower = c(s = 0, b = 0))
}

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
