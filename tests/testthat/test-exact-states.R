test_that("three states, with four shared noises and one state unseen, give the exact fit", {
  withr::local_seed(1)
  model <- sde_model(
    dynamics = list(
      du ~ (m - u + h) * dt + s * dW1 + 0.3 * dW4,
      dv ~ (b * u - v) * dt + shared * dW1 + 0.5 * dW2,
      dh ~ -k * h * dt + 0.2 * dW2 + 0.6 * dW3 + 0.3 * dW4
    ),
    observations = list(y1 ~ dnorm(u, 0.3), y2 ~ dnorm(u + v, 0.3)),
    initial = list(u ~ dnorm(m, 1), v ~ 0, h ~ dnorm(0, 0.5)),
    parameters = c(m = 1, b = 0.5, k = 0.7, s = 0.8, shared = 0.4), lower = c(k = 0, s = 0)
  )
  system <- function(p) {
    list(
      slope = rbind(c(-1, 0, 1), c(p$b, -1, 0), c(0, 0, -p$k)), intercept = c(p$m, 0, 0),
      noise = rbind(c(p$s, 0, 0, 0.3), c(p$shared, 0.5, 0, 0), c(0, 0.2, 0.6, 0.3)),
      loading = rbind(c(1, 0, 0), c(1, 1, 0)), sd = 0.3,
      mean = c(p$m, 0, 0), variance = diag(c(1, 0, 0.25))
    )
  }
  data <- draw_linear(system(as.list(model$parameters)), uneven_times(50), c("y1", "y2"))
  fit <- loose_fit(model, data)
  expect_exact_fit(fit, function(p) kalman_loglik(system(p), data$time, data[-1]))
})

test_that("five states in a chain give the exact fit", {
  withr::local_seed(2)
  model <- sde_model(
    dynamics = list(
      dx1 ~ (m - x1) * dt + s * dW1,
      dx2 ~ (b * x1 - x2) * dt + s * dW2,
      dx3 ~ (b * x2 - x3) * dt + s * dW3 + 0.2 * dW1,
      dx4 ~ (b * x3 - x4) * dt + s * dW4,
      dx5 ~ (b * x4 - x5) * dt + s * dW5
    ),
    observations = list(y1 ~ dnorm(x1, 0.4), y3 ~ dnorm(x3, 0.4), y5 ~ dnorm(x4 + x5, 0.4)),
    initial = list(x1 ~ dnorm(m, 0.5), x2 ~ 0, x3 ~ dnorm(0, 0.5), x4 ~ 0, x5 ~ 0),
    parameters = c(m = 1, b = 0.8, s = 0.6), lower = c(s = 0)
  )
  system <- function(p) {
    noise <- diag(p$s, 5)
    noise[3, 1] <- 0.2
    list(
      slope = p$b * (row(noise) == col(noise) + 1) - diag(5), intercept = c(p$m, 0, 0, 0, 0),
      noise = noise, loading = rbind(diag(5)[c(1, 3), ], c(0, 0, 0, 1, 1)), sd = 0.4,
      mean = c(p$m, 0, 0, 0, 0), variance = diag(c(0.25, 0, 0.25, 0, 0))
    )
  }
  data <- draw_linear(system(as.list(model$parameters)), uneven_times(25), c("y1", "y3", "y5"))
  fit <- loose_fit(model, data)
  expect_exact_fit(fit, function(p) kalman_loglik(system(p), data$time, data[-1]))
})

test_that("fixed, parametric and random starts mix, at a t0 before the first row", {
  withr::local_seed(3)
  model <- sde_model(
    dynamics = list(
      du ~ -k * u * dt + s * dW1, dv ~ (u - v) * dt + s * dW2, dw ~ -k * w * dt + s * dW3
    ),
    observations = list(y1 ~ dnorm(u + w, tau), y2 ~ dnorm(v, tau)),
    initial = list(u ~ u0, v ~ 2, w ~ dnorm(w0, 0.5)),
    parameters = c(k = 0.5, s = 0.5, u0 = 4, w0 = -1, tau = 1), lower = c(k = 0, s = 0, tau = 0)
  )
  system <- function(p) {
    list(
      slope = rbind(c(-p$k, 0, 0), c(1, -1, 0), c(0, 0, -p$k)), noise = diag(p$s, 3),
      loading = rbind(c(1, 0, 1), c(0, 1, 0)), sd = 0.3,
      mean = c(p$u0, 2, p$w0), variance = diag(c(0, 0, 0.25))
    )
  }
  data <- draw_linear(system(as.list(model$parameters)), uneven_times(25), c("y1", "y2"), -0.5)
  fit <- loose_fit(model, data, fixed = c(tau = 0.3), t0 = -0.5)
  expect_identical(fit$term, c("k", "s", "u0", "w0"))
  expect_exact_fit(fit, function(p) kalman_loglik(system(p), data$time, data[-1], t0 = -0.5))
})
