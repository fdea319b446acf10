#' Draw whole paths
#'
#' Draws paths of the states given all the data, through any times in the past and the future. Each
#' draw is one path, so any function of it has the right law: a decline over three generations, the
#' distance travelled, or the date of a peak. [sde_states()] gives only the law at each time.
#'
#' A path is known only at `times`, so a length or a peak needs them close together. Unless the
#' model is linear and Gaussian, the pasts of successive draws come from one Markov chain, and about
#' a quarter of them or more are effective.
#'
#' @inheritSection predict.ubmsa_fit Scenarios
#' @inheritParams sde_states
#' @inheritParams predict.ubmsa_fit
#' @param draws Whole number of paths.
#'
#' @return A data frame with a row per draw, series, time and state, in that order: `draw`, the
#'   series if any, `time`, `state` and `value`.
#' @seealso [simulate()][simulate.ubmsa_fit] for paths that ignore the data.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' paths <- sde_paths(fit, times = c(1981, 1984), draws = 1000)
#' decline <- 1 - paths$value[paths$time == 1984] / paths$value[paths$time == 1981]
#' quantile(decline, c(0.025, 0.5, 0.975))
#' @export
sde_paths <- function(fit, times = NULL, draws = 1000, newdata = NULL, uncertainty = FALSE,
                      derived = NULL, parameters = NULL, seed = NULL) {
  basis <- read_basis(fit, uncertainty)
  problem <- basis_problem(basis, times, newdata)
  observed <- problem$observed
  check_result_names(observed, c("draw", "state", "value"))
  check_count(draws, "draws", max = limits$replicates)
  rows <- observed$requested %||% which(!duplicated(number_moments(observed)))
  derived <- read_derived_states(derived, basis, problem, rows)
  scenario <- read_scenario(parameters, problem$model, derived)
  states <- c(moving_states(problem$model), names(derived))
  width <- length(rows) * length(states)
  if (as.double(draws) * width > most_path_values) {
    fail("limit", c(
      "These paths would fill more than {most_path_values / 1e6} million rows.",
      i = "Ask for fewer {.arg draws} or {.arg times}, and repeat with other seeds."
    ))
  }

  values <- draw_parameters(basis, draws, seed)
  sampler <- new_sampler(basis$fit, problem, rows, "smoothed", seed, values, scenario, TRUE)
  draw_paths <- function(sampler, n, index) {
    reported_states(sampler, draw_states(sampler, n, index), derived)
  }
  batches <- plan_batches(sampler, draws, smallest = 1)
  paths <- fold_batches(batches, merge = rbind, function(n, index) {
    over_parameters(sampler, n, index, draw_paths, draws)
  })
  by_row <- order(rep(seq_along(rows), length(states)))
  keys <- row_keys(observed, rep(rows, each = length(states)))
  list2DF(c(
    list(draw = rep(seq_len(draws), each = width)), lapply(keys, `[`, rep(seq_len(width), draws)),
    list(state = rep_len(states, draws * width), value = c(t(paths)[by_row, seq_len(draws)]))
  ))
}

# Such a table takes a few gigabytes.
most_path_values <- 1e8
