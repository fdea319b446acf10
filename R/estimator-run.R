# A run is the estimator's working state: a problem, what the pilot found, and rounds of replicates.
#
# Each round gives an unbiased estimate, and the run's is their weighted mean. A round's size and
# weight are fixed before it runs. To choose them from its own replicates would bias the mean, since
# differences of levels are skewed.

request_fields <- c(
  "problem", "control", "tolerance", "intervals", "seed", "given", "posed", "first_readings"
)

#' A run with no rounds yet
#'
#' @param request List of `problem`, `control`, `tolerance`, `seed`, and `given`: the user's own
#'   `start` and `t0`. If the problem is conditional on some `first_readings`, it has those and the
#'   problem as it was `posed`. A run has these fields too.
#' @param setup List from `first_setup()`, or `NULL` if there is nothing to simulate.
#' @param scale List from `new_scale()`: the scale on which replicates are averaged.
#'   `NULL` for the user's own.
#' @param held Logical vector: the free parameters that stay at their start.
#' @inheritParams spend
#' @return Plain data. `setup` describes the next round, and `work` is that outside the rounds.
#' @noRd
new_run <- function(request, setup, scale, held, effort) {
  c(request, list(
    setup = setup, scale = scale, held = held, rounds = list(), n_rounds = 0,
    work = effort$work, restarts = 0, is_limited = FALSE
  ))
}

#' A run's problem, or a request's, as the user posed it
#' @inheritParams run_work
#' @noRd
posed_problem <- function(run) {
  run$posed %||% run$problem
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
