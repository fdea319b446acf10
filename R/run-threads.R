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
  result <- core_replicates(
    encode_problem(problem, control), setting_at(plan$engine, plan$base), plan$recipe, lengths,
    tasks, seed, threads, deliver
  )
  # The pilot has explained every row, so it is the chain that has gone astray.
  if (isTRUE(result$is_impossible)) result$kind <- "diverged"
  checked(result, problem)
  list(reports = reports, costs = costs)
}
