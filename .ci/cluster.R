# Tries the installed package on the Slurm that `sbatch` reaches. The nodes must be able to write
# to the working directory. It submits a few dozen short jobs of one core, and cancels only those.

library(sdebridge)
library(testthat)
if (!nzchar(Sys.which("sbatch"))) stop("There is no `sbatch` on the PATH.", call. = FALSE)

template <- system.file("slurm", "sdebridge.tmpl", package = "sdebridge")
job_name <- basename(tempfile("sdebridge"))
scratch <- file.path(getwd(), job_name)

fit_counts <- function() {
  model <- logistic_model(c("count1", "count2"))
  ubmsa(model, kangaroo, seed = 1, threads = 1, control = ubmsa_control(replicates = 20))
}
direct <- fit_counts()

queued <- function() system2("squeue", c("-h", "-o %i", "-t PD,R", "-n", job_name), stdout = TRUE)

# A fit in a folder of its own, on a plan with these resources. It must leave no job behind.
fit_on_slurm <- function(..., folder = basename(tempfile())) {
  path <- file.path(scratch, folder)
  dir.create(path, recursive = TRUE)
  withr::local_dir(path)
  withr::local_envvar(R_FUTURE_CACHE_PATH = file.path(path, ".future"))
  withr::local_options(future.cache.path = file.path(path, ".future"))
  withr::defer(future::plan(future::sequential))
  withr::defer(expect_length(queued(), 0))
  future::plan(
    future.batchtools::batchtools_slurm,
    template = template, workers = 1,
    resources = list(job_name = job_name, time = "00:05:00", ...)
  )
  setTimeLimit(elapsed = 900)
  withr::defer(setTimeLimit())
  fit_counts()
}

expect_direct <- function(fit) expect_identical(replicates(fit), replicates(direct))
expect_stop <- function(code, pattern) {
  error <- expect_error(suppressMessages(code), class = "sdebridge_error_worker")
  expect_match(gsub("\\s+", " ", conditionMessage(error)), pattern)
}

try_cluster <- function() {
  test_that("a fit has the same bits, whatever its folder is called", {
    expect_direct(fit_on_slurm(folder = "Year's \"counts\" #2, 5%j $HOME", comment = "it's \"#1\""))
  })

  test_that("a fit survives a cancelled job", {
    once <- 'if mkdir cancelled; then scancel "$SLURM_JOB_ID"; sleep 60; fi'
    expect_message(fit <- fit_on_slurm(startup = once), "A worker was lost")
    expect_direct(fit)
  })

  test_that("a failed command ends its job, and is named", {
    expect_stop(fit_on_slurm(startup = "ls no-such-file"), "command failed: ls no-such-file")
    expect_direct(refine(last_run(), threads = 1))
  })

  test_that("a job that leaves no log is reported", {
    expect_stop(fit_on_slurm(output = file.path(scratch, "absent", "log")), "left no log")
  })

  test_that("a job that is refused, or can never start, stops the fit", {
    expect_stop(fit_on_slurm(partition = "no-such"), "could not start.*[Ii]nvalid partition")
    expect_stop(fit_on_slurm(cpus_per_task = 30000), "never start|could not start")
    failed <- system2("sbatch", c("--parsable", "-o /dev/null", "--wrap=false"), stdout = TRUE)
    after <- paste0("afterok:", sub(";.*", "", failed))
    expect_stop(fit_on_slurm(dependency = after, kill_on_invalid_dep = "no"), "NeverSatisfied")
  })

  test_that("a held job is reported, and waited for", {
    reasons <- character()
    release <- function(message) {
      reasons <<- c(reasons, conditionMessage(message))
      system2("scontrol", c("release", paste(queued(), collapse = ",")))
      invokeRestart("muffleMessage")
    }
    expect_direct(withCallingHandlers(fit_on_slurm(hold = TRUE), message = release))
    expect_match(reasons, "JobHeldUser")
  })

  test_that("an unset USER is named", {
    withr::local_envvar(USER = NA)
    expect_stop(fit_on_slurm(), "`USER` is not set")
  })
}

tryCatch(
  with_reporter(MultiReporter$new(list(SummaryReporter$new(), FailReporter$new())), try_cluster()),
  finally = {
    system2("scancel", c("-n", job_name))
    unlink(scratch, recursive = TRUE)
  }
)
