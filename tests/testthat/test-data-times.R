extend <- function(times, newdata = NULL) {
  observed <- prepare_data(covariate_model(), covariate_frame(), series = "site")
  add_times(covariate_model(), observed, times, newdata)
}
requested <- function(observed, column) observed$values[observed$requested, column]

test_that("times are added to every series, after any rows at the same time", {
  observed <- extend(c(1.5, 1))
  expect_identical(observed$row, c(1L, 2L, NA, NA, 3L, 4L, NA, NA, 5L))
  expect_identical(
    row_keys(observed, observed$requested),
    data.frame(site = c("a", "a", "b", "b"), time = c(1, 1.5, 1, 1.5))
  )
  expect_identical(requested(observed, "rain"), c(1.5, 1.5, 2, 2))
  expect_identical(requested(observed, "effort"), c(1, NA, 3, NA))
  expect_identical(count_observations(observed), 4L)
  expect_data_error(check_requested_covariates(covariate_model(), observed), "`effort` lacks")
})

test_that("a time before the first row keeps the initial law", {
  model <- sde_model(dx ~ s * dW, y ~ dnorm(x, 1), x ~ stock, c(s = 1))
  observed <- prepare_data(model, covariate_frame(), series = "site", t0 = -1)
  expect_identical(requested(add_times(model, observed, -0.5), "stock"), c(8, 9))
  expect_data_error(add_times(model, observed, -2), "time -2, site a, which is before")
})

test_that("a forecast needs covariates that reach it", {
  future <- data.frame(
    site = factor(c("b", "a", "a", "a")), time = c(5, 5, 4, 3), rain = c(NA, NA, 7, 6)
  )
  expect_data_error(extend(2.5), "need `rain` up to time 2.5, site b")
  expect_data_error(extend(6, future), "covariates end at 5")
  expect_identical(requested(extend(c(3.5, 4.5), future), "rain"), c(6, 7, 3, 3))

  expect_warning(own_times <- extend(NULL, cbind(future, y = 99)), "ignored")
  expect_identical(own_times$time[own_times$requested], c(3, 4, 5, 5))
  expect_identical(count_observations(own_times), 4L)
  expect_data_error(extend(NULL, future[-4, ]), "`rain` lacks a value at row 3")
})

test_that("newdata is checked, and cannot rewrite the past", {
  row <- data.frame(site = "a", time = 2, rain = NA)
  expect_identical(unname(requested(extend(NULL, row), "rain")), 1.5)
  expect_data_error(extend(NULL, transform(row, rain = 9)), "changes `rain` at time 2, site a")
  expect_data_error(extend(NULL, transform(row, site = "c")), "site c, which is not in the data")
  expect_data_error(extend(NULL, transform(row, rain = "wet")), "`rain` of `newdata`")
  expect_data_error(extend(NULL, row[1:2]), "`newdata` has no column `rain`")
  expect_data_error(extend(NULL), "Give `times` or `newdata`")
  expect_length(extend(NULL, covariate_frame())$requested, 5)
})

test_that("a design has times and covariates but no responses", {
  plain <- design_rows(one_response_model(), .Date(c(3, 1, 1)), t0 = .Date(0), time_unit = "days")
  expect_identical(plain[c("time", "t0")], list(time = c(1, 1, 3), t0 = 0))
  expect_identical(plain$requested, 1:3)
  expect_identical(plain$values, cbind(y = rep(NA_real_, 3)))
  expect_data_error(design_rows(one_response_model(), c(1, NA)), "`times` has NA in position 2")

  design <- function(...) design_rows(covariate_model(), ..., series = "site")
  full <- transform(covariate_frame(), effort = 1:5)
  expect_identical(count_observations(design(NULL, full)), 0L)
  expect_identical(requested(design(1, full), "effort"), c(2, 4))
  expect_data_error(design(NULL, covariate_frame()), "`effort` lacks a value at row 1")
  expect_data_error(design(1:3), "Give `newdata` with the columns")
})
