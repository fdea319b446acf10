test_that("a derived interval ends where the exact profile has fallen far enough", {
  case <- drifting()
  found <- sde_derived(case$fit, ratio ~ s / tau, twice ~ 2 * m, threads = 1)
  profile <- function(ratio) {
    loglik <- function(p) case$loglik(c(m = p[1], s = ratio * exp(p[2]), tau = exp(p[2])))
    optim(c(0.3, -1), loglik, control = list(fnscale = -1, reltol = 1e-12))$value
  }
  falls <- case$maximum()$value - vapply(c(found$conf.low[1], found$conf.high[1]), profile, 1)
  expect_equal(falls, rep(qchisq(0.95, 1) / 2, 2), tolerance = 0.02)
  expect_equal(unlist(found[2, -1]), 2 * unlist(case$fit[1, -1]), tolerance = 0.01)
  expect_model_error(sde_derived(case$fit, a ~ x), "not a parameter", "argument")
  expect_model_error(sde_derived(case$fit, a ~ c(m, s)), "one number", "argument")
})

test_that("a quantity of a parameter at a bound has that parameter's interval", {
  fit <- held_fit()
  found <- sde_derived(fit, dispersion ~ 1 / size, threads = 1)
  expect_equal(c(found$estimate, found$conf.low), c(0, 0))
  expect_lt(abs(log(found$conf.high * fit$conf.low[2])), 0.2)
})

test_that("paths have the joint law of the past, and carry it into the future", {
  case <- drifting()
  p <- as.list(coef(case$fit))
  time <- c(case$data$time, 20)
  prior <- p$s^2 * outer(time, time, pmin)
  law <- prior - prior[, -31] %*% solve(prior[-31, -31] + diag(p$tau^2, 30), prior[-31, ])
  at <- c(29, 30, 31)
  paths <- matrix(sde_paths(case$fit, time[at], draws = 4000)$value, ncol = 3, byrow = TRUE)
  errors <- sqrt((tcrossprod(diag(law)[at]) + law[at, at]^2) / 4000)
  expect_lt(max(abs(cov(paths) - law[at, at]) / errors), 4)
})

test_that("a scenario acts only after the data, on the same noise", {
  fit <- walk()$fit
  paths <- function(...) sde_paths(fit, c(5, 14), 50, derived = drift ~ m, ...)$value
  change <- 1 - fit$estimate
  expect_equal(paths(parameters = c(m = 1)) - paths(), rep(c(0, 0, 4, 1) * change, 50))
  expect_model_error(paths(parameters = c(x = 1)), "is a state", "argument")

  # These rates call for steps of different lengths.
  final <- function(r) sde_paths(kangaroo_states_fit(), 1990, 400, parameters = c(r = r))$value
  expect_gt(cor(log(final(1.2)), log(final(2))), 0.9)
})

test_that("the posterior of a drift is the conjugate one, and can be saved", {
  data <- drifting()$data
  fit <- rough_fit(
    drifting()$model, data,
    t0 = 0, fixed = c(s = 0.6, tau = 0.5), prior = m ~ dnorm(0, 0.2)
  )
  slope <- solve(0.36 * outer(data$time, data$time, pmin) + diag(0.25, 30), data$time)
  sd <- (sum(slope * data$time) + 25)^-0.5
  found <- unserialize(serialize(sde_posterior(fit), NULL))
  expect_lt(abs(found$estimate - sd^2 * sum(slope * (data$y - 2))), 4 * found$mc.error)
  expect_lt(abs(found$std.error / sd - 1), 4 / sqrt(2 * 4000))
  expect_equal(sde_derived(found, twice ~ 2 * m)$conf.low, 2 * found$conf.low)
  expect_output(print(sde_states(found, times = 3, draws = 100)), "follow their posterior")
  attr(found, "format_version") <- 99
  expect_error(tidy(found), class = "sdebridge_error_format")
  expect_error(sde_posterior(drifting()$fit), "m ~ dnorm", class = "sdebridge_error_prior")
})

test_that("the posterior of binary readings matches quadrature, on any number of threads", {
  # Rows so far apart are independent.
  model <- sde_model(
    dx ~ -x * dt + s * sqrt(2) * dW, y ~ dbinom(1, plogis(2 + x)), x ~ dnorm(0, s), c(s = 1),
    lower = c(s = 0)
  )
  data <- data.frame(time = 1:20 * 30, y = rep(c(1, 1, 1, 0), 5))
  fit <- rough_fit(model, data, prior = s ~ dlnorm(0.5, 0.7))
  grid <- exp(seq(-3, 4, by = 0.005))
  chance <- vapply(grid, function(s) mean(plogis(2 + s * qnorm(ppoints(2000)))), 1)
  shares <- cumsum(proportions(dnorm(log(grid), 0.5, 0.7) * chance^15 * (1 - chance)^5))
  found <- sde_posterior(fit, threads = 1)
  p <- c(0.025, 0.5, 0.975)
  expect_quantiles <- function(found) {
    reached <- approx(grid, shares, c(found$conf.low, found$estimate, found$conf.high))$y
    expect_lt(max(abs(reached - p) / sqrt(p * (1 - p) / 4000)), 4)
  }
  expect_quantiles(found)
  expect_identical(sde_posterior(fit, threads = 2), found)

  # The approximation is all but exact here. The filters have to mend one that is not.
  approximate <- core_rough_values
  local_replacement("core_rough_values", function(handle, x) approximate(handle, x) + 1.5 * x[1, ])
  expect_quantiles(sde_posterior(fit, threads = 1))
})

test_that("the Pareto shape is recovered, and negative weights cancel nearby", {
  expect_lt(abs(pareto_shape(ppoints(4000)^-0.8) - 0.8), 1.8 / sqrt(190))
  weights <- cancel_negative_weights(rbind(c(0, 1, 5, 9)), c(-1, 3, 1, 1))
  expect_equal(weights, c(0.5, 1.5, 1, 1))
})

test_that("states and what is derived from them carry the uncertainty of a drift", {
  fit <- walk()$fit
  last <- walk()$last(fit$estimate)
  lever <- walk()$last(fit$estimate + 1)$mean - last$mean
  found <- sde_states(
    fit,
    times = 10, draws = 8000, uncertainty = TRUE, derived = goal ~ x + 20 * m
  )
  variances <- last$sd^2 + (c(lever, lever + 20) * fit$std.error)^2
  # The 8000 draws share 200 drifts.
  expect_lt(max(abs(found$std.error^2 / variances - 1)), 4 * sqrt(2 / 200))
  expect_output(print(found), "uncertain")
})

test_that("a total that is reset at each reading is forecast with uncertain parameters", {
  model <- sde_model(
    list(dx ~ m * dt, dY ~ x * dt + 0.3 * dW), y ~ dnorm(Y, 0.2), list(x ~ 5, Y ~ 0), c(m = 0.2),
    events = Y ~ 0
  )
  data <- simulate(model, seed = 1, times = 1:3, t0 = 0)
  fit <- rough_fit(model, data, t0 = 0)
  found <- predict(fit, 4, uncertainty = TRUE, draws = 8000, seed = 1)
  variance <- 0.3^2 + (3.5 * fit$std.error)^2
  total <- found[found$variable == "Y", ]
  expect_lt(abs(total$estimate - 5 - 3.5 * fit$estimate), 4 * total$std.error / sqrt(200))
  expect_lt(abs(total$std.error^2 / variance - 1), 4 * sqrt(2 / 200))
})

test_that("workers give the posterior that threads give", {
  fit <- rough_fit(
    gompertz_model("y", "poisson"), data.frame(time = 1:8, y = c(3, 5, 9, 4, 2, 6, 8, 5)),
    fixed = c(r = 0.5), prior = list(K ~ dlnorm(1.5, 1), sigma ~ dexp(2))
  )
  direct <- sde_posterior(fit, draws = 200, threads = 1)
  local_workers()
  expect_identical(sde_posterior(fit, draws = 200), direct)
})
