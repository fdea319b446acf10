# The ends of likelihood intervals, and what is left of a fit when a stage is skipped or fails.

fall <- qchisq(0.95, 1) / 2

missing_once <- function(code, pattern) warned_once(code, "missing", pattern)

whole <- fit_counts()
point_columns <- c("term", "estimate", "std.error", "mc.error")

test_that("a Brownian motion that is read exactly has the intervals of a normal sample", {
  model <- sde_model(dx ~ m * dt + s * dW, y ~ x, x ~ 0, c(m = 0, s = 1), lower = c(s = 0))
  steps <- withr::with_seed(1, rnorm(12, 0.5, 2))
  fit <- loose_fit(model, data.frame(time = 1:12, y = cumsum(steps)), t0 = 0)
  spread <- sqrt(mean((steps - mean(steps))^2))
  for (level in c(0.5, 0.95, 0.999)) {
    deviance <- qchisq(level, 1)
    ratios <- vapply(list(c(0.1, 1), c(1, 10)), FUN.VALUE = 1, function(range) {
      uniroot(function(r) 12 * (2 * log(r) + 1 / r^2 - 1) - deviance, range, tol = 1e-10)$root
    })
    expected <- rbind(mean(steps) + c(-1, 1) * spread * sqrt(expm1(deviance / 12)), spread * ratios)
    found <- if (level == 0.95) cbind(fit$conf.low, fit$conf.high) else confint(fit, level = level)
    expect_lt(max(abs(found - expected) / fit$std.error), 0.01)
  }
})

test_that("at each end the Kalman filter's profile has fallen by the right amount", {
  truth <- list(rate = 0.3, mean = 2, sigma = 1, tau = 0.7)
  data <- withr::with_seed(1, draw_linear(stationary_system(truth), rep(1:30, each = 2)))
  fit <- loose_fit(ou_model(), data)
  lags <- abs(outer(data$time, data$time, "-"))
  loglik <- function(p) {
    root <- chol(p[3]^2 / (2 * abs(p[1])) * exp(-abs(p[1]) * lags) + diag(p[4]^2, 60))
    sum(dnorm(backsolve(root, data$y - p[2], transpose = TRUE), log = TRUE) - log(diag(root)))
  }
  top <- kalman_loglik(stationary_system(as.list(coef(fit))), data$time, data$y)
  expect_equal(loglik(fit$estimate), top)
  for (j in 1:4) {
    for (end in c(fit$conf.low[j], fit$conf.high[j])) {
      profiled <- -nlminb(fit$estimate[-j], function(p) -loglik(append(p, end, j - 1)))$objective
      expect_equal(top - profiled, fall, tolerance = 0.01, label = fit$term[j])
    }
  }
})

test_that("`intervals = FALSE` leaves out the intervals alone, and confint() finds them", {
  fit <- local({
    local_replacement("find_intervals", function(...) stop("The intervals were sought."))
    expect_no_warning(fit_counts(intervals = FALSE))
  })
  expect_identical(plain_table(fit)[point_columns], plain_table(whole)[point_columns])
  expect_identical(c(fit$conf.low, fit$conf.high), rep(NA_real_, 8))
  expect_output(print(fit), "sigma")
  expect_output(print(summary(fit)), "sigma")
  expect_equal(confint(fit, threads = 1), confint(whole), tolerance = 0.02)
  expect_true(all(is.na(refine(fit, 0.03, threads = 1)$conf.low)))
  expect_model_error(fit_counts(intervals = NA), "`intervals`", "argument")
})

test_that("a checkpoint without intervals gains them, and runs no replicate again", {
  path <- withr::local_tempfile()
  fit_counts(intervals = FALSE, checkpoint = path)
  streams <- local_stream_log()
  expect_identical(plain_table(fit_counts(checkpoint = path)), plain_table(whole))
  expect_length(streams(), 0)
})

test_that("if the intervals fail, the rest of the fit stands", {
  local_replacement("find_intervals", function(...) stop("Out of luck."))
  fit <- missing_once(fit_counts(), "no intervals.*Out of luck")
  expect_identical(plain_table(fit)[point_columns], plain_table(whole)[point_columns])
  expect_true(all(is.na(c(fit$conf.low, fit$conf.high))))
  expect_error(confint(fit, level = 0.9), class = "sdebridge_error_convergence")
})

test_that("if one end fails, the warning names its term and the other ends stand", {
  real <- walk_profile
  local_replacement("walk_profile", function(top, quantity, side, ...) {
    if (quantity$own == 4 && side > 0) stop("Out of luck.")
    real(top, quantity, side, ...)
  })
  fit <- missing_once(fit_counts(), "interval for `size` lacks an end.*Out of luck")
  expect_identical(which(is.na(c(fit$conf.low, fit$conf.high))), 8L)
  expect_equal(fit$conf.low, whole$conf.low, tolerance = 0.02)
})

test_that("if the curvature fails, the estimate stands", {
  local_replacement("estimate_point", function(...) stop("Out of luck."))
  fit <- missing_once(fit_counts(), "no standard errors or intervals.*Out of luck")
  expect_identical(coef(fit), coef(whole))
  expect_true(all(is.na(c(fit$std.error, fit$conf.low, vcov(fit)))) && all(fit$mc.error > 0))
  expect_output(print(summary(fit)), "sigma")
})

test_that("if the replicates fail, the estimate is the maximum that they set out from", {
  for (stage in c("run_pilot", "run_on_threads")) {
    fit <- local({
      local_replacement(stage, function(...) fail("diverged", "Out of luck."))
      missing_once(fit_counts(), "replicates failed.*Out of luck")
    })
    expect_lt(max(abs(fit$estimate - whole$estimate) / sqrt(fit$mc.error^2 + whole$mc.error^2)), 5)
    expect_true(all(fit$conf.low < fit$estimate & fit$estimate < fit$conf.high))
    expect_output(print(summary(fit)), "sigma")
  }
})

test_that("an error in the search reaches the user as the package's own", {
  local_replacement("find_peaks", function(...) stop("Out of luck."))
  expect_error(fit_counts(), "search for the maximum failed", class = "sdebridge_error_convergence")
})

test_that("replicates that end far below the maximum are reported, even without intervals", {
  combine <- combine_run
  local_replacement("combine_run", function(run, ...) {
    found <- combine(run, ...)
    replace(found, "working", list(found$working + c(0, 0, 0, 1)))
  })
  model <- logistic_model(c("count1", "count2"))
  said <- capture_warnings(loose_fit(model, kangaroo, intervals = FALSE))
  expect_match(said, "higher at", all = FALSE)
})
