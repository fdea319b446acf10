test_that("the laws of level and run length are the paper's, with mass on the base", {
  mass <- function(k, decay) proportions((4 + k) * log(4 + k)^2 / 2^decay)
  expect_equal(paper_control("ou")$level_law, mass(4:11 - 4, 4:11))
  expect_equal(paper_control("ou")$length_law, mass(0:14, 0:14))
  expect_equal(paper_control("kangaroo")$level_law, mass(3:8 - 3, 3:8 / 2))
  expect_equal(paper_control("kangaroo")$length_law, mass(0:11, 0:11))
  expect_equal(paper_control("ou", levels = c(2, 4))$level_law, mass(0:2, 0:2))
})

test_that("levels and run lengths are drawn from those laws", {
  ou <- paper_ou()
  control <- paper_control("ou", levels = c(1, 4), iterations = c(2, 8), replicates = 20000)
  problem <- pose_problem(ou$model, ou$data, NULL, NULL, "time", NULL, 0, NULL)
  request <- list(problem = problem, control = control, tolerance = 0.05, seed = 1)
  tasks <- start_run(request, compile_problem(problem, control), 1L)$rounds[[1]]$tasks
  expected <- 20000 * outer(control$level_law, control$length_law)
  expect_lt(max(abs(table(tasks$level, tasks$depth) - expected) / sqrt(expected)), 4)
})

test_that("any setting can be replaced, or handed back to the pilot", {
  expect_equal(paper_control("ou", particles = 7, backward = FALSE)$particles, 7)
  expect_equal(paper_control("ou", levels = c(0, 1), level_law = c(3, 1))$level_law, c(3, 1))
  expect_null(paper_control("kangaroo", step = NULL)$step)
  expect_null(paper_control("kangaroo", levels = NULL)$level_law)
  expect_null(paper_control("kangaroo", replicates = NULL)$length_law)
})

test_that("bad settings are refused by name", {
  refused <- function(code, pattern) expect_model_error(code, pattern, "argument")
  refused(paper_control("kangaroos"), "Did you mean `kangaroo`")
  refused(paper_control("ou", 10), "needs a name")
  refused(paper_control("ou", level = 3), "Did you mean `levels`")
  refused(paper_control("ou", levels = "3"), "`levels` must be")
})

test_that("each kangaroo example runs, and the Girsanov one needs the noise fixed", {
  case <- paper_kangaroo()
  fit <- function(example, start, fixed = NULL, ...) {
    suppressWarnings(classes = "sdebridge_warning_flat", ubmsa(
      case$model, kangaroo, start, fixed,
      threads = 1, seed = 1, control = paper_control(example, replicates = 60, ...)
    ))
  }
  point <- case$comparison$parameters
  expect_equal(fit("comparison", point, point["sigma"])$term, c("r", "b", "size"))
  expect_equal(fit("girsanov", point, point["sigma"])$term, c("r", "b", "size"))
  expect_model_error(fit("girsanov", point), "Give `sigma` in `fixed`", "argument")
  short <- fit("kangaroo", case$start$parameters, levels = c(3, 4), iterations = c(1, 8))
  expect_true(all(is.finite(short$estimate)))
})

test_that("no kangaroo chain starts where the bridge is unstable", {
  case <- paper_kangaroo()
  start <- case$start$parameters
  control <- paper_control("kangaroo", levels = 3, iterations = 2, replicates = 200)
  fit <- suppressWarnings(
    ubmsa(case$model, kangaroo, start, threads = 1, seed = 1, control = control),
    classes = "sdebridge_warning_flat"
  )
  # A chain that is caught there moves log(b) by the longest step allowed, 1. Others move it by 0.1.
  draws <- replicates(fit)
  expect_lt(max(abs(log(draws$value[draws$term == "b"] / start[["b"]]))), 0.5)
})
