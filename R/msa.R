#' Stochastic approximation at one level
#'
#' Runs one chain of Markovian stochastic approximation with a fixed time step. Each iteration is a
#' sweep of the conditional particle filter and a step along the gradient. The chain tends to the
#' maximiser of that level's likelihood, so it keeps the bias that [ubmsa()] removes.
#'
#' By default the chain starts where the pilot run ends, near the maximum, and has Newton's gains.
#' To watch it climb from `start`, set `pilot = FALSE` in `control`, and perhaps `step`.
#'
#' @inheritParams ubmsa
#' @param level Whole number: there are `2^level` steps in each gap, after any cuts.
#' @param iterations Whole number: the length of the chain.
#' @param control An [ubmsa_control()]. Its settings for levels, run lengths and replicates are
#'   not used.
#' @return A data frame of `iteration`, `term` and `value`, with a row for each iteration and free
#'   parameter. One that the pilot holds, at a bound or on a ridge, is left out, with a warning.
#' @seealso [paper_control()], [cpf()], [sde_score()]
#' @examples
#' model <- logistic_model(c("count1", "count2"))
#' chain <- msa(model, kangaroo, level = 1, iterations = 200, seed = 1)
#' chain[chain$iteration == 200, ]
#' plot(value ~ iteration, chain[chain$term == "sigma", ], type = "l")
#' @export
msa <- function(model, data, level, iterations, start = NULL, fixed = NULL, time = "time",
                series = NULL, t0 = NULL, seed = NULL, control = ubmsa_control(),
                time_unit = NULL) {
  control <- at_one_level(check_control(control), level)
  check_count(iterations, "iterations", max = limits$iterations)
  problem <- pose_problem(model, data, start, fixed, time, series, t0, time_unit, "start")
  check_estimable(problem)
  check_chain_size(iterations, sum(problem$free))
  seed <- resolve_seed(seed)

  problem <- conditional_problem(problem, find_first_readings(problem))
  effort <- new_effort(seed, 1L, control$max_work)
  core <- compile_problem(problem, control)
  check_bridge(core, problem, control)
  peak <- find_start(core, problem, control, effort)[[1]]
  plan <- first_setup(peak, control, "iterate", effort)$plan
  warn_about_mixing(plan, problem)
  warn_about_step(plan, peak, control, iterations)
  batch <- list(
    problem = problem, control = control, plan = plan, seed = seed, base = level,
    lengths = seq_len(iterations), tasks = data.frame(level = level, depth = iterations, stream = 1)
  )
  chain <- run_on_threads(batch, core, 1L)$reports[[1]]
  terms <- free_terms(problem)
  sides <- bound_sides(peak$scale, peak$at) * peak$held
  warn_about_held(list(
    problem = move_problem(problem, peak$working), ridge = terms[peak$held & sides == 0],
    bounds = bound_on_side(terms, sides, problem$model)[sides != 0]
  ))
  terms <- terms[!peak$held]
  data.frame(
    iteration = rep(seq_len(iterations), each = length(terms)), term = rep(terms, iterations),
    value = as.vector(chain[!peak$held, ])
  )
}

#' A control whose replicates all run at one level
#' @inheritParams msa
#' @noRd
at_one_level <- function(control, level) {
  check_count(level, "level", min = 0, max = core_highest_level())
  control$levels <- c(level, level)
  if (!is.null(control$level_law)) {
    control$level_law <- 1
  }
  control
}

#' Refuse a chain whose data frame would be too long
#' @inheritParams msa
#' @param width Whole number: the rows that each iteration adds.
#' @noRd
check_chain_size <- function(iterations, width) {
  most <- floor(limits$iterations / width)
  if (iterations > most) {
    fail("limit", c(
      "The result would have {width} rows for each iteration, which is too many in all.",
      i = "Set {.arg iterations} to at most {format(most, big.mark = ',', scientific = FALSE)}."
    ))
  }
}
