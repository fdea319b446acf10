direct <- fit_counts()
refined <- refine(direct, 0.01, threads = 1)

local_path <- function(.envir = parent.frame()) {
  file.path(withr::local_tempdir(.local_envir = .envir), "fit.rds")
}

break_off <- function(code) {
  local_half_round()
  expect_error(code, "Broken off")
}

expect_refusal <- function(code, path, pattern, kind = "checkpoint") {
  before <- tools::md5sum(path)
  expect_model_error(code, pattern, kind)
  expect_identical(tools::md5sum(path), before)
}

test_that("a run killed with SIGKILL and resumed with no seed equals an unbroken one", {
  path <- local_path()
  child <- local_child(path = path, {
    local_half_round(function(run_for_ever) run_for_ever())
    fit_counts(seed = NULL, checkpoint = path)
  })
  wait_for(child, function() count_done(path) > 0)
  expect_true(child$kill())
  saved <- read_checkpoint(path)$run
  expect_true(anyNA(run_costs(saved)))

  resumed <- fit_counts(seed = NULL, checkpoint = path)
  expect_reuse(resumed, saved)
  expect_same_fit(resumed, fit_counts(seed = saved$seed))
})

test_that("a resumed run does only what is left, and a finished one does nothing", {
  path <- local_path()
  break_off(fit_counts(checkpoint = path))
  done <- count_done(path)
  streams <- local_stream_log()
  expect_same_fit(fit_counts(checkpoint = path, threads = 2), direct)
  expect_length(streams(), summary(direct)$replicates - done)
  expect_error(last_run(), class = "sdebridge_error_argument")

  local_replacement("checked", function(...) stop("The core was called."))
  expect_same_fit(fit_counts(checkpoint = path), direct)
  expect_same_fit(refine(path), direct)
  expect_identical(list.files(dirname(path)), "fit.rds")
})

test_that("a resumed call leaves R's generator where the first call did", {
  path <- local_path()
  next_draw <- function() {
    withr::local_seed(1)
    fit_counts(seed = NULL, checkpoint = path)
    stats::runif(1)
  }
  expect_identical(next_draw(), next_draw())
})

test_that("a finished checkpoint repeats its warnings, and a higher limit carries on", {
  path <- local_path()
  fit_within <- function(max_work) {
    fit_counts(checkpoint = path, control = ubmsa_control(replicates = 30, max_work = max_work))
  }
  low <- 1e5
  expect_warning(limited <- fit_within(low), class = "sdebridge_warning_work")
  expect_warning(again <- fit_within(low), class = "sdebridge_warning_work")
  expect_same_fit(again, limited)
  expect_same_fit(fit_within(Inf), refine(limited, max_work = Inf, threads = 1))
  expect_refusal(fit_within(low), path, "higher `max_work`")
})

test_that("a smaller tolerance carries on as refine() does, and a larger one is refused", {
  path <- local_path()
  fit_counts(checkpoint = path)
  expect_same_fit(fit_counts(tolerance = 0.01, checkpoint = path), refined)
  expect_refusal(fit_counts(checkpoint = path), path, "smaller `tolerance` 0.01")
})

test_that("refine() keeps a checkpoint, and resumes from it", {
  path <- local_path()
  break_off(refine(direct, 0.01, threads = 1, checkpoint = path))
  saved <- count_done(path)
  expect_gt(saved, summary(direct)$replicates)
  break_off(refine(direct, 0.01, threads = 1, checkpoint = path))
  expect_gt(count_done(path), saved)
  expect_same_fit(refine(path, threads = 1), refined)
  expect_refusal(refine(direct, 0.01, seed = 2, checkpoint = path), path, "another `seed`")

  earlier <- local_path()
  fit_counts(checkpoint = earlier)
  expect_reuse(refine(refined, 0.009, threads = 1, checkpoint = earlier), fit_run(refined))
})

test_that("another run's checkpoint is refused and left untouched", {
  path <- local_path()
  fit <- function(..., control = ubmsa_control(replicates = 20)) {
    fit_counts(..., control = control, checkpoint = path)
  }
  first <- fit()
  expect_refusal(ubmsa(two_count_model(), kangaroo, checkpoint = path), path, "another model")
  expect_refusal(fit(data = within(kangaroo, count1[7] <- count1[7] + 1)), path, "other data")
  expect_refusal(fit(t0 = 1970), path, "other data")
  expect_refusal(fit(fixed = c(size = 20)), path, "`fixed`")
  expect_refusal(fit(start = c(r = 1)), path, "`start`")
  expect_refusal(fit(seed = 2), path, "`seed`")
  expect_refusal(fit(tolerance = 0.01), path, "`tolerance`")
  expect_refusal(fit(control = ubmsa_control()), path, "`control`")
  expect_refusal(fit(control = ubmsa_control(replicates = 20, cuts = FALSE)), path, "`control`")

  expect_same_fit(fit(seed = 1L, control = ubmsa_control(replicates = 20L)), first)
  expect_same_fit(fit(data = cbind(kangaroo, note = "unused")), first)
})

test_that("a damaged checkpoint is refused and left untouched", {
  path <- local_path()
  fit_counts(checkpoint = path)
  sealed <- readRDS(path)
  bytes <- readBin(path, raw(), file.size(path))
  middle <- length(bytes) %/% 2
  flipped <- replace(bytes, middle, xor(bytes[middle], as.raw(1)))
  others <- list(raw(), charToRaw("time,y\n"), serialize(kangaroo, NULL), serialize(direct, NULL))
  for (damaged in c(list(bytes[seq_len(middle)], flipped), others)) {
    writeBin(damaged, path)
    expect_refusal(fit_counts(checkpoint = path), path, "is damaged, or is not a checkpoint")
    expect_refusal(refine(path), path, "is damaged")
  }
  sealed$format_version <- current_format_version + 1L
  saveRDS(sealed, path)
  expect_refusal(fit_counts(checkpoint = path), path, "newer sdebridge", "format")
})

test_that("an unwritable path fails before the work starts", {
  local_replacement("compile_problem", function(...) stop("The work began."))
  path <- local_path()
  fails <- function(code, pattern) expect_model_error(code, pattern, "checkpoint")
  fails(fit_counts(checkpoint = file.path(path, "fit.rds")), "cannot be written")
  fails(refine(direct, 0.01, checkpoint = file.path(path, "fit.rds")), "cannot be written")
  fails(fit_counts(checkpoint = dirname(path)), "not the folder")
  fails(refine(path), "There is no checkpoint")
  expect_error(fit_counts(checkpoint = TRUE), class = "sdebridge_error_argument")
})

test_that("a save that fails half way leaves the old file whole, and the run goes on", {
  path <- local_path()
  break_off(fit_counts(checkpoint = path))
  before <- tools::md5sum(path)
  real <- write_bytes
  local_replacement("write_bytes", function(bytes, path) {
    real(utils::head(bytes, 100), path) && length(bytes) <= 100
  })
  expect_warning(fit <- fit_counts(checkpoint = path), class = "sdebridge_warning_checkpoint")
  expect_same_fit(fit, direct)
  expect_identical(tools::md5sum(path), before)
  expect_identical(list.files(dirname(path)), "fit.rds")
})

test_that("a checkpoint keeps its permissions, and is written through a link to no file yet", {
  skip_on_os("windows")
  withr::local_dir(withr::local_tempdir())
  dir.create("scratch")
  file.symlink("scratch/real.rds", "inner.rds")
  file.symlink("inner.rds", "link.rds")
  fit_counts(checkpoint = "link.rds")
  expect_identical(Sys.readlink(c("link.rds", "inner.rds")), c("inner.rds", "scratch/real.rds"))
  Sys.chmod("scratch/real.rds", "600")
  before <- count_done("link.rds")
  refine("link.rds", tolerance = 0.005, threads = 1)
  expect_gt(count_done("scratch/real.rds"), before)
  expect_identical(format(file.mode("scratch/real.rds")), "600")

  file.symlink("loop.rds", "loop.rds")
  expect_error(fit_counts(checkpoint = "loop.rds"), "circle", class = "sdebridge_error_checkpoint")
})
