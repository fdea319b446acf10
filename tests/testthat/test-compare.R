level_walk <- lazily(update(drifting()$fit, fixed = c(m = 0), threads = 1))

test_that("AIC() and BIC() give a number for one fit, and a table for several", {
  full <- drifting()$fit
  exact <- c(drifting()$maximum()$value, drifting()$maximum(c(m = 0))$value)
  aic <- AIC(full, level = level_walk(), tolerance = 0.05)
  expect_equal(dimnames(aic), list(c("full", "level"), c("df", "AIC", "mc.error")))
  expect_lt(max(abs(aic$AIC - (2 * c(3, 2) - 2 * exact)) / aic$mc.error), 4)
  expect_identical(AIC(full, tolerance = 0.05), aic$AIC[1])
  expect_equal(AIC(full, k = 5, tolerance = 0.05), aic$AIC[1] + 9)
  expect_equal(aic$mc.error[1], 2 * attr(logLik(full, tolerance = 0.05), "mc.error"))

  bic <- do.call(BIC, list(full, level_walk(), tolerance = 0.05))
  expect_equal(rownames(bic), c("fit1", "fit2"))
  expect_equal(bic$BIC, aic$AIC + c(3, 2) * (log(30) - 2))
})

test_that("anova() makes the exact likelihood-ratio test, whatever the order of the fits", {
  full <- drifting()$fit
  level <- level_walk()
  exact <- 2 * (drifting()$maximum()$value - drifting()$maximum(c(m = 0))$value)
  result <- anova(full, level, tolerance = 0.05)
  expect_equal(
    result[c("model", "npar", "df")],
    data.frame(model = c("level", "full"), npar = 2:3, df = c(NA, 1))
  )
  expect_lt(abs(result$statistic[2] - exact), 4 * result$mc.error[2])
  expect_equal(result$p.value, 2 * stats::pnorm(-sqrt(result$statistic)))
  expect_identical(anova(level, full, test = "LRT", tolerance = 0.05), result)
})

test_that("fits to different observations are not compared in silence", {
  full <- drifting()$fit
  other <- walk()$fit
  expect_warning(AIC(full, other, tolerance = 0.2), class = "sdebridge_warning_comparison")
  expect_warning(BIC(full, other, tolerance = 0.2), class = "sdebridge_warning_comparison")
  expect_model_error(anova(full, other), "different observations", "comparison")
  shuffled <- update(level_walk(), data = drifting()$data[30:1, ], threads = 1)
  expect_silent(AIC(full, shuffled, tolerance = 0.2))
})

test_that("anova() needs nested fits", {
  full <- drifting()$fit
  expect_model_error(anova(full), "two or more", "argument")
  expect_model_error(anova(full, full), "not nested", "nesting")
  expect_model_error(anova(full, 1), "result of `ubmsa", "argument")
  expect_model_error(anova(full, level_walk(), test = "F"), "`test` must be", "argument")
  other <- update(full, fixed = c(m = 0.3, tau = 0.5), threads = 1)
  expect_model_error(anova(other, level_walk()), "not nested", "nesting")

  still <- toy_model(
    dx ~ 0.01 * dW, y ~ dnorm(x + a, s), x ~ dnorm(0, 0.01), c(a = 1, s = 1),
    lower = c(s = 0)
  )
  worse <- rough_fit(still, drifting()$data)
  expect_warning(
    table <- anova(other, worse, tolerance = 0.2), "not be nested",
    class = "sdebridge_warning_nesting"
  )
  expect_identical(table$boundary, c(NA, NA))
})

six <- data.frame(time = 0:5, y = c(5, 6, 4, 7, 9, 8))
read_exactly <- function(initial, data = six, ...) {
  parameters <- c(s = 1, x0 = 0)[c("s", intersect("x0", all.vars(initial)))]
  ubmsa(sde_model(dx ~ s * dW, y ~ x, initial, parameters, c(s = 0)), data, ..., threads = 1)
}

test_that("a reading that only sets the start, or repeats an exact one, is not scored", {
  given_first <- read_exactly(x ~ x0)
  steps <- lm(diff(y) ~ 0, six)
  expect_equal(BIC(given_first), BIC(steps), tolerance = 1e-6)
  expect_warning(
    AIC(given_first, read_exactly(x ~ dnorm(5, s))), "6 and 5",
    class = "sdebridge_warning_comparison"
  )
  twice <- read_exactly(x ~ x0, six[c(1:6, 3), ])
  later <- read_exactly(x ~ 5, six[-1, ], t0 = 0)
  table <- expect_silent(BIC(given_first, twice, later))
  expect_equal(table$BIC, rep(BIC(steps), 3), tolerance = 1e-6)
})

test_that("another package's model is compared, if it has the same readings", {
  line <- ubmsa(
    sde_model(dx ~ b * dt, y ~ dnorm(a + x, s), x ~ 0, c(a = 1, b = 1, s = 1), c(s = 0)), six,
    threads = 1
  )
  regression <- lm(y ~ time, six)
  counts <- glm(y ~ time, poisson, six)
  general <- nlme::gls(y ~ time, six, method = "ML")
  for (criterion in c(AIC, BIC)) {
    table <- expect_silent(criterion(line, regression, counts, general))
    expected <- criterion(lm(y ~ time, six), regression, counts, general)
    expect_equal(table[1:2], expected, tolerance = 1e-6, ignore_attr = "row.names")
    expect_identical(table$mc.error[-1], c(0, 0, 0))
  }
  expect_warning(AIC(line, lm(log(y) ~ time, six)), class = "sdebridge_warning_comparison")
  expect_warning(AIC(line, update(general, data = six[-1, ])), "5 and 6")
  expect_model_error(AIC(line, six), "`six` must be a fitted model", "argument")
  expect_model_error(anova(line, regression), "result of `ubmsa", "argument")
})

test_that("the table of tests is tidied", {
  table <- anova(level_walk(), full = drifting()$fit, tolerance = 0.2)
  expect_identical(tidy(table), cbind(term = c("level_walk()", "full"), table[-1]))
})
