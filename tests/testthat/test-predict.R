test_that("states and observations match the Kalman filter, in the past and the future", {
  future <- data.frame(time = c(9, 12), rain = c(-2, NA))
  times <- c(3, 8.5, 12)
  result <- predict(spiral()$fit, times, merge(data.frame(site = c("a", "b")), future))
  expect_equal(result$variable, rep(c("u", "v", "y", "z"), 6))
  loading <- rbind(diag(2), c(1, 0), c(1, 1))
  for (site in c("a", "b")) {
    exact <- spiral_exact(site, "smoothed", times, future)
    variance <- sapply(exact$covariance, function(x) diag(loading %*% x %*% t(loading)))
    expect_normal_summary(
      result[result$site == site, ], c(loading %*% t(exact$mean)),
      c(sqrt(variance + c(0, 0, 0.3, 0.4)^2)), 10000
    )
  }
})

test_that("the uncertainty of a drift widens a forecast by the right amount", {
  fit <- walk()$fit
  last <- walk()$last(fit$estimate)
  # The last state moves with the drift too.
  lever <- 30 + walk()$last(fit$estimate + 1)$mean - last$mean
  plain <- last$sd^2 + 0.25 * 30
  mean <- last$mean + 30 * fit$estimate
  expect_normal_summary(predict(fit, 40)[1, ], mean, sqrt(plain), 10000)

  # Each of 3 seeds draws 100 independent drifts.
  results <- lapply(1:3, function(i) predict(fit, 40, uncertainty = TRUE, draws = 1000, seed = i))
  variances <- vapply(results, function(result) result$std.error[1]^2, 1)
  added <- (lever * fit$std.error)^2
  error <- sqrt(2 * added^2 / 100 + (2 * plain^2 + 4 * plain * added) / 1000) / sqrt(3)
  expect_lt(abs(mean(variances) - plain - added), 4 * error)
})

test_that("a response follows its covariate, and a custom one is NA", {
  fit <- awkward()$fit
  expect_data_error(predict(fit, "2023-01-01"), "`effort` lacks a value")
  newdata <- data.frame(day = "2040-01-01", effort = c(1, 100))
  expect_warning(result <- predict(fit, newdata = newdata), class = "sdebridge_warning_custom")
  expect_true(all(is.na(result$estimate[result$variable == "w"])))
  counts <- result[result$variable == "n", ]
  stationary <- c(1, 100) * exp(fit$estimate^2 / 4)
  expect_lt(max(abs(counts$estimate - stationary) / counts$std.error * 100), 4)
  expect_equal(counts$conf.high, round(counts$conf.high))
})

test_that("moments that do not exist are not reported", {
  model <- toy_model(observations = list(y ~ dstudent(1, x), z ~ dstudent(2, x)))
  fit <- rough_fit(model, simulate(model, seed = 1, times = 1:8), fixed = c(a = -1))
  result <- predict(fit, 9, draws = 200)
  expect_equal(is.na(result$estimate), c(FALSE, TRUE, FALSE))
  expect_equal(is.finite(result$std.error), c(TRUE, FALSE, FALSE))
})

test_that("a fit simulates its own rows and missing cells", {
  data <- spiral()$data
  result <- simulate(spiral()$fit, 2, seed = 3)
  parameters <- stats::setNames(spiral()$fit$estimate, spiral()$fit$term)
  direct <- simulate(spiral()$model, 2, 3, parameters = parameters, newdata = data, series = "site")
  direct$y[is.na(data$y)] <- NA
  direct$z[is.na(data$z)] <- NA
  expect_equal(result, direct)
})
