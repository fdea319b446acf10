# The objective on its own: its gradient, and its values against independent ones.

# The approximation, or with `draws` the corrected objective, anchored at a model's parameters.
objective_of <- function(model, data, draws = NULL, bridge = "auto", seed = 1, threads = 1,
                         level = NULL) {
  series <- if ("site" %in% names(data)) "site"
  problem <- pose_problem(model, data, model$parameters, NULL, "time", series, 0, NULL)
  core <- compile_problem(problem)
  anchor <- unname(working_values(problem))
  effort <- new_effort(seed, threads)
  sampling <- if (!is.null(draws)) {
    control <- replace(ubmsa_control(), "bridge", bridge)
    tuning <- tune_filters(core, problem, anchor, control, effort)
    level <- level %||% tuning$first_level + (tuning$order > 0)
    c(tuning, list(level = level, draws = draws, per_sweep = draws_per_sweep(tuning, 0.25)))
  }
  new_objective(core, problem, anchor, effort, sampling)
}

# A model of each kind, as arguments of `sde_model()`. Every state in `lower` is positive.
model_kinds <- function() {
  drawn <- list(
    pull = sample(expression(x^3, tanh(2 * x), x / sqrt(1 + x^2), x + sin(x), expm1(x)), 1)[[1]],
    link = sample(expression(x, tanh(x), x + z / 2, x * exp(z / 4)), 1)[[1]]
  )
  formula <- function(code) eval(do.call(substitute, list(code, drawn)))
  linear <- dx ~ a * (b - x) * dt + s * dW
  curved <- formula(dx ~ (b - a * pull) * dt + s * dW)
  normal <- y ~ dnorm(x, tau)
  start <- x ~ dnorm(b, s)
  starts <- list(start, z ~ a)
  coupled <- formula(dz ~ (link - z) * dt + b * dW1 + s * dW2)
  first <- formula(dx ~ (b * z - a * pull) * dt + s * dW1)
  list(
    linear = list(linear, normal, start),
    "linear, two states" = list(
      list(dx ~ (z - a * x) * dt + s * dW1, dz ~ -b * z * dt + a * dW1 + dW2), normal, starts
    ),
    nonlinear = list(curved, normal, start),
    "nonlinear, two states" = list(list(first, coupled), list(normal, w ~ dnorm(z, 1)), starts),
    "noise that follows the state" = list(
      dx ~ x * (a - b * x) * dt + s * x * dW, y ~ dlnorm(log(x), tau), x ~ dlnorm(0, s),
      lower = c(x = 0)
    ),
    "root noise" = list(
      dx ~ a * (4 + b - x) * dt + s * sqrt(x) * dW, normal, x ~ 4 + b,
      lower = c(x = 0)
    ),
    "a state with no noise" = list(
      list(first, formula(dz ~ (link - z) * dt)), y ~ dnorm(z, tau), starts
    ),
    counts = list(
      curved, list(y ~ dpois(5 * exp(x)), w ~ dnbinom(mu = exp(x), size = 1 / tau)), start
    ),
    binomial = list(linear, y ~ dbinom(10, plogis(x + tau)), start),
    "a reading that jumps" = list(curved, y ~ dnorm(x + ifelse(x > 0, 1, 0), tau), start),
    student = list(curved, y ~ dstudent(4, x, tau), start),
    "random effects" = list(
      dx ~ own * (b - x) * dt + s * dW, normal, start,
      random = own ~ dlnorm(log(a), tau)
    ),
    events = list(curved, normal, start, events = x ~ x * exp(-tau * u) + b * u),
    "a total that is reset" = list(
      list(curved, dz ~ exp(x / 2) * dt), y ~ dnorm(z, tau), list(start, z ~ 0),
      events = z ~ 0
    ),
    "exact readings" = list(list(first, coupled), list(y ~ x, w ~ dnorm(z, tau)), starts)
  )
}

random_case <- function(kind) {
  arguments <- model_kinds()[[kind]]
  arguments$parameters <- c(a = 0.8, b = 0.4, s = 0.5, tau = 0.3) * exp(runif(4, -0.3, 0.3))
  arguments$lower <- c(arguments$lower, a = 0, s = 0, tau = 0)
  model <- do.call(sde_model, arguments)
  design <- data.frame(site = rep(1:2, each = 6), time = c(replicate(2, cumsum(runif(6, 0.1, 1)))))
  design$u <- rbinom(12, 1, 0.5)
  data <- simulate(model, newdata = design, series = "site", t0 = 0)
  data$y[sample(12, 2)] <- NA
  list(model = model, data = data)
}

for (kind in withr::with_seed(1, names(model_kinds()))) {
  test_that(paste("the gradient agrees with differences:", kind), {
    withr::local_seed(1)
    needs_no_bridge <- !kind %in% c("exact readings", "a reading that jumps")
    for (trial in 1:3) {
      case <- random_case(kind)
      objectives <- list(
        approximate = objective_of(case$model, case$data),
        corrected = objective_of(case$model, case$data, 32),
        forward = if (needs_no_bridge) objective_of(case$model, case$data, 32, "forward")
      )
      for (name in names(Filter(Negate(is.null), objectives))) {
        objective <- objectives[[name]]
        working <- objective$anchor + rnorm(4, 0, 0.05)
        value <- function(x) objective_value(objective, x)
        found <- core_evaluate_objective(objective$handle, working)
        label <- paste("The error of the", name, "objective in trial", trial)
        expect_close(found$value, value(working), 1e-7, label)
        expect_close(found$gradient, numeric_gradient(value, working), 1e-4, label)
      }
    }
  })
}

test_that("a point of an exact objective has the Kalman filter's value and derivatives", {
  truth <- list(rate = 0.3, mean = 2, sigma = 1, tau = 0.5)
  data <- withr::with_seed(1, draw_linear(stationary_system(truth), 1:40))
  problem <- pose_problem(ou_model(), data, unlist(truth), NULL, "time", NULL, NULL, NULL)
  point <- point_of_problem(compile_problem(problem), problem, new_effort(1))
  exact <- function(at) {
    values <- map_parameters(problem, to_working(point$scale, at), "natural")
    kalman_loglik(stationary_system(as.list(values)), data$time, data$y)
  }
  expect_close(point$value, exact(point$at), 1e-9)
  expect_close(point$gradient, numeric_gradient(exact, point$at), 1e-6)
  expect_close(-point$observed, stats::optimHess(point$at, exact), 1e-3)
})

test_that("the corrected objective follows a grid filter away from its anchor", {
  model <- sde_model(
    dx ~ -b * x^3 * dt + s * dW, y ~ dbinom(1, plogis(3 * x)), x ~ dnorm(0, 1), c(s = 1, b = 0.2),
    lower = c(s = 0, b = 0)
  )
  data <- simulate(model, seed = 1, times = 0:39)
  exact <- function(working) {
    p <- exp(working)
    drift <- function(x) pmax(pmin(-p[2] * x^3, 8), -8)
    grid_loglik(data$y, drift, p[1], function(y, x) dbinom(y, 1, plogis(3 * x)))
  }
  approximate <- objective_of(model, data)
  points <- lapply(list(c(-0.25, 0), c(0.25, 0), c(0, -0.4), c(-0.2, 0.3)), `+`, approximate$anchor)
  changes <- function(f) vapply(points, f, 1) - f(approximate$anchor)
  expected <- changes(exact)
  for (bridge in c("trapezoid", "forward")) {
    found <- vapply(1:12, FUN.VALUE = expected, function(seed) {
      objective <- objective_of(model, data, 512, bridge, seed, level = 2)
      expect_equal(objective_value(objective, objective$anchor), 0)
      changes(function(x) objective_value(objective, x))
    })
    errors <- sqrt(row_variances(found) / ncol(found))
    expect_lt(max(abs(rowMeans(found) - expected) / errors), 4.5)
    # The approximation alone would not pass.
    alone <- changes(function(x) objective_value(approximate, x))
    expect_gt(max(abs(alone - expected) / errors), 9)
  }
})

test_that("draws of random effects correct Laplace's approximation to the integral", {
  model <- sde_model(
    dx ~ trend * dt, y ~ dbinom(1, plogis(x)), x ~ own, c(trend = 0.5, spread = 2.5),
    lower = c(spread = 0), random = own ~ dnorm(0, spread)
  )
  design <- expand.grid(time = 0:2, site = 1:40)
  data <- simulate(model, seed = 1, newdata = design, series = "site")
  z <- seq(-7, 7, by = 0.05)
  exact <- function(working) {
    logits <- (2 * data$y - 1) * outer(working[1] * data$time, exp(working[2]) * z, `+`)
    sum(log(exp(rowsum(plogis(logits, log.p = TRUE), data$site)) %*% (0.05 * dnorm(z))))
  }
  anchor <- c(0.5, log(2.5))
  points <- lapply(list(c(0.3, 0), c(0, 0.3), c(-0.2, -0.3)), `+`, anchor)
  expected <- vapply(points, exact, 1) - exact(anchor)
  found <- vapply(1:12, FUN.VALUE = expected, function(seed) {
    vapply(points, objective_value, 1, objective = objective_of(model, data, 256, seed = seed))
  })
  errors <- sqrt(row_variances(found) / ncol(found))
  expect_lt(max(abs(rowMeans(found) - expected) / errors), 4.5)
  expect_lt(max(errors), 0.03)
})

test_that("the chains' gradients average to the whole, and threads change no bit", {
  withr::local_seed(1)
  # Of 160 draws, some chains have theirs in two bundles.
  draws <- c(counts = 160, `random effects` = 64)
  for (kind in names(draws)) {
    case <- random_case(kind)
    found <- lapply(c(1, 3), function(threads) {
      objective <- objective_of(case$model, case$data, draws[[kind]], threads = threads)
      working <- objective$anchor + 0.05
      c(
        core_evaluate_objective(objective$handle, working),
        list(chains = core_chain_gradients(objective$handle, working))
      )
    })
    expect_close(rowMeans(found[[1]]$chains), found[[1]]$gradient, 1e-9)
    expect_identical(found[[2]], found[[1]])
  }
})
