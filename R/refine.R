#' Add replicates to a fit, or finish one that was stopped
#'
#' Carries a run on until it meets a tolerance. The pilot and the finished replicates are reused,
#' and only the work that the new tolerance needs is done, also if the run was stopped on its way to
#' a tighter one. Longer runs and finer levels are added as the tolerance calls for them, unless
#' [ubmsa_control()] capped those.
#'
#' @param fit The result of [ubmsa()], the result of [last_run()], or a string: a checkpoint.
#' @param tolerance `NULL` to keep the run's own aim, or a positive number: the largest
#'   `mc.error / std.error` aimed at. It takes the place of `replicates` in [ubmsa_control()].
#' @param max_work `NULL` to keep the run's limit, or a positive number: a new limit on the
#'   particle-steps, those already taken included.
#' @param seed `NULL` to go on with the run's own random streams, or a whole number: the seed of
#'   the replicates to be added. R's generator is left alone.
#' @param checkpoint `NULL`, or a string: a file in which to keep finished work. If it exists, the
#'   run carries on from it. If `fit` is a checkpoint, `NULL` keeps that one up to date.
#' @inheritParams ubmsa
#' @return A fit, as from [ubmsa()].
#' @seealso `vignette("clusters")`.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' fit$mc.error
#' refine(fit, tolerance = 0.01)$mc.error
#' @export
refine <- function(fit, tolerance = NULL, max_work = NULL, threads = NULL, seed = NULL,
                   checkpoint = NULL) {
  threads <- resolve_threads(threads)
  checkpoint <- resolve_checkpoint(checkpoint)
  source <- if (is.character(fit)) resolve_checkpoint(fit, "fit")
  record <- aim_record(reseed_record(as_record(fit, source), seed), tolerance, max_work)

  saved <- if (!identical(checkpoint, source)) read_checkpoint(checkpoint)
  if (!is.null(saved)) {
    resumed <- resume_record(saved, record$run, checkpoint)
    # The file may date from an earlier stage than the fit does.
    is_behind <- !identical(resumed$run, saved$run) && run_work(saved$run) < run_work(record$run)
    record <- if (is_behind) record else resumed
  }
  finish_record(record, threads, checkpoint %||% source)
}

#' The record behind whatever `refine()` was given
#' @inheritParams refine
#' @param path `NULL`, or a string: the full path, if `fit` names a checkpoint.
#' @noRd
as_record <- function(fit, path) {
  if (!is.null(path)) {
    read_checkpoint(path) %||% fail("checkpoint", "There is no checkpoint {.file {path}}.")
  } else if (inherits(fit, "ubmsa_run")) {
    migrate_record(check_format_version(fit, "run"))
  } else {
    run <- attr(current_fit(fit), "run", exact = TRUE)
    if (!is.list(run) || !is.list(run$problem)) fail_damaged_fit()
    new_record(run, attr(fit, "call"))
  }
}

#' A record whose further replicates have another seed
#' @inheritParams write_checkpoint
#' @inheritParams refine
#' @noRd
reseed_record <- function(record, seed) {
  if (is.null(seed) || resolve_seed(seed) == record$run$seed) {
    return(record)
  }
  if (anyNA(run_costs(record$run))) {
    fail("argument", "An unfinished run keeps its own seed. Leave {.arg seed} out.")
  }
  record$run$seed <- resolve_seed(seed)
  record
}

#' A record with a new tolerance or limit on work
#'
#' If neither is new it stays just as it was, and so ends as an unbroken run would.
#'
#' @inheritParams write_checkpoint
#' @inheritParams refine
#' @noRd
aim_record <- function(record, tolerance, max_work) {
  run <- record$run
  if (!is.null(max_work) && ubmsa_control(max_work = max_work)$max_work != run$control$max_work) {
    run$control$max_work <- max_work
    run$is_limited <- FALSE
  }
  if (!is.null(tolerance)) {
    record$call$tolerance <- check_positive(tolerance, "tolerance")
    is_on_its_way <- anyNA(run_costs(run)) && is.null(run$control$replicates)
    if (tolerance != run$tolerance || !is_on_its_way) run <- aim_run(run, tolerance)
  }
  if (identical(run, record$run)) record else new_record(run, record$call)
}

# Holds the `record` of the latest fit, for as long as that fit is unfinished.
unfinished <- new.env(parent = emptyenv())

#' All that it takes to carry on a fit, in this process or in another
#' @inheritParams new_fit
#' @return Plain data. Once the run is finished it also has `fit`, less its run, and `warnings`.
#' @noRd
new_record <- function(run, call) {
  record <- list(format_version = current_format_version, run = run, call = call)
  structure(record, class = "ubmsa_run")
}

#' Finish a record's run and return its fit, keeping the work as it comes
#' @inheritParams write_checkpoint
#' @inheritParams run_on_threads
#' @param checkpoint `NULL`, or a string from `resolve_checkpoint()`.
#' @param core `NULL`, or the run's problem if that is compiled already.
#' @noRd
finish_record <- function(record, threads, checkpoint, core = NULL) {
  if (is.null(record$fit)) {
    check_writable(checkpoint)
    core <- core %||% compile_problem(simulated_problem(record$run), record$run$control)
    record <- withCallingHandlers(
      work_off_record(record, core, threads, checkpoint_writer(checkpoint)),
      interrupt = function(condition) {
        cli::cli_inform(c(i = "The finished work is kept. {.code refine(last_run())} carries on."))
      }
    )
  }
  unfinished$record <- NULL
  lapply(record$warnings, warning)
  structure(record$fit, run = record$run, call = record$call)
}

#' @inheritParams finish_record
#' @param save Function from `checkpoint_writer()`.
#' @return The finished record.
#' @noRd
work_off_record <- function(record, core, threads, save) {
  on.exit(suspendInterrupts(save(record, now = TRUE)))
  keep <- function(run) {
    record$run <<- run
    unfinished$record <- record
    save(record)
  }
  keep(finish_run(record$run, core, threads, keep))
  # The standard errors can take a while, so the replicates are saved first.
  save(record, now = TRUE)
  record <- add_fit(record, core, threads)
  record
}

#' Add a run's fit to its record, with the warnings that go with it whenever it is handed out
#' @inheritParams finish_record
#' @noRd
add_fit <- function(record, core, threads) {
  warnings <- list()
  fit <- withCallingHandlers(
    new_fit(record$run, core, record$call, threads),
    sdebridge_warning = function(warning) {
      warnings <<- c(warnings, list(warning))
      invokeRestart("muffleWarning")
    }
  )
  record$warnings <- warnings
  record$fit <- structure(fit, run = NULL, call = NULL)
  record
}

#' The work of a fit that was interrupted
#'
#' When [ubmsa()] or [refine()] is stopped by an interrupt or an error, its finished replicates stay
#' in memory until the next fit. `refine(last_run())` does the rest, and gives the fit that an
#' unbroken run would have. There is no estimate before then: the replicates that finish first are
#' not a fair sample.
#'
#' @return An object of class `ubmsa_run`, which [saveRDS()] can keep. It is an error if the latest
#'   fit finished, or was stopped during its pilot.
#' @examples
#' # After Ctrl-C:
#' try(refine(last_run()))
#' @export
last_run <- function() {
  unfinished$record %||% fail("argument", c(
    "There is no unfinished run.",
    i = "The latest fit finished, or was stopped before its replicates began."
  ))
}

#' @rdname last_run
#' @param x An `ubmsa_run`.
#' @param ... Ignored.
#' @export
print.ubmsa_run <- function(x, ...) {
  costs <- run_costs(migrate_record(x)$run)
  cat(sprintf(
    "An unfinished run, with %d of %d replicates done. refine() carries it on.\n",
    sum(!is.na(costs)), length(costs)
  ))
  invisible(x)
}
