# Lost batches are given up once this many passes in a row have finished none of them.
most_vain_passes <- 3L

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
        i = "Check their limits on time and memory. {.code refine(last_run())} carries on."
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
  settle <- function(rows, outcome) {
    if (inherits(outcome, c("FutureError", "interrupt"))) {
      lost <<- list(batches = c(lost$batches, list(rows)), cause = outcome)
    } else {
      check_outcome(outcome)
      on_done(rows, outcome$reports, outcome$costs)
    }
  }
  while (length(batches) + length(running) > 0) {
    if (length(batches) > 0 && length(running) < pool$size) {
      future <- launch_batch(whole, batches[[1]], pool)
      running <- c(running, list(list(rows = batches[[1]], future = future)))
      batches <- batches[-1]
      next
    }
    outcomes <- lapply(running, function(batch) batch_outcome(batch$future))
    is_over <- !vapply(outcomes, is.null, TRUE)
    over <- running[is_over]
    running <- running[!is_over]
    n_lost <- length(lost$batches)
    Map(settle, lapply(over, `[[`, "rows"), outcomes[is_over])
    if (length(lost$batches) > n_lost) {
      pool <- recover_pool(pool, n_running = length(running))
    }
    if (length(over) == 0) {
      on_done(integer(), list(), numeric())
      Sys.sleep(pool$pause)
    }
  }
  lost
}

#' Send a batch to a worker
#' @inheritParams pass_batches
#' @param rows Whole numbers: rows of the round's tasks.
#' @return A future, or the `FutureError` that kept it from starting.
#' @noRd
launch_batch <- function(whole, rows, pool) {
  batch <- c(whole, list(
    threads = pool$threads, kernels = getOption("sdebridge.kernels"),
    version = getNamespaceVersion("sdebridge")
  ))
  batch$tasks <- whole$tasks[rows, ]
  tryCatch(
    future::future(
      work_off_batch(batch),
      globals = list(work_off_batch = work_off_batch, batch = batch),
      packages = "sdebridge", seed = NULL, label = "sdebridge"
    ),
    FutureError = identity
  )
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
      min(batch$threads, resolve_threads(NULL))
    ),
    sdebridge_error = identity, interrupt = identity
  )
}

#' The value or the error of a batch, or `NULL` while it runs
#' @param future What `launch_batch()` returned.
#' @noRd
batch_outcome <- function(future) {
  if (inherits(future, "FutureError")) {
    return(future)
  }
  tryCatch(if (future::resolved(future)) future::value(future), error = identity)
}

#' Raise an error that would come again on any worker
#' @param outcome What `batch_outcome()` returned.
#' @noRd
check_outcome <- function(outcome) {
  if (inherits(outcome, "sdebridge_error")) {
    stop(outcome)
  }
  if (inherits(outcome, "error")) {
    fail("worker", c(
      "A worker could not run its replicates.",
      i = "Every worker needs sdebridge {getNamespaceVersion('sdebridge')} installed."
    ), parent = outcome)
  }
}

#' Stop futures that are no longer wanted, where the version of future can
#' @param futures List of what `launch_batch()` returned.
#' @noRd
cancel_futures <- function(futures) {
  if ("cancel" %in% getNamespaceExports("future")) {
    cancel <- getExportedValue("future", "cancel")
    lapply(futures, function(future) try(cancel(future), silent = TRUE))
  }
}
