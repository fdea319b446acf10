test_that("the kangaroos' states and forecasts match the exact ones", {
  # Means and standard deviations at the exact estimate, from a filter on a fine grid.
  exact <- utils::read.csv(test_path("fixtures", "kangaroo-states.csv"))
  fit <- kangaroo_states_fit()
  forecast <- predict(fit, c(1985, 1986, 1990))
  columns <- c("time", "estimate", "std.error")
  result <- rbind(
    sde_states(fit)[columns], sde_states(fit, "filtered")[columns],
    forecast[forecast$variable == "x", columns]
  )
  expect_equal(result$time, exact$time)
  expect_lt(max(abs(result$estimate - exact$estimate) / exact$std.error), 0.15)
  expect_lt(max(abs(result$std.error / exact$std.error - 1)), 0.15)
})

test_that("two states match the Kalman filter at, between and after the observations", {
  times <- c(0, 0.2, 0.4, 0.999, 1.2, 3, 4.5, 7, 7.5, 8, 9, 11)
  future <- data.frame(time = c(9, 11), rain = c(2, NA))
  newdata <- merge(data.frame(site = c("a", "b")), future)
  for (type in c("smoothed", "filtered", "predicted")) {
    result <- sde_states(spiral()$fit, type, times, newdata, draws = 16000)
    expect_named(result[1:4], c("site", "time", "state", "estimate"))
    expect_equal(result$time, rep(times, each = 2, times = 2))
    expect_equal(result$state, rep(c("u", "v"), 24))
    exact <- lapply(c("a", "b"), spiral_exact, type, times, future)
    stacked <- function(part) unlist(lapply(exact, function(law) t(law[[part]])))
    expect_normal_summary(result, stacked("mean"), stacked("sd"), 16000)
  }
})

test_that("newdata gives each series its own times", {
  newdata <- data.frame(site = "b", time = c(3, 7.5), rain = NA)
  result <- sde_states(spiral()$fit, "filtered", newdata = newdata)
  exact <- spiral_exact("b", "filtered", newdata$time)
  expect_equal(result$site, rep("b", 4))
  expect_normal_summary(result, c(t(exact$mean)), c(t(exact$sd)), 4000)
})

test_that("a time that differs from an observation's by rounding is that time", {
  near <- 5 + c(-1, 1) * 1e-13
  for (type in c("filtered", "predicted")) {
    result <- sde_states(walk()$fit, type, c(near, 5))
    expect_equal(result$estimate, rep(result$estimate[2], 3))
  }
})

test_that("a fixed start is known exactly, and nothing comes before it", {
  for (type in c("smoothed", "filtered", "predicted")) {
    result <- sde_states(walk()$fit, type, 0)
    expect_equal(unlist(result[-(1:2)], use.names = FALSE), c(2, 0, 2, 2))
  }
  expect_data_error(sde_states(walk()$fit, times = -1), "before the series starts")
})

test_that("tied rows give one state, at the user's kind of time", {
  expect_equal(sde_states(awkward()$fit)$time, sort(unique(awkward()$data$day)))
})

test_that("asking twice gives one answer, and leaves R's generator alone", {
  fit <- walk()$fit
  withr::local_seed(1)
  before <- .Random.seed
  asks <- list(
    sde_states, fitted, augment, function(...) predict(..., times = 11),
    function(...) extinction_risk(..., threshold = 0, times = 20, uncertainty = TRUE)
  )
  for (ask in asks) {
    first <- ask(fit, draws = 100)
    expect_identical(ask(fit, draws = 100), first)
    expect_false(identical(ask(fit, draws = 100, seed = 2), first))
  }
  # These residuals are exact, so no seed moves them.
  expect_identical(residuals(fit, seed = 2)$residual, residuals(fit)$residual)
  expect_identical(.Random.seed, before)
})

test_that("batches pool to the summary of all the draws", {
  x <- withr::with_seed(1, cbind(stats::rnorm(16000, 1e9), stats::rexp(16000), NA))
  x[1:200, 2] <- NA
  batch <- function(n, index) x[(index - 1) * n + seq_len(n), ]
  whole <- summarise_draws(list(width = 1), 16000, 0.95, batch)
  pooled <- summarise_draws(list(width = 1e9), 16000, 0.95, batch)
  expect_equal(plan_batches(list(width = 1e9), 16000, 80), list(count = 200, size = 80))
  expect_equal(whole$estimate, c(colMeans(x[, 1:2], na.rm = TRUE), NA))
  expect_equal(whole$std.error, apply(x, 2, stats::sd, na.rm = TRUE))
  expect_equal(whole$conf.low[2], stats::quantile(x[-(1:200), 2], 0.025, type = 9, names = FALSE))
  expect_equal(pooled[1:2], whole[1:2], tolerance = 1e-6)
  expect_normal_summary(pooled[1, ], 1e9, 1, 4 * 16000)
})

test_that("a row that hardly any particle explains is reported, once", {
  model <- sde_model(dx ~ 0.1 * dW, y ~ dnorm(x + m, 0.1), x ~ 0, c(m = 0))
  fit <- rough_fit(model, data.frame(time = 1:6, y = c(0, 0, 0, 0, 0, 3)),
    control = ubmsa_control("trapezoid")
  )
  warnings <- capture_warnings(extinction_risk(fit, 0, 7, draws = 100))
  expect_length(warnings, 1)
  expect_match(warnings, "Very few particles explain row")
})

test_that("bad requests are refused", {
  fit <- walk()$fit
  expect_model_error(sde_states(data.frame()), "result of `ubmsa", "argument")
  expect_model_error(sde_states(fit, "smooth"), "`type` must be one of", "argument")
  expect_model_error(sde_states(fit, level = 95), "`level` must be", "argument")
  expect_model_error(sde_states(fit, level = 0.9999, draws = 4000), "at least 40000", "argument")
  expect_model_error(sde_states(fit, draws = 1), "`draws` must be", "argument")
  expect_data_error(predict(fit, data.frame(time = 11)), "Give a data frame as `newdata`")
  expect_data_error(sde_states(spiral()$fit, times = 9), "The dynamics need `rain`")

  data <- data.frame(state = rep(1:2, each = 3), time = 1:3, y = c(1, 2, 0, 1, -1, 3))
  by_state <- rough_fit(one_response_model(), data, series = "state")
  expect_data_error(sde_states(by_state), "two columns called `state`")
  expect_named(residuals(by_state), c("state", "time", "variable", "residual"))
})
