# Noise of low rank, exact readings and events. Most models here are linear ones seen through a
# change of variables, so the Kalman filter has the answer and no shortcut can reach it.

oscillator <- function(p) {
  list(
    slope = rbind(c(0, 1), c(-p$w^2, -p$g)), noise = cbind(c(0, p$s)), loading = cbind(1, 0),
    sd = 0.2, mean = c(0, 0), variance = matrix(0, 2, 2)
  )
}
oscillator_values <- c(w = 1, g = 0.6, s = 0.8)
swings <- withr::with_seed(1, draw_linear(oscillator(as.list(oscillator_values)), 0:40 / 2))
swings_loglik <- function(p) kalman_loglik(oscillator(p), swings$time, swings$y)
# The velocity is u - sin(x).
warped <- sde_model(
  list(dx ~ v * dt, du ~ (-w^2 * x + (cos(x) - g) * v) * dt + s * dW), y ~ dnorm(x, 0.2),
  list(x ~ 0, u ~ 0), oscillator_values,
  lower = 0 * oscillator_values, where = v ~ u - sin(x)
)

test_that("a nonlinear model with a noiseless state gives the exact fit, states and likelihood", {
  fit <- loose_fit(warped, swings)
  expect_identical(summary(fit)$settings$bridge, "forward")
  expect_exact_fit(fit, swings_loglik)
  exact <- kalman_filter(oscillator(as.list(coef(fit))), swings$time, swings$y)
  states <- sde_states(fit, draws = 2000, seed = 1)
  positions <- states[states$state == "x", ][-1, ]
  expect_normal_summary(positions, exact$smoothed$mean[-1, 1], exact$smoothed$sd[-1, 1], 2000)
  height <- glance(fit, seed = 1, tolerance = 0.05)
  expect_lt(abs(height$logLik - exact$loglik), 4 * height$mc.error)
})

test_that("such a model is profiled, plotted, resumed and sent to workers like any other", {
  path <- withr::local_tempfile()
  local({
    local_half_round()
    expect_error(loose_fit(warped, swings, checkpoint = path), "Broken off")
  })
  fit <- loose_fit(warped, swings)
  expect_same_fit(loose_fit(warped, swings, checkpoint = path), fit)

  point <- profile(fit, "g", values = 1.5, tolerance = 0.05, threads = 1)
  point <- point[point$value == 1.5, ]
  exact <- optim(coef(fit)[-2], function(p) -swings_loglik(c(as.list(p), g = 1.5)))
  expect_lt(abs(point$loglik + exact$value), 4 * point$mc.error)
  expect_s3_class(plot(fit, "states", draws = 200), "ggplot")

  local_workers()
  expect_same_fit(loose_fit(warped, swings), fit)
})

test_that("a volatility that moves with an exact price is fitted, whatever the coordinates", {
  # The price is exp(p), and the two models differ only in that.
  hidden <- dh ~ -h * dt + s * dW1
  fit_in <- function(dynamics, start, data, ...) {
    model <- sde_model(
      list(dynamics, hidden), price ~ p, list(start, h ~ dnorm(0, 0.3)), c(s = 0.5, level = 0.3),
      where = kick ~ level * exp(h) * (0.8 * dW2 - 0.6 * dW1), ...
    )
    data <- data %||% simulate(model, seed = 1, times = 0:60 / 4)
    list(data = data, fit = loose_fit(model, data, fixed = c(s = 0.5)))
  }
  logs <- fit_in(dp ~ kick, p ~ 0, NULL, lower = c(level = 0))
  prices <- fit_in(
    dp ~ p * ((level * exp(h))^2 / 2 * dt + kick), p ~ 1, transform(logs$data, price = exp(price)),
    lower = c(level = 0)
  )
  expect_identical(summary(logs$fit)$settings$bridge, "trapezoid")
  errors <- c(logs$fit$mc.error, prices$fit$mc.error)
  expect_lt(abs(logs$fit$estimate - prices$fit$estimate), 4 * sqrt(sum(errors^2)))
})

# The mean difference of scores from the level below, and its standard error, in a row each.
forward_differences <- function(case, level) {
  batch <- list(
    problem = case$problem, plan = guided_plan(case, scheme = "forward", burn_in = 1L), seed = 1,
    base = 0, lengths = 8, tasks = data.frame(level = level, depth = 1, stream = 1:200)
  )
  scores <- do.call(cbind, run_on_threads(batch, case$core, 1L)$reports)
  cbind(mean = abs(rowMeans(scores)), error = apply(scores, 1, sd) / sqrt(200))
}

test_that("the differences between levels of forward steps shrink at second order", {
  case <- core_case(warped, swings)
  coarse <- forward_differences(case, 1)
  fine <- forward_differences(case, 4)
  # First order would give an eighth.
  allowed <- coarse[, "mean"] / 64 * 1.5 + 4 * fine[, "error"]
  expect_true(all(fine[, "mean"] < allowed))
  expect_true(any(coarse[, "mean"] / 8 > allowed))
})

test_that("forward steps follow noise that depends on the state, to second order", {
  # This is the hyperbolic sine of a Brownian motion.
  model <- sde_model(
    dx ~ s^2 * x / 2 * dt + s * sqrt(1 + x^2) * dW, y ~ dnorm(x, 0.3), x ~ 0, c(s = 1)
  )
  case <- core_case(model, data.frame(time = 0:1, y = c(NA, 2)))
  exact <- log(integrate(function(w) dnorm(2, sinh(w), 0.3) * dnorm(w), 0, 3)$value)
  tuning <- at_level(guided_plan(case, scheme = "forward"), 3, particles = 20000)
  found <- average_filters(core_log_likelihoods(case$core, tuning, 1, 16, 1, 1, 1))
  # The square of the step.
  expect_lt(abs(found$estimate - exact), 1 / 64 + 4 * found$mc.error)
})

test_that("a model with no noise at all gives least squares", {
  curve <- function(p, time) p$K / (1 + (p$K / 5 - 1) * exp(-p$r * time))
  withr::local_seed(1)
  data <- data.frame(time = 1:15, y = curve(list(r = 0.5, K = 100), 1:15) + rnorm(15))
  model <- sde_model(
    dx ~ r * x * (1 - x / K) * dt, y ~ dnorm(x, 1), x ~ 5, c(r = 0.3, K = 80),
    lower = c(x = 0, r = 0, K = 0)
  )
  fit <- expect_no_warning(loose_fit(model, data, t0 = 0))
  expect_exact_fit(fit, function(p) sum(dnorm(data$y, curve(p, data$time), log = TRUE)))
  expect_equal(fit$conf.high - fit$conf.low, 2 * 1.96 * fit$std.error, tolerance = 0.03)
})

test_that("exact readings give the Cox-Ingersoll-Ross likelihood, with gaps in them", {
  model <- sde_model(
    dx ~ a * (3 - x) * dt + s * sqrt(x) * dW, y ~ x, x ~ x0, c(a = 0.7, s = 0.6, x0 = 2),
    lower = c(x = 0, a = 0, s = 0, x0 = 0)
  )
  data <- simulate(model, seed = 1, times = 0:50 / 2)[c("time", "y")]
  data$y[c(7, 8, 30)] <- NA
  seen <- na.omit(data)
  fit <- loose_fit(model, rbind(data, data[12, ]))
  expect_equal(summary(fit)$fixed, c(x0 = 2))
  loglik <- function(p) {
    decay <- exp(-p$a * diff(seen$time))
    scale <- 4 * p$a / (p$s^2 * (1 - decay))
    shift <- scale * decay * head(seen$y, -1)
    sum(log(scale * dchisq(scale * seen$y[-1], 12 * p$a / p$s^2, shift)))
  }
  expect_exact_fit(fit, loglik)
  expect_lt(abs(logLik(fit, seed = 1) - loglik(as.list(coef(fit)))), 4 * 0.02)
  expect_equal(sde_states(fit, seed = 1, draws = 100)$estimate[1:6], data$y[1:6])
  expect_lt(abs(sd(residuals(fit, seed = 1)$residual, na.rm = TRUE) - 1), 4 / sqrt(2 * 47))
})

test_that("an exact reading may stand beside a noisy one of a hidden state", {
  system <- function(p) {
    list(
      slope = rbind(c(-p$a, 1), c(0, -0.5)), noise = diag(c(p$s, 0.5)), sd = c(1e-7, 0.3),
      mean = c(0, 0), variance = diag(2)
    )
  }
  data <- withr::with_seed(1, draw_linear(system(list(a = 1, s = 0.4)), 1:40 / 2, c("y", "z")))
  data$y[c(5, 20)] <- NA
  # The first state is the logarithm of `n`.
  model <- sde_model(
    list(dn ~ n * ((s^2 / 2 + v - a * log(n)) * dt + s * dW1), dv ~ -v / 2 * dt + dW2 / 2),
    list(count ~ n, z ~ dnorm(v, 0.3)), list(n ~ dlnorm(0, 1), v ~ dnorm(0, 1)), c(a = 1, s = 0.4),
    lower = c(n = 0, s = 0)
  )
  fit <- loose_fit(model, transform(data, count = exp(y)))
  loglik <- function(p) kalman_loglik(system(p), data$time, data[c("y", "z")])
  expect_exact_fit(fit, loglik)
  expect_equal(c(logLik(fit)), loglik(as.list(coef(fit))) - sum(data$y, na.rm = TRUE))
})

test_that("exact readings that cannot hold are refused, with their rows", {
  model <- toy_model(observations = y ~ x, initial = x ~ dnorm(0, 1))
  twice <- data.frame(time = c(1, 2, 3, 2), y = 1:4)
  expect_model_error(ubmsa(model, twice), "disagree.*row 2.*row 4", "data")
  fixed <- toy_model(observations = y ~ x, initial = x ~ 0)
  expect_model_error(ubmsa(fixed, twice[1:3, ]), "exactly 1 at row 1.*fixed at 0", "data")
})

# A harvest takes a share of a Gompertz population, which shifts its logarithm.
harvested <- sde_model(
  dn ~ n * ((s^2 / 2 - a * log(n)) * dt + s * dW), y ~ dlnorm(log(n), 0.1), n ~ 1,
  c(a = 0.5, s = 0.3, q = 0.4),
  lower = c(n = 0, a = 0, s = 0, q = 0), events = n ~ n / (1 + q * effort)
)
harvests <- data.frame(time = 1:40, effort = c(NA, 1, 4, NA))
harvests <- simulate(harvested, seed = 1, newdata = harvests)
harvests_mean <- function(p, time = harvests$time, effort = harvests$effort) {
  shifts <- -log1p(p$q * replace(effort, is.na(effort), 0))
  vapply(time, function(t) sum((shifts * exp(-p$a * (t - time)))[time < t]), 1)
}
harvests_system <- function(p) list(slope = -p$a, noise = p$s, sd = 0.1, mean = 0, variance = 0)

test_that("events follow their row's reading, in the fit and in a forecast", {
  fit <- loose_fit(harvested, harvests)
  expect_exact_fit(fit, function(p) {
    kalman_loglik(harvests_system(p), harvests$time, log(harvests$y) - harvests_mean(p))
  })
  p <- as.list(coef(fit))
  ahead <- function(effort) {
    forecast <- predict(fit, newdata = data.frame(time = 41:42, effort = c(effort, NA)), seed = 1)
    forecast$estimate[forecast$variable == "n"]
  }
  expect_equal(ahead(5) / ahead(NA), c(1, (1 + 5 * p$q)^-exp(-p$a)), tolerance = 0.002)
  # Times that are only asked for neither repeat an event nor come after it.
  states <- function(...) sde_states(fit, seed = 1, draws = 2000, ...)
  asked <- states(times = c(2.5, 3))
  expect_lt(abs(asked$estimate[2] - states()$estimate[3]), 4 * asked$std.error[2] / sqrt(250))
  past <- data.frame(time = 4, effort = 1)
  expect_model_error(predict(fit, newdata = past), "within the span of the data", "data")
})

test_that("a total that restarts at each row has the law of its own gap", {
  model <- sde_model(
    list(dz ~ -a * z * dt + s * dW, dtotal ~ z * dt), y ~ dnorm(total, 0.1), list(z ~ 0, total ~ 0),
    c(a = 1, s = 1),
    lower = c(a = 0, s = 0), events = total ~ 0
  )
  data <- simulate(model, seed = 1, times = 1:30, t0 = 0)
  expect_exact_fit(loose_fit(model, data, t0 = 0), bridge = "auto", function(p) {
    move <- kalman_transition(rbind(c(-p$a, 0), c(1, 0)), c(0, 0), cbind(c(p$s, 0)), 1)
    factor <- move$factor %*% diag(c(1, 0))
    law <- list(mean = c(0, 0), covariance = matrix(0, 2, 2))
    sum(vapply(data$y, FUN.VALUE = 1, function(y) {
      mean <- c(factor %*% law$mean)
      covariance <- factor %*% law$covariance %*% t(factor) + move$covariance
      gain <- covariance[, 2] / (covariance[2, 2] + 0.01)
      law$mean <<- mean + gain * (y - mean[2])
      law$covariance <<- covariance - gain %o% covariance[2, ]
      dnorm(y, mean[2], sqrt(covariance[2, 2] + 0.01), log = TRUE)
    }))
  })
})

test_that("an event that leaves the range, or is given twice, is refused with its row", {
  model <- sde_model(
    dx ~ s * x * dW, y ~ dpois(x), x ~ dlnorm(log(50), 0.1), c(s = 0.1),
    lower = c(x = 0, s = 0), events = x ~ x - cull
  )
  data <- data.frame(time = 1:6, y = 50, cull = c(NA, NA, 5000, NA, NA, NA))
  expect_model_error(simulate(model, newdata = data), "event at row 3", "impossible")
  expect_model_error(loose_fit(model, data, start = c(s = 0.05)), "event at row 3", "impossible")
  expect_model_error(ubmsa(model, rbind(data, data[3, ])), "twice at one time", "data")
})

branching <- sde_model(
  dx ~ r * x * dt + sqrt(x) * dW, y ~ dpois(x), x ~ 2, c(r = 0.3),
  lower = c(x = 0)
)

test_that("a path that reaches its bound stays there, as often as Feller's formula says", {
  paths <- simulate(branching, nsim = 4000, seed = 1, times = c(0, 2, 3))
  is_gone <- matrix(paths$x == 0, 3)
  expect_true(all(is_gone[3, is_gone[2, ]]))
  chance <- exp(-2 * 0.3 * 2 / (1 - exp(-0.3 * 3)))
  expect_lt(abs(mean(is_gone[3, ]) - chance), 4 * sqrt(chance * (1 - chance) / 4000))
})

test_that("a likelihood counts the paths that die out, and forecasts may die out too", {
  alive <- expect_no_warning(loose_fit(branching, data.frame(time = 0:4, y = c(2, 4, 7, 9, 6))))
  risk <- extinction_risk(alive, 0, c(5, 40), draws = 1000, seed = 1)$estimate
  expect_true(risk[1] < 0.01 && risk[2] > risk[1])
  fading <- data.frame(time = 0:4 / 2, y = c(2, 3, 1, 0, 0))
  # Feller's transition is a Poisson number of exponential families, and counts keep it a mixture of
  # gamma laws. The first count is of the known start.
  loglik <- function(p) {
    n <- 0:120
    rate <- 2 * p$r / expm1(p$r / 2)
    mean <- rate * exp(p$r / 2)
    masses <- dpois(2, 2) * dpois(n, 2 * mean)
    for (y in fading$y[-1]) {
      masses <- masses * ifelse(n == 0, y == 0, dnbinom(y, pmax(n, 1), rate / (rate + 1)))
      families <- outer(n, pmax(n + y, 1), dnbinom, prob = (rate + 1) / (rate + 1 + mean))
      families[, n + y == 0] <- n == 0
      masses <- c(families %*% masses)
    }
    log(sum(masses))
  }
  expect_warning(fit <- loose_fit(branching, fading), class = "sdebridge_warning_absorbed")
  found <- logLik(fit)
  expect_lt(abs(found - loglik(as.list(coef(fit)))), 4 * attr(found, "mc.error"))
})

test_that("a conserved total is conserved", {
  model <- sde_model(
    list(dS ~ -flow, dI ~ flow), y ~ dpois(I), list(S ~ 90, I ~ 10), c(b = 0.01),
    lower = c(S = 0, I = 0),
    where = flow ~ (b * S - 0.5) * I * dt + sqrt((b * S + 0.5) * I) * dW
  )
  paths <- simulate(model, nsim = 5, seed = 1, times = 0:1)
  expect_equal(paths$S + paths$I, rep(100, 10))
})
