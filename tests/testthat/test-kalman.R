nile_model <- function() {
  sde_model(
    dx ~ sigma * dW, flow ~ dnorm(x, tau), x ~ dnorm(1100, 300),
    parameters = c(sigma = 100, tau = 100), lower = c(sigma = 0, tau = 0)
  )
}

# From a separate implementation, to the digits shown.
nile_exact <- data.frame(
  term = c("sigma", "tau"), estimate = c(38.21539, 122.9098), std.error = c(16.682, 12.8)
)

test_that("the test suite's filter and smoother equal the joint normal law", {
  system <- list(
    slope = rbind(c(-1, 0.8), c(-0.5, -0.3)), intercept = c(1, -2),
    noise = rbind(c(0.7, 0, 0.1), c(0.3, 0.4, 0)), loading = rbind(c(1, 0), c(0.5, 2)),
    sd = c(0.3, 0.6), mean = c(1, 2), variance = diag(c(0.5, 0))
  )
  time <- c(0.4, 0.4, 1, 60)
  y <- rbind(c(1, 2), c(NA, 3), c(NA, NA), c(-2, -9))

  # The moments, from the eigenvectors of the slope and the stationary covariance.
  spectrum <- eigen(system$slope)
  flow <- function(gap) {
    Re(spectrum$vectors %*% diag(exp(spectrum$values * gap)) %*% solve(spectrum$vectors))
  }
  centre <- -solve(system$slope, system$intercept)
  lyapunov <- diag(2) %x% system$slope + system$slope %x% diag(2)
  stationary <- matrix(-solve(lyapunov, c(tcrossprod(system$noise))), 2)
  between <- function(s, u) {
    if (s < u) {
      return(t(between(u, s)))
    }
    flow(s - u) %*% stationary + flow(s) %*% (system$variance - stationary) %*% t(flow(u))
  }
  mean <- c(sapply(time, function(s) centre + flow(s) %*% (system$mean - centre)))
  joint <- do.call(rbind, lapply(time, function(s) do.call(cbind, lapply(time, between, s = s))))
  seen <- !is.na(t(y))
  loading <- (diag(4) %x% system$loading)[c(seen), ]
  variance <- loading %*% joint %*% t(loading) + diag(rep(system$sd^2, 4)[seen])
  residual <- t(y)[seen] - loading %*% mean
  gain <- joint %*% t(loading) %*% solve(variance)

  result <- kalman_filter(system, time, y, t0 = 0)
  distance <- sum(residual * solve(variance, residual))
  expect_equal(result$loglik, -(log(det(2 * pi * variance)) + distance) / 2)
  expect_equal(c(t(result$smoothed$mean)), c(mean + gain %*% residual))
  expect_equal(c(t(result$smoothed$sd^2)), diag(joint - gain %*% loading %*% joint))
  expect_equal(result$predicted$covariance[[1]], joint[1:2, 1:2])
})

test_that("both maximisers find the Nile's known answer", {
  expect_equal(ou_mle(nile_model(), datasets::Nile), nile_exact, tolerance = 1e-4)
  expect_equal(
    ou_loglik(nile_model(), datasets::Nile, c(tau = 122.9098, sigma = 38.21539)),
    data.frame(estimate = -639.19096, mc.error = 0)
  )
  loglik <- function(p) {
    system <- list(slope = 0, noise = p[["sigma"]], sd = p[["tau"]], mean = 1100, variance = 300^2)
    kalman_loglik(system, 1:100, c(datasets::Nile))
  }
  peak <- kalman_mle(loglik, c(sigma = 100, tau = 100), c("sigma", "tau"))
  expect_equal(peak, cbind(nile_exact, loglik = -639.19096), tolerance = 1e-4)
})

test_that("the likelihood and score cover series, covariates, ties and missing cells", {
  withr::local_seed(1)
  data <- data.frame(
    site = rep(1:2, each = 6), time = c(0, 0.1, 1, 1, 4, 30), rain = c(1, -1, 2, 2, 0, NA),
    u = replace(rnorm(12), c(1, 5), NA), v = replace(rnorm(12), c(5, 12), NA)
  )
  model <- sde_model(
    dx ~ (beta * pmax(rain, 0) - (x - 1) / life) * dt + s * dW1 + 0.3 * dW2,
    list(u ~ dnorm(x, tau), v ~ dnorm(2 - x * gain, 0.5)), x ~ dnorm(site, s),
    parameters = c(beta = 0, life = 2, s = 0.7, tau = 0.4, gain = 1.5), lower = c(s = 0)
  )
  loglik <- function(p) {
    sum(vapply(split(data, data$site), function(rows) {
      system <- with(as.list(p), list(
        slope = -1 / life, intercept = cbind(beta * pmax(rows$rain, 0) + 1 / life),
        noise = c(s, 0.3), loading = c(1, -gain), offset = c(0, 2), sd = c(tau, 0.5),
        mean = rows$site[1], variance = s^2
      ))
      kalman_loglik(system, rows$time, rows[c("u", "v")])
    }, numeric(1)))
  }
  expect_equal(ou_loglik(model, data, series = "site")$estimate, loglik(model$parameters))
  score <- ou_score(model, data, fixed = c(life = 2), series = "site")
  expect_equal(
    stats::setNames(score$estimate, score$term), kalman_score(loglik, model$parameters)[-2],
    tolerance = 1e-7
  )
})

test_that("one observation from a fixed start has its closed form", {
  model <- sde_model(dx ~ a * x * dt + sigma * dW, y ~ dnorm(x, 0.5), x ~ 1, c(a = -0.5, sigma = 2))
  expect_equal(
    ou_loglik(model, data.frame(time = 3, y = 0.7), t0 = 1)$estimate,
    dnorm(0.7, exp(-1), sqrt(4 * (1 - exp(-2)) + 0.25), log = TRUE)
  )
})

test_that("the maximum does not depend on the start or on the units", {
  far <- ou_mle(nile_model(), datasets::Nile, start = c(sigma = 0.4, tau = 12000))
  expect_equal(far, nile_exact, tolerance = 1e-4)
  seconds <- ou_mle(nile_model(), data.frame(time = 1:100 * 1e8, flow = c(datasets::Nile)))
  expect_equal(seconds[-1] * c(1e4, 1), nile_exact[-1], tolerance = 1e-4)
})

test_that("a maximum on a bound or on a ridge is reported", {
  smooth <- data.frame(time = 1:30, flow = 1000 + 100 * sin(1:30 / 5))
  expect_warning(fit <- ou_mle(nile_model(), smooth), "`tau`", class = "sdebridge_warning_boundary")
  held <- ou_mle(nile_model(), smooth, fixed = c(tau = 0))
  expect_equal(held$estimate, sqrt(mean(diff(smooth$flow)^2)), tolerance = 1e-5)
  expect_equal(fit$std.error, c(held$std.error, NA), tolerance = 1e-4)

  product <- sde_model(
    dx ~ a * b * dW, flow ~ dnorm(x, tau), x ~ dnorm(1100, 300), c(a = 3, b = 5, tau = 50)
  )
  expect_warning(
    fit <- ou_mle(product, datasets::Nile), "`a` and `b`",
    class = "sdebridge_warning_identifiability"
  )
  expect_equal(fit$std.error, c(NA, NA, 12.8), tolerance = 1e-4)
})

test_that("models with no exact answer are refused, with the reason", {
  refuses <- function(reason, dynamics = dx ~ s * dW, observation = y ~ dnorm(x, 1),
                      initial = x ~ 1, ...) {
    model <- sde_model(dynamics, observation, initial, c(s = 1), ...)
    data <- data.frame(time = 1, y = 1)
    expect_error(ou_loglik(model, data), reason, class = "sdebridge_error_model")
  }
  refuses("one state", list(dx ~ s * dW1, dz ~ dW2), initial = list(x ~ 1, z ~ 1))
  refuses("no bounds", lower = c(x = 0))
  refuses("drift", dx ~ x * (1 - x) * dt + s * dW)
  refuses("drift", dx ~ 1 / x * dt + s * dW)
  refuses("drift", dx ~ abs(x) * dt + s * dW)
  refuses("noise", dx ~ s * x * dW)
  refuses("`t`", dx ~ sin(t) * dt + s * dW)
  refuses("no events", events = x ~ x + dose)
  refuses("start", initial = x ~ dstudent(3))
  refuses("normal density", observation = y ~ dpois(exp(x)))
  refuses("mean", observation = y ~ dnorm(ifelse(x > 0, x, 0), 1))
  refuses("sd", observation = y ~ dnorm(x, exp(x)))

  unbounded <- sde_model(dx ~ dW, y ~ dnorm(x, tau), x ~ 0, c(tau = 1))
  expect_error(ou_loglik(unbounded, ts(1:3), c(tau = -1)), class = "sdebridge_error_argument")
})
