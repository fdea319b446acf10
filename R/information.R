#' The covariance of the maximum-likelihood estimate on the working scale
#'
#' The core differentiates the score along each path. At a kink that derivative has spikes, so there
#' it is only a first guess, and secants of the mean score give the answer.
#'
#' @inheritParams new_engine
#' @param engine List from `new_engine()`, for the default bridge.
#' @param level Whole number.
#' @param accuracy Number: the relative simulation error aimed at in each standard error.
#' @param most_draws Whole number of sweeps.
#' @param threads Whole number.
#' @return A list with `covariance`, `is_concave`, `relative_error` and `work`.
#' @noRd
measure_information <- function(problem, engine, level, accuracy, most_draws, seed, threads) {
  found <- checked(core_information(
    encode_problem(problem), setting_at(engine, level), working_values(problem), 32L, accuracy,
    if (engine$has_kinks) 128L else most_draws, seed, stream_for("information", level + 1), threads
  ), problem)
  if (!engine$has_kinks) {
    return(found)
  }
  sweeps <- 8
  for (pass in 1:4) {
    moves <- secant_moves(problem, found$covariance)
    better <- secant_information(problem, engine, level, moves, sweeps, seed, pass, threads)
    better$work <- better$work + found$work
    found <- better
    most_sweeps <- ceiling(most_draws / secant_chains)
    if (pass > 1 && (found$relative_error < accuracy || sweeps == most_sweeps)) break
    rise <- min(max(1.3 * (found$relative_error / accuracy)^2, 1), 16)
    sweeps <- min(ceiling(rise * sweeps), most_sweeps)
  }
  found
}

# The spread between this many chains gives the error of a secant.
secant_chains <- 8

#' Independent moves of a third of a standard error, or less where a logarithm would move further
#' @inheritParams new_engine
#' @param covariance Numeric matrix.
#' @return A matrix with a column per move.
#' @noRd
secant_moves <- function(problem, covariance) {
  parts <- eigen(stats::cov2cor(covariance), symmetric = TRUE)
  root <- sqrt(diag(covariance)) * t(t(parts$vectors) * sqrt(pmax(parts$values, 1e-12)))
  in_logs <- abs(root) * has_bound(free_terms(problem), problem$model)
  t(t(root) / pmax(apply(in_logs, 2, max), 1)) / 3
}

#' The information, from the mean score at both ends of each move
#' @inheritParams measure_information
#' @param moves Matrix from `secant_moves()`.
#' @param sweeps Whole number: the length of each chain.
#' @param pass Whole number, which picks the streams.
#' @noRd
secant_information <- function(problem, engine, level, moves, sweeps, seed, pass, threads) {
  work <- 0
  scores_at <- function(move, index) {
    there <- move_problem(problem, working_values(problem) + move)
    recipe <- score_recipe_at(there, engine, averages_noise = TRUE)
    recipe$variates <- fit_variates(there, ubmsa_control(), engine, level, seed)
    chains <- secant_chains * (limits$parameters * pass + index) + seq_len(secant_chains)
    tasks <- data.frame(level, coupled = FALSE, depth = 1, stream = stream_for("secants", chains))
    plan <- list(engine = engine, base = level, recipe = recipe)
    done <- run_on_threads(there, ubmsa_control(), plan, sweeps, tasks, seed, threads)
    work <<- work + recipe$variates$work + sum(done$costs)
    crossprod(moves, do.call(cbind, done$reports))
  }
  # In units of the moves: parameter, chain, move.
  falls <- vapply(seq_len(ncol(moves)), function(j) {
    (scores_at(-moves[, j], j) - scores_at(moves[, j], j)) / 2
  }, matrix(0, ncol(moves), secant_chains))
  by_chain <- lapply(seq_len(secant_chains), function(chain) {
    fall <- matrix(falls[, chain, ], ncol(moves))
    (fall + t(fall)) / 2
  })

  parts <- eigen(Reduce(`+`, by_chain) / secant_chains, symmetric = TRUE)
  response <- parts$vectors %*% (t(moves %*% parts$vectors) / pmax(abs(parts$values), 1e-12))
  covariance <- moves %*% response
  variances <- do.call(cbind, lapply(by_chain, function(x) colSums(response * x %*% response)))
  errors <- apply(variances, 1, stats::sd) / sqrt(secant_chains) / (2 * diag(covariance))
  list(
    covariance = (covariance + t(covariance)) / 2, is_concave = min(parts$values) > 0,
    relative_error = max(errors), work = work
  )
}
