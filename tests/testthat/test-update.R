expect_same_table <- function(actual, expected) {
  testthat::expect_identical(as.data.frame(actual), as.data.frame(expected))
}

test_that("with no change, a fit comes back from what it holds", {
  data <- data.frame(
    place = c("b", "a", "b", "a", "a", "b"), day = as.Date("2020-01-01") + c(9, 30, 2, 4, 12, 20),
    y = c(1, -2, 0.5, NA, 0.3, 3), rain = c(1, 0, 2, 1, -1, 0), note = "unused"
  )
  model <- toy_model(dx ~ a * x * dt + s * dW, y ~ dnorm(x + rain, 1), lower = c(s = 0))
  fit <- rough_fit(model, data,
    start = c(s = 2), fixed = c(a = -0.5), time = "day", series = "place", time_unit = "weeks",
    t0 = c(a = as.Date("2019-12-30"), b = as.Date("2020-01-01"))
  )
  data <- model <- NULL
  expect_same_table(suppressWarnings(update(fit, threads = 1)), fit)
  expect_data_error(update(fit, series = "note"), "did not use `note`")
})

test_that("a change gives the fit that ubmsa() would", {
  fit <- drifting()$fit
  data <- drifting()$data
  known <- c(m = 0.2, tau = 0.5)
  smaller <- update(fit, fixed = known, threads = 1)
  expect_same_table(smaller, rough_fit(drifting()$model, data, fixed = known, t0 = 0))
  expect_equal(attr(smaller, "call")$fixed, quote(known))
  expect_same_table(update(smaller, fixed = NULL, threads = 1), fit)

  level <- toy_model(dx ~ s * dW, y ~ dnorm(x, tau), x ~ 2, c(s = 1, tau = 1), lower = c(s = 0))
  expect_same_table(
    update(smaller, level, data = data[1:20, ], threads = 1),
    rough_fit(level, data[1:20, ], fixed = c(tau = 0.5), t0 = 0)
  )
})

test_that("a parameter that was held at a boundary is free again", {
  data <- data.frame(time = 1:12, y = rep(c(5, 40, 18), 4) * rep(1:4, each = 3)^2)
  fit <- suppressWarnings(update(held_fit(), data = data, threads = 1))
  expect_lt(coef(fit)[["size"]], 10)
})

test_that("bad changes are refused", {
  fit <- drifting()$fit
  expect_model_error(update(fit, tolerence = 1), "mean `tolerance`", "argument")
  expect_model_error(update(fit, NULL, drifting()$data), "Name each argument", "argument")
  expect_data_error(update(fit, toy_model(observations = z ~ dnorm(x, 1))), "did not use `z`")
})
