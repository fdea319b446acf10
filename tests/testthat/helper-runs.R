#' A small fit of the kangaroo counts
#' @param ... Arguments of `ubmsa()`.
#' @param data,seed,threads As in `ubmsa()`.
#' @noRd
fit_counts <- function(..., data = sdebridge::kangaroo, seed = 1, threads = 1) {
  model <- sdebridge::logistic_model(c("count1", "count2"))
  sdebridge::ubmsa(model, data, ..., seed = seed, threads = threads)
}

#' A series so smooth that a random walk leaves its readings no error
#' @noRd
smooth_walk <- function() data.frame(time = 1:20, y = cumsum(sin(1:20 / 2)))

#' Expect two fits to have the same table and the same replicates, bit for bit
#' @param actual,expected Fits.
#' @noRd
expect_same_fit <- function(actual, expected) {
  testthat::expect_identical(structure(actual, call = NULL), structure(expected, call = NULL))
}

#' The working state of a fit
#' @param fit A fit.
#' @noRd
fit_run <- function(fit) attr(current_fit(fit), "run")

#' The reports of a run's finished replicates, named by their seeds and streams
#' @param run A run.
#' @noRd
finished_reports <- function(run) {
  unlist(recursive = FALSE, lapply(run$rounds, function(round) {
    stats::setNames(round$reports, paste(round$seed, round$tasks$stream))[!is.na(round$costs)]
  }))
}

#' Expect a fit to hold every replicate that a run had finished
#' @inheritParams fit_run
#' @inheritParams finished_reports
#' @noRd
expect_reuse <- function(fit, run) {
  done <- finished_reports(run)
  testthat::expect_gt(length(done), 0)
  testthat::expect_identical(finished_reports(fit_run(fit))[names(done)], done)
}

#' A run whose last round is all still to do
#' @inheritParams finished_reports
#' @noRd
undo_last_round <- function(run) {
  run$rounds[[length(run$rounds)]]$costs[] <- NA
  run
}

#' The number of finished replicates in a checkpoint
#' @param path String.
#' @noRd
count_done <- function(path) sum(!is.na(run_costs(read_checkpoint(path)$run)))

#' Replace a function of the package until the caller exits
#' @param name String.
#' @param replacement Function.
#' @param .envir Environment.
#' @noRd
local_replacement <- function(name, replacement, .envir = parent.frame()) {
  namespace <- asNamespace("sdebridge")
  set <- function(value) {
    rlang::env_binding_unlock(namespace, name)
    assign(name, value, namespace)
    rlang::env_binding_lock(namespace, name)
  }
  original <- namespace[[name]]
  withr::defer(set(original), .envir)
  set(replacement)
}

#' Make each round of replicates break off half way, until the caller exits
#' @param then Function to call at that point. It gets a function that runs one endless replicate.
#' @inheritParams local_replacement
#' @noRd
local_half_round <- function(then = function(run_for_ever) stop("Broken off."),
                             .envir = parent.frame()) {
  real <- asNamespace("sdebridge")$run_on_threads
  halved <- function(batch, ...) {
    run <- function(rows, lengths) {
      batch[c("tasks", "lengths")] <- list(batch$tasks[rows, ], lengths)
      real(batch, ...)
    }
    run(seq_len(nrow(batch$tasks) %/% 2), batch$lengths)
    then(function() run(1:2, 2e9 + seq_along(batch$lengths)))
  }
  local_replacement("run_on_threads", halved, .envir)
}

#' Skip unless other processes can load the very package that is being tested
#' @noRd
skip_unless_installed <- function() {
  testthat::skip_on_cran()
  is_installed <- dir.exists(file.path(getNamespaceInfo("sdebridge", "path"), "Meta"))
  testthat::skip_if_not(is_installed, "sdebridge is loaded from its sources")
}

#' Set a plan of two workers until the caller exits
#' @param strategy String: a backend of future.
#' @param workers Whole number, or a cluster.
#' @inheritParams local_replacement
#' @noRd
local_workers <- function(strategy = "multisession", workers = 2, .envir = parent.frame()) {
  skip_unless_installed()
  testthat::skip_if_not_installed("future")
  strategy <- future::tweak(getExportedValue("future", strategy), workers = workers)
  # future leaves the socket of a worker that was killed open, and R would warn of it later.
  before <- getAllConnections()
  withr::defer(for (id in setdiff(getAllConnections(), before)) close(getConnection(id)), .envir)
  previous <- future::plan(list(strategy), substitute = FALSE)
  withr::defer(future::plan(previous), .envir)
}

#' Start an R process that has these helpers, and kill it when the caller exits
#' @param code Code to run there.
#' @param ... Named values that the code uses.
#' @inheritParams local_replacement
#' @noRd
local_child <- function(code, ..., .envir = parent.frame()) {
  skip_unless_installed()
  testthat::skip_if_not_installed("callr")
  main <- function(code, values, helpers) {
    library(sdebridge)
    source(helpers)
    eval(call("local", code, list2env(values, parent = globalenv())))
  }
  helpers <- normalizePath(testthat::test_path("helper-runs.R"))
  child <- callr::r_bg(main, list(substitute(code), list(...), helpers), stdout = NULL)
  withr::defer(child$kill(), .envir)
  child
}

#' Wait until a condition holds or a process has ended
#' @param child A process from `local_child()`.
#' @param is_ready Function that returns a flag.
#' @noRd
wait_for <- function(child, is_ready = function() FALSE) {
  deadline <- Sys.time() + 300
  while (child$is_alive() && !is_ready() && Sys.time() < deadline) {
    child$read_error()
    Sys.sleep(0.05)
  }
  invisible(child)
}

#' Note the stream of each replicate that is run, until the caller exits
#' @inheritParams local_replacement
#' @return A function that gives the streams so far.
#' @noRd
local_stream_log <- function(.envir = parent.frame()) {
  real <- asNamespace("sdebridge")$run_on_threads
  streams <- numeric()
  local_replacement("run_on_threads", .envir = .envir, function(batch, ...) {
    streams <<- c(streams, batch$tasks$stream)
    real(batch, ...)
  })
  function() streams
}
