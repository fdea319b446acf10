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
#'   that a worker may use; and `pause`, the seconds between looks at them.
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
    threads = threads %||% if (is_scheduled) Inf else 1, pause = if (is_scheduled) 2 else 0.02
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
