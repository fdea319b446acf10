# Models on which a Gaussian approximation is apt to break down, each on simulated data.

# Expects a whole fit near the truth. Particle filters, which need no approximation to be right,
# must find the log-likelihood level across the estimate, and bent as the standard errors say.
expect_sound_fit <- function(model, data, ...) {
  fit <- expect_no_warning(loose_fit(model, data, start = 1.3 * model$parameters, ...))
  expect_true(all(is.finite(as.matrix(plain_table(fit)[-1]))))
  expect_true(all(fit$conf.low < fit$estimate & fit$estimate < fit$conf.high))
  # Every parameter is positive, and its log-likelihood is nearer a parabola in the logarithm.
  covariance <- vcov(fit) / tcrossprod(fit$estimate)
  expect_lt(max(abs(log(fit$estimate / model$parameters)) / sqrt(diag(covariance))), 4)
  step <- covariance[, 1] / sqrt(covariance[1, 1])
  logliks <- do.call(rbind, lapply(-2:2, function(side) {
    moved <- coef(fit) * exp(side * step)
    sde_loglik(model, data, moved, ..., tolerance = 0.03, threads = 1, seed = 3 + side)
  }))
  # Differences over five points are not misled by a skew.
  expect_difference <- function(weights, expected, error) {
    error <- sqrt(sum((weights * logliks$mc.error)^2) + error^2)
    expect_lt(abs(sum(weights * logliks$estimate) - expected), 4 * error)
  }
  expect_difference(c(1, -8, 0, 8, -1) / 12, 0, fit$mc.error[1] / fit$std.error[1])
  expect_difference(c(-1, 16, -30, 16, -1) / 12, -1, 2 * curvature_error)
}

test_that("a drift that is no polynomial is fitted", {
  model <- sde_model(
    list(
      du ~ -pull * u / sqrt(0.5 + u^2 + v^2) * dt + s * dW1,
      dv ~ -pull * tanh(v - u / 2) * dt + s * dW2
    ),
    list(y ~ dnorm(u, 0.3), z ~ dnorm(v, 0.3)), list(u ~ dnorm(0, 1), v ~ dnorm(0, 1)),
    c(pull = 1, s = 1),
    lower = c(pull = 0, s = 0)
  )
  expect_sound_fit(model, simulate(model, seed = 1, times = withr::with_seed(1, cumsum(rexp(40)))))
})

test_that("heavy-tailed readings of a smooth track are fitted, wild ones and all", {
  model <- sde_model(
    list(dx ~ v * dt, dv ~ -0.5 * v * dt + s * dW), y ~ dstudent(3, x, tau),
    list(x ~ dnorm(0, 1), v ~ dnorm(0, 1)), c(s = 1, tau = 0.4),
    lower = c(s = 0, tau = 0)
  )
  data <- simulate(model, seed = 1, times = 0:59)
  data$y[c(12, 40)] <- data$y[c(12, 40)] + c(25, -15)
  expect_sound_fit(model, data)
})

test_that("an epidemic that starts from one case is fitted", {
  model <- sde_model(
    list(dS ~ -caught, dI ~ caught - cured), ill ~ dnbinom(mu = 0.5 * I + 0.1, size = 20),
    list(S ~ 2000, I ~ 1), c(beta = 1.5, gamma = 0.5),
    lower = c(S = 0, I = 0, beta = 0, gamma = 0),
    where = list(
      rate ~ beta * S * I / 2000, caught ~ rate * dt + sqrt(rate) * dW1,
      cured ~ gamma * I * dt + sqrt(gamma * I) * dW2
    )
  )
  outbreaks <- lapply(1:5, function(seed) simulate(model, seed = seed, times = 1:14, t0 = 0))
  expect_sound_fit(model, Find(function(data) max(data$ill) > 50, outbreaks), t0 = 0)
})

test_that("a compartment that starts empty is fitted", {
  model <- sde_model(
    list(dL ~ -hatched, dA ~ hatched - died), seen ~ dpois(0.8 * A), list(L ~ 400, A ~ 0),
    c(hatch = 0.3, death = 0.2),
    lower = c(L = 0, A = 0, hatch = 0, death = 0),
    where = list(
      hatched ~ hatch * L * dt + sqrt(hatch * L) * dW1,
      died ~ death * A * dt + sqrt(death * A) * dW2
    )
  )
  expect_sound_fit(model, simulate(model, seed = 1, times = 1:10, t0 = 0), t0 = 0)
})
