direct <- fit_counts()
refined <- refine(direct, 0.01, threads = 1)

# Makes the last replicate diverge in each round for which `diverges(plan)` holds.
local_divergence <- function(diverges, .envir = parent.frame()) {
  real <- run_on_threads
  diverging <- function(batch, ...) {
    if (!diverges(batch$plan)) {
      return(real(batch, ...))
    }
    batch$tasks <- batch$tasks[-nrow(batch$tasks), ]
    real(batch, ...)
    fail_diverged(list(row = 0), batch$problem)
  }
  local_replacement("run_on_threads", diverging, .envir)
}

test_that("refine() reuses the replicates, meets its tolerance and finds the exact maximum", {
  expect_reuse(refined, fit_run(direct))
  expect_gt(summary(refined)$replicates, summary(direct)$replicates)
  expect_lte(max(refined$mc.error / refined$std.error), 1.2 * 0.01)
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
  expect_gt(summary(more)$replicates, 20)
  expect_named(fit_run(more)$control, names(ubmsa_control()))
})

test_that("a higher limit on work completes a number of replicates", {
  control <- ubmsa_control(replicates = 40, max_work = 1e5)
  expect_warning(short <- fit_counts(control = control), class = "sdebridge_warning_work")
  expect_warning(refine(short), class = "sdebridge_warning_work")
  expect_identical(summary(refine(short, max_work = Inf, threads = 1))$replicates, 40L)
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
  local_replacement("find_optimum", function(...) stop("No plan."))
  expect_error(fit_counts(), "No plan")
  expect_model_error(last_run(), "no unfinished run", "argument")
})

test_that("refine() checks its arguments", {
  expect_model_error(refine(kangaroo, 0.01), "`fit` must be", "argument")
  expect_model_error(refine(c("a", "b")), "`fit` must be", "argument")
  expect_model_error(refine(direct, 0), "`tolerance` must be", "argument")
  expect_model_error(refine(direct, max_work = NA), "`max_work` must be", "argument")
})

test_that("an interrupted tight run is finished with only the work that a looser aim needs", {
  local({
    local_half_round()
    expect_error(refine(direct, 0.004, threads = 1), "Broken off")
  })
  stopped <- last_run()
  streams <- local_stream_log()
  expect_identical(refine(stopped, 0.05, threads = 1)$estimate, direct$estimate)
  expect_length(streams(), 0)
  looser <- refine(stopped, 0.02, threads = 1)
  expect_lt(length(streams()), sum(is.na(run_costs(stopped$run))) / 4)
  expect_lte(max(looser$mc.error / looser$std.error), 1.2 * 0.02)
})

test_that("a divergence makes a default fit start again, say so and count the lost work", {
  usual <- fit_run(direct)$rounds[[1]]$plan
  local_divergence(function(plan) identical(plan, usual))
  path <- withr::local_tempfile()
  expect_warning(fit <- fit_counts(checkpoint = path), class = "sdebridge_warning_restart")
  safer <- fit_run(fit)$rounds[[1]]$plan
  expect_equal(safer$offset, 4 * usual$offset)
  expect_equal(safer$particles, 2 * usual$particles)
  expect_output(print(summary(fit)), "Restarts: +1")
  expect_equal(fit_run(fit)$work - fit_run(direct)$work, fit_run(direct)$rounds[[1]]$design$work)
  expect_gt(summary(fit)$work, fit_run(fit)$work + sum(replicates(fit)$cost) / nrow(fit))
  expect_lt(max(abs(fit$estimate - direct$estimate) / sqrt(fit$mc.error^2 + direct$mc.error^2)), 4)
  expect_warning(again <- fit_counts(checkpoint = path), class = "sdebridge_warning_restart")
  expect_same_fit(again, fit)
})

test_that("a second divergence ends the replicates, and the user's settings get no second try", {
  tries <- 0
  local_divergence(function(plan) (tries <<- tries + 1) > 0)
  expect_warning(fit <- fit_counts(), "replicates failed", class = "sdebridge_warning_missing")
  expect_identical(tries, 2)
  expect_lt(max(abs(fit$estimate - direct$estimate) / sqrt(fit$mc.error^2 + direct$mc.error^2)), 5)
  expect_error(fit_counts(control = ubmsa_control(particles = 8)), "diverged")
  expect_error(refine(last_run(), threads = 1), class = "sdebridge_error_diverged")
  expect_identical(tries, 4)
})
