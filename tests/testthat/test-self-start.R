as_observed <- function(time, y, z = rev(y), series = rep(1L, length(time))) {
  list(series = series, time = time, values = cbind(y, z), t0 = time[!duplicated(series)])
}

start_from <- function(model, observed, ...) {
  resolve_parameters(model, observed, ...)$values
}

# Every constructor with every family that it offers, on the columns `y` and `z`.
all_constructed <- function(families = names(error_parameters)) {
  makers <- list(
    ou_model, cir_model, logistic_model, gompertz_model, theta_logistic_model, random_walk_model
  )
  unlist(recursive = FALSE, lapply(families, function(family) {
    offered <- c(makers, if (family != "normal") lotka_volterra_model)
    lapply(offered, function(make) make(c("y", "z"), family))
  }))
}

# An exact Ornstein-Uhlenbeck path about 0.
ou_path <- function(time, rate, sigma) {
  kept <- c(0, exp(-rate * diff(time)))
  shocks <- stats::rnorm(length(time), sd = sigma * sqrt((1 - kept^2) / (2 * rate)))
  Reduce(function(x, i) kept[i] * x + shocks[i], seq_along(time), 0, accumulate = TRUE)[-1]
}

# A start need only be of the right size. With 2,000 rows the sampling error of each logarithm is
# about 0.1 or less, so a factor of 1.5 is some four standard errors.
expect_near <- function(start, truth) {
  testthat::expect_lt(max(abs(log(start[names(truth)] / truth))), log(1.5))
}

test_that("start values are near the truth for long series", {
  withr::local_seed(1)
  n <- 2000
  time <- cumsum(stats::rexp(n, 4))
  x <- ou_path(time, rate = 0.8, sigma = 0.5)
  observed <- as_observed(time, 10 + x + stats::rnorm(n, sd = 0.2))
  expect_near(start_from(ou_model(), observed), c(rate = 0.8, mean = 10, sigma = 0.5, tau = 0.2))

  # The other models agree with the Gompertz to first order.
  counts <- as_observed(time, stats::rnbinom(n, size = 20, mu = 300 * exp(x)))
  shared <- c(r = 0.8, sigma = 0.5, size = 20)
  expect_near(start_from(gompertz_model(), counts), c(shared, K = 300))
  expect_near(start_from(theta_logistic_model(), counts), c(shared, K = 300))
  expect_near(start_from(logistic_model(), counts), c(shared, b = 0.8 / 300))
  expect_near(
    start_from(cir_model("y", "negbinomial"), counts),
    c(rate = 0.8, mean = 300, sigma = 0.5 * sqrt(300))
  )

  walk <- 50 + 2 * time + cumsum(stats::rnorm(n, sd = 3 * sqrt(diff(c(0, time)))))
  expect_near(
    start_from(random_walk_model("y", "normal"), as_observed(time, stats::rnorm(n, walk))),
    c(drift = 2, sigma = 3, x0 = 50, tau = 1)
  )
})

test_that("start values are near the truth for predator-prey cycles", {
  withr::local_seed(2)
  step <- function(x, i) {
    x + c(1 - 0.05 * exp(x[2]), 0.005 * exp(x[1]) - 0.5) / 100 + stats::rnorm(2, sd = 0.003)
  }
  path <- do.call(rbind, Reduce(step, 1:4000, log(c(200, 20)), accumulate = TRUE))
  rows <- seq(1, 4001, by = 25)
  seen <- exp(path[rows, ] + stats::rnorm(2 * length(rows), sd = 0.1))
  expect_near(
    start_from(
      lotka_volterra_model(c("y", "z"), "lognormal"), as_observed(rows / 100, seen[, 1], seen[, 2])
    ),
    c(alpha = 1, beta = 0.05, gamma = 0.5, delta = 0.005, n0 = 200, p0 = 20, tau = 0.1)
  )
})

test_that("start values follow the units of time and of measurement", {
  withr::local_seed(3)
  time <- sort(round(stats::runif(40, 0, 20), 1))
  y <- replace(exp(2 + ou_path(time, 0.5, 0.5)), c(1, 7, 9), c(NA, 0, NA))
  per_time <- c(
    rate = 1, r = 1, b = 1, drift = 1, alpha = 1, beta = 1, gamma = 1, delta = 1, sigma = 0.5,
    sigma_n = 0.5, sigma_p = 0.5
  )
  for (model in all_constructed(c("normal", "lognormal"))) {
    start <- start_from(model, as_observed(time, y))
    powers <- vapply(names(start), function(name) given_or(per_time, name, 0), 1)
    in_seconds <- start_from(model, as_observed((time + 1970) * 3e7, y))
    expect_equal(in_seconds * 3e7^powers / start, start / start, tolerance = 1e-6)

    # A millionfold change of measure must scale each parameter by a power of 1,000.
    larger <- start_from(model, as_observed(time, 1e6 * y))
    if (model$self_start$rule == "ou" && model$self_start$family == "lognormal") {
      larger[["mean"]] <- larger[["mean"]] - log(1e6)
    }
    thousands <- log(larger / start, 1000)
    expect_equal(thousands, round(thousands), tolerance = 1e-6)
  }
})

test_that("every rule gives every value from awkward data", {
  awkward <- list(
    one_row = as_observed(5, 3),
    two_rows = as_observed(1:2, c(3, 8)),
    zeros = as_observed(1:5, numeric(5)),
    constant = as_observed(1:5, rep(7, 5)),
    one_time = as_observed(rep(2, 4), c(1, 0, 5, 2)),
    sparse = as_observed(c(0, 1e-12, 1, 1, 1e6), c(NA, 0, 4, NA, 1e6)),
    straight = as_observed(1:5, 1:5),
    single_rows = as_observed(1:6, c(2, 9, 0, 4, 4, 1), series = 1:6),
    pairs = as_observed(rep(0:1, 3), c(2, 9, 0, 4, 4, 1), series = rep(1:3, each = 2))
  )
  for (model in all_constructed(c("negbinomial", "normal"))) {
    for (observed in awkward) {
      expect_named(expect_silent(self_start_values(model, observed, numeric())), {
        names(model$parameters)
      })
    }
    expect_identical(start_from(model, as_observed(1:2, c(NA, NA))), model$parameters)
  }
})

test_that("start values suit what the user has set", {
  withr::local_seed(4)
  y <- stats::rpois(100, 200 * exp(ou_path(1:100, 0.5, 0.3)))
  observed <- as_observed(1:100, y)
  start <- start_from(logistic_model(), observed, fixed = c(r = 5))
  expect_equal(start[["r"]] / start[["b"]], mean(y))
  start <- start_from(logistic_model(), observed, start = c(b = 0.1))
  expect_equal(start[["r"]] / start[["b"]], mean(y))
  start <- start_from(cir_model(), observed, fixed = c(sigma = 100))
  expect_gt(2 * start[["rate"]] * start[["mean"]], 100^2)
  start <- start_from(ou_model(), observed, fixed = c(rate = 20, tau = 1))
  expect_equal(start[["sigma"]]^2 / 40 + 1, mean((y - mean(y))^2))
  expect_identical(
    start_from(ou_model(), observed, fixed = c(tau = 0)),
    replace(start_from(ou_model(), observed), "tau", 0)
  )
})

test_that("a track far from the origin gives the Kalman fit, with known errors or without", {
  system <- function(p) {
    list(
      slope = rbind(c(0, 1), c(0, -p$beta)), noise = cbind(c(0, p$sigma)), loading = cbind(1, 0),
      sd = p$tau %||% 3, mean = c(0, 0), variance = diag(c(1e8, p$sigma^2 / (2 * p$beta)))
    )
  }
  withr::local_seed(1)
  track <- draw_linear(system(list(beta = 0.3, sigma = 10)), uneven_times(80), "x")
  moved <- transform(track, x = x + 5e6, error = 3)
  for (errors in list(NULL, "error")) {
    fit <- loose_fit(movement_model("x", errors), moved)
    exact <- nearby_maximum(
      function(p) kalman_loglik(system(as.list(p)), track$time, track$x), coef(fit), fit$std.error
    )
    expect_lt(max(abs(fit$estimate - exact$estimate) / exact$std.error), 0.01)
    expect_equal(fit$std.error, unname(exact$std.error), tolerance = 0.01)
  }
})

test_that("an epidemic and a fished stock find their own starts", {
  model <- sir_model("y", 1e4, "incidence")
  truth <- c(beta = 1, gamma = 0.5, seen = 0.4, I0 = 20)
  data <- simulate(model, seed = 1, times = 1:20, t0 = 0, parameters = truth)
  fit <- rough_fit(model, data, t0 = 0, fixed = truth["gamma"])
  expect_lt(max(abs(fit$estimate - truth[fit$term]) / fit$std.error), 4)

  model <- surplus_production_model()
  truth <- c(r = 0.5, K = 2e4, q = 0.01, sigma = 0.03, tau = 0.05)
  catches <- data.frame(time = 1:40, catch = rep(c(500, 2400, 800, 2000), each = 10))
  fit <- rough_fit(model, simulate(model, seed = 1, newdata = catches, parameters = truth))
  expect_lt(max(abs(fit$estimate - truth) / fit$std.error, na.rm = TRUE), 4)
})
