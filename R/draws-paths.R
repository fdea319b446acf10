#' The random stream of one kind of draw
#'
#' @param purpose String: what is drawn.
#' @param index Whole number: 0 for simulated data, and from 1 for the batches of other results. So
#'   data never share their noise with a result that is computed from them with the same seed.
#' @noRd
draw_stream <- function(purpose, index) {
  purposes <- c("initial", "paths", "responses", "parameters", "jitter", "turns", "weights")
  stream_for("simulation", match(purpose, purposes) * 2^28 + index)
}

#' Run R's own random functions from one of the core's streams, leaving R's generator alone
#' @inheritParams uniform_draws
#' @param code Code to run.
#' @noRd
with_stream <- function(seed, stream, code) {
  withr::with_seed(
    floor(uniform_draws(1, seed, stream) * .Machine$integer.max), code,
    .rng_kind = "Mersenne-Twister", .rng_normal_kind = "Inversion", .rng_sample_kind = "Rejection"
  )
}

#' Draw from the initial law, within the states' bounds
#' @inheritParams free_terms
#' @param n Whole number of draws.
#' @param seed Whole number.
#' @inheritParams draw_stream
#' @return An array of draws by series by states.
#' @noRd
draw_initial <- function(problem, n, seed, index) {
  states <- problem$model$states
  draws <- list()
  written <- if (is_stationary(problem$model)) effect_names(problem$model) else states
  size <- n * length(problem$observed$t0)
  normals <- with_stream(seed, draw_stream("initial", index), {
    for (state in written) draws[[state]] <- draw_initial_state(state, problem, n, draws)
    matrix(stats::rnorm(size * (length(states) - length(written))), size)
  })
  if (is_stationary(problem$model)) {
    draws <- stationary_starts(problem, draws, normals)
    if (!all(is.finite(draws))) fail_unstable(problem)
  }
  array(unlist(draws, use.names = FALSE), c(n, length(problem$observed$t0), length(states)))
}

#' @param state String.
#' @inheritParams draw_initial
#' @noRd
draw_initial_state <- function(state, problem, n, earlier) {
  model <- problem$model
  family <- density_families[[model$initial[[state]]$family]]
  arguments <- initial_arguments(problem, state, earlier, n)
  bounds <- unlist(working_bounds(state, model), use.names = FALSE)
  draws <- suppressWarnings(draw_between(family, arguments, bounds))
  is_valid <- are_in_domain(family, arguments) & draws > bounds[1] & draws < bounds[2]
  first <- which(is.na(is_valid) | !is_valid)[1]
  if (!is.na(first)) {
    row <- match(ceiling(first / n), problem$observed$series)
    fail_undefined(list(kind = "initial", row = row, states = numeric()), problem)
  }
  draws
}

#' Draw from a law that is cut off at two bounds
#' @param family An element of `density_families`.
#' @param arguments Named list of numeric vectors, with an element for each draw.
#' @param bounds Two numbers.
#' @noRd
draw_between <- function(family, arguments, bounds) {
  if (identical(family$arguments, "value")) {
    return(arguments$value)
  }
  ends <- lapply(bounds, family$cdf, arguments)
  share <- stats::runif(length(ends[[1]]))
  draws <- family$quantile(ends[[1]] + share * (ends[[2]] - ends[[1]]), arguments)
  # A law with much mass beside a bound gives draws that round to it.
  margin <- ifelse(is.finite(bounds), pmax(abs(bounds) * .Machine$double.eps, 1e-300), 0)
  inside <- pmin(pmax(draws, bounds[1] + margin[1]), bounds[2] - margin[2])
  replace(inside, ends[[2]] <= ends[[1]], NA)
}

#' For each draw, can a family take its arguments?
#' @inheritParams draw_between
#' @noRd
are_in_domain <- function(family, arguments) {
  holds <- function(domain, x) argument_domains[[domain]]$holds(x)
  Reduce(`&`, Map(holds, family$domains, arguments[family$arguments]))
}

#' Move paths forward through every row, from the start of each series
#'
#' @inheritParams draw_initial
#' @param starts Array of paths by series by states.
#' @param barrier `NULL`, or a list of a `state` (a name) and its `threshold`.
#' @param encoded List from `encode_problem()`, which serves any values of the free parameters. With
#'   a true `shares_noise` in it, other parameters or covariates get the same Brownian paths.
#' @return A list of `draws` (paths by rows by states) and, with a barrier, `survival` (paths by
#'   rows): the chance of not yet having fallen below it.
#' @noRd
move_paths <- function(problem, starts, seed, index, barrier = NULL,
                       encoded = encode_problem(problem)) {
  watched <- if (is.null(barrier)) -1L else match(barrier$state, problem$model$states) - 1L
  result <- core_simulate(
    encode_simulation(problem, encoded), working_values(problem),
    nrow(starts), starts, numeric(), watched, barrier$threshold %||% 0, 1, seed,
    draw_stream("paths", index)
  )
  checked(result, problem)
}

#' `encode_problem()` for the simulator
#'
#' Working coordinates cannot follow a path to a bound. If one can get there, the states are taken
#' as written and kept within their ranges. A square root that is pushed back needs no such help.
#'
#' @inheritParams free_terms
#' @inheritParams move_paths
#' @noRd
encode_simulation <- function(problem, encoded = encode_problem(problem)) {
  reachable <- reachable_bounds(problem)
  if (nrow(reachable) == 0) {
    return(encoded)
  }
  traits <- checked(core_describe(compile_problem(problem)), problem)
  roots <- problem$model$states[traits$square_root]
  if (!all(reachable$pushes_back & reachable$state %in% roots)) {
    encoded$ranges <- lapply(encoded$states, `[[`, "range")
    encoded$states <- lapply(encoded$states, utils::modifyList, list(lower = -Inf, upper = Inf))
  }
  encoded
}
