# Draw a plot on no device, and give its layers' data and its panels' titles.
render <- function(plot) {
  withr::local_pdf(NULL)
  built <- testthat::expect_silent(ggplot2::ggplot_build(plot))
  testthat::expect_silent(ggplot2::ggplot_gtable(built))
  list(layers = built$data, panels = as.character(built$layout$layout[[4]]))
}

test_that("a trajectory shows every observation, and a band that swells between them", {
  fit <- kangaroo_states_fit()
  drawn <- render(plot(fit))
  expect_equal(drawn$panels, "count1, count2")
  expect_equal(sort(drawn$layers[[4]]$y), sort(c(kangaroo$count1, kangaroo$count2)))
  band <- drawn$layers[[1]]
  is_seen <- band$x %in% kangaroo$time
  states <- sde_states(fit)
  error <- states$std.error * sqrt(4 / 2000 + 4 / 4000)
  expect_lt(max(abs(drawn$layers[[2]]$y[is_seen] - states$estimate) / error), 4)
  expect_gt(mean((band$ymax / band$ymin)[!is_seen]), mean((band$ymax / band$ymin)[is_seen]))
})

test_that("a forecast follows the data and the smoothed states, also in a subset", {
  fit <- walk()$fit
  forecast <- predict(fit, 11:15, level = 0.8, draws = 200)
  layers <- render(plot(subset(forecast, time > 0)))$layers
  expect_equal(layers[[1]]$ymax[layers[[1]]$PANEL == 2], forecast$conf.high[2 * 1:5])
  expect_equal(layers[[4]]$x, 1:10)
  past <- layers[[5]]
  expect_equal(max(past$x), 10)
  last <- walk()$last(fit$estimate)
  error <- last$sd * sqrt(0.09 / 250) / stats::dnorm(1.28)
  expect_lt(abs(past$ymax[past$x == 10] - last$mean - 1.28 * last$sd), 4 * error)
  expect_length(render(plot(forecast[forecast$variable == "y", ]))$layers, 4)
})

test_that("series share an axis unless that would flatten them", {
  bands <- data.frame(panel = factor(1:3), conf.low = c(0, 1, 2), conf.high = c(2, 3, 4))
  expect_true(have_one_scale(bands))
  expect_false(have_one_scale(transform(bands, conf.high = c(2, 3, 400))))
})

test_that("each series and variable has a panel", {
  fit <- spiral()$fit
  panels <- function(...) render(plot(fit, ..., draws = 100))$panels
  expect_setequal(panels(), c("site a: y", "site a: z", "site b: y", "site b: z"))
  expect_equal(panels("states", series = "b"), c("site b: u", "site b: v"))
  expect_equal(panels("residuals"), c("y", "z"))
  expect_length(panels("forecast", times = 8), 8)
  expect_model_error(panels(series = "c"), "no series \"c\"", "argument")
  expect_model_error(panels(colour = 1), "colour", "argument")
  expect_equal(choose_series(1:30, NULL, 2)$index, 1:6)
  expect_match(choose_series(1:30, NULL, 2)$note, "First 6 of 30")
})

test_that("dates given as text make an axis of dates, and a custom density shows the states", {
  fit <- awkward()$fit
  trajectory <- plot(fit, draws = 100)
  expect_equal(render(trajectory)$panels, c("n", "w", "x"))
  expect_s3_class(trajectory$data$time, "Date")
  forecast <- suppressWarnings(predict(fit, newdata = data.frame(day = "2023-01-01", effort = 1)))
  expect_s3_class(plot(forecast)$data$time, "Date")
  expect_equal(render(plot(forecast[forecast$variable == "n", ]))$panels, "n")
  expect_model_error(plot(forecast[1:2]), "with the columns", "argument")
})

test_that("residuals have three views, and the autocorrelations are R's", {
  checks <- residuals(walk()$fit)
  expect_equal(render(plot(checks))$layers[[3]]$y, checks$residual)
  expect_equal(render(plot(checks, "qq"))$layers[[2]]$y, sort(checks$residual))
  expected <- stats::acf(checks$residual, plot = FALSE)$acf[-1]
  expect_equal(plot(checks, "acf")$data$correlation, expected)
  render(plot(residuals(spiral()$fit), "acf"))
})

test_that("both curves of convergence end at the estimate", {
  fit <- held_fit()
  points <- render(plot(fit, "convergence"))$layers[[2]]
  ends <- points[!duplicated(points$PANEL, fromLast = TRUE), ]
  expect_equal(ends$y, rep(fit$estimate[1], 2))
  expect_equal(ends$ymax - ends$y, rep(2 * fit$mc.error[1], 2))
})
