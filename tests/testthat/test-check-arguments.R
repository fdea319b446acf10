test_that("scalar checks pass good values through", {
  expect_identical(check_count(0L, "n", min = 0), 0L)
  expect_identical(check_positive(1e-300, "x"), 1e-300)
  expect_identical(check_probability(0.95, "level"), 0.95)
  expect_false(check_flag(FALSE, "flag"))
  expect_identical(check_string("a b", "name"), "a b")
  expect_identical(check_choice("b", "kind", c("a", "b")), "b")
})

test_that("scalar checks refuse anything that is not one value, naming the argument", {
  choice <- function(x, name) check_choice(x, name, "a")
  checks <- list(check_count, check_positive, check_probability, check_flag, check_string, choice)
  for (check in checks) {
    for (x in list(NULL, NA, NaN, Inf, NA_character_, "", 1:2, list(1), sum, factor("a"), -1)) {
      expect_model_error(check(x, "culprit"), "`culprit` must be", "argument")
    }
  }
})

test_that("ranges are enforced at their ends", {
  expect_model_error(check_count(2.5, "n"), "not 2.5", "argument")
  expect_model_error(check_count(17, "n", 0, 16), "from 0 to 16", "argument")
  expect_model_error(check_positive(0, "x"), "above 0", "argument")
  expect_model_error(check_probability(1, "p"), "below 1", "argument")
})

test_that("near matches are offered, and braces in them are not evaluated", {
  expect_identical(near_match("Count1", c("count2", "count1")), "count1")
  expect_null(near_match("a", c("b", "sigma")))
  expect_null(near_match("a", character()))
  expect_model_error(check_choice("{stop(}", "x", "{stop()}"), "Did you mean", "argument")
})
