#' Run tasks on threads
#'
#' @inheritParams new_plan
#' @inheritParams base_length
#' @param lengths Rising whole numbers: the iterations at which a task reports.
#' @param tasks Data frame of `level`, `coupled`, `depth` (how many of the lengths) and `stream`.
#' @param on_done Function of the numbers, reports and costs of the tasks just finished. It is
#'   called several times a second, perhaps with none.
#' @return A list of `reports` and `costs`, in the order of the tasks.
#' @noRd
run_on_threads <- function(problem, control, plan, lengths, tasks, seed, threads,
                           on_done = function(...) NULL) {
  reports <- vector("list", nrow(tasks))
  costs <- numeric(nrow(tasks))
  deliver <- function(numbers, values, spent) {
    reports[numbers] <<- values
    costs[numbers] <<- spent
    on_done(numbers, values, spent)
  }
  checked(core_replicates(
    encode_problem(problem, control), setting_at(plan$engine, plan$base), plan$recipe, lengths,
    tasks, seed, threads, deliver
  ), problem)
  list(reports = reports, costs = costs)
}

#' Do the replicates of a run that are due, under a progress bar
#' @inheritParams wanted_design
#' @inheritParams new_plan
#' @noRd
work_off_run <- function(run, threads) {
  due <- which(is.na(run$costs))
  tasks <- run$tasks[due, ]
  rows <- tasks$level - run$plan$base + 1
  times <- sweep_times(run$plan, nrow(run$design))[rows] * run_lengths(run)[tasks$depth]
  advance <- progress_bar("Replicates", sum(times))
  done <- run_on_threads(
    run$problem, run$control, run$plan, run_lengths(run), tasks, run$seed, threads,
    function(numbers, ...) advance(sum(times[numbers]))
  )
  run$reports[due] <- done$reports
  run$costs[due] <- done$costs
  run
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
