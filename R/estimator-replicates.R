# Doing a run's replicates, round by round.

# The replicates take one Newton step, whose bias is its length times the error of its gain. If the
# pilot's is longer, in standard errors, the objective's steps were too coarse.
longest_newton_step <- 0.5
most_pilots <- 4

#' Find the maximum, and draw the first round of replicates from there
#' @inheritParams new_run
#' @inheritParams run_on_threads
#' @inheritParams find_peaks
#' @return A run with no rounds if the objective is exact. Its `optimum` has the maximum's `working`
#'   values, their `sides` and simulation `errors`, the other `peaks`, and what is `known` there.
#' @noRd
start_run <- function(request, core, threads, also = NULL) {
  control <- request$control
  problem <- request$problem
  effort <- new_effort(request$seed, threads, control$max_work, request$tolerance)
  check_bridge(core, problem, control)
  peaks <- find_start(core, problem, control, effort, also)
  for (tries_left in seq(most_pilots - 1, 0)) {
    run <- piloted_run(request, peaks, effort)
    better <- if (tries_left > 0) unless_failed(pilot_peak(run, peaks[[1]]))
    if (is.null(better)) break
    peaks[[1]] <- better
  }
  if (is.null(run$setup)) {
    return(run)
  }
  warn_about_mixing(run$setup$plan, problem)
  run <- add_round(run)
  warn_about_step(run$setup$plan, peaks[[1]], control, max(run$rounds[[1]]$design$lengths))
  run
}

#' A run at the first of some peaks, with its `setup` if there is anything to simulate
#' @inheritParams new_run
#' @inheritParams distinct_peaks
#' @noRd
piloted_run <- function(request, peaks, effort) {
  control <- request$control
  peak <- peaks[[1]]
  sampling <- peak$objective$sampling
  is_single <- control$estimator == "single_term"
  scale <- if (control$pilot && is.null(control$step)) peak$scale else new_scale(length(peak$at))
  run <- new_run(request, NULL, if (!is_single) scale, peak$held, effort)
  if (control$pilot) run$optimum <- describe_optimum(peaks, control)
  if ((is.null(sampling) && is_usual_method(control)) || all(peak$held)) {
    return(run)
  }
  unless_abandoned(run, {
    run$setup <- first_setup(peak, control, if (is_single) "iterate" else "displacement", effort)
    replace(run, "work", effort$work)
  })
}

describe_optimum <- function(peaks, control) {
  peak <- peaks[[1]]
  list(
    working = peak$working, sides = bound_sides(peak$scale, peak$at), peaks = peak_table(peaks),
    errors = peak$errors %||% (0 * peak$at),
    known = if (!is.null(peak$errors) && is_usual_method(control)) peak_knowledge(peak)
  )
}

#' The peak on a finer level if the pilot puts the maximum far from it, and otherwise `NULL`
#' @inheritParams run_work
#' @inheritParams settle
#' @noRd
pilot_peak <- function(run, peak) {
  setup <- run$setup
  sampling <- peak$objective$sampling
  if (is.null(setup$score) || is.null(sampling) || !stays_near_start(run)) {
    return(NULL)
  }
  step <- c(setup$plan$gain %*% setup$score)
  moved <- into_box(peak$scale, peak$at + step * search_slope(peak$scale, peak$working))
  distances <- abs(moved - peak$at) / sqrt(diag(point_covariance(peak)))
  if (max(distances, na.rm = TRUE) > longest_newton_step) {
    level <- max(setup$pilot$base, sampling$level + 1)
    finer <- corrected_point(peak, draws = sampling$draws, level = level)
    finer <- sharpen_peak(climb_corrected(finer))
    shifted(finer, peak$value - finer$value)
  }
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

#' The run that some code gives or, if its chains fail, one that ends at the objective's maximum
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
    run[c("work", "setup", "rounds", "failure")] <-
      list(run_work(run), NULL, list(), error_line(error))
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
