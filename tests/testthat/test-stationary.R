oscillator <- function(initial = "stationary", reading = y ~ dnorm(x, 0.3)) {
  sde_model(
    list(dx ~ v * dt, dv ~ (k * (m - x) - b * v + z) * dt + s * dW1, dz ~ -z * dt + dW1 + dW2),
    reading, initial, c(k = 2, m = 3, b = 0.4, s = 0.7)
  )
}
oscillator_system <- function(k = 2, m = 3, b = 0.4, s = 0.7) {
  slope <- rbind(c(0, 1, 0), c(-k, -b, 1), c(0, 0, -1))
  noise <- rbind(0, c(s, 0), c(1, 1))
  list(
    slope = slope, intercept = c(0, k * m, 0), noise = noise, loading = rbind(c(1, 0, 0)), sd = 0.3,
    mean = c(m, 0, 0), variance = lyapunov(slope, noise)
  )
}
swings <- data.frame(time = c(0, 0.4, 1.5, 2, 3.7), y = c(4.1, 3.2, 1.9, 2.5, 3.6))

test_that("a stationary start has the law that solves Lyapunov's equation", {
  for (values in list(c(k = 2), c(k = 1e-6, b = 30), c(k = 400, b = 1e-3))) {
    exact <- kalman_loglik(do.call(oscillator_system, as.list(values)), swings$time, swings$y)
    expect_equal(loglik_of(oscillator(), swings, values), exact, tolerance = 1e-6)
  }
})

test_that("simulated starts have that law", {
  n <- 20000
  starts <- simulate(oscillator(), n, seed = 1, times = 0)[c("x", "v", "z")]
  law <- oscillator_system()
  variances <- diag(law$variance)
  expect_lt(max(abs(colMeans(starts) - law$mean) / sqrt(variances / n)), 4)
  errors <- sqrt((tcrossprod(variances) + law$variance^2) / n)
  expect_lt(max(abs(cov(starts) - law$variance) / errors), 4)
})

test_that("the particle filter starts from it", {
  model <- oscillator(reading = y ~ dpois(exp(x)))
  spread <- sqrt(oscillator_system()$variance[1, 1])
  exact <- integrate(function(x) dpois(9, exp(x)) * dnorm(x, 3, spread), -5, 8)$value
  expect_filtered_loglik(model, data.frame(time = 1, y = 9), log(exact), t0 = 0)
})

test_that("it may be in logarithms, and use random quantities and the first row's covariates", {
  make <- function(initial) {
    sde_model(
      dx ~ x * (r * (level + wet - log(x)) + s^2 / 2) * dt + s * x * dW, y ~ dlnorm(log(x), 0.2),
      initial, c(r = 0.5, s = 0.4), c(x = 0),
      random = level ~ dnorm(1, 0.5)
    )
  }
  data <- data.frame(id = rep(1:2, each = 3), time = 1:3, wet = c(0, 1, 0, 2, 0, 1), y = 6:1)
  written <- make(x ~ dlnorm(level + wet, s / sqrt(2 * r)))
  expect_equal(
    loglik_of(make("stationary"), data, series = "id"), loglik_of(written, data, series = "id")
  )
  n <- 4000
  drawn <- simulate(make("stationary"), n, seed = 1, newdata = data[c(1, 4), ], series = "id")
  z <- (log(drawn$x) - drawn$level - drawn$wet) / 0.4
  expect_lt(abs(mean(z)), 4 / sqrt(2 * n))
  expect_lt(abs(sd(z) - 1), 4 / sqrt(4 * n))
})

test_that("dynamics with no stationary law are refused", {
  make <- function(dynamics, ...) toy_model(dynamics, initial = "stationary", ...)
  expect_model_error(make(dx ~ a * x^3 * dt + s * dW), "not linear")
  expect_model_error(make(dx ~ a * x * dt + s * x * dW), "not linear")
  expect_model_error(make(dx ~ (a * x + sin(t)) * dt + s * dW), "change with `t`")
  expect_model_error(make(dx ~ (a * x + s) * dt), "No noise reaches `x`")
  expect_model_error(make(dx ~ a * dt + s * dW), "do not return to a mean")
  expect_model_error(make(dx ~ -a * x * dt + s * dW), "do not return to a mean at a = -1")
  expect_model_error(toy_model(initial = "stationery"), "stationery")
  for (damping in c(-0.1, 0)) {
    expect_model_error(loglik_of(oscillator(), swings, c(b = damping)), "eigenvalue")
    expect_model_error(simulate(oscillator(), times = 1, parameters = c(b = damping)), "eigenvalue")
  }
})

test_that("the search stays where the dynamics are stable", {
  growth <- data.frame(time = 1:20, y = exp(0.15 * 1:20))
  fit <- fit_of(toy_model(observations = y ~ x, initial = "stationary"), growth)
  loglik <- function(p) {
    kept <- exp(p[["a"]])
    spread <- p[["s"]] / sqrt(-2 * p[["a"]])
    dnorm(growth$y[1], 0, spread, log = TRUE) +
      sum(dnorm(growth$y[-1], kept * growth$y[-20], spread * sqrt(1 - kept^2), log = TRUE))
  }
  best <- optim(c(-3, 0), function(z) -loglik(c(a = -exp(z[1]), s = exp(z[2]))))
  expect_equal(c(logLik(fit)), -best$value, tolerance = 1e-4)
  expect_lte(fit$conf.high[1], 0)
})
