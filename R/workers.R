# Replicates on the workers of a future plan.

#' Has the user set a `future::plan()` that has workers?
#' @noRd
has_future_plan <- function() {
  isNamespaceLoaded("future") && !inherits(future::plan(), "sequential")
}

#' The workers of the user's plan
#'
#' A scheduler gives each job cores of its own. Other workers may share a machine, so they take one
#' thread each unless the user's option says otherwise.
#'
#' @return A list of `size`, the batches that may run at once; `is_scheduled`; `threads`, the most
#'   that a worker may use; and `pauses`, the shortest and longest seconds between looks at them.
#' @noRd
worker_pool <- function() {
  is_scheduled <- inherits(future::plan(), "batchtools_template")
  size <- future::nbrOfWorkers()
  threads <- getOption("sdebridge.worker_threads")
  if (!is.null(threads)) {
    check_count(threads, "sdebridge.worker_threads")
  }
  list(
    size = if (is.finite(size)) size else 100, is_scheduled = is_scheduled,
    threads = threads %||% if (is_scheduled) Inf else 1,
    pauses = if (is_scheduled) c(5, 60) else c(0.02, 0.2)
  )
}

#' The pool after a worker was lost
#'
#' Older versions of future do not replace a dead socket worker. The survivors then carry on alone:
#' a restart would end the user's other futures, so it is the last resort.
#'
#' @inheritParams deal_batches
#' @param restart Flag: start the plan's workers afresh?
#' @param n_running Whole number: the batches that are running.
#' @noRd
recover_pool <- function(pool, restart = FALSE, n_running = 0) {
  if (inherits(future::plan(), c("cluster", "multisession"))) {
    if (restart) {
      previous <- future::plan(future::sequential)
      future::plan(previous)
    }
    pool$size <- max(n_running + future::nbrOfFreeWorkers(), 1)
  }
  pool
}

#' Deal tasks into batches like cards, the longest first
#'
#' So the longest replicates start at once and on different workers, and every batch has short ones
#' with which to keep its threads busy.
#'
#' @inheritParams run_on_futures
#' @param pool List from `worker_pool()`.
#' @return A list of vectors of rows of the round's tasks.
#' @noRd
deal_batches <- function(round, pool) {
  due <- which(is.na(round$costs))
  times <- task_times(round)
  work <- round$design$work * sum(times[due]) / sum(times)
  n <- pool$size * batches_per_worker(work / pool$size, pool)
  unname(split(due[order(-times[due])], (seq_along(due) - 1) %% n))
}

#' How many batches to cut a worker's share into
#'
#' Small batches even out the load and reach the checkpoint early. But a scheduler's job waits in a
#' queue, so it should last minutes. Other batches last about a second for each worker in the pool,
#' which leaves this process the time to serve them all.
#'
#' @param share Number: the particle-steps per worker.
#' @inheritParams deal_batches
#' @noRd
batches_per_worker <- function(share, pool) {
  if (pool$is_scheduled) {
    min(ceiling(share / 2e10), 4)
  } else {
    max(ceiling(share / (1e8 * pool$size)), 4)
  }
}

# Lost batches are given up once this many passes in a row have finished none of them.
most_vain_passes <- 3L
# A scheduler may leave this many questions in a row unanswered. Each wait is longer than the last.
most_silences <- 12L
pause_growth <- 1.5

#' Do tasks on the workers of the user's plan, and do again the batches whose worker is lost
#'
#' @param whole List: all of a round's tasks, as a batch for `run_on_threads()`.
#' @inheritParams combine_round
#' @param on_done Function of the rows, reports and costs of the tasks just finished. It is also
#'   called with none, while waiting.
#' @noRd
run_on_futures <- function(whole, round, on_done) {
  # Some backends draw from R's generator, to name a file or to pick a port.
  withr::local_preserve_seed()
  withr::local_options(future.globals.maxSize = Inf)
  check_slurm_user()
  pool <- worker_pool()
  batches <- deal_batches(round, pool)
  vain_passes <- 0
  repeat {
    lost <- pass_batches(whole, batches, pool, on_done)
    if (length(lost$batches) == 0) {
      return(invisible())
    }
    vain_passes <- if (length(lost$batches) == length(batches)) vain_passes + 1 else 0
    if (vain_passes == most_vain_passes) {
      fail("worker", c(
        "The workers were lost {most_vain_passes} times in a row.",
        i = "See the cause below, and check their limits on time and memory. Then
             {.code refine(last_run())} carries on."
      ), parent = lost$cause)
    }
    batches <- lost$batches
    cli::cli_inform("A worker was lost. Running {length(batches)} batch{?es} again.")
    pool <- recover_pool(pool, restart = vain_passes > 0)
  }
}

#' Try each batch once, handing the next to whichever worker comes free
#'
#' @inheritParams run_on_futures
#' @inheritParams deal_batches
#' @param batches List of vectors of rows of the round's tasks.
#' @return A list of the `batches` that were lost, and the `cause` of the last loss.
#' @noRd
pass_batches <- function(whole, batches, pool, on_done) {
  running <- list()
  on.exit(cancel_futures(lapply(running, `[[`, "future")))
  lost <- list(batches = list())
  waits <- silences <- 0
  watch_queue <- queue_watcher()
  answer <- function(question) {
    reply <- tryCatch(question, error = identity)
    silences <<- if (is_silence(reply)) silences + 1 else 0
    if (silences >= most_silences * max(length(running), 1)) fail_silence(reply)
    if (!is_silence(reply)) reply
  }
  settle <- function(batch, reply) {
    outcome <- if (inherits(reply, "error")) reply else batch_value(batch$future)
    if (is_loss(outcome)) {
      lost <<- list(batches = c(lost$batches, list(batch$rows)), cause = outcome)
      pool <<- recover_pool(pool, n_running = length(running))
    } else {
      check_outcome(outcome)
      on_done(batch$rows, outcome$reports, outcome$costs)
    }
  }
  while (length(batches) + length(running) > 0) {
    has_room <- all(length(batches) > 0, length(running) < pool$size)
    future <- if (has_room) answer(launch_batch(whole, batches[[1]], pool))
    if (!is.null(future)) {
      running <- c(running, list(list(rows = batches[[1]], future = future)))
      batches <- batches[-1]
      if (!inherits(future, "error")) next
    }
    replies <- lapply(running, function(batch) answer(batch_result(batch$future)))
    is_over <- !vapply(replies, is.null, TRUE)
    over <- running[is_over]
    running <- running[!is_over]
    Map(settle, over, replies[is_over])
    if (length(over) == 0) {
      on_done(integer(), list(), numeric())
      watch_queue(lapply(running, `[[`, "future"))
      pause(min(pool$pauses[1] * pause_growth^waits, pool$pauses[2]))
    }
    waits <- (waits + 1) * (length(over) == 0)
  }
  lost
}

#' @param seconds Number.
#' @noRd
pause <- function(seconds) Sys.sleep(seconds)

#' Send a batch to a worker, as a future
#' @inheritParams pass_batches
#' @param rows Whole numbers: rows of the round's tasks.
#' @noRd
launch_batch <- function(whole, rows, pool) {
  batch <- c(whole, list(
    threads = pool$threads, kernels = getOption("sdebridge.kernels"),
    version = getNamespaceVersion("sdebridge")
  ))
  batch$tasks <- whole$tasks[rows, ]
  future <- with_warnings_in_error(future::future(
    work_off_batch(batch),
    globals = list(work_off_batch = work_off_batch, batch = batch),
    packages = "sdebridge", seed = NULL, label = "sdebridge"
  ))
  without_need_of_accounts(future)
}

#' What a worker does with a batch
#' @param batch List from `launch_batch()`.
#' @return As `run_on_threads()`, or the condition that stopped it.
#' @noRd
work_off_batch <- function(batch) {
  version <- getNamespaceVersion("sdebridge")
  if (version != batch$version) {
    stop("The worker has sdebridge ", version, ", not ", batch$version, ".", call. = FALSE)
  }
  withr::local_options(sdebridge.kernels = batch$kernels)
  # Ctrl-C in a terminal reaches local workers too. One that did not answer would stay busy.
  tryCatch(
    run_on_threads(
      batch, compile_problem(batch$problem, batch$control),
      worker_threads(batch$threads)
    ),
    sdebridge_error = identity, interrupt = identity
  )
}

#' The threads of a worker. future sets `mc.cores` to 1 there, which would hide its cores.
#' @param most Number.
#' @noRd
worker_threads <- function(most) {
  withr::local_options(mc.cores = NULL)
  withr::local_envvar(MC_CORES = NA)
  min(most, resolve_threads(NULL))
}

#' The result of a batch, or `NULL` while it runs. An error here is the backend's, not the batch's.
#' @param future A future, or the error that kept it from starting.
#' @noRd
batch_result <- function(future) {
  if (inherits(future, "error")) {
    future
  } else if (future::resolved(future)) {
    note_missing_log(future)
    suppressWarnings(future::result(future)) # The backend's, of a loss that is dealt with here.
  }
}

#' The value of a batch that has a result, or its error
#' @inheritParams batch_result
#' @noRd
batch_value <- function(future) {
  tryCatch(future::value(future), error = identity)
}

#' Is this a failure to ask a scheduler about its jobs? batchtools does that as it submits one, too.
#' @param reply Any object.
#' @noRd
is_silence <- function(reply) {
  inherits(reply, "error") && (
    !inherits(reply, "FutureError") || grepl("Listing of jobs failed", conditionMessage(reply))
  )
}

fail_silence <- function(reply) {
  fail("worker", c(
    "The scheduler has not answered {most_silences} times in a row.",
    i = "Cancel any jobs that are left. Once it is back, {.code refine(last_run())} carries on."
  ), parent = reply)
}

#' Did a worker die or get interrupted? One that could not start a batch would not the next time.
#' @param outcome What `batch_value()` returned.
#' @noRd
is_loss <- function(outcome) {
  inherits(outcome, c("FutureError", "interrupt")) &&
    !inherits(outcome, c("FutureLaunchError", "FutureEvalError")) &&
    !grepl("^Failed to submit", conditionMessage(outcome)) # Older versions give that no class.
}

#' Raise an error that would come again on any worker
#' @inheritParams is_loss
#' @noRd
check_outcome <- function(outcome) {
  if (inherits(outcome, "sdebridge_error")) {
    stop(outcome)
  }
  if (inherits(outcome, "error")) {
    fail("worker", c(
      "A worker could not start or run its replicates.",
      i = if (grepl("package|sdebridge [0-9]", conditionMessage(outcome))) {
        "Every worker needs sdebridge {getNamespaceVersion('sdebridge')} installed."
      }
    ), parent = outcome)
  }
}

#' Stop futures that are no longer wanted, where the version of future or the scheduler can
#' @param futures List of what `launch_batch()` returned.
#' @noRd
cancel_futures <- function(futures) {
  can_cancel <- "cancel" %in% getNamespaceExports("future")
  cancel <- if (can_cancel) getExportedValue("future", "cancel") else cancel_job
  lapply(futures, function(future) try(cancel(future), silent = TRUE))
}
