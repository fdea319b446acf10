# What future.batchtools does not notice about a scheduler's jobs.

#' Refuse to submit jobs that batchtools would not find again
#' @noRd
check_slurm_user <- function() {
  # With no sbatch here, the jobs go through another machine, which has its own variables.
  is_local <- inherits(future::plan(), "batchtools_slurm") && nzchar(Sys.which("sbatch"))
  if (is_local && !nzchar(Sys.getenv("USER"))) {
    fail("worker", c(
      "The environment variable {.envvar USER} is not set, so batchtools would take every running
       job for lost.",
      i = "Call {.code Sys.setenv(USER = \"{Sys.info()[['effective_user']]}\")}. Then
           {.code refine(last_run())} carries on."
    ))
  }
}

#' Run some code, adding its warnings to its error. The reason why `sbatch` refused may be in one.
#' @param code Code to run.
#' @noRd
with_warnings_in_error <- function(code) {
  said <- character()
  note <- function(warning) said <<- c(said, conditionMessage(warning))
  tryCatch(withCallingHandlers(code, warning = note), error = function(error) {
    error$message <- paste(c(error$message, said), collapse = "\n")
    stop(error)
  })
}

#' The batchtools registry that holds a future's one job, or `NULL` for any other future
#' @inheritParams batch_result
#' @noRd
job_registry <- function(future) {
  if (inherits(future, "BatchtoolsTemplateFuture")) future$config$reg
}

#' A future whose job can be followed on a Slurm that keeps no accounts
#'
#' Newer versions of future.batchtools ask `sacct` about any job that `squeue` does not list as
#' pending. Where there are no accounts that always fails, and the word of `squeue` must do.
#'
#' @inheritParams batch_result
#' @noRd
without_need_of_accounts <- function(future) {
  if (inherits(future, "BatchtoolsSlurmFuture")) {
    registry <- job_registry(future)
    list_queued <- registry$cluster.functions$listJobsQueued
    registry$cluster.functions$listJobsQueued <- function(reg) {
      tryCatch(list_queued(reg), error = function(error) {
        has_none <- grepl("sacct.*(storage is disabled|not found)", conditionMessage(error))
        if (has_none) character() else stop(error)
      })
    }
  }
  future
}

#' @inheritParams batch_result
#' @noRd
cancel_job <- function(future) {
  registry <- job_registry(future)
  if (!is.null(registry)) registry$cluster.functions$killJob(registry, registry$status$batch.id)
  note_missing_log(future)
}

#' Write a log for a job that has ended without one
#'
#' The log is what future.batchtools gives as the cause of a loss. Older versions wait a minute for
#' it, and then never free the job's place among the workers.
#'
#' @inheritParams batch_result
#' @noRd
note_missing_log <- function(future) {
  registry <- job_registry(future)
  path <- file.path(registry$file.dir, "logs", paste0(registry$status$job.hash, ".log"))
  if (!is.null(registry) && !file.exists(path)) {
    cat(
      "Job ", registry$status$batch.id, " left no log at ", path, ".\n",
      "It was cancelled before it began, or its node cannot write there.\n",
      file = path, sep = "", append = TRUE
    )
  }
}

# Slurm's reasons for a job to wait: those that no waiting mends, and those that a person must.
hopeless_reasons <- paste0(
  "^Partition(Config|NodeLimit|TimeLimit)|^BadConstraints|^DependencyNeverSatisfied|^Invalid|",
  "NotAllowed|^MaxMemPerLimit|^(QOS|Assoc)Max.*Per(Job|Node)|^QOSMin|",
  "^JobHoldMaxRequeue|requeued held"
)
stalled_reasons <- "^JobHeld|^Partition(Down|Inactive)|^ReqNodeNotAvail"

#' A function of some futures that stops if one's job can never start, and says once if it stalls
#' @noRd
queue_watcher <- function() {
  told <- character()
  function(futures) {
    jobs <- pending_jobs(futures)
    is_hopeless <- grepl(hopeless_reasons, jobs$reason)
    # A job that may use several partitions shows the reason of only one.
    never <- which(is_hopeless & !grepl(",", jobs$partition, fixed = TRUE))[1]
    if (!is.na(never)) {
      fail("worker", c(
        "Slurm job {jobs$id[never]} can never start. The reason is {.val {jobs$reason[never]}}.",
        i = "Change the plan's {.arg resources}. Then {.code refine(last_run())} carries on."
      ))
    }
    for (reason in setdiff(jobs$reason[is_hopeless | grepl(stalled_reasons, jobs$reason)], told)) {
      cli::cli_inform("A job may not start until someone acts. Slurm's reason is {.val {reason}}.")
      told <<- c(told, reason)
    }
  }
}

#' The `id`, `partition` and `reason` of the jobs that wait in Slurm's queue, if it answers
#' @inheritParams cancel_futures
#' @noRd
pending_jobs <- function(futures) {
  futures <- Filter(function(future) inherits(future, "BatchtoolsSlurmFuture"), futures)
  ids <- unlist(lapply(futures, function(future) job_registry(future)$status$batch.id))
  lines <- if (length(ids) > 0 && nzchar(Sys.which("squeue"))) {
    jobs <- paste0("--jobs=", paste(ids, collapse = ","))
    arguments <- shQuote(c("--noheader", "--states=PENDING", "--format=%i|%P|%r", jobs))
    suppressWarnings(system2("squeue", arguments, stdout = TRUE, stderr = FALSE))
  }
  utils::strcapture(
    "^([^|]*)[|]([^|]*)[|](.*)$", as.character(lines),
    data.frame(id = character(), partition = character(), reason = character())
  )
}
