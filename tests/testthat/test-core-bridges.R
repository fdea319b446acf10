# One gap of length 1 from x = 1, whose end is seen with a small error. The likelihood is then the
# transition density, slightly smoothed, and a filter's estimate of it is a mean of bridge weights.
one_gap <- function(dynamics, y, transition, ...) {
  smoothed <- function(x) transition(x) * stats::dnorm(y, x, 0.05)
  list(
    model = sde_model(dynamics, y ~ dnorm(x, 0.05), x ~ 1, c(s = 0.5), ...),
    data = data.frame(time = 1, y = y),
    exact = stats::integrate(smoothed, y - 0.4, y + 0.4, rel.tol = 1e-10)$value
  )
}

# The relative error of the mean weight, and its standard error, with a column for each level.
weight_errors <- function(gap, control, levels, batches = 40) {
  case <- core_case(gap$model, gap$data, control, t0 = 0)
  case$tuning$follows_guide <- control$bridge != "girsanov"
  vapply(levels, function(level) {
    tuning <- at_level(case$tuning, level, particles = max(2^(14 - level), 256))
    stream <- level * batches
    logs <- core_log_likelihoods(case$core, tuning, case$parameters, batches, 1, stream, 1L)
    ratios <- exp(checked(logs, case$problem)) / gap$exact
    c(error = abs(mean(ratios) - 1), se = stats::sd(ratios) / sqrt(batches))
  }, numeric(2))
}

# Two and four levels on, the error has fallen as the order says, to within a factor of 2 and four
# standard errors. The order below would miss by a factor of 4 or more.
expect_convergence <- function(gap, controls) {
  for (name in names(controls)) {
    order <- if (name %in% c("trapezoid", "forward")) 2 else 1
    errors <- weight_errors(gap, controls[[name]], c(4, 0)[order] + c(0, 2, 4))
    allowed <- 2 * (errors["error", 1] + 2 * errors["se", 1]) * 2^(-order * c(2, 4))
    excess <- (errors["error", -1] - allowed) / errors["se", -1]
    testthat::expect_lt(max(excess), 4, label = name)
    testthat::expect_lt(errors["error", 3], 0.02 + 4 * errors["se", 3], label = name)
  }
}

expect_exact <- function(gap, controls) {
  for (name in names(controls)) {
    errors <- weight_errors(gap, controls[[name]], c(0, 1, 3))
    testthat::expect_lt(max(errors["error", ] / errors["se", ]), 4, label = name)
  }
}

ou_sd <- 0.5 * sqrt((1 - exp(-2)) / 2)

test_that("mean weights tend to the Ornstein-Uhlenbeck density", {
  gap <- one_gap(dx ~ -x * dt + s * dW, 0.2, function(x) stats::dnorm(x, exp(-1), ou_sd))
  expect_convergence(gap, bridge_controls())
  expect_exact(gap, bridge_controls(list(slope = -1))[c("linear", "given")])
})

test_that("mean weights tend to the density of a process forced in time", {
  mean <- exp(-1) + (sin(3) - 3 * cos(3) + 3 * exp(-1)) / 10
  gap <- one_gap(dx ~ (sin(3 * t) - x) * dt + s * dW, 0.8, function(x) stats::dnorm(x, mean, ou_sd))
  expect_convergence(gap, bridge_controls())
})

test_that("geometric Brownian motion is exact at every level on the log scale", {
  transition <- function(x) stats::dlnorm(x, 0.4 - 0.5^2 / 2, 0.5)
  gap <- one_gap(dx ~ 0.4 * x * dt + s * x * dW, 1.5, transition, lower = c(x = 0))
  expect_exact(gap, bridge_controls(list(slope = 0, intercept = 0.4 - 0.5^2 / 2)))
})

test_that("Ito's formula is right below an upper bound and between two bounds", {
  below <- function(x) stats::dlnorm(2 - x, 0.4 - 0.5^2 / 2, 0.5)
  gap <- one_gap(dx ~ 0.4 * (x - 2) * dt + s * (2 - x) * dW, 0.5, below, upper = c(x = 2))
  expect_exact(gap, bridge_controls()["trapezoid"])

  # x = 4 * plogis(z) - 1, for a Brownian motion z that starts at zero.
  between <- function(x) stats::dnorm(stats::qlogis((x + 1) / 4), 0, 0.5) * 4 / (x + 1) / (3 - x)
  dynamics <- dx ~ (x + 1) * (3 - x) / 4 * (s^2 * (1 - x) / 4 * dt + s * dW)
  gap <- one_gap(dynamics, 1.6, between, lower = c(x = -1), upper = c(x = 3))
  expect_exact(gap, bridge_controls()["trapezoid"])
})

test_that("mean weights tend to the right density when the noise depends on the state", {
  transition <- function(sd) function(x) stats::dlnorm(x, 0.4 - sd^2 / 2, sd)
  gap <- one_gap(dx ~ 0.4 * x * dt + s * x * dW, 1.5, transition(0.5))
  expect_convergence(gap, bridge_controls()[c("euler", "girsanov")])
  # The guided bridge's weights are usable only if the noise changes little across a gap.
  gap <- one_gap(dx ~ 0.4 * x * dt + s / 5 * x * dW, 1.5, transition(0.1))
  expect_convergence(gap, bridge_controls(list(slope = 0.3))[c("linear", "lognormal", "given")])
})

test_that("noise that no coordinate makes constant is followed to second order", {
  # asinh(x) is an Ornstein-Uhlenbeck process.
  transition <- function(x) stats::dnorm(asinh(x), asinh(1) * exp(-1), 2 * ou_sd) / sqrt(1 + x^2)
  dynamics <- dx ~ (2 * s^2 * x - log(x + root) * root) * dt + 2 * s * root * dW
  gap <- one_gap(dynamics, 1.6, transition, where = root ~ sqrt(1 + x^2))
  forward <- replace(ubmsa_control(), "bridge", "forward")
  expect_convergence(gap, list(trapezoid = ubmsa_control("trapezoid"), forward = forward))
})

test_that("noise that does not commute has the heat kernel of its geometry", {
  # Brownian motion in hyperbolic space, whose kernel has a closed form in three dimensions.
  model <- sde_model(
    list(dx ~ s * z * dW1, dy ~ s * z * dW2, dz ~ -s^2 / 2 * z * dt + s * z * dW3),
    list(east ~ x, north ~ y, up ~ z), list(x ~ 0, y ~ 0, z ~ 1), c(s = 0.7),
    lower = c(z = 0)
  )
  data <- data.frame(time = 1, east = 0.9, north = -0.5, up = 0.7)
  distance <- acosh(1 + (0.9^2 + 0.5^2 + 0.3^2) / (2 * 0.7))
  kernel <- (2 * pi * 0.49)^-1.5 * distance / sinh(distance) * exp(-0.49 / 2 - distance^2 / 0.98)
  gap <- list(model = model, data = data, exact = kernel / 0.7^3)
  errors <- weight_errors(gap, ubmsa_control("trapezoid"), 0:3)
  # What is left is of first order, and a hundredth of the curvature squared. That is 6 s^2.
  expect_lt(max(errors["error", ] - 4 * errors["se", ] - 0.01 * (6 * 0.49)^2 / 2^(0:3)), 0)
  order_for <- function(s) {
    case <- core_case(model, data.frame(time = 1:4, data[-1]), t0 = 0)
    tune_filters(case$core, case$problem, s, ubmsa_control("trapezoid"), new_effort(1))
  }
  expect_equal(c(order_for(0.7)$order, order_for(0.2)$order), 1:2)
})

test_that("mean weights tend to the Cox-Ingersoll-Ross density", {
  scale <- 4 / (0.5^2 * (1 - exp(-1)))
  transition <- function(x) scale * stats::dchisq(scale * x, 4 * 2 / 0.5^2, scale * exp(-1))
  gap <- one_gap(dx ~ (2 - x) * dt + s * sqrt(x) * dW, 1.8, transition, lower = c(x = 0))
  expect_convergence(gap, bridge_controls(list(slope = -1, intercept = 1.3)))
})

test_that("mean weights tend to the density of a two-state linear model", {
  system <- list(
    slope = rbind(c(-1, 0.8), c(-0.5, -0.4)), noise = rbind(c(0.5, 0, 0.2), c(0.3, 0.6, 0)),
    sd = c(0.05, 0.05), mean = c(1, 0.5), variance = matrix(0, 2, 2)
  )
  dynamics <- list(
    dx ~ (0.8 * z - x) * dt + s * dW1 + 0.2 * dW3,
    dz ~ (-0.5 * x - 0.4 * z) * dt + 0.3 * dW1 + 0.6 * dW2
  )
  observations <- list(y ~ dnorm(x, 0.05), w ~ dnorm(z, 0.05))
  gap <- list(
    model = sde_model(dynamics, observations, list(x ~ 1, z ~ 0.5), c(s = 0.5)),
    data = data.frame(time = 1, y = 0.3, w = -0.2),
    exact = exp(kalman_loglik(system, 1, cbind(0.3, -0.2), t0 = 0))
  )
  expect_convergence(gap, bridge_controls())
  expect_exact(gap, bridge_controls(system["slope"])[c("linear", "given")])
})

test_that("systematic resampling and Metropolis steps keep a smoother that the guide misses", {
  model <- sde_model(dx ~ s * dW, y ~ dnorm(x^2, 0.7), x ~ dnorm(0.5, 1), c(s = 0.6))
  data <- data.frame(time = 1:6, y = c(0.2, 2, 0, 3, 0.5, 2))
  grid <- seq(-6, 6, by = 0.05)
  loglik <- function(s) {
    law <- dnorm(grid, 0.5) * dnorm(data$y[1], grid^2, 0.7)
    for (y in data$y[-1]) law <- c(outer(grid, grid, dnorm, s) %*% law) * dnorm(y, grid^2, 0.7)
    log(sum(law))
  }
  exact <- (loglik(0.601) - loglik(0.599)) / 0.002
  case <- core_case(model, data)
  for (metropolis in c(FALSE, TRUE)) {
    particles <- if (metropolis) 16L else 3L
    plan <- guided_plan(case, scheme = "linear", burn_in = 20L, particles = particles)
    plan[c("metropolis", "control_variates")] <- list(metropolis, FALSE)
    batch <- list(
      problem = case$problem, plan = plan, seed = 1, base = 0, lengths = 2000,
      tasks = data.frame(level = 0, depth = 1, stream = 1:40)
    )
    scores <- unlist(run_on_threads(batch, case$core, 1L)$reports)
    expect_lt(abs(mean(scores) - exact), 4 * sd(scores) / sqrt(40))
  }
})
