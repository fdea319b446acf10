# `make cluster` tries a real Slurm. These need none.

local_command <- function(name, lines, .envir = parent.frame()) {
  skip_on_os("windows")
  folder <- withr::local_tempdir(.local_envir = .envir)
  writeLines(c("#!/bin/sh", lines), file.path(folder, name))
  Sys.chmod(file.path(folder, name))
  withr::local_path(folder, .local_envir = .envir)
}

slurm_future <- function(id, folder = ".") {
  registry <- list(file.dir = folder, status = list(batch.id = id, job.hash = "hash"))
  classes <- c("BatchtoolsSlurmFuture", "BatchtoolsTemplateFuture")
  structure(list(config = list(reg = registry)), class = classes)
}

job_script <- function(resources, log = "log") {
  skip_if_not_installed("brew")
  job <- list2env(list(resources = resources, job.name = "j", log.file = log, uri = log))
  template <- system.file("slurm", "sdebridge.tmpl", package = "sdebridge")
  utils::capture.output(brew::brew(template, envir = job))
}

test_that("a job that can never start is an error, and one that is held is told of once", {
  local_command("squeue", 'echo "7|$PARTITION|$REASON"')
  watch <- queue_watcher()
  look <- function(reason, partition = "main") {
    withr::local_envvar(REASON = reason, PARTITION = partition)
    watch(list(slurm_future("7")))
  }
  for (reason in c("Priority", "Resources", "QOSMaxJobsPerUserLimit", "AssocGrpCpuLimit")) {
    expect_silent(look(reason))
  }
  for (reason in c("PartitionTimeLimit", "QOSMaxWallDurationPerJobLimit", "InvalidAccount")) {
    expect_model_error(look(reason), paste0("job 7 can never start.*", reason), "worker")
  }
  expect_message(look("JobHeldAdmin"), "JobHeldAdmin")
  expect_silent(look("JobHeldAdmin"))
  expect_message(look("PartitionTimeLimit", "short,long"), "PartitionTimeLimit")
})

test_that("a missing log is noted, and a job's own is left alone", {
  folder <- withr::local_tempdir()
  dir.create(file.path(folder, "logs"))
  log <- file.path(folder, "logs", "hash.log")
  note_missing_log(slurm_future("7", folder))
  expect_match(readLines(log)[1], "Job 7 left no log")
  writeLines("Killed", log)
  note_missing_log(slurm_future("7", folder))
  expect_identical(readLines(log), "Killed")
})

test_that("a Slurm with no accounts is not taken for one that does not answer", {
  listing <- function(failure) {
    future <- slurm_future("7")
    future$config$reg <- list2env(list(
      cluster.functions = list(listJobsQueued = function(reg) stop(failure))
    ))
    job_registry(without_need_of_accounts(future))$cluster.functions$listJobsQueued(NULL)
  }
  expect_length(listing("cmd: 'sacct'\noutput:\nSlurm accounting storage is disabled"), 0)
  expect_error(listing("cmd: 'squeue'\noutput:\nSocket timed out"), "timed out")
})

test_that("the template quotes a path for sbatch and for the shell", {
  local_command("Rscript", 'printf "%s\\n" "$3"')
  path <- "/Year's \"counts\" #2, 5%j $HOME"
  script <- job_script(list(), path)
  expect_true("#SBATCH --output=\"/Year's \\\"counts\\\" #2, 5%%j $HOME\"" %in% script)
  expect_identical(system2("bash", input = script, stdout = TRUE), path)
})

test_that("a failed command ends the job, after its shutdown", {
  local_command("Rscript", "echo ran")
  run <- function(startup) {
    script <- job_script(list(startup = startup, shutdown = "echo tidied"))
    suppressWarnings(system2("bash", input = script, stdout = TRUE, stderr = TRUE))
  }
  expect_identical(run("true"), c("ran", "tidied"))
  failed <- run(c("test -d /no/such/folder", "echo later"))
  expect_identical(attr(failed, "status"), 1L)
  expect_match(failed[1], "failed: test -d /no/such/folder")
  expect_identical(failed[-1], "tidied")
})
