expect_loglik <- function(result, exact) {
  testthat::expect_lt(abs(result$estimate - exact), 4 * result$mc.error)
}

test_that("the kangaroos' log-likelihood is the exact one, each time it is asked for", {
  fit <- kangaroo_states_fit()
  withr::local_seed(1)
  before <- .Random.seed
  loglik <- logLik(fit, threads = 1)
  # From a filter on a fine grid.
  expect_lt(abs(c(loglik) + 533.2217), 0.1)
  expect_lt(attr(loglik, "mc.error"), 0.02)
  expect_identical(logLik(fit, threads = 2), loglik)
  expect_identical(.Random.seed, before)
  expect_false(identical(logLik(fit, threads = 1, seed = 2), loglik))
  expect_s3_class(loglik, "logLik")
  expect_equal(attributes(loglik)[c("df", "nobs")], list(df = 4, nobs = 82))
  expect_output(print(loglik), "'log Lik.' -533.* \\(df=4, mc.error=0.0")
})

test_that("two states, series, a covariate and missing cells give the Kalman filter's value", {
  data <- spiral()$data
  exact <- sum(vapply(split(data, data$site), function(rows) spiral_kalman(rows)$loglik, 1))
  result <- sde_loglik(spiral()$model, data, coef(spiral()$fit), series = "site", seed = 1)
  expect_named(result, c("estimate", "mc.error"))
  expect_loglik(result, exact)
})

test_that("the time step is removed, by each bridge and on the scale of the data", {
  model <- toy_model(
    dx ~ (s^2 / 2 + a * log(x)) * x * dt + s * x * dW, y ~ dlnorm(log(x), 0.3), x ~ 3,
    lower = c(x = 0)
  )
  data <- data.frame(time = c(1, 1.5, 4, 5), y = c(2, 0.8, 1.5, 0.4))
  system <- list(slope = -1.5, noise = 0.8, sd = 0.3, mean = log(3), variance = 0)
  exact <- kalman_loglik(system, data$time, log(data$y), 0) - sum(log(data$y))
  measure <- function(...) {
    sde_loglik(model, data, c(a = -1.5), c(s = 0.8), t0 = 0, seed = 1, control = ubmsa_control(...))
  }
  for (bridge in c("trapezoid", "euler", "guided")) {
    expect_loglik(measure(bridge = bridge), exact)
  }
  coarse <- measure(bridge = "euler", levels = c(0, 0), cuts = FALSE)
  expect_gt(abs(coarse$estimate - exact), 10 * coarse$mc.error)
})

test_that("mc.error is the spread over seeds", {
  case <- drifting()
  results <- do.call(rbind, lapply(1:30, function(seed) {
    sde_loglik(case$model, case$data,
      t0 = 0, tolerance = 0.1, threads = 1, seed = seed, control = ubmsa_control(proposal = "blind")
    )
  }))
  z <- (results$estimate - case$loglik(case$model$parameters)) / results$mc.error
  expect_lt(abs(mean(z)), 4 / sqrt(30))
  expect_lt(abs(log(stats::sd(z))), 4 / sqrt(2 * 29))
})

test_that("levels extrapolate at their order, and filters average on the likelihood's scale", {
  found <- data.frame(estimate = 5 + 3 / 4^(0:2), mc.error = 0.3, is_degenerate = FALSE)
  result <- extrapolate_levels(found, 2)
  expect_equal(unlist(result[1:3], use.names = FALSE), c(5, sqrt(0.1^2 + 0.4^2), 0))
  for (variance in c(0.5, 9)) {
    values <- stats::qnorm(stats::ppoints(200), -1000 - variance / 2, sqrt(variance))
    result <- average_filters(values)
    expect_lt(abs(result$estimate + 1000), result$mc.error)
    expect_equal(result$is_degenerate, variance > 1)
  }
})

test_that("a value that cannot be trusted comes with a warning", {
  case <- drifting()
  measure <- function(data, ...) sde_loglik(case$model, data, t0 = 0, seed = 1, ...)
  little <- ubmsa_control(proposal = "blind", max_work = 1e7)
  expect_warning(
    measure(case$data, tolerance = 0.002, control = little),
    class = "sdebridge_warning_work"
  )
  counts <- toy_model(observations = y ~ log_density(-1e4 * abs(y - x)))
  expect_warning(
    sde_loglik(counts, case$data, seed = 1, control = little),
    class = "sdebridge_warning_mixing"
  )
  expect_model_error(measure(case$data, tolerance = 0), "`tolerance` must be", "argument")
  expect_model_error(logLik(case$fit, REML = TRUE), "no argument `REML`", "argument")
})

test_that("with no limit on work, a level has spent no share of it", {
  filters <- list(
    run = function(size, round) rbind(rep_len(c(-1, -1.01), size$filters)), affordable = Inf,
    nodes = 10, n_series = 1
  )
  expect_identical(measure_level(filters, 0.1)$work_share, 0)
})
