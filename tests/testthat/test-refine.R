direct <- fit_counts()
refined <- refine(direct, 0.01, threads = 1)

# Makes the last replicate diverge in each round for which `diverges(plan)` holds.
local_divergence <- function(diverges, .envir = parent.frame()) {
  real <- run_on_threads
  diverging <- function(problem, control, plan, lengths, tasks, ...) {
    if (plan$recipe$report == "score" || !diverges(plan)) {
      return(real(problem, control, plan, lengths, tasks, ...))
    }
    real(problem, control, plan, lengths, tasks[-nrow(tasks), ], ...)
    fail_diverged(list(row = 0), problem)
  }
  local_replacement("run_on_threads", diverging, .envir)
}

test_that("refine() reuses the replicates, meets its tolerance and finds the exact maximum", {
  expect_reuse(refined, fit_run(direct))
  expect_gt(nrow(fit_run(refined)$tasks), nrow(fit_run(direct)$tasks))
  expect_lte(max(refined$mc.error / fit_run(refined)$plan$unit), 0.01)
  exact <- c(r = 1.257259, b = 0.002511184, sigma = 0.657033, size = 18.56409)
  expect_lt(max(abs(refined$estimate - exact[refined$term]) / refined$mc.error), 4)
  expect_identical(attr(refined, "call")$tolerance, 0.01)
})

test_that("a tolerance that is already met adds nothing", {
  expect_same_fit(refine(direct), direct)
  expect_identical(refine(direct, 0.5)$estimate, direct$estimate)
})

test_that("a tolerance takes the place of a number of replicates", {
  few <- fit_counts(control = ubmsa_control(replicates = 20))
  more <- refine(few, 0.01, threads = 1)
  expect_reuse(more, fit_run(few))
  expect_gt(nrow(fit_run(more)$tasks), 20)
  expect_named(fit_run(more)$control, names(ubmsa_control()))
})

test_that("a higher limit on work completes a number of replicates", {
  control <- ubmsa_control(replicates = 40, max_work = 1e5)
  expect_warning(short <- fit_counts(control = control), class = "sdebridge_warning_work")
  expect_warning(refine(short), class = "sdebridge_warning_work")
  expect_identical(nrow(fit_run(refine(short, max_work = Inf, threads = 1))$tasks), 40L)
})

test_that("a seed changes only the added replicates, and R's generator is left alone", {
  withr::local_seed(1)
  before <- .Random.seed
  other <- refine(direct, 0.01, threads = 1, seed = 2)
  expect_identical(.Random.seed, before)
  expect_reuse(other, fit_run(direct))
  expect_true(all(refined$estimate != other$estimate))

  local_half_round()
  expect_error(fit_counts(), "Broken off")
  expect_model_error(refine(last_run(), seed = 2), "keeps its own seed", "argument")
})

test_that("a fit that stops in its pilot leaves no earlier run to pick up", {
  local_half_round()
  expect_error(fit_counts(), "Broken off")
  expect_s3_class(last_run(), "ubmsa_run")
  local_replacement("new_run", function(...) stop("No plan."))
  expect_error(fit_counts(), "No plan")
  expect_model_error(last_run(), "no unfinished run", "argument")
})

test_that("refine() checks its arguments", {
  expect_model_error(refine(kangaroo, 0.01), "`fit` must be", "argument")
  expect_model_error(refine(c("a", "b")), "`fit` must be", "argument")
  expect_model_error(refine(direct, 0), "`tolerance` must be", "argument")
  expect_model_error(refine(direct, max_work = NA), "`max_work` must be", "argument")
})

test_that("a divergence makes a default fit run every replicate again, with safer settings", {
  usual <- fit_run(direct)$plan
  local_divergence(function(plan) identical(plan, usual))
  path <- withr::local_tempfile()
  fit <- fit_counts(checkpoint = path)
  run <- fit_run(fit)
  expect_equal(run$plan$recipe$offset, 4 * usual$recipe$offset)
  expect_equal(run$plan$engine$setting$particles, 2 * usual$engine$setting$particles)
  afresh <- run_on_threads(run$problem, run$control, run$plan, run_lengths(run), run$tasks, 1, 1)
  expect_identical(run$reports, afresh$reports)
  expect_lt(max(abs(fit$estimate - direct$estimate) / sqrt(fit$mc.error^2 + direct$mc.error^2)), 4)
  expect_same_fit(fit_counts(checkpoint = path), fit)
})

test_that("a second divergence is an error, and so is the first under the user's own settings", {
  tries <- 0
  local_divergence(function(plan) (tries <<- tries + 1) > 0)
  expect_error(fit_counts(), class = "sdebridge_error_diverged")
  expect_identical(tries, 2)
  expect_error(refine(last_run(), threads = 1), class = "sdebridge_error_diverged")
  expect_error(fit_counts(control = ubmsa_control(particles = 8)), "diverged")
  expect_identical(tries, 4)
})
