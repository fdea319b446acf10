at_times <- function(time, ...) {
  data <- list2DF(list(time = time, y = seq_along(time)))
  prepare_data(one_response_model(), data, ...)
}

test_that("dates become decimal years, or the unit asked for", {
  dates <- as.Date(c("1900-03-01", "2000-01-01", "2000-07-02", "2023-12-31"))
  expect_equal(at_times(dates)$time, c(1900 + 59 / 365, 2000, 2000.5, 2023 + 364 / 365))
  expect_identical(at_times(dates, time_unit = "days")$time, as.numeric(dates))
  expect_identical(at_times(dates, time_unit = "weeks")$time, as.numeric(dates) / 7)
  expect_identical(at_times(as.difftime(1:2, units = "days"), time_unit = "hours")$time, c(24, 48))
  expect_error(at_times(dates, time_unit = "months"), class = "sdebridge_error_argument")

  expect_identical(describe_clock(at_times(dates)$clock), "time in years")
  expect_null(describe_clock(at_times(1:2)$clock))
})

test_that("times come back as they went in, in every unit", {
  withr::local_seed(1)
  dates <- .Date(as.double(sort(sample(-1e5:1e5, 500))))
  instants <- .POSIXct(sort(round(runif(500, -2e9, 4e9))), "Australia/Sydney")
  samples <- list(
    dates, instants, format(dates), format(instants, tz = "UTC"),
    c("2020-01-01 00:00:00.100", "2020-01-01 00:00:00.300"),
    as.difftime(c(1, 7, 1000), units = "mins"), c(0.1, 1e9)
  )
  for (time in samples) {
    for (unit in names(seconds_in)) {
      expect_identical(row_keys(at_times(time, time_unit = unit))$time, time)
    }
  }
})

test_that("ISO text is read with its offset", {
  text <- c(
    "2020-06-01T12:00:00Z", "2020-06-01 12:00", "2020-06-01T17:30:00+05:30",
    "2020-06-01T04:00-0800", "2020/6/1 13:00:00.0+01"
  )
  noon <- as.numeric(as.POSIXct("2020-06-01 12:00", tz = "UTC"))
  expect_identical(at_times(text, time_unit = "seconds")$time, rep(noon, 5))
  mixed <- factor(c("2020-06-01", "2020-06-01 12:00"))
  expect_identical(at_times(mixed, time_unit = "seconds")$time, noon - c(43200, 0))
})

test_that("dates that would need a guess are refused", {
  expect_data_error(at_times(c("03/04/1980", "05/04/1980")), "day and month could be confused")
  expect_data_error(at_times(c("1980-04-03", "03.04.80")), "in row 2")
  expect_data_error(at_times(c("1980-02-28", "1980-02-30")), "row 2, which is not a valid date")
  expect_data_error(at_times("1980-02-28 10:00 EST"), "not a valid date")
  expect_data_error(at_times("3 Avril 1980"), "not a valid date")
  expect_warning(at_times(c(19801231, 19810101)), class = "sdebridge_warning_data")
})

test_that("times in arguments must suit the clock", {
  dated <- at_times(as.Date("2001-01-01"), t0 = "2000-01-01")
  expect_identical(dated$t0, 2000)
  expect_identical(describe_row(dated, 1), "row 1 (time 2001-01-01)")
  expect_data_error(to_model_time(dated$clock, 2002, "times"), "Give them as <Date>")
  expect_data_error(to_model_time(at_times(1)$clock, Sys.Date(), "times"), "as <numeric>")
  expect_data_error(to_model_time(dated$clock, list(1), "times"), "must be a vector of times")

  local <- at_times(as.POSIXct("2020-06-01", tz = "Asia/Tokyo"))
  for (same in list("2020-06-01 00:00", as.Date("2020-06-01"), "2020-05-31T15:00Z")) {
    expect_identical(to_model_time(local$clock, same, "times"), local$time)
  }
})

test_that("a day above 12 settles the order of dates that end in the year", {
  withr::local_seed(1)
  instants <- .POSIXct(sort(60 * sample(-2e7:4e7, 100)), "UTC")
  for (form in c("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m-%d-%Y")) {
    text <- format(instants, form)
    expect_identical(at_times(text)$time, at_times(as.Date(instants))$time)
    expect_identical(at_times(gsub("\\b0", "", text))$time, at_times(text)$time)
    stamps <- format(instants, paste(form, "%H:%M"))
    expect_identical(at_times(factor(stamps))$time, at_times(instants)$time)
  }
  expect_identical(at_times(c("01/01/2001", "1/1/2002"))$time, c(2001, 2002))
  mixed <- c("13/01/2001", "01/14/2001")
  expect_data_error(at_times(mixed), "day first .*row 1.*month first .*row 2")
  expect_data_error(at_times(c("13/01/2001", "30/02/2001")), "row 2, which is not a valid date")
  expect_data_error(at_times(c("13/13/2001", "01/02/2001")), "day and month could be confused")
  expect_data_error(at_times(c("15/02/01", "16/02/01")), "no year in full")
})

test_that("dates in arguments take the order of the data's, or else settle their own", {
  day <- function(data, text) {
    clock <- at_times(data)$clock
    from_model_time(clock, to_model_time(clock, text, "times"))
  }
  expect_identical(day("15/02/2001", "03/04/2001"), "2001-04-03")
  expect_identical(day("2/15/2001", "03/04/2001"), "2001-03-04")
  expect_identical(day("2001-02-15", c("03/04/2001", "13/04/2001")), c("2001-04-03", "2001-04-13"))
  expect_data_error(day("15/02/2001", "2/16/2001"), "data put the day first")
  expect_data_error(day("01/01/2001", "03/04/2001"), "could be confused")
})
