#' The gradient of the log-likelihood
#'
#' Estimates the score of the continuous-time model at given parameters. As in [ubmsa()],
#' independent replicates run at a random level and for a random number of sweeps; here each one
#' averages the gradient along its chain and leaves the parameters where they are.
#'
#' @inheritParams ubmsa
#' @inheritParams cpf
#' @param level `NULL` for the continuous-time model, or a whole number for the score with `2^level`
#'   steps in each gap, after any cuts.
#' @param tolerance Positive number: the largest `mc.error` aimed at, as a share of the square root
#'   of that parameter's observed information, which is the score's own statistical spread.
#' @param control An [ubmsa_control()]. Its `pilot` and `step` are not used.
#' @return A data frame with a row per free parameter: `term`; `estimate`, the derivative with
#'   respect to the parameter as the model writes it; and `mc.error`, the standard error of the
#'   simulation.
#' @seealso [ou_score()] for the exact score of a linear model, and [sde_loglik()].
#' @examples
#' model <- logistic_model(c("count1", "count2"))
#' parameters <- c(r = 2, b = 0.004, sigma = 0.8, size = 15)
#' sde_score(model, kangaroo, parameters, seed = 1)
#'
#' # Euler's scheme with one step per gap has a different score.
#' euler <- ubmsa_control(bridge = "euler")
#' sde_score(model, kangaroo, parameters, level = 0, seed = 1, control = euler)
#' @export
sde_score <- function(model, data, parameters, level = NULL, fixed = NULL, time = "time",
                      series = NULL, t0 = NULL, tolerance = 0.05, threads = NULL, seed = NULL,
                      control = ubmsa_control(), time_unit = NULL) {
  check_positive(tolerance, "tolerance")
  control <- check_control(control)
  if (!is.null(level)) {
    control <- at_one_level(control, level)
  }
  threads <- resolve_threads(threads)
  problem <- pose_problem(model, data, parameters, fixed, time, series, t0, time_unit)
  if (!any(problem$free)) {
    fail("argument", "There is no free parameter, so there is no score. Use {.fn sde_loglik}.")
  }

  core <- compile_problem(problem, control)
  request <- list(
    problem = problem, control = control, tolerance = tolerance, seed = resolve_seed(seed)
  )
  run <- start_score_run(request, core, threads)
  run <- finish_run(run, core, threads)
  combined <- combine_run(run)
  warn_about_run(run, combined)
  unit <- run$setup$unit / averaged_slope(run, run$setup$plan$start)
  data.frame(
    term = free_terms(problem), estimate = unname(combined$estimate),
    mc.error = with_rounding(combined$mc.error, unit)
  )
}

start_score_run <- function(request, core, threads) {
  effort <- new_effort(request$seed, threads, request$control$max_work, request$tolerance)
  point <- point_of_problem(core, request$problem, effort)
  setup <- first_setup(point, request$control, "score", effort)
  warn_about_mixing(setup$plan, request$problem)
  new_run(request, setup, NULL, point$held, effort)
}
