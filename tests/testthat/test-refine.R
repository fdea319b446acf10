direct <- fit_counts()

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
  lake <- data.frame(time = c(stats::time(datasets::LakeHuron)), y = c(datasets::LakeHuron))
  fixed <- c(tau = 0.4)
  coarse <- ubmsa(ou_model(), lake, fixed = fixed, tolerance = 0.1, seed = 1, threads = 1)
  fine <- refine(coarse, 0.005, threads = 2)
  expect_reuse(fine, fit_run(coarse))
  expect_gt(nrow(fit_run(fine)$tasks), nrow(fit_run(coarse)$tasks))
  expect_lte(max(fine$mc.error / fit_run(fine)$plan$unit), 0.005)
  exact <- ou_mle(ou_model(), lake, fixed = fixed)
  expect_lt(max(abs(fine$estimate - exact$estimate) / fine$mc.error), 4)
  expect_identical(attr(fine, "call")$tolerance, 0.005)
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
  control <- ubmsa_control(replicates = 300, max_work = run_work(fit_run(direct)))
  expect_warning(short <- fit_counts(control = control), class = "sdebridge_warning_work")
  expect_warning(refine(short), class = "sdebridge_warning_work")
  expect_identical(nrow(fit_run(refine(short, max_work = Inf, threads = 1))$tasks), 300L)
})

test_that("a seed changes only the added replicates, and R's generator is left alone", {
  withr::local_seed(1)
  before <- .Random.seed
  own <- refine(direct, 0.01, threads = 1)
  other <- refine(direct, 0.01, threads = 1, seed = 2)
  expect_identical(.Random.seed, before)
  expect_reuse(other, fit_run(direct))
  expect_true(all(own$estimate != other$estimate))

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
