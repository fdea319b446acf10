# Maxima on a boundary or a ridge, and likelihoods that are unbounded or have a second peak.

held_once <- function(code, pattern) warned_once(code, "boundary", pattern)

normal_loglik <- function(y, covariance) {
  root <- chol(covariance)
  sum(dnorm(backsolve(root, y, transpose = TRUE), log = TRUE) - log(diag(root)))
}

# The likelihood of `ou_model()` from its covariance matrix, with the mean and the total variance
# maximised out. Its bounds are then those of a box: the correlation at unit lag, and the share of
# the variance that is the process's.
ou_profile <- function(data, correlation, share) {
  n <- nrow(data)
  root <- chol(share * correlation^abs(outer(data$time, data$time, "-")) + diag(1 - share, n))
  whitened <- backsolve(root, cbind(1, data$y), transpose = TRUE)
  variance <- mean(lm.fit(whitened[, 1, drop = FALSE], whitened[, 2])$residuals^2)
  -n / 2 * (log(2 * pi * variance) + 1) - sum(log(diag(root)))
}

ou_maximum <- function(data) {
  loglik <- function(p) ou_profile(data, p[1], p[2])
  grid <- as.matrix(expand.grid(c(0.01, 1:9 / 10, 0.99), c(1:9 / 10, 0.97, 1)))
  starts <- grid[order(-apply(grid, 1, loglik))[1:5], ]
  max(apply(starts, 1, function(start) {
    -nlminb(start, function(p) -loglik(p), lower = 0, upper = c(0.9999, 1))$objective
  }))
}

arma_series <- function(model, n, seed = 1) {
  withr::with_seed(seed, data.frame(time = seq_len(n), y = c(arima.sim(model, n))))
}

# Smoother than any diffusion, so no error is left for the observations.
smooth <- arma_series(list(ar = 0.7, ma = 0.8), 40)
# Neighbours disagree, which no reverting process can explain.
zigzag <- arma_series(list(ar = -0.7), 20)

test_that("a maximum without observation error is a fit, with an interval for that error", {
  fit <- held_once(loose_fit(ou_model(), smooth), "`tau` goes to 0")
  expect_identical(coef(fit)[["tau"]], 0)
  expect_match(capture.output(print(fit))[5], "tau.*at bound")
  # The model is then an autoregression.
  ar <- arima(smooth$y, c(1, 0, 0), method = "ML", optim.control = list(reltol = 1e-14))
  rate <- -log(ar$coef[[1]])
  expected <- c(rate, ar$coef[[2]], sqrt(2 * rate * ar$sigma2 / (1 - ar$coef[[1]]^2)))
  expect_lt(max(abs(fit$estimate[1:3] - expected) / fit$std.error[1:3]), 0.01)

  lags <- abs(outer(1:40, 1:40, "-"))
  at_end <- optim(c(log(rate), expected[2], 0), control = list(fnscale = -1), function(p) {
    normal_loglik(smooth$y - p[2], exp(p[3] - exp(p[1]) * lags) + diag(fit$conf.high[4]^2, 40))
  })
  expect_equal(fit$conf.low[4], 0)
  expect_equal(ar$loglik - at_end$value, qchisq(0.95, 1) / 2, tolerance = 0.01)
})

test_that("a maximum without process noise is a fit", {
  model <- sde_model(
    dx ~ sigma * dW, y ~ dnorm(x, tau), x ~ dnorm(0, 1), c(sigma = 1, tau = 1),
    lower = c(sigma = 0, tau = 0)
  )
  fit <- held_once(loose_fit(model, zigzag), "`sigma` goes to 0")
  loglik <- function(tau) normal_loglik(zigzag$y, 1 + diag(tau^2, 20))
  expect_equal(fit$estimate, c(0, optimize(loglik, c(0.1, 10), maximum = TRUE)$maximum),
    tolerance = 1e-3
  )
})

test_that("a correlation of 1 is a fit", {
  withr::local_seed(1)
  path <- cumsum(rnorm(30))
  data <- data.frame(time = 1:30, y = path + rnorm(30, 0, 0.1), z = path + rnorm(30, 0, 0.1))
  model <- sde_model(
    list(du ~ s * dW1, dv ~ s * (rho * dW1 + sqrt(1 - rho^2) * dW2)),
    list(y ~ dnorm(u, 0.5), z ~ dnorm(v, 0.5)), list(u ~ 0, v ~ 0), c(s = 1, rho = 0),
    lower = c(s = 0, rho = -1), upper = c(rho = 1)
  )
  fit <- held_once(loose_fit(model, data, t0 = 0), "`rho` goes to 1")
  loglik <- function(s) {
    walk <- s^2 * outer(1:30, 1:30, pmin)
    normal_loglik(c(data$y, data$z), matrix(1, 2, 2) %x% walk + diag(0.25, 60))
  }
  expect_equal(fit$estimate, c(optimize(loglik, c(0.1, 10), maximum = TRUE)$maximum, 1),
    tolerance = 1e-3
  )
  expect_lt(fit$conf.low[2], 1)
})

test_that("a series with no memory gives a finite point of the ridge", {
  fit <- held_once(loose_fit(ou_model(), zigzag), "flat in")
  expect_true(all(is.finite(fit$estimate)))
  expect_output(print(fit), "on ridge")
  expect_lt(abs(logLik(fit) - ou_profile(zigzag, 0, 0)), 0.01)
  expect_equal(c(confint(fit, "rate")), c(0, Inf))
})

test_that("counts can be at several bounds at once, and every method works there", {
  counts <- data.frame(time = 1:20, y = round(50 + 2 * zigzag$y))
  fit <- held_once(loose_fit(gompertz_model(), counts), "`size` goes to Inf")
  poisson <- sum(dpois(counts$y, mean(counts$y), log = TRUE))
  expect_lt(abs(logLik(fit, seed = 1) - poisson), 0.05)
  expect_lt(abs(coef(fit)[["K"]] - mean(counts$y)), 0.1 * sqrt(50 / 20))

  for (fit in list(fit, suppressWarnings(loose_fit(ou_model(), smooth)))) {
    results <- suppressWarnings(classes = "sdebridge_warning_boundary", list(
      sde_states(fit, seed = 1)$estimate, predict(fit, 45, seed = 1, uncertainty = TRUE)$estimate,
      residuals(fit, seed = 1)$residual, simulate(fit, seed = 1)$y, fitted(fit, seed = 1)$fitted,
      glance(fit, seed = 1)$AIC, profile(fit, 2, seed = 1)$loglik, tidy(fit)$conf.low[-2],
      refine(fit, 0.05, threads = 1)$estimate[2], extinction_risk(fit, 0.1, 45, seed = 1)$estimate
    ))
    is_sound <- vapply(results, function(x) length(x) > 0 && all(is.finite(x)), TRUE)
    expect_identical(which(!is_sound), integer())
    expect_output(print(summary(fit)), "At a boundary")
    expect_s3_class(plot(fit), "ggplot")
  }
})

test_that("a narrow ridge of large counts is followed to its ends, and joins two bounds", {
  # These counts vary a little more than Poisson's, by process noise or by counting error.
  counts <- data.frame(time = 1:20, y = round(5000 + 85 * c(scale(zigzag$y))))
  fit <- held_once(loose_fit(logistic_model(), counts), "flat in")
  expect_equal(c(confint(fit, "r")), c(0, Inf))
  best <- optimize(maximum = TRUE, interval = c(5, 15), function(log_size) {
    sum(dnbinom(counts$y, exp(log_size), mu = mean(counts$y), log = TRUE))
  })
  expect_lt(abs(logLik(fit, seed = 1) - best$objective), 0.05)
})

test_that("an interval takes in another branch of its profile", {
  # If observation error alone fits nearly as well as the top, then so does any rate.
  for (trial in 1:30) {
    data <- arma_series(list(ar = 0.3), 15, trial)
    fit <- suppressWarnings(loose_fit(ou_model(), data))
    if (ou_maximum(data) - ou_profile(data, 0, 0) < qchisq(0.95, 1) / 2) {
      expect_equal(c(confint(fit, "rate")), c(0, Inf), label = paste("Trial", trial))
    }
  }
})

test_that("an unbounded likelihood is conditional on the first reading, and keeps its start", {
  data <- data.frame(time = 1:40, y = cumsum(smooth$y))
  fit <- held_once(loose_fit(random_walk_model(family = "normal"), data), "`tau` goes to 0")
  steps <- diff(data$y)
  spread <- sqrt(mean((steps - mean(steps))^2))
  expected <- c(drift = mean(steps), sigma = spread, x0 = data$y[1], tau = 0)
  expect_equal(coef(fit), expected, tolerance = 1e-3)
  expect_lt(abs(logLik(fit) - sum(dnorm(steps, mean(steps), spread, log = TRUE))), 0.01)
  expect_equal(nobs(fit), 39)
  # The start is known only as well as the reading's error is.
  expect_gt(fit$conf.high[3] - fit$conf.low[3], fit$conf.high[4])
})

test_that("with error in the readings, the fit is that of the differences, as under a flat start", {
  data <- withr::with_seed(1, data.frame(time = 0:39, y = cumsum(rnorm(40, 0, 0.5)) + rnorm(40)))
  fit <- expect_no_warning(loose_fit(random_walk_model(family = "normal"), data))
  covariance <- function(p) p[["sigma"]]^2 * outer(0:39, 0:39, pmin) + diag(p[["tau"]]^2, 40)
  loglik <- function(p) normal_loglik(diff(data$y) - p[["drift"]], diff(t(diff(covariance(p)))))
  exact <- nearby_maximum(loglik, coef(fit)[-3], fit$std.error[-3])
  expect_lt(max(abs(fit$estimate[-3] - exact$estimate) / fit$mc.error[-3]), 4)
  expect_equal(fit$std.error[-3], exact$std.error, tolerance = 0.01)
  expect_equal(c(logLik(fit)), loglik(coef(fit)), tolerance = 1e-6)
  # Generalised least squares gives the start.
  design <- cbind(1, data$time)
  inverse <- function(p) solve(crossprod(design, solve(covariance(p), design)))
  start <- function(p) (inverse(p) %*% crossprod(design, solve(covariance(p), data$y)))[1]
  expect_equal(fit$estimate[3], start(coef(fit)), tolerance = 1e-4)
  slopes <- numeric_gradient(start, coef(fit))
  variance <- inverse(coef(fit))[1] + sum(slopes * vcov(fit) %*% slopes)
  expect_equal(fit$std.error[3], sqrt(variance), tolerance = 0.01)
})

test_that("a summary lists another peak that is nearly as high", {
  # The first column cannot tell `a` from minus `a`, and the second barely can.
  data <- withr::with_seed(1, data.frame(time = 1:12, y = rnorm(12, 4), z = c(0.2, rep(NA, 11))))
  model <- sde_model(
    dx ~ 0.01 * dW, list(y ~ dnorm(x + a^2, 1), z ~ dnorm(a, 1)), x ~ dnorm(0, 0.01), c(a = -1)
  )
  fit <- loose_fit(model, data, start = c(a = 1))
  loglik <- function(a) sum(dnorm(data$y, a^2, log = TRUE), dnorm(0.2, a, log = TRUE))
  peaks <- lapply(list(c(0, 5), c(-5, 0)), optimize, f = loglik, maximum = TRUE)
  expect_equal(fit$estimate, peaks[[1]]$maximum, tolerance = 0.01)
  expect_equal(summary(fit)$peaks, tolerance = 0.02, data.frame(
    fall = peaks[[1]]$objective - peaks[[2]]$objective, a = peaks[[2]]$maximum
  ))
  expect_output(print(summary(fit)), "Other peaks")
})

test_that("no estimate leaves its bounds, however noisy the settings", {
  ou <- paper_ou()
  controls <- list(
    paper_control("ou", levels = c(1, 3), iterations = c(1, 4), particles = 4, replicates = 2),
    ubmsa_control("euler", particles = 2, replicates = 2, control_variates = FALSE, step = 5)
  )
  for (control in controls) {
    for (seed in 1:10) {
      fit <- suppressWarnings(
        ubmsa(ou$model, ou$data, t0 = 0, threads = 1, seed = seed, control = control)
      )
      expect_gte(min(fit$estimate[2:3], fit$conf.low[2:3]), 0)
    }
  }
})

test_that("replicates whose mean is past a bound are kept, and are not taken for a maximum", {
  ou <- paper_ou()
  control <- paper_control("ou", levels = c(1, 3), iterations = c(1, 4), replicates = 3)
  fit_with <- function(seed) {
    ubmsa(ou$model, ou$data, t0 = 0, threads = 1, seed = seed, control = control)
  }
  seed <- Find(function(seed) coef(suppressWarnings(fit_with(seed)))[["tau"]] == 0, 1:200)
  said <- capture_warnings(fit <- fit_with(seed))
  expect_match(said, "may be simulation error", all = FALSE)
  expect_gt(sd(with(replicates(fit), value[term == "tau"])), 0)
})

test_that("a random short series is fitted within its bounds and at the Kalman maximum", {
  withr::local_seed(1)
  for (trial in 1:40) {
    truth <- list(
      rate = exp(runif(1, -3, 2)), mean = rnorm(1, 0, 10), sigma = sample(c(0.01, 0.3, 1), 1),
      tau = sample(c(0.001, 0.3, 1), 1)
    )
    data <- draw_linear(stationary_system(truth), 4 * uneven_times(sample(8:30, 1)))
    fit <- suppressWarnings(classes = "sdebridge_warning_boundary", loose_fit(ou_model(), data))
    expect_true(all(is.finite(fit$estimate)) && min(fit$estimate[-2], fit$conf.low[-2]) >= 0)
    expect_true(all(fit$conf.low <= fit$estimate & fit$estimate <= fit$conf.high))
    loglik <- kalman_loglik(stationary_system(as.list(coef(fit))), data$time, data$y)
    expect_lt(abs(loglik - ou_maximum(data)), 0.05, label = paste("The shortfall in trial", trial))
  }
})
