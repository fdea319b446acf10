# Doing a run's replicates, round by round.

#' Find the maximum, and draw the first round of replicates from there
#' @inheritParams new_run
#' @inheritParams run_on_threads
#' @inheritParams find_peaks
#' @return A run with no rounds if the objective is exact. Its `optimum` has the maximum's `working`
#'   values, their `sides` and simulation `errors`, and the other `peaks`.
#' @noRd
start_run <- function(request, core, threads, also = NULL) {
  control <- request$control
  problem <- request$problem
  effort <- new_effort(request$seed, threads, control$max_work, request$tolerance)
  check_bridge(core, problem, control)
  peaks <- find_start(core, problem, control, effort, also)
  peak <- peaks[[1]]
  is_single <- control$estimator == "single_term"
  is_exact <- is.null(peak$objective$sampling) && is_usual_method(control)
  scale <- if (control$pilot && is.null(control$step)) peak$scale else new_scale(length(peak$at))
  run <- new_run(request, NULL, if (!is_single) scale, peak$held, effort)
  if (control$pilot) {
    run$optimum <- list(
      working = peak$working, sides = bound_sides(peak$scale, peak$at), peaks = peak_table(peaks),
      errors = if (is.null(peak$objective$sampling)) 0 * peak$at else maximum_errors(peak)
    )
  }
  if (is_exact || all(peak$held)) {
    return(run)
  }
  run <- unless_abandoned(run, {
    run$setup <- first_setup(peak, control, if (is_single) "iterate" else "displacement", effort)
    add_round(replace(run, "work", effort$work))
  })
  warn_about_step(run$setup$plan, peak, control, max(run$rounds[[1]]$design$lengths))
  run
}

#' The peaks, or without a pilot the problem's own parameters, as a list of points
#' @inheritParams tune_filters
#' @inheritParams find_peaks
#' @noRd
find_start <- function(core, problem, control, effort, also = NULL) {
  with_own_errors("The search for the maximum failed.", if (control$pilot) {
    find_optimum(core, problem, effort, also)
  } else {
    list(point_of_problem(core, problem, effort))
  })
}

#' The run that some code gives or, if its chains fail, one whose estimate is the objective's maximum
#'
#' Settings that the user chose are never overruled.
#'
#' @inheritParams run_work
#' @param code Code to run.
#' @noRd
unless_abandoned <- function(run, code) {
  if (!is_usual_method(run$control) || is.null(run$optimum$errors)) {
    return(code)
  }
  abandon <- function(error) {
    run[c("work", "setup", "rounds", "failure")] <- list(run_work(run), NULL, list(), error_line(error))
    run
  }
  tryCatch(code, sdebridge_error_diverged = abandon, sdebridge_error_impossible = abandon)
}

#' Do a run's replicates, and add rounds until it has them all or meets its limit on work
#' @inheritParams run_work
#' @inheritParams work_off_run
#' @noRd
finish_run <- function(run, core, threads, keep = function(run) NULL) {
  repeat {
    if (anyNA(run_costs(run))) {
      run <- work_off_safely(run, function(run) work_off_run(run, core, threads, keep))
    }
    extended <- add_round(run)
    if (!anyNA(run_costs(extended))) {
      return(extended)
    }
    run <- extended
  }
}

#' Work off a round, or begin the run again with safer settings if a replicate diverges
#'
#' To drop or redraw that one replicate would bias the mean. Settings that the user chose are
#' never overruled.
#'
#' @inheritParams run_work
#' @param work_off Function from a run to that run with the due replicates of its last round done.
#' @noRd
work_off_safely <- function(run, work_off) {
  if (!is_usual_method(run$control) || run$restarts > 0) {
    return(unless_abandoned(run, work_off(run)))
  }
  tryCatch(work_off(run), sdebridge_error_diverged = function(error) {
    # How far the last round got depends on the threads, so it is charged in full.
    lost <- run$rounds[[length(run$rounds)]]
    run$rounds[[length(run$rounds)]] <- NULL
    run[c("work", "rounds", "restarts")] <- list(run_work(run) + lost$design$work, list(), 1)
    run$setup$plan$particles <- 2L * run$setup$plan$particles
    run$setup$plan$offset <- 4 * lost$plan$offset
    run$setup$pilot$base <- run$setup$pilot$base + (run$setup$plan$order > 0)
    run
  })
}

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
    list(problem = run$problem, control = run$control),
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
