# One array of draws holds about this many numbers, however long the data.
batch_values <- 4e6

#' Prepare to draw the states at some rows, given the data
#'
#' @inheritParams current_fit
#' @inheritParams free_terms
#' @param rows Sorted integer vector: indices of the problem's rows.
#' @param type String: `"smoothed"`, `"filtered"` or `"predicted"`.
#' @param seed `NULL` for the fit's own, or a whole number.
#' @param values `NULL` to stay at the problem's parameters, or a matrix from `draw_parameters()`.
#' @param scenario Named numeric vector from `read_scenario()`, or `NULL`.
#' @param is_joint Flag: must each draw be one path through all the rows?
#' @return A list of `problem`, `rows`, `seed`, `values`, `scenario`; `is_smoothed`, along `rows`;
#'   the `legs` for the other rows, and their problem as `encoded_legs`; the
#'   `smoother` and the `filter`, each `NULL` if it is not needed; and `width`, the numbers that one
#'   draw takes.
#' @noRd
new_sampler <- function(fit, problem, rows, type, seed, values = NULL, scenario = NULL,
                        is_joint = FALSE) {
  result <- fit_result(fit)
  seed <- resolve_seed(seed %||% result$seed)
  # The estimate may be on a bound, where the filters would be tuned for none of the draws.
  if (!is.null(values)) problem <- move_problem(problem, apply(values, 1, stats::median))
  observed <- problem$observed
  instant <- c(0L, number_instants(observed))
  is_smoothed <- type == "smoothed" &
    instant[rows + 1] <= instant[last_responses(observed, rows) + 1]
  ahead <- rows[!is_smoothed]
  legs <- if (length(ahead) > 0) {
    cut_into_legs(observed, ahead, find_origins(observed, ahead, type == "predicted"))
  }
  origins <- legs$origin[!is.na(legs$origin)]
  from_ends <- all(instant[origins + 1] == instant[last_responses(observed, origins) + 1])
  # At the end of a series the smoother has the filter's law. A filter soon runs out of distinct
  # effects, and is the dearer way to get a few draws at each of many values.
  smooths_origins <- from_ends && (is_joint || length(problem$model$random) > 0 || !is.null(values))
  smoothed <- c(rows[is_smoothed], if (smooths_origins) origins)
  smoother <- if (length(smoothed) > 0) new_pass(result, problem, smoothed, seed, values)
  warn_about_mixing(smoother$tuning, smoother)
  encoded_legs <- if (!is.null(legs)) {
    future <- in_scenario(replace(problem, "observed", list(legs)), scenario)
    c(encode_problem(future), shares_noise = from_ends)
  }
  n_rows <- length(smoother$observed$time) + length(legs$time)
  list(
    problem = problem, rows = rows, seed = seed, values = values, scenario = scenario,
    is_smoothed = is_smoothed, smoother = smoother, legs = legs, encoded_legs = encoded_legs,
    filter = if (length(origins) > 0 && !smooths_origins) {
      new_pass(result, problem, origins, seed, values)
    },
    width = n_rows * max(lengths(problem$model[c("states", "responses")]))
  )
}

#' Set up a filter or a smoother over the rows of the data and some others
#' @param result List from `fit_result()`.
#' @inheritParams new_sampler
#' @return A list of `observed`, `wanted` (where `rows` are in it) and `core`. Unless the model is
#'   linear and Gaussian, it has a `tuning` and a `level` for particles, and with `values` also the
#'   `objective` that they are compared with.
#' @noRd
new_pass <- function(result, problem, rows, seed, values) {
  kept <- sort(union(which(!is.na(problem$observed$row)), rows))
  problem$observed <- take_rows(problem$observed, kept)
  core <- compile_problem(problem)
  pass <- list(observed = problem$observed, wanted = match(rows, kept), core = core)
  if (is_usual_method(result$control) && is_linear_gaussian(core, problem)) {
    return(pass)
  }
  tuning <- tune_filters(core, problem, working_values(problem), ubmsa_control(), new_effort(seed))
  is_tuned <- result$settings$bridge == tuning$scheme && is.null(result$control$levels)
  base <- if (is_tuned) result$settings$levels[1] else tuning$first_level + 1
  # Values of the parameters bring more simulation error than a level's worth of steps.
  pass$level <- if (tuning$order == 0) 0 else base + 2 + is.null(values) - tuning$order
  if (!is.null(values)) {
    tuning$centre <- unname(working_values(problem))
    pass$objective <- new_objective(core, problem, tuning$centre, new_effort(seed))
  }
  c(pass, list(tuning = tuning))
}

#' A pass with its filters tuned afresh, if a problem's parameters make the process much faster
#' @param pass List from `new_pass()`.
#' @inheritParams new_sampler
#' @noRd
suit_pass <- function(pass, problem, seed) {
  working <- working_values(problem)
  wanted <- if (!is.null(pass$objective)) objective_pieces(pass$objective, working)
  if (isTRUE(wanted > trusted_growth * pass$objective$wanted)) {
    pass$tuning <- tune_filters(pass$core, problem, working, usual_control, new_effort(seed))
    # The nodes are limited, and finer levels make up for that.
    pass$level <- max(pass$level, pass$tuning$first_level) +
      (pass$tuning$order > 0) * max(floor(log2(wanted / pass$tuning$nodes)), 0)
  }
  pass
}

#' Draws from the Gaussian approximation, as an array of draws by rows by states
#' @inheritParams tune_filters
#' @inheritParams uniform_draws
#' @param is_filtered Flag: given the data so far, or else all of it?
#' @noRd
gaussian_draws <- function(core, problem, n, is_filtered, seed, stream) {
  working <- working_values(problem)
  pieces <- checked(core_pieces(core, working), problem)
  checked(core_gaussian_draws(core, pieces, working, n, is_filtered, seed, stream), problem)
}

#' Draw the states. Unless the sampler is joint, a draw need not be one path through the rows.
#' @param sampler List from `new_sampler()`.
#' @inheritParams draw_initial
#' @return An array of draws by the sampler's rows by states.
#' @noRd
draw_states <- function(sampler, n, index) {
  states <- array(NA_real_, c(n, length(sampler$rows), length(sampler$problem$model$states)))
  smoothed <- draw_smoothed(sampler, n, index)
  if (any(sampler$is_smoothed)) {
    states[, sampler$is_smoothed, ] <- smoothed[, seq_len(sum(sampler$is_smoothed)), ]
  }
  if (!is.null(sampler$legs)) {
    paths <- draw_ahead(sampler, n, index, smoothed = smoothed)$draws
    states[, !sampler$is_smoothed, ] <- paths[, sampler$legs$requested, ]
  }
  states
}

#' Draws from a sampler's smoother, at its smoothed rows and then at any origins that it serves
#' @inheritParams draw_states
#' @noRd
draw_smoothed <- function(sampler, n, index) {
  pass <- sampler$smoother
  if (is.null(pass)) {
    return(NULL)
  }
  problem <- sampler$problem
  problem$observed <- pass$observed
  pass <- suit_pass(pass, problem, sampler$seed)
  stream <- stream_for("smoothing", index)
  draws <- if (is.null(pass$tuning)) {
    gaussian_draws(pass$core, problem, n, FALSE, sampler$seed, stream)
  } else {
    # One long chain can afford a margin on its burn-in. Hundreds of short ones cannot.
    burn_in <- pass$tuning$burn_in * (if (is.null(sampler$values)) 4 else 1) - 1
    checked(core_smooth(
      pass$core, at_level(pass$tuning, pass$level), working_values(problem), n, burn_in,
      sampler$seed, stream, draws_per_sweep(pass$tuning, 1.5)
    ), problem)[[1]]
  }
  draws[, pass$wanted, , drop = FALSE]
}

#' Move paths along a sampler's legs
#' @inheritParams draw_states
#' @inheritParams move_paths
#' @param smoothed What `draw_smoothed()` gives.
#' @return A list from `move_paths()`.
#' @noRd
draw_ahead <- function(sampler, n, index, barrier = NULL,
                       smoothed = draw_smoothed(sampler, n, index)) {
  problem <- sampler$problem
  legs <- sampler$legs
  is_initial <- is.na(legs$origin)
  starts <- array(NA_real_, c(n, length(is_initial), length(problem$model$states)))
  if (any(is_initial)) {
    problem$observed <- keep_series(problem$observed, legs$parent[is_initial])
    starts[, is_initial, ] <- draw_initial(problem, n, sampler$seed, index)
  }
  if (!all(is_initial)) {
    starts[, !is_initial, ] <- if (is.null(sampler$filter)) {
      smoothed[, sum(sampler$is_smoothed) + seq_len(sum(!is_initial)), ]
    } else {
      draw_filtered(sampler, n, index)
    }
  }
  problem$observed <- legs
  problem <- in_scenario(problem, sampler$scenario)
  move_paths(problem, starts, sampler$seed, index, barrier, sampler$encoded_legs)
}

#' Draws at the origins of the legs
#'
#' The core returns every row, so long data take several runs, and then each draw starts several
#' paths.
#'
#' @inheritParams draw_states
#' @noRd
draw_filtered <- function(sampler, n, index) {
  most_runs <- 8
  pass <- sampler$filter
  problem <- sampler$problem
  problem$observed <- pass$observed
  pass <- suit_pass(pass, problem, sampler$seed)
  width <- length(pass$observed$time) * length(problem$model$states)
  count <- min(n, max(4 * batch_values %/% width, 100))
  particles <- min(max(count, 1024), limits$particles)
  runs <- lapply(seq_len(min(ceiling(n / count), most_runs)), function(run) {
    stream <- stream_for("filtering", index * most_runs + run)
    if (is.null(pass$tuning)) {
      draws <- gaussian_draws(pass$core, problem, count, TRUE, sampler$seed, stream)
      return(matrix(draws[, pass$wanted, ], count))
    }
    tuning <- at_level(pass$tuning, pass$level, particles = particles)
    result <- checked(
      core_filter(pass$core, tuning, working_values(problem), count, sampler$seed, stream), problem
    )
    warn_about_collapse(result$effective_size, problem$observed)
    matrix(result$draws[, pass$wanted, ], count)
  })
  draws <- do.call(rbind, runs)
  draws[ceiling(seq_len(n) * as.double(nrow(draws)) / n), ]
}

#' @param effective_size Numeric vector with an element for each row.
#' @inheritParams take_rows
#' @noRd
warn_about_collapse <- function(effective_size, observed) {
  worst <- which.min(effective_size)
  if (effective_size[worst] < 10) {
    caution("mixing", c(
      "Very few particles explain {describe_row(observed, worst)}, so the result may be wrong
       there and just after.",
      i = "Check that row, or raise {.arg draws}."
    ))
  }
}
