#' A quick fit. The tests compare at its estimate, so that need not be accurate.
#' @inheritParams ubmsa
#' @param ... Other arguments of `ubmsa()`.
#' @noRd
rough_fit <- function(model, data, ...) {
  suppressWarnings(ubmsa(model, data, ..., tolerance = 0.5, threads = 1, seed = 1))
}

#' A function that runs some code once, when it is first needed, and gives its value
#' @param code Code to run.
#' @noRd
lazily <- function(code) {
  code <- rlang::enquo(code)
  delayedAssign("value", rlang::eval_tidy(code, data = list()))
  function() value
}

kangaroo_states_fit <- lazily(
  ubmsa(logistic_model(c("count1", "count2")), kangaroo, threads = 1, seed = 1)
)

# Two coupled states with correlated noise and a covariate, at two sites that start before their
# first observation. Some cells are missing, and a row at the end has no response.
spiral <- lazily({
  model <- sde_model(
    list(
      du ~ (rain - a * u - v) * dt + s * dW1,
      dv ~ (0.5 * u - 0.8 * v) * dt + 0.3 * dW1 + 0.4 * dW2
    ),
    list(y ~ dnorm(u, 0.3), z ~ dnorm(u + v, 0.4)), list(u ~ dnorm(1, 0.5), v ~ dnorm(0, 1)),
    parameters = c(a = 0.6, s = 0.7), lower = c(s = 0)
  )
  time <- c(0, 0.4, 1, 1.2, 2, 5, 5.5, 6.1, 7, 8)
  design <- data.frame(site = rep(c("a", "b"), each = 10), time, rain = sin(1:20))
  data <- simulate(model, seed = 1, newdata = design, series = "site")
  data$y[c(1, 3, 4, 11, 15, 20)] <- NA
  data$z[c(1, 4, 7, 11, 12, 20)] <- NA
  # A bridge is named so that the states come from particles.
  fit <- rough_fit(model, data, series = "site", control = ubmsa_control("trapezoid"))
  list(model = model, data = data, fit = fit)
})

#' The Kalman filter for one site of `spiral()`, at the fit's estimate
#' @param rows Data frame of `time`, `rain`, `y` and `z`, sorted by time. `rain` is carried forward.
#' @noRd
spiral_kalman <- function(rows) {
  estimate <- spiral()$fit$estimate
  rain <- rows$rain[cummax(seq_len(nrow(rows)) * !is.na(rows$rain))]
  system <- list(
    slope = rbind(c(-estimate[1], -1), c(0.5, -0.8)), intercept = cbind(rain, 0),
    noise = rbind(c(estimate[2], 0), c(0.3, 0.4)), loading = rbind(c(1, 0), c(1, 1)),
    sd = c(0.3, 0.4), mean = c(1, 0), variance = diag(c(0.25, 1))
  )
  kalman_filter(system, rows$time, rows[c("y", "z")])
}

#' The exact law of both states of `spiral()` at some times
#' @param site,type Strings.
#' @param times Sorted numeric vector.
#' @param future Data frame of `time` and `rain` after the data.
#' @return A list of `mean` and `sd` (times by states), and `covariance`.
#' @noRd
spiral_exact <- function(site, type, times, future = data.frame(time = 99, rain = 0)) {
  data <- spiral()$data
  rows <- merge(data[data$site == site, c("time", "rain", "y", "z")], future, all = TRUE)
  rows <- merge(rows, data.frame(time = times), all = TRUE)
  law <- spiral_kalman(rows)[[type]]
  at <- match(times, rows$time)
  list(mean = law$mean[at, ], sd = law$sd[at, ], covariance = law$covariance[at])
}

#' Expect a summary of draws to be that of normal laws
#'
#' Each figure is within 4.5 standard errors, if a quarter of the draws are effective.
#'
#' @param result Data frame with `estimate`, `std.error`, `conf.low` and `conf.high`.
#' @param mean,sd Numeric vectors along its rows.
#' @param draws Whole number.
#' @noRd
expect_normal_summary <- function(result, mean, sd, draws) {
  unit <- 4.5 * sd / sqrt(draws / 4)
  testthat::expect_lt(max(abs(result$estimate - mean) / unit), 1)
  testthat::expect_lt(max(abs(result$std.error - sd) / unit), sqrt(1 / 2))
  ends <- c(result$conf.low - (mean - 1.96 * sd), result$conf.high - (mean + 1.96 * sd))
  testthat::expect_lt(max(abs(ends) / unit), sqrt(0.025 * 0.975) / stats::dnorm(1.96))
}

# A random walk with a drift, whose filtered and future laws have closed forms.
walk <- lazily({
  model <- sde_model(dx ~ m * dt + 0.5 * dW, y ~ dnorm(x, 0.2), x ~ 2, c(m = -0.1))
  data <- simulate(model, seed = 1, times = 1:10, t0 = 0)
  fit <- rough_fit(model, data, t0 = 0)
  last <- function(m) {
    system <- list(slope = 0, intercept = m, noise = 0.5, sd = 0.2, mean = 2, variance = 0)
    lapply(kalman_filter(system, data$time, data$y, 0)$filtered[c("mean", "sd")], `[`, 10)
  }
  list(fit = fit, last = last)
})

# Dates as text, tied rows, a covariate of one response and a custom density for the other.
awkward <- lazily({
  model <- sde_model(
    dx ~ -x * dt + s * dW, list(n ~ dpois(effort * exp(x)), w ~ log_density(-abs(w - x) - log(2))),
    x ~ dnorm(0, 1), c(s = 1),
    lower = c(s = 0)
  )
  data <- data.frame(
    day = c("2021-03-01", "2020-01-01", "2020-06-01", "2020-06-01", "2022-01-01"),
    n = c(30, 4, 12, 9, NA), w = c(1, NA, 0.3, 0, -1), effort = c(5, 10, 10, 8, NA), note = "x"
  )
  list(data = data, fit = rough_fit(model, data, time = "day"))
})

# A noisy random walk with three parameters. Its observations are jointly normal, which gives the
# exact `loglik()` of any of them, and its `maximum()` over those that are not held.
drifting <- lazily({
  model <- sde_model(
    dx ~ m * dt + s * dW, y ~ dnorm(x, tau), x ~ 2, c(m = 0.3, s = 0.6, tau = 0.5),
    lower = c(s = 0, tau = 0)
  )
  data <- simulate(model, seed = 1, times = cumsum(rep(c(0.25, 1), 15)), t0 = 0)
  loglik <- function(p) {
    root <- chol(p[["s"]]^2 * outer(data$time, data$time, pmin) + diag(p[["tau"]]^2, 30))
    scores <- backsolve(root, data$y - 2 - p[["m"]] * data$time, transpose = TRUE)
    sum(stats::dnorm(scores, log = TRUE) - log(diag(root)))
  }
  maximum <- function(held = NULL) {
    start <- model$parameters[setdiff(names(model$parameters), names(held))]
    stats::optim(start, function(p) loglik(c(p, held)),
      method = "BFGS", hessian = TRUE, control = list(fnscale = -1, reltol = 1e-12)
    )
  }
  fit <- rough_fit(model, data, t0 = 0)
  list(model = model, data = data, fit = fit, loglik = loglik, maximum = maximum)
})

# Counts that vary less than Poisson's, so that `size` is held on its way to infinity.
held_fit <- lazily({
  model <- sde_model(
    dx ~ s * dW, y ~ dnbinom(mu = exp(x), size = size), x ~ dnorm(3, 1), c(s = 0.3, size = 5),
    lower = c(s = 0, size = 0)
  )
  rough_fit(model, data.frame(time = 1:15, y = round(exp(3 + sin(1:15 / 2)))))
})
