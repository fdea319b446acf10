#' Smoothing draws from the conditional particle filter
#'
#' `cpf()` is the paper's Algorithm 2: a Markov chain on paths, whose stationary law is that of the
#' states given all the data, at one level. `ccpf()` is its Algorithm 4: two such chains, at `level`
#' and at the level below, which share their Brownian increments and draw their particles from a
#' maximal coupling (Algorithm 3). Each side of `ccpf()` has the law of `cpf()` at its own level.
#'
#' With `backward = FALSE` in `control`, ancestors are traced, as in the paper's steps (F) and (FC).
#' A chain starts from a path of an ordinary particle filter, and drops its first `burn_in` sweeps.
#' Successive draws are correlated.
#'
#' @inheritParams msa
#' @param parameters Named numbers: values for any of the parameters. The others take the model's
#'   start values.
#' @param level Whole number: there are `2^level` steps in each gap, after any cuts. For `ccpf()` it
#'   is at least 1.
#' @param iterations Whole number of draws.
#' @param control An [ubmsa_control()], of which `bridge`, `auxiliary`, `particles`, `backward`,
#'   `proposal`, `cuts` and `burn_in` are used.
#' @return A data frame of `iteration`, `level`, the series if there is one, `time`, `state` and
#'   `value`. Each draw has a row for each state at each distinct time in the data.
#' @seealso [sde_states()] for summaries that are free of the time step, and [sdebridge-paper].
#' @examples
#' model <- logistic_model(c("count1", "count2"))
#' parameters <- c(r = 1.26, b = 0.0025, sigma = 0.66, size = 18.6)
#' draws <- cpf(model, kangaroo, parameters, level = 2, iterations = 20, seed = 1)
#' plot(value ~ time, draws, pch = 20)
#'
#' # The share of draws on which the two levels agree
#' pairs <- ccpf(model, kangaroo, parameters, level = 4, iterations = 20, seed = 1)
#' mean(pairs$value[pairs$level == 4] == pairs$value[pairs$level == 3])
#' @export
cpf <- function(model, data, parameters, level, iterations, fixed = NULL, time = "time",
                series = NULL, t0 = NULL, seed = NULL, control = ubmsa_control(),
                time_unit = NULL) {
  check_count(level, "level", min = 0, max = core_highest_level())
  problem <- pose_problem(model, data, parameters, fixed, time, series, t0, time_unit)
  draw_chains(problem, level, iterations, seed, control)
}

#' @rdname cpf
#' @export
ccpf <- function(model, data, parameters, level, iterations, fixed = NULL, time = "time",
                 series = NULL, t0 = NULL, seed = NULL, control = ubmsa_control(),
                 time_unit = NULL) {
  check_count(level, "level", min = 1, max = core_highest_level())
  problem <- pose_problem(model, data, parameters, fixed, time, series, t0, time_unit)
  draw_chains(problem, c(level, level - 1), iterations, seed, control)
}

#' Run a conditional particle filter, and lay out its draws
#' @inheritParams free_terms
#' @param levels Whole numbers: one level, or a fine one and the one below.
#' @inheritParams cpf
#' @noRd
draw_chains <- function(problem, levels, iterations, seed, control) {
  control <- check_control(control)
  check_count(iterations, "iterations", max = limits$iterations)
  observed <- problem$observed
  states <- problem$model$states
  check_chain_size(iterations, length(levels) * length(observed$time) * length(states))
  seed <- resolve_seed(seed)

  # Nothing is estimated, so even the Girsanov filter can have parameters in its noise.
  problem$free[] <- FALSE
  control$levels <- range(levels)
  core <- compile_problem(problem, control)
  tuning <- tune_filters(core, problem, numeric(), control, new_effort(seed))
  warn_about_mixing(tuning, problem)
  sides <- checked(core_smooth(
    core, at_level(tuning, levels[1], length(levels) == 2), numeric(), iterations, tuning$burn_in,
    seed, stream_for("smoothing")
  ), problem)

  rows <- which(c(TRUE, diff(observed$series) != 0 | diff(observed$time) != 0))
  draws <- array(unlist(sides), c(dim(sides[[1]]), length(levels)))[, rows, , , drop = FALSE]
  index <- expand.grid(
    state = states, row = rows, level = as.integer(levels), iteration = seq_len(iterations),
    stringsAsFactors = FALSE, KEEP.OUT.ATTRS = FALSE
  )
  list2DF(c(
    index[c("iteration", "level")], row_keys(observed, index$row),
    list(state = index$state, value = as.vector(aperm(draws, c(3, 2, 4, 1))))
  ))
}
