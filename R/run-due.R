#' Do the replicates of a run that are due, on the workers of a `future` plan or else on threads
#'
#' @inheritParams wanted_design
#' @inheritParams new_plan
#' @param keep Function of the run so far. It is called first, and then several times a second.
#' @return The run, with every replicate done.
#' @noRd
work_off_run <- function(run, threads, keep = function(run) NULL) {
  keep(run)
  due <- which(is.na(run$costs))
  if (length(due) == 0) {
    return(run)
  }
  times <- task_times(run)
  advance <- progress_bar("Replicates", sum(times[due]))
  on_done <- function(rows, reports, costs) {
    if (length(rows) > 0) {
      # The cost marks a replicate as done, so it goes in last.
      run$reports[rows] <<- reports
      run$costs[rows] <<- costs
    }
    keep(run)
    advance(sum(times[rows]))
  }
  if (has_future_plan()) {
    run_on_futures(run, due, on_done)
  } else {
    run_on_threads(
      run$problem, run$control, run$plan, run_lengths(run), run$tasks[due, ], run$seed, threads,
      function(numbers, reports, costs) on_done(due[numbers], reports, costs)
    )
  }
  run
}

#' The relative time that each of a run's tasks takes
#' @inheritParams wanted_design
#' @noRd
task_times <- function(run) {
  rows <- run$tasks$level - run$plan$base + 1
  sweep_times(run$plan, nrow(run$design))[rows] * run_lengths(run)[run$tasks$depth]
}

#' A progress bar with the time left, shown only when interactive
#' @param name String.
#' @param total Positive number: the whole of the work.
#' @param .envir Environment whose exit closes the bar.
#' @return A function of the work just done.
#' @noRd
progress_bar <- function(name, total, .envir = parent.frame()) {
  if (!rlang::is_interactive()) {
    return(function(work) NULL)
  }
  bar <- cli::cli_progress_bar(name, total = 1000, auto_terminate = FALSE, .envir = .envir)
  done <- 0
  function(work) {
    done <<- done + work
    cli::cli_progress_update(set = floor(min(1000 * done / total, 1000)), id = bar, .envir = .envir)
  }
}
