prepare_counts <- function(data, ...) {
  observed <- prepare_data(two_count_model(), data, ...)
  observed[names(observed) != "row"]
}

test_that("clean data come through unchanged", {
  observed <- prepare_data(two_count_model(), kangaroo)
  expect_identical(observed$time, kangaroo$time)
  expect_identical(observed$values, cbind(count1 = kangaroo$count1, count2 = kangaroo$count2) + 0)
  expect_identical(observed$series, rep(1L, 41))
  expect_identical(observed$row, 1:41)
  expect_identical(observed$t0, 1973.497)
  expect_identical(count_observations(observed), 82L)
})

test_that("untidy tables give the same result as the clean one", {
  recode <- function(f) list2DF(lapply(kangaroo, f))
  untidy <- list(
    reversed = kangaroo[41:1, 3:1],
    unused = cbind(kangaroo, note = "a", when = Sys.Date(), nested = I(as.list(1:41)), none = NA),
    empty_rows = kangaroo[c(NA, 1:20, NA, 21:41, NA), ],
    matrix = as.matrix(kangaroo),
    doubles = recode(as.double),
    text = recode(function(x) paste0(" ", x, "\u00a0")),
    blank_text = rbind(recode(as.character), "", "NA"),
    factors = recode(factor),
    as_is = recode(I),
    scaled = recode(function(x) scale(x, center = FALSE, scale = FALSE)),
    rounding = transform(kangaroo, count1 = count1 / 100 * 100)
  )
  for (name in names(untidy)) {
    expect_identical(prepare_counts(untidy[[name]]), prepare_counts(kangaroo), label = name)
  }
  skip_if_not_installed("tibble")
  expect_identical(prepare_counts(tibble::as_tibble(kangaroo)), prepare_counts(kangaroo))
  skip_if_not_installed("data.table")
  expect_identical(prepare_counts(data.table::as.data.table(kangaroo)), prepare_counts(kangaroo))
})

test_that("a ts gives its own times", {
  model <- one_response_model()
  expect_identical(
    prepare_data(model, datasets::Nile),
    prepare_data(model, data.frame(time = 1871:1970, y = c(datasets::Nile)))
  )
  both <- ts(cbind(count1 = 1:3, count2 = 4:6), start = 2000, frequency = 4)
  expect_identical(prepare_counts(both)$time, c(2000, 2000.25, 2000.5))
  expect_data_error(prepare_counts(datasets::Nile), "no columns `count1` and `count2`")
})

test_that("names may have spaces, accents and braces", {
  data <- stats::setNames(data.frame(1:2, c(3, -1)), c("ann\u00e9e {t}", "n birds"))
  model <- one_response_model(`n birds` ~ dpois(exp(x)))
  expect_identical(prepare_data(model, data[1, ], time = names(data)[1])$values[[1]], 3)
  expect_data_error(prepare_data(model, data, time = names(data)[1]), "`n birds` has -1 in row 2")
})

test_that("row order leaves no trace, even among tied rows", {
  withr::local_seed(1)
  data <- data.frame(
    site = sample(c("b", "C", "a", "10", "9"), 60, TRUE), time = sample(3, 60, TRUE),
    count1 = sample(c(NA, 0:2), 60, TRUE), count2 = sample(c(NA, 0:2), 60, TRUE)
  )
  observed <- prepare_data(two_count_model(), data, series = "site")
  expect_identical(observed$series_labels, c("9", "10", "C", "a", "b"))
  expect_identical(observed$series_labels[observed$series], data$site[observed$row])
  expect_equal(observed$values[, "count2"], data$count2[observed$row])
  for (shuffle in 1:5) {
    expect_identical(
      prepare_counts(data[sample(60), ], series = "site"), prepare_counts(data, series = "site")
    )
  }
})

test_that("series labels keep their class, and close labels and times stay apart", {
  for (site in list(factor(c("b", "a"), c("b", "a")), c(2e15 + 1, 2e15), .Date(2:1))) {
    data <- data.frame(site, time = 1, y = 1:2)
    observed <- prepare_data(one_response_model(), data, series = "site")
    expect_identical(row_keys(observed, 2:1), data[1:2])
  }
  close <- data.frame(time = c(1 + 1e-12, 1), y = 1:2)
  expect_identical(prepare_data(one_response_model(), close)$time, c(1, 1 + 1e-12))
})

test_that("rows are described by their number in the user's data", {
  observed <- prepare_data(covariate_model(), covariate_frame()[c(NA, 5:1), ], series = "site")
  expect_identical(describe_row(observed, 4), "row 3 (time 1, site b)")
  expect_identical(count_observations(observed), 4L)
})

test_that("t0 is the first row, one time, or a time for each series", {
  start <- function(t0) {
    prepare_data(one_response_model(), covariate_frame(), series = "site", t0 = t0)$t0
  }
  expect_identical(start(NULL), c(0, 1))
  expect_identical(start(-1), c(-1, -1))
  expect_identical(start(c(b = 0.5, a = -2)), c(-2, 0.5))
  expect_data_error(start(0.5), "`t0` is after row 1 \\(time 0, site a\\)")
  expect_data_error(start(c(a = 0)), "no time for site b")
  expect_data_error(start(c(0, 0)), "named by its label")
  expect_data_error(start(NA), "is not a time")
})

test_that("covariates are needed only where the model uses them", {
  prepare <- function(data, ...) prepare_data(covariate_model(), data, series = "site", ...)
  without <- function(row, column) `[<-`(covariate_frame(), row, column, NA)
  expect_no_error(prepare(covariate_frame()))
  expect_data_error(prepare(without(2, "rain")), "`rain` lacks a value at row 2 .* the dynamics")
  expect_data_error(prepare(without(4, "stock")), "`stock` lacks a value at row 4 .* initial law")
  expect_data_error(prepare(without(3, "effort")), "`effort` lacks a value at row 3 .* `y` needs")
  expect_data_error(prepare(covariate_frame(), t0 = -1), "Add a row at `t0`")

  wet <- transform(covariate_frame(), rain = rain > 1)
  expect_identical(prepare(wet)$values[, "rain"], c(0, 1, NA, 1, 1))
})

test_that("tied rows share the covariates of their time, and must agree on them", {
  prepare <- function(rain, stock) {
    data <- data.frame(time = c(0, 0, 1), y = 1:3, effort = 1:3, rain, stock)
    prepare_data(covariate_model(), data)$values
  }
  shared <- prepare(c(2, NA, NA), c(NA, 5, NA))
  expect_identical(shared[, "rain"], c(2, 2, NA))
  expect_identical(shared[, "stock"], c(5, 5, NA))
  expect_data_error(prepare(1:3, 5), "`rain` has two values at one time.*row 1.*row 2")
  expect_data_error(prepare(1, 1:3), "`stock` has two values")
})
