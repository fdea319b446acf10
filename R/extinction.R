#' The risk that a state falls below a threshold
#'
#' Gives the chance, given the data, that a state is at or below `threshold` at some moment between
#' the last observation of its series and each of `times`. For a population, this is the risk of
#' quasi-extinction.
#'
#' Dips between the steps of the simulation count, so the risk at one time does not depend on which
#' others are asked for. A risk far below `1 / draws` may be given as 0.
#'
#' @inheritParams sde_states
#' @inheritParams predict.ubmsa_fit
#' @param threshold Number, inside the state's bounds.
#' @param times Times in the class of the data's, at or after the last observation of every series.
#'   By default, those of `newdata`.
#' @param state String: the state to watch. A model with one state needs none.
#'
#' @return A data frame with a row per series and time: the series if any, `time`, `estimate` (the
#'   probability) and `mc.error` (the standard error of the simulation).
#' @seealso [predict()][predict.ubmsa_fit], which also describes scenarios.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' extinction_risk(fit, threshold = 100, times = c(1985, 1990, 2000))
#' @export
extinction_risk <- function(fit, threshold, times = NULL, newdata = NULL, state = NULL,
                            uncertainty = FALSE, draws = 10000, seed = NULL, parameters = NULL) {
  basis <- read_basis(fit, uncertainty)
  problem <- basis_problem(basis, times, newdata)
  observed <- problem$observed
  scenario <- read_scenario(parameters, problem$model)
  future <- in_scenario(problem, scenario)
  barrier <- check_barrier(future, state, if (!missing(threshold)) threshold)
  rows <- observed$requested %||% fail("data", "Give {.arg times} or {.arg newdata}.")
  check_future(observed, rows)
  check_result_names(observed, c("estimate", "mc.error"))
  check_draws(draws)

  values <- draw_parameters(basis, draws, seed)
  sampler <- new_sampler(basis$fit, problem, rows, "filtered", seed, values, scenario)
  draw_risks <- function(sampler, n, index) {
    1 - draw_ahead(sampler, n, index, barrier)$survival[, sampler$legs$requested, drop = FALSE]
  }
  # Each batch has its own filter and parameters, so their spread holds every source of error.
  batches <- plan_batches(sampler, draws, smallest = 2, fewest = 25)
  sums <- fold_batches(batches, function(n, index) {
    risk <- colMeans(over_parameters(sampler, n, index, draw_risks, draws))
    cbind(risk, risk^2)
  })
  estimate <- sums[, 1] / batches$count
  variance <- pmax(sums[, 2] / batches$count - estimate^2, 0) / (batches$count - 1)
  keyed_frame(observed, rows, list(estimate = unname(estimate), mc.error = unname(sqrt(variance))))
}

#' Check the state to watch and its threshold, and return them as a list
#' @inheritParams free_terms
#' @inheritParams extinction_risk
#' @noRd
check_barrier <- function(problem, state, threshold) {
  model <- problem$model
  states <- moving_states(model)
  state <- check_choice(state %||% if (length(states) == 1) states, "state", states)
  if (!is_number(threshold)) {
    fail_argument(threshold, "threshold", "a finite number")
  }
  reachable <- reachable_bounds(problem)
  is_reached <- any(reachable$state == state & reachable$bound == threshold)
  if (!is_reached && !is_within_bounds(stats::setNames(threshold, state), model)) {
    fail("argument", c(
      "{.code {state}} never reaches a {.arg threshold} of {threshold}.",
      i = "Choose one with {.code {format_bounds(model$lower[state], model$upper[state])}}."
    ))
  }
  list(state = state, threshold = as.double(threshold))
}

#' Refuse rows that come before the last observation of their series
#' @inheritParams take_rows
#' @noRd
check_future <- function(observed, rows) {
  instant <- c(0L, number_instants(observed))
  last <- last_responses(observed, rows)
  early <- which(instant[rows + 1] < instant[last + 1])[1]
  if (!is.na(early)) {
    fail("data", c(
      "The risk is counted from the last observation, which is after
       {describe_row(observed, rows[early])}.",
      i = "Ask for times from {describe_time(observed$clock, observed$time[last[early]])} on."
    ))
  }
}
