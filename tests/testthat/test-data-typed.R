# Labels, dates and names as people type them.

walk <- sde_model(dx ~ s * dW, y ~ dnorm(x, 1), x ~ dnorm(0, 1), c(s = 1), c(s = 0))
read_labels <- function(site) {
  prepare_data(walk, data.frame(time = seq_along(site), y = 0, site), series = "site")
}
read_dates <- function(time) prepare_data(walk, data.frame(time, y = 0), time_unit = "days")$time

test_that("labels in different Unicode forms are one series, and near ones give a warning", {
  forms <- c("Rivi\u00e8re", "Rivie\u0300re")
  expect_identical(expect_silent(read_labels(forms))$series, c(1L, 1L))
  expect_identical(read_labels(factor(forms))$series, c(1L, 1L))
  pairs <- list(c("\u00c8ze", "\u00e8ze"), c("Pond 1", "Pond1"), c("St Ann", "St Ann."))
  for (pair in pairs) {
    warning <- expect_warning(found <- read_labels(pair), class = "sdebridge_warning_data")
    expect_length(warning$labels, 2)
    expect_identical(max(found$series), 2L)
  }
  expect_silent(read_labels(c("1.1", "11", "Pond A", "Pond B")))
})

test_that("dates that cannot be misread are read, in any locale", {
  texts <- c(
    "2 Jul 1973", "02-JUL-1973", "2jul1973", "July 2, 1973", "Jul. 2nd 1973", "1973 Jul 2",
    "2nd July 1973"
  )
  expect_identical(read_dates(texts), rep(as.double(as.Date("1973-07-02")), 7))
  months <- c("2021-09", "Sept 2021", "2021 September", "2021/09")
  expect_identical(read_dates(months), rep(as.double(as.Date("2021-09-01")), 4))
  expect_identical(read_dates("2 Jan 1970 12:00"), 1.5)
  withr::local_seed(1)
  days <- as.POSIXlt(as.Date("1900-01-01") + sort(sample(70000, 200)))
  written <- paste(days$mday, month.name[days$mon + 1], 1900 + days$year)
  expect_identical(read_dates(written), as.double(as.Date(days)))

  expect_data_error(read_dates("2 Jul 73"), "not a valid date")
  expect_data_error(read_dates("31 Feb 1973"), "not a valid date")
  expect_data_error(read_dates(c("2009-10", "2010-11")), "a month or a season")
})

test_that("a spreadsheet's serial numbers are pointed out in a column of dates", {
  read <- function(name, ...) {
    prepare_data(walk, stats::setNames(data.frame(43831 + 0:2, 0), c(name, "y")), name, ...)
  }
  for (name in c("date", "DATE", "survey_date", "SampleDate")) {
    expect_warning(read(name), "spreadsheet.*2020-01-01", class = "sdebridge_warning_data")
  }
  expect_silent(read("update"))
  expect_silent(read("date", time_unit = "days"))
})

test_that("a local time that the clocks skip is refused, and one that they repeat warns", {
  zone <- "Europe/Paris"
  skip_if_not(zone %in% OlsonNames())
  clock <- new_clock(as.POSIXct("2021-01-01", zone), "hours", value_source("time"))
  read <- function(text) to_model_time(clock, text, "times")
  expect_data_error(read("2021-03-28 02:30"), "clocks skips")
  expect_identical(diff(read(c("2021-03-28 01:30", "2021-03-28 03:30"))), 1)
  expect_identical(read("2021-07-01 12:00"), read("2021-07-01 10:00Z"))
  expect_warning(twice <- read("2021-10-31 02:30"), "repeats", class = "sdebridge_warning_data")
  expect_identical(twice, read("2021-10-31 02:30+02:00"))
})

test_that("a column's name may differ in case, if nothing else could be meant", {
  data <- data.frame(time = 1:3, y = c(2, 4, 3))
  expect_identical(
    prepare_data(walk, stats::setNames(data, c("Time", "Y"))), prepare_data(walk, data)
  )
  expect_data_error(prepare_data(walk, data.frame(Time = 1, TIME = 2, y = 1)), "no column `time`")
  slip <- sde_model(dx ~ -X * dt + s * dW, y ~ dnorm(x, 1), x ~ 0, c(s = 1))
  expect_data_error(prepare_data(slip, cbind(data, x = 1)), "no column `X`")
})

test_that("a slip that replaces a parameter's only use is named", {
  define <- function(noise) {
    sde_model(eval(bquote(dx ~ .(noise) * dW)), y ~ dnorm(x, 1), x ~ 0, c(sigma = 1))
  }
  expect_model_error(define(quote(sigam)), "have `sigam`")
  expect_model_error(define(quote(sd)), "`sd` would be read")
})

test_that("counts that are all at one end of their range are refused as such", {
  expect_data_error(ubmsa(logistic_model("y"), data.frame(time = 1:30, y = 0)), "`y` is zero")
  model <- sde_model(dx ~ s * dW, y ~ dbinom(n, plogis(x)), x ~ dnorm(0, 1), c(s = 1), c(s = 0))
  expect_data_error(ubmsa(model, data.frame(time = 1:5, y = 3:7, n = 3:7)), "number of trials")
})

test_that("tidy() exponentiates, and augment() takes new rows in their own order", {
  fit <- fit_counts()
  plain <- tidy(fit)
  ends <- c("estimate", "conf.low", "conf.high")
  expect_identical(tidy(fit, exponentiate = TRUE), replace(plain, ends, exp(plain[ends])))

  later <- data.frame(time = c(1990, 1975, 1984.5), note = c("a", "b", "c"))
  found <- augment(fit, newdata = later, draws = 4000)
  expect_identical(found$note, rep(later$note, each = 2))
  states <- sde_states(fit, times = later$time, seed = 2)
  states <- states[match(found$time, states$time), ]
  expect_lt(max(abs(found$.fitted - states$estimate) / states$std.error), 4 * 2 * sqrt(2 / 4000))
})
