# How many standard errors some residuals are from independent standard normals, in four respects.
departures <- function(z) {
  n <- length(z)
  sqrt(n) * c(
    mean = mean(z), variance = (mean(z^2) - 1) / sqrt(2), skew = mean(z^3 - 3 * z) / sqrt(6),
    lag = mean(z[-1] * z[-n])
  )
}

test_that("residuals are the Kalman filter's innovations, one response after another", {
  data <- spiral()$data
  exact <- unlist(lapply(split(data, data$site), function(rows) {
    rows <- rows[rep(seq_len(nrow(rows)), each = 2), ]
    is_y <- seq_len(nrow(rows)) %% 2 == 1
    rows$y[!is_y] <- NA
    rows$z[is_y] <- NA
    law <- spiral_kalman(rows)$predicted
    y <- (rows$y - law$mean[, 1]) / sqrt(law$sd[, 1]^2 + 0.3^2)
    z <- (rows$z - rowSums(law$mean)) / sqrt(vapply(law$covariance, sum, 1) + 0.4^2)
    stats::na.omit(ifelse(is_y, y, z))
  }))
  result <- residuals(spiral()$fit, draws = 16000)
  expect_named(result, c("site", "time", "variable", "residual"))
  # The standard error of a normal score, if an eighth of the draws are effective.
  error <- sqrt(stats::pnorm(exact) * stats::pnorm(-exact) / 2000) / stats::dnorm(exact)
  expect_lt(max(abs(result$residual - exact) / error), 4)
})

test_that("a precise observation beyond every draw keeps its size", {
  model <- sde_model(dx ~ dW, y ~ dnorm(x + m, 0.01), x ~ 0, c(m = 0))
  steps <- c(0.5, 4.5, -1, -7)
  fit <- rough_fit(model, data.frame(time = 0:4, y = cumsum(c(0, steps))))
  # The error is that of a standard deviation from 4000 draws.
  error <- sqrt((1 + steps^2 / 2) / 4000) * 1.5
  expect_lt(max(abs(residuals(fit)$residual[-1] - steps) / error), 4)
})

test_that("small counts in tied rows are standard normal under the true model only", {
  counts <- function(dynamics = dx ~ -0.3 * x * dt + s * dW,
                     law = n ~ dnbinom(size = 2, mu = 2 * exp(x)), ...) {
    sde_model(dynamics, law, x ~ dnorm(0, 1), c(s = 0.7, ...), lower = c(s = 0))
  }
  data <- simulate(counts(), seed = 1, times = rep(1:200, each = 3))
  check <- function(model) {
    fit <- rough_fit(model, data, control = ubmsa_control(levels = c(1, 1), replicates = 4))
    suppressWarnings(residuals(fit, draws = 1000))
  }
  result <- check(counts())
  shuffled <- withr::with_seed(1, order(result$time, stats::runif(600)))
  expect_lt(max(abs(departures(result$residual[shuffled]))), 4)
  sums <- rowsum(result$residual, result$time) / sqrt(3)
  expect_lt(max(abs(departures(sums))), 4)

  poisson <- check(counts(law = n ~ dpois(2 * exp(x))))
  expect_gt(departures(poisson$residual)[["variance"]], 4)
  forgetful <- check(counts(dx ~ -3 * x * dt + s * dW))
  expect_gt(departures(rowsum(forgetful$residual, forgetful$time) / sqrt(3))[["lag"]], 4)
})

test_that("every family gives standard normal residuals", {
  model <- toy_model(observations = list(
    y1 ~ dlnorm(x, 1), y2 ~ dpois(exp(x)), y3 ~ dbinom(2, plogis(x)), y4 ~ dgamma(2, exp(x)),
    y5 ~ dbeta(2, 2 * exp(x)), y6 ~ dexp(exp(x)), y7 ~ dstudent(4, x, 0.7)
  ))
  fit <- rough_fit(model, simulate(model, seed = 1, times = 1:150), fixed = c(a = -1))
  result <- residuals(fit, draws = 1000)
  expect_lt(max(abs(sapply(split(result$residual, result$variable), departures))), 4)
  expect_lt(max(abs(departures(result$residual))), 4)
})

test_that("scores pool across batches as if there were one", {
  z <- withr::with_seed(1, matrix(stats::rnorm(300), 100))
  log_weights <- cbind(0, -1000 - 5 * z[, 1], rep(c(-Inf, 0), each = 50))
  part <- function(rows) sum_scores(z[rows, ], log_weights[rows, ])
  expect_equal(merge_scores(part(1:50), part(51:100)), part(1:100))
})

test_that("fitted values are the Kalman smoother's, or its predictions", {
  for (type in c("smoothed", "predicted")) {
    result <- fitted(spiral()$fit, type)
    result <- result[result$site == "b" & result$variable == "z", ]
    exact <- spiral_exact("b", type, result$time)
    error <- sqrt(vapply(exact$covariance, sum, 1) / 1000)
    expect_lt(max(abs(result$fitted - rowSums(exact$mean)) / error), 4)
  }
})

test_that("augment() keeps the order of the data, and gives NA for a custom density", {
  fit <- awkward()$fit
  data <- awkward()$data
  expect_warning(result <- augment(fit), class = "sdebridge_warning_custom")
  expect_named(result, c("time", "effort", "variable", "observed", ".fitted", ".resid"))
  expect_equal(result$observed, c(30, 1, 4, 12, 0.3, 9, 0, -1))
  expect_equal(is.na(result$.fitted), result$variable == "w")
  expect_equal(is.na(result$.resid), result$variable == "w")
  expect_equal(result$.fitted[4] / result$.fitted[6], 10 / 8)

  expect_warning(checks <- residuals(fit), class = "sdebridge_warning_custom")
  expect_setequal(result$.resid, checks$residual)
  expect_warning(full <- augment(fit, data), class = "sdebridge_warning_custom")
  expect_equal(full, cbind(data[c(1, 1, 2, 3, 3, 4, 4, 5), ], result[-(1:2)]), ignore_attr = TRUE)
  expect_data_error(augment(fit, data[5:1, ]), "rows in the same order")
})
