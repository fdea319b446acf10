stationary_values <- list(rate = 0.5, mean = 2, sigma = 1, tau = 0.4)

test_that("a season in the drift gives the exact fit", {
  withr::local_seed(7)
  model <- sde_model(
    dx ~ (a * cos(2 * pi * t) - k * x) * dt + s * dW, y ~ dnorm(x, 0.2), x ~ dnorm(0, 1),
    parameters = c(a = 4, k = 2, s = 1), lower = c(s = 0)
  )
  # The state is this periodic solution plus a process with no season.
  cycle <- function(p, t) Re(p$a * exp(2i * pi * t) / (p$k + 2i * pi))
  time <- 1990.125 + uneven_times(40) / 4
  system <- function(p) {
    list(slope = -p$k, noise = p$s, sd = 0.2, mean = -cycle(p, time[1]), variance = 1)
  }
  truth <- as.list(model$parameters)
  data <- transform(draw_linear(system(truth), time), y = y + cycle(truth, time))
  fit <- loose_fit(model, data)
  expect_exact_fit(fit, function(p) kalman_loglik(system(p), time, data$y - cycle(p, time)))
})

test_that("covariates act in the dynamics, the observations and each series' initial law", {
  withr::local_seed(8)
  model <- sde_model(
    dx ~ (a * rain - k * x) * dt + s * dW, y ~ dnorm(x + b * depth, se), x ~ dnorm(c * stock, 0.5),
    parameters = c(a = 1, k = 0.6, s = 0.7, b = -0.5, c = 2), lower = c(s = 0)
  )
  system <- function(p, rows) {
    list(
      slope = -p$k, intercept = cbind(p$a * rows$rain), noise = p$s, sd = cbind(rows$se),
      mean = p$c * rows$stock[1], variance = 0.25
    )
  }
  sites <- lapply(1:3, function(site) {
    rows <- data.frame(
      site, time = site + uneven_times(12), rain = stats::rexp(12), depth = stats::rnorm(12),
      se = stats::runif(12, 0.1, 0.6), stock = c(site, rep(NA, 11))
    )
    drawn <- draw_linear(system(as.list(model$parameters), rows), rows$time)
    # A row with no response still changes the rain.
    cbind(rows, y = replace(drawn$y + model$parameters[["b"]] * rows$depth, 5, NA))
  })
  fit <- loose_fit(model, do.call(rbind, sites), series = "site")
  expect_exact_fit(fit, function(p) {
    sum(vapply(sites, function(rows) {
      kalman_loglik(system(p, rows), rows$time, rows$y - p$b * rows$depth)
    }, 1))
  })
})

test_that("series have their own times and t0, and some have one row", {
  withr::local_seed(9)
  model <- sde_model(
    dx ~ -k * x * dt + s * dW, y ~ dnorm(x, 0.3), x ~ x0,
    parameters = c(k = 0.5, s = 0.8, x0 = 3), lower = c(s = 0)
  )
  system <- function(p) list(slope = -p$k, noise = p$s, sd = 0.3, mean = p$x0, variance = 0)
  rows <- c(a = 1, b = 15, c = 1, d = 2, e = 10, f = 1)
  t0 <- c(a = 0, b = -1, c = -2, d = -0.25, e = 0, f = -0.5)
  sites <- lapply(names(rows), function(site) {
    time <- uneven_times(rows[[site]])
    cbind(site, draw_linear(system(as.list(model$parameters)), time, t0 = t0[[site]]))
  })
  data <- do.call(rbind, sites)
  fit <- loose_fit(model, data[sample(nrow(data)), ], series = "site", t0 = rev(t0))
  expect_exact_fit(fit, function(p) {
    sum(mapply(function(rows, t0) kalman_loglik(system(p), rows$time, rows$y, t0), sites, t0))
  })
})

test_that("missing cells, empty rows and several rows at one time give the exact fit", {
  withr::local_seed(10)
  system <- function(p) c(stationary_system(p), list(loading = c(1, 1)))
  time <- sort(rep(uneven_times(40), rep_len(c(1, 3, 1, 2), 40)))
  data <- draw_linear(system(stationary_values), time, c("y1", "y2"))
  data$y1[seq(1, 70, by = 3)] <- NA
  data$y2[c(seq(1, 70, by = 4), 70)] <- NA
  fit <- loose_fit(ou_model(c("y1", "y2")), rbind(data, NA))
  expect_exact_fit(fit, function(p) kalman_loglik(system(p), time, data[-1]))
})

test_that("very uneven gaps and very precise observations give the exact fit", {
  withr::local_seed(11)
  system <- function(p) stationary_system(c(p[c("rate", "mean", "sigma")], tau = 1e-3))
  time <- cumsum(sample(2^c(-12, -4, 0, 0, 1, 5), 40, replace = TRUE))
  data <- draw_linear(system(stationary_values), time)
  fit <- loose_fit(ou_model(), data, fixed = c(tau = 1e-3))
  expect_exact_fit(fit, function(p) kalman_loglik(system(p), time, data$y))
})
