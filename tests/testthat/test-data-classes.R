timed <- function(time, ...) {
  data <- data.frame(y = seq_along(time))
  data$time <- time
  prepare_data(one_response_model(), data, ...)
}
hours <- function(time) timed(time, time_unit = "hours")$time

test_that("lubridate's durations and periods are read by their length", {
  skip_if_not_installed("lubridate")
  expect_equal(hours(lubridate::dminutes(c(0, 30, 600))), c(0, 0.5, 10))
  expect_equal(hours(lubridate::hms(c("0:00:36", "1:30:00", "26:00:00"))), c(0.01, 1.5, 26))
  withr::local_seed(1)
  parts <- replicate(6, sample(-40:40, 50, replace = TRUE), simplify = FALSE)
  names(parts) <- c("year", "month", "day", "hour", "minute", "second")
  periods <- do.call(lubridate::period, parts)
  expect_equal(hours(periods), sort(lubridate::period_to_seconds(periods)) / 3600)
  expect_equal(timed(lubridate::years(0:2) + months(6))$time, 0:2 + 0.5)
  expect_data_error(hours(lubridate::minutes(c(1, NA))), "row 2")
  span <- lubridate::interval(as.Date("2020-01-01"), as.Date("2020-01-01") + 1:2)
  expect_data_error(hours(span), "`time` of `data` has times of class <Interval>")
})

test_that("a vector with units is read in them, and its year is the model's", {
  skip_if_not_installed("units")
  measured <- function(x, unit) units::set_units(x, unit, mode = "standard")
  per_hour <- c(ms = 3.6e6, s = 3600, min = 60, h = 1, d = 1 / 24, week = 1 / 168)
  for (unit in names(per_hour)) {
    expect_equal(hours(measured(c(1, 2.5) * per_hour[[unit]], unit)), c(1, 2.5))
  }
  expect_equal(timed(measured(1:3, "yr"))$time, 1:3, tolerance = 1e-14)
  expect_equal(timed(measured(c(6, 24), "month"))$time, c(0.5, 2), tolerance = 1e-14)
  expect_identical(row_keys(timed(measured(1:2, "min")))$time, as.difftime(c(1, 2), units = "mins"))
  for (unit in c("m", "Hz", "1", "days since 1970-01-01")) {
    expect_data_error(hours(measured(1:2, unit)), "`time` of `data` .* not a length of time")
  }
})

test_that("`t0`, `times` and `newdata` may be in another unit than the data", {
  skip_if_not_installed("lubridate")
  skip_if_not_installed("units")
  kinds <- list(
    function(h) as.difftime(h / 24, units = "days"), lubridate::dhours,
    function(h) lubridate::minutes(60 * h), function(h) units::set_units(3600 * h, "s")
  )
  model <- one_response_model()
  for (of_data in kinds) {
    for (of_argument in kinds) {
      observed <- timed(of_data(1:2), t0 = of_argument(0.5), time_unit = "hours")
      expect_equal(observed$t0, 0.5)
      expect_equal(add_times(model, observed, of_argument(c(1.5, 4)))$time, c(1, 1.5, 2, 4))
      newdata <- data.frame(row = 1:2)
      newdata$time <- of_argument(3:4)
      expect_equal(add_times(model, observed, NULL, newdata)$time, 1:4)
    }
    expect_equal(design_rows(model, of_data(1:2), time_unit = "minutes")$time, c(60, 120))
    expect_data_error(timed(of_data(1:2), t0 = 0), "`t0` has times of class <numeric>")
    expect_data_error(timed(1:2, t0 = of_data(0)), paste0("class <", class(of_data(0)), ">"))
  }
})

test_that("months and times of day are understood, and any other class is refused by name", {
  months <- structure(2001 + c(0, 11, 14) / 12, class = "yearmon")
  dates <- function(time) format(row_keys(timed(time))$time)
  expect_identical(dates(months), c("2001-01-01", "2001-12-01", "2002-03-01"))
  expect_identical(dates(structure(2001.75, class = "yearqtr")), "2001-10-01")
  expect_equal(hours(structure(c(1800L, 7200L), class = "ITime")), c(0.5, 2))
  expect_equal(hours(structure(1:2, class = c("labelled", "integer"), label = "Hour")), 1:2)
  for (class in list(c("dates", "times"), c("yearweek", "vctrs_vctr"), "integer64")) {
    odd <- list2DF(list(time = structure(c(1, 2), class = class), y = 1:2))
    expect_data_error(prepare_data(one_response_model(), odd), paste0("class <", class[1], ">"))
    expect_data_error(timed(1:2, t0 = structure(0, class = class)), paste0("`t0`.*", class[1]))
  }
})
