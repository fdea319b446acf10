# A record is a run on its way to a fit: what an interrupt leaves behind, and a checkpoint holds.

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
    core <- core %||% compile_problem(record$run$problem, record$run$control)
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
  for (search in seq_len(most_searches)) {
    keep(finish_run(record$run, core, threads, keep))
    # The intervals can take a while, so the replicates are saved first.
    save(record, now = TRUE)
    made <- collect_warnings(new_fit(record$run, core, record$call, threads))
    again <- if (search < most_searches) {
      search_again(record$run, attr(made$value, "higher"), core, threads)
    }
    if (is.null(again)) break
    keep(again)
  }
  record$run$is_searched <- TRUE
  record$warnings <- made$warnings
  record$fit <- structure(made$value, run = NULL, call = NULL, higher = NULL)
  record
}

# The walks along the profiles may come upon a higher peak, from which the fit then starts again.
most_searches <- 3

#' A new run from a higher point, or `NULL` if that leads to no other peak
#' @inheritParams new_fit
#' @param higher `NULL`, or a numeric vector on the working scale.
#' @noRd
search_again <- function(run, higher, core, threads) {
  if (is.null(higher) || isTRUE(run$is_searched) || !is_usual_method(run$control)) {
    return(NULL)
  }
  request <- run[intersect(names(run), request_fields)]
  again <- unless_failed(suppressWarnings(start_run(request, core, threads, higher)))
  if (!is.null(again) && any(abs(again$optimum$working - run$optimum$working) > 0.01)) {
    replace(again, "work", again$work + run_work(run))
  }
}

#' The `value` of some code, and the package's `warnings` that it would have given
#' @inheritParams unless_failed
#' @noRd
collect_warnings <- function(code) {
  warnings <- list()
  value <- withCallingHandlers(code, sdebridge_warning = function(warning) {
    warnings <<- c(warnings, list(warning))
    invokeRestart("muffleWarning")
  })
  list(value = value, warnings = warnings)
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
