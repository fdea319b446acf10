exact <- paper_kangaroo()

test_that("the default fit of the kangaroos is the exact one", {
  fit <- fit_counts()
  expect_named(fit, c("term", "estimate", "std.error", "mc.error", "conf.low", "conf.high"))
  expect_unbiased(fit, exact$estimate, 0.05 * exact$std_error)
  # Five times the 3% to which the information is measured.
  expect_lt(max(abs(fit$std.error / exact$std_error - 1)), 0.15)
  expect_true(all(0 < fit$conf.low & fit$conf.low < fit$estimate & fit$estimate < fit$conf.high))
})

test_that("mc.error is a standard error", {
  z <- vapply(1:16, function(seed) {
    fit <- fit_counts(seed = seed, threads = 2)
    (fit$estimate - exact$estimate) / fit$mc.error
  }, numeric(4))
  # Four standard errors of a mean, and of a log spread, of 16.
  expect_lt(max(abs(rowMeans(z))), 4 / sqrt(16))
  expect_lt(max(abs(log(apply(z, 1, sd)))), 4 / sqrt(2 * 15))
})

test_that("random levels remove the bias of a coarse one", {
  euler <- function(...) ubmsa_control(bridge = "euler", ...)
  coarse <- msa(exact$model, kangaroo, 0, 2000, seed = 1, control = euler())
  last <- coarse$value[coarse$iteration == 2000]
  # The level's own maximum is 0.66 standard errors off. The run's noise is about 0.01.
  expect_lt(abs(max(abs(last - exact$estimate) / exact$std_error) - 0.66), 0.05)

  fit <- fit_counts(control = euler(levels = c(0, 8)), threads = 2)
  expect_unbiased(fit, exact$estimate, 0.075 * exact$std_error)
})

test_that("random lengths remove the bias of short runs from a poor start", {
  start <- exact$estimate + exact$std_error
  poor <- function(iterations) {
    control <- ubmsa_control(pilot = FALSE, iterations = iterations)
    fit_counts(start = start, control = control, threads = 2)
  }
  short <- suppressWarnings(poor(2))
  expect_gt(max(abs(short$estimate - exact$estimate) / short$mc.error), 4)
  expect_unbiased(poor(c(2, 2^14)), exact$estimate, 0.075 * exact$std_error)
})

test_that("a tighter tolerance is met", {
  fit <- fit_counts(tolerance = 0.004, threads = 2)
  expect_unbiased(fit, exact$estimate, 1.1 * 0.004 * exact$std_error)
})

test_that("at the limit on work a fit returns what it has", {
  expect_warning(
    fit <- fit_counts(tolerance = 1e-4, control = ubmsa_control(max_work = 3e7)),
    class = "sdebridge_warning_work"
  )
  expect_unbiased(fit, exact$estimate, 0.1 * exact$std_error)
  expect_gt(max(fit$mc.error / fit$std.error), 1e-4)
})

test_that("a seed leaves R's generator alone, and set.seed() stands in for one", {
  withr::local_seed(1)
  before <- .Random.seed
  fit_counts()
  expect_identical(.Random.seed, before)
  drawn <- function() withr::with_seed(2, fit_counts(seed = NULL))
  expect_same_fit(drawn(), drawn())
})

test_that("units change nothing but the scale", {
  year <- 365.25 * 86400
  to_seconds <- c(r = 1 / year, b = 1 / year, sigma = 1 / sqrt(year), size = 1)
  in_seconds <- transform(kangaroo, time = time * year)
  # The second start is in years, and so thirty million times too fast.
  for (start in list(NULL, exact$start$parameters)) {
    fit <- fit_counts(data = in_seconds, start = start)
    expect_unbiased(fit, exact$estimate * to_seconds, 0.05 * exact$std_error * to_seconds)
  }

  flows <- data.frame(time = 1:50, y = as.numeric(Nile)[1:50])
  small <- loose_fit(ou_model("y"), flows)
  large <- loose_fit(ou_model("y"), transform(flows, y = 1e6 * y))
  scale <- c(1, 1e6, 1e6, 1e6)
  error <- sqrt(small$mc.error^2 + (large$mc.error / scale)^2)
  expect_lt(max(abs(large$estimate / scale - small$estimate) / error), 4)
})
