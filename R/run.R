# A run is the estimator's working state: a problem, what the pilot found, and rounds of replicates.
#
# Each round gives an unbiased estimate, and the run's is their weighted mean. A round's size and
# weight are fixed before it runs. To choose them from its own replicates would bias the mean, since
# differences of levels are skewed.

# A limit on work still allows this many replicates in all.
fewest_replicates <- 16
# A round's gain is taken afresh if its start has moved this far on the search scale.
outdating_move <- 0.03
# Two rounds that are this many simulation errors apart do not estimate the same thing.
clear_disagreement <- 4

#' A run with no rounds yet
#'
#' @param request List of `problem`, `control`, `tolerance`, `seed`, and `given`: the user's own
#'   `start` and `t0`. A run has these fields too.
#' @param setup List from `first_setup()`, or `NULL` if there is nothing to simulate.
#' @param coordinates List from `fit_coordinates()`: the scale on which replicates are averaged.
#'   `NULL` for the user's own.
#' @param held Logical vector: the free parameters that stay at their start.
#' @inheritParams spend
#' @return Plain data. `setup` describes the next round, and `work` is that outside the rounds.
#' @noRd
new_run <- function(request, setup, coordinates, held, effort) {
  c(request, list(
    setup = setup, coordinates = coordinates, held = held, rounds = list(), n_rounds = 0,
    work = effort$work, restarts = 0, is_limited = FALSE
  ))
}

#' The particle-steps that a run has taken, its pilot included
#' @param run List from `new_run()`.
#' @noRd
run_work <- function(run) {
  sum(run$work, run_costs(run), na.rm = TRUE)
}

#' The particle-steps of each replicate, or `NA` if it is still due
#' @inheritParams run_work
#' @noRd
run_costs <- function(run) {
  as.double(unlist(lapply(run$rounds, `[[`, "costs")))
}

round_weights <- function(run) {
  vapply(run$rounds, `[[`, 1, "weight")
}

weigh_rounds <- function(run, weights) {
  run$rounds <- Map(function(round, weight) replace(round, "weight", weight), run$rounds, weights)
  run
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
    extended <- add_round(damp_overshoot(run), core)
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
    return(work_off(run))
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

#' A run whose last round counts for less, if its Newton step has overshot
#'
#' A round that undoes the move to its start shows by how much the gain is too large, as in the
#' secant method. A share of one over that takes it to the maximum. Rounds whose gain is right
#' hardly ever differ so much, so their weights stay fixed.
#'
#' @inheritParams run_work
#' @noRd
damp_overshoot <- function(run) {
  last <- length(run$rounds)
  if (last < 2 || !stays_near_start(run)) {
    return(run)
  }
  pair <- c(last - 1, last)
  parts <- combine_run(run)$rounds[pair]
  unit <- parts[[1]]$unit * abs(parts[[1]]$slope)
  starts <- lapply(run$rounds[pair], function(round) report_scale(round, run)$origin)
  ends <- lapply(parts, function(part) part$share / part$weight)
  variance <- Reduce(`+`, lapply(parts, function(part) part$variance / part$weight^2))
  direction <- (starts[[2]] - starts[[1]]) / unit^2
  undone <- sum(direction * (ends[[1]] - ends[[2]]))
  if (!isTRUE(undone > clear_disagreement * sum(abs(direction) * sqrt(variance)))) {
    return(run)
  }
  share <- min(1 / (1 + undone / sum((direction * unit)^2)), parts[[2]]$weight)
  weights <- round_weights(run)
  weigh_rounds(run, sum(weights) * c((1 - share) * proportions(weights[-last]), share))
}

#' Add the round that a run needs next, if any
#' @inheritParams work_off_run
#' @noRd
add_round <- function(run, core) {
  if (is.null(run$setup) || run$is_limited) {
    return(run)
  }
  setup <- run$spare %||% next_setup(run, core)
  planned <- plan_round(run, setup)
  if (is.null(planned)) {
    run$spare <- NULL
    return(run)
  }
  design <- planned$design
  wanted <- sum(design$counts[, 1])
  affordable <- floor(wanted * (run$control$max_work - run_work(run)) / design$work)
  run$is_limited <- affordable < wanted - 0.5
  allowed <- max(affordable, fewest_replicates - length(run_costs(run)))
  n <- min(round(wanted), allowed, limits$replicates)
  if (n < 2) {
    return(run)
  }
  design[c("counts", "work", "variance")] <-
    list(design$counts * n / wanted, design$work * n / wanted, design$variance * wanted / n)
  run$n_rounds <- run$n_rounds + is.null(run$spare)
  round <- new_round(run, setup, design, planned$weight * n / wanted)
  run$spare <- NULL
  run$setup <- setup[c("plan", "unit", "centre", "pilot", "staleness")]
  run$rounds <- c(run$rounds, list(round))
  run
}

#' The setup of the next round, given those that are done
#' @inheritParams work_off_run
#' @noRd
next_setup <- function(run, core) {
  setup <- run$setup
  if (length(run$rounds) == 0) {
    return(setup)
  }
  setup$pilot <- combine_round(run$rounds[[length(run$rounds)]], run$problem)$pilot
  working <- combine_run(run)$working
  # On a face, the score on the search scale would be too noisy.
  if (stays_near_start(run) && all(abs(working - setup$plan$start) < longest_stride / 2)) {
    setup <- move_setup(setup, run, core, working)
  }
  setup
}

#' A setup at a new start, where the old gain could make Newton's step overshoot
#' @inheritParams new_run
#' @inheritParams work_off_run
#' @inheritParams move_problem
#' @noRd
move_setup <- function(setup, run, core, working) {
  start <- setup$plan$start
  ratio <- averaged_slope(run, start) / averaged_slope(run, working)
  setup$plan[c("gain", "start")] <- list(setup$plan$gain * tcrossprod(ratio), working)
  setup$unit <- setup$unit * ratio
  place <- function(working) to_search(run$optimum$surface$coordinates, working)
  if (is.null(run$optimum$surface) || max(abs(place(working) - place(start))) < outdating_move) {
    return(setup)
  }
  point <- stored_point(run$optimum, core, simulated_problem(run), working, run$held)
  if (is.finite(point$value) && is.null(flat_parameter(point, pilot_reach))) {
    newton <- newton_gain(point)
    # The estimate may end near either start, so the error is judged by the smaller unit. A larger
    # gain makes it grow in proportion.
    growth <- pmax(newton$unit / setup$unit, 1)^2
    setup$pilot$variances <- setup$pilot$variances * growth^2
    setup$plan$gain <- newton$gain
    setup$unit <- pmin(newton$unit, setup$unit)
  }
  setup
}

#' Do the replicates take one Newton step from a start at the maximum, and no longer journey?
#' @inheritParams run_work
#' @noRd
stays_near_start <- function(run) {
  run$control$pilot && is.null(run$control$step) && run$setup$plan$report == "displacement"
}

#' A round whose levels and run lengths are drawn
#'
#' @inheritParams plan_round
#' @param design List from `allocate()`.
#' @param weight Number: its share in the run's estimate.
#' @return Plain data. `tasks` has a row per replicate. `reports` and `costs` have an entry each,
#'   which is `NULL` or `NA` until it is done.
#' @noRd
new_round <- function(run, setup, design, weight) {
  stream <- stream_for("allocation", run$n_rounds)
  draws <- checked(core_draw_replicates(design, run$seed, stream), run$problem)
  tasks <- list2DF(draws[c("level", "depth")])
  tasks$stream <- replicate_streams(run$n_rounds, draws)
  plan <- setup$plan
  if (stays_near_start(run)) {
    plan$offset <- max(plan$offset, max(design$lengths) * max(least_offset, 2 * setup$staleness))
  }
  # A round that was cut short has done some of these replicates already.
  done <- match(tasks$stream, setup$tasks$stream)
  c(setup[c("unit", "centre", "pilot")], list(
    plan = plan, design = design, weight = weight, seed = run$seed, tasks = tasks,
    reports = as.list(setup$reports)[done], costs = as.double(setup$costs)[done]
  ))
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
