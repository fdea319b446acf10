calls <- valid_core_calls()

# The outcome of a valid call once the part of its arguments at `path` is replaced.
outcome_with <- function(name, path, value) {
  put <- function(x, path) {
    x[[path[[1]]]] <- if (length(path) == 1) value else put(x[[path[[1]]]], path[-1])
    x
  }
  core_outcome(name, put(calls[[name]], as.list(path)))
}

test_that("the calls that get damaged are valid to begin with", {
  expect_setequal(mapply(core_outcome, names(calls), calls), "ok")
})

test_that("random damage gives a result or one of the core's own failures", {
  withr::local_seed(1)
  outcomes <- vapply(rep(names(calls), 60), function(name) {
    core_outcome(name, damage_arguments(calls[[name]]))
  }, character(1))
  kinds <- c(
    "ok", "invalid", "limit", "initial", "dynamics", "observation", "singular", "diverged",
    "simulation"
  )
  expect_identical(setdiff(outcomes, kinds), character())
  # Most numbers are valid parameters, but little damage leaves a list valid.
  takes_list <- vapply(calls, function(arguments) any(vapply(arguments, is.list, TRUE)), TRUE)
  expect_gt(mean(outcomes[rep(takes_list, 60)] == "invalid"), 0.4)
})

test_that("a problem that makes no sense is refused, and not just survived", {
  expect_invalid <- function(path, value, name = "core_compile") {
    expect_identical(outcome_with(name, path, value), "invalid", label = toString(path))
  }
  drift <- list(1, "states", 1, "drift")
  expect_invalid(drift, list(names = "name", values = 99))
  expect_invalid(drift, list(names = c("number", "+"), values = c(1, 2)))
  expect_invalid(drift, list(names = c("number", "number"), values = c(1, 2)))
  expect_invalid(drift, list(names = c("number", "system"), values = c(1, 1)))
  expect_invalid(list(1, "states", 1, "upper"), -1)
  expect_invalid(list(1, "parameters", 2, "upper"), -1)
  expect_invalid(list(1, "states", 1, "initial", "family"), "poisson")
  expect_invalid(list(1, "time"), c(0, 1, 0.5, 0, 0.4))
  expect_invalid(list(1, "series"), c(0, 0, 0, 2, 2))
  expect_invalid(list(1, "t0"), c(0.1, 0))
  expect_invalid(list(1, "method", "auxiliary"), "quadratic")
  expect_invalid(1, unserialize(serialize(calls$core_filter[[1]], NULL)), "core_filter")
  expect_invalid(list(2, "pieces"), rep(0, 5), "core_filter")
  expect_invalid(list(2, "scheme"), "rope", "core_filter")
  expect_invalid(list(2, "level"), 17, "core_filter")
  expect_invalid(list(2, "particles"), 0, "core_filter")
  expect_invalid(3, 1, "core_filter")
  expect_invalid(4, -1L, "core_filter")
  expect_invalid(5, -1L, "core_smooth")
  expect_invalid(list(2, "report"), "rumour", "core_replicates")
  expect_invalid(list(1, "tasks", "level"), c(1L, 1L, 2L, 5L), "core_combine")
})

test_that("code in the place of a list is never run", {
  for (path in list(list(1, "states"), list(1, "states", 1), list(1, "method"))) {
    expect_identical(outcome_with("core_compile", path, quote(stop("It ran."))), "invalid")
  }
})

test_that("sizes past the limits are refused before anything is allocated", {
  most <- .Machine$integer.max
  expect_identical(outcome_with("core_filter", list(2, "pieces"), rep(most, 5)), "limit")
  expect_identical(outcome_with("core_filter", list(2, "particles"), most), "limit")
  expect_identical(outcome_with("core_filter", 4, most), "limit")
  expect_identical(outcome_with("core_smooth", 4, most), "limit")
})

test_that("an error in the function that takes the results stops the threads", {
  refuse <- function(...) stop("No more.")
  expect_match(outcome_with("core_replicates", 8, refuse), "No more.")
  expect_identical(core_outcome("core_replicates", calls$core_replicates), "ok")
})

test_that("damage reaches the user as one of the package's conditions", {
  case <- core_case(toy_model(), data.frame(time = 0:1, y = 1))
  case$tuning$pieces <- NULL
  expect_error(path_density(case, c(1, 1)), "damaged", class = "sdebridge_error_model")
})
