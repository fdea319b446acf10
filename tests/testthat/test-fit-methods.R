test_that("coef(), vcov() and confint() are those of the exact likelihood", {
  fit <- drifting()$fit
  exact <- drifting()$maximum()
  expect_named(coef(fit), c("m", "s", "tau"))
  expect_lt(max(abs(coef(fit) - exact$par) / fit$mc.error), 4)
  # The information is measured to a few percent.
  covariance <- solve(-exact$hessian)
  expect_equal(dimnames(vcov(fit)), dimnames(covariance))
  expect_lt(max(abs(vcov(fit) - covariance) / sqrt(tcrossprod(diag(covariance)))), 0.2)

  half <- stats::qnorm(0.9) * fit$std.error
  expected <- rbind(
    m = fit$estimate[1] + c(-1, 1) * half[1],
    tau = fit$estimate[3] * exp(c(-1, 1) * half[3] / fit$estimate[3])
  )
  colnames(expected) <- c("10 %", "90 %")
  expect_equal(confint(fit, c("m", "tau"), level = 0.8, method = "wald"), expected)
  expect_equal(confint(fit, c(3, 1), level = 0.8, method = "wald"), expected[2:1, ])
  expect_equal(unname(confint(fit)), cbind(fit$conf.low, fit$conf.high))
})

test_that("nobs() counts the responses that are not missing", {
  expect_equal(nobs(drifting()$fit), 30)
  expect_equal(nobs(awkward()$fit), sum(!is.na(awkward()$data[c("n", "w")])))
})

test_that("a fit prints as its table, with the unit of time if it has dates", {
  fit <- drifting()$fit
  printed <- capture.output(returned <- print(fit, digits = 3))
  expect_equal(as.list(read.table(text = printed)[-1]), lapply(fit[-1], signif, 3))
  expect_identical(returned, fit)
  expect_output(print(awkward()$fit), "(time in years)", fixed = TRUE)
})

test_that("any change to the table gives a plain data frame", {
  fit <- drifting()$fit
  table <- data.frame(as.list(fit)[names(fit)])
  changes <- list(
    as.data.frame, function(x) x[2:1, ], function(x) x[1:2], function(x) subset(x, term == "s"),
    function(x) `[<-`(x, 1, 2, value = 0), function(x) `[[<-`(x, "estimate", value = 1:3),
    function(x) `$<-`(x, "note", "a"), function(x) stats::setNames(x, letters[1:6]),
    function(x) rbind(x, x), function(x) cbind(x, z = 1), function(x) transform(x, z = 1)
  )
  for (change in changes) {
    expect_identical(change(fit), change(table))
  }
  expect_identical(fit[, "term"], table$term)
  expect_model_error(replicates(fit[1:3, ]), "result of `ubmsa", "argument")
  skip_if_not_installed("vctrs")
  expect_identical(vctrs::vec_slice(fit, 1), table[1, ])
})

test_that("a summary reports the settings that were asked for, and the work done", {
  control <- ubmsa_control(particles = 20, levels = c(1, 3), iterations = c(4, 16), replicates = 60)
  fit <- suppressWarnings(update(drifting()$fit, fixed = c(m = 0.25), control = control))
  result <- summary(fit)
  expect_equal(
    result$settings[c("particles", "levels", "iterations", "seed")],
    list(particles = 20, levels = c(1, 3), iterations = c(4, 16), seed = 1)
  )
  expect_equal(result$tolerance, c(aimed = NA, reached = max(fit$mc.error / fit$std.error)))
  expect_equal(result$cut_off[c("term", "mc.error")], fit[c("term", "mc.error")])
  expect_gt(result$work, sum(replicates(fit)$cost) / 2)
  printed <- gsub(" +", " ", capture.output(print(result)))
  lines <- c("Observations: 30 in 1 series", "Fixed: m = 0.25", "Levels: 1 to 3", "Replicates: 60")
  expect_equal(setdiff(lines, printed), character())
})

test_that("the replicates average to the estimate, and their weights undo their chances", {
  control <- ubmsa_control("euler", levels = c(1, 4), replicates = 100)
  fit <- suppressWarnings(update(drifting()$fit, control = control))
  draws <- replicates(fit)
  expect_named(draws, c("replicate", "level", "length", "weight", "cost", "term", "value"))
  expect_equal(draws$replicate, rep(seq_len(summary(fit)$replicates), each = 3))
  expect_equal(c(tapply(draws$value, draws$term, mean)), coef(fit))

  draws <- draws[draws$term == "m", ]
  count <- function(level, length) sum(draws$level == level & draws$length >= length)
  # Stratified draws round each expected count up or down.
  expect_lt(max(abs(nrow(draws) / draws$weight - mapply(count, draws$level, draws$length))), 1)
})

test_that("a parameter that is held at a boundary has no error, and counts as estimated", {
  fit <- held_fit()
  expect_equal(summary(fit)$held, c(size = Inf))
  expect_length(summary(fit)$fixed, 0)
  expect_output(print(summary(fit)), "At a boundary: +size = Inf")
  expect_equal(unname(is.na(vcov(fit))), rbind(c(FALSE, TRUE), TRUE))
  expect_equal(unname(is.na(confint(fit, method = "wald"))), rbind(c(FALSE, FALSE), TRUE))
  draws <- replicates(fit)
  expect_equal(c(tapply(draws$value, draws$term, mean)), coef(fit))
  expect_equal(glance(fit, tolerance = 0.1)$df, 2)
})

test_that("tidy() and glance() have broom's columns", {
  fit <- drifting()$fit
  expect_identical(tidy(fit), as.data.frame(fit))
  expect_identical(tidy(fit, conf.int = FALSE), fit[1:4])
  expect_equal(tidy(fit, conf.level = 0.5)$conf.high, unname(confint(fit, level = 0.5)[, 2]))

  result <- glance(fit, tolerance = 0.05)
  expect_named(result, c("logLik", "mc.error", "AIC", "BIC", "df", "nobs"))
  expect_lt(abs(result$logLik - drifting()$loglik(coef(fit))), 4 * result$mc.error)
  expect_equal(c(result$AIC, result$BIC), -2 * result$logLik + 3 * c(2, log(30)))
})

test_that("bad requests are refused", {
  fit <- drifting()$fit
  expect_model_error(confint(fit, "taus"), "mean `tau`", "argument")
  expect_model_error(confint(fit, 4), "from 1 to 3", "argument")
  expect_model_error(confint(fit, level = 95), "`level` must be", "argument")
  expect_model_error(confint(fit, levels = 0.9), "mean `level`", "argument")
  expect_model_error(tidy(fit, conf.method = "boot"), "`conf.method` must be", "argument")
})
