#' Do the replicates of a run that are due, on the workers of a `future` plan or else on threads
#'
#' @inheritParams run_work
#' @inheritParams run_on_threads
#' @param keep Function of the run so far. It is called first, and then several times a second.
#' @return The run, with every replicate done.
#' @noRd
work_off_run <- function(run, core, threads, keep = function(run) NULL) {
  keep(run)
  last <- length(run$rounds)
  round <- run$rounds[[last]]
  due <- which(is.na(round$costs))
  times <- task_times(round)
  advance <- progress_bar("Replicates", sum(times[due]))
  on_done <- function(rows, reports, costs) {
    if (length(rows) > 0) {
      round$reports[rows] <<- reports
      round$costs[rows] <<- costs
      run$rounds[[last]] <<- round
    }
    keep(run)
    advance(sum(times[rows]))
  }
  batch <- c(
    list(problem = simulated_problem(run), control = run$control),
    round[c("plan", "seed", "tasks")], round$design[c("base", "lengths")]
  )
  if (has_future_plan()) {
    run_on_futures(batch, round, on_done)
  } else {
    batch$tasks <- batch$tasks[due, ]
    run_on_threads(batch, core, threads, function(numbers, ...) on_done(due[numbers], ...))
  }
  run
}

#' The problem whose likelihood the replicates climb
#' @inheritParams run_work
#' @noRd
simulated_problem <- function(run) {
  conditional_problem(run$problem, run$optimum$spike)
}

#' The relative time that each of a round's tasks takes
#' @inheritParams combine_round
#' @noRd
task_times <- function(round) {
  tasks <- round$tasks
  (2^tasks$level + 2) * (1 + (tasks$level > round$design$base)) * round$design$lengths[tasks$depth]
}

#' Run a batch of replicates on threads
#'
#' @param batch List of `problem`, `control`, `plan` and `seed`; the `base` level; the `lengths` at
#'   which a replicate reports; and `tasks`, a data frame of `level`, `depth` (how many of the
#'   lengths) and `stream`.
#' @param core Handle from `compile_problem()`.
#' @param threads Whole number.
#' @param on_done Function of the numbers, reports and costs of the tasks just finished. It is
#'   called several times a second, perhaps with none.
#' @return A list of `reports` and `costs`, in the order of the tasks.
#' @noRd
run_on_threads <- function(batch, core, threads, on_done = function(...) NULL) {
  reports <- vector("list", nrow(batch$tasks))
  costs <- numeric(nrow(batch$tasks))
  deliver <- function(numbers, values, spent) {
    reports[numbers] <<- values
    costs[numbers] <<- spent
    on_done(numbers, values, spent)
  }
  result <- core_replicates(
    core, batch$plan, batch$base, batch$lengths, batch$tasks, batch$seed, threads, deliver
  )
  # The pilot has explained every row, so it is the chain that has gone astray.
  if (isTRUE(result$is_impossible)) result$kind <- "diverged"
  if (!is.null(result)) result$has_step <- !is.null(batch$control$step)
  checked(result, batch$problem)
  list(reports = reports, costs = costs)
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
