# States and their bounds: which bounds give a state its coordinate, and which a path can reach.

#' The bounds that set a state's working coordinate
#'
#' A state that starts on a bound, or is put there, has no logarithm. It is left as it is.
#'
#' @inheritParams draw_initial_state
#' @inheritParams model_columns
#' @return A list of `lower` and `upper`.
#' @noRd
working_bounds <- function(state, model) {
  bounds <- list(lower = model$lower[[state]], upper = model$upper[[state]])
  if (is_put_on_bound(state, model)) list(lower = -Inf, upper = Inf) else bounds
}

#' Map values of a state between its own scale and its logarithm or logit, if it has one
#' @inheritParams working_bounds
#' @param x Numeric vector.
#' @param to String: `"working"` or `"natural"`.
#' @noRd
map_state <- function(model, state, x, to) {
  bounds <- lapply(working_bounds(state, model), rep, length(x))
  core_coordinate(to, c(x), bounds$lower, bounds$upper)
}

is_put_on_bound <- function(state, model) {
  values <- c(model$initial[[state]]$arguments$value, model$events[names(model$events) == state])
  constants <- Filter(function(value) length(variable_names(value)) == 0, values)
  bounds <- c(model$lower[state], model$upper[state])
  any(vapply(constants, evaluate_expression, 1, NULL) %in% bounds)
}

#' The bounds that a path can reach in finite time
#'
#' Near such a bound, the drift of the distance's logarithm goes to minus infinity.
#'
#' @inheritParams free_terms
#' @return A data frame of `state`, `bound`, and whether the drift there `pushes_back`.
#' @noRd
reachable_bounds <- function(problem) {
  model <- problem$model
  bounds <- vapply(model$states, function(state) unlist(working_bounds(state, model)), c(0, 0))
  inside <- core_coordinate("natural", numeric(ncol(bounds)), bounds[1, ], bounds[2, ])
  inside <- stats::setNames(replace(inside, colSums(is.finite(bounds)) == 0, 1), model$states)
  ends <- which(is.finite(bounds), arr.ind = TRUE)
  rows <- seq_along(problem$observed$time)
  approach <- function(side, i) {
    inwards <- c(1, -1)[side]
    near <- function(distance) {
      states <- replace(inside, i, bounds[side, i] + inwards * distance)
      observed <- problem$observed
      evaluate <- row_evaluator(observed, c(problem$values, states), rows, observed$time)
      variance <- Reduce(`+`, lapply(model$noise[[i]], function(noise) evaluate(noise)^2), 0)
      drift <- inwards * evaluate(model$drift[[i]]) / distance
      list(drift = drift, log_drift = drift - variance / distance^2 / 2)
    }
    far <- near(1e-6 * max(abs(bounds[side, i]), 1))
    close <- near(1e-12 * max(abs(bounds[side, i]), 1))
    runs_away <- function(name, sign) sign * close[[name]] > 100 * (abs(far[[name]]) + 1e-6)
    c(any(runs_away("log_drift", -1), na.rm = TRUE), any(runs_away("drift", 1), na.rm = TRUE))
  }
  found <- vapply(seq_len(nrow(ends)), function(k) approach(ends[k, 1], ends[k, 2]), c(TRUE, TRUE))
  list2DF(list(
    state = model$states[ends[found[1, ], 2]], bound = bounds[ends][found[1, ]],
    pushes_back = found[2, found[1, ]]
  ))
}

#' Warn if an initial law reaches past its state's bounds, where the likelihood drops it
#' @param state String.
#' @inheritParams free_terms
#' @noRd
warn_about_initial_mass <- function(state, problem) {
  law <- problem$model$initial[[state]]
  if (law$family %in% c("fixed", "stationary")) {
    return(invisible())
  }
  arguments <- initial_arguments(problem, state)
  cdf <- function(bound) density_families[[law$family]]$cdf(bound[[state]], arguments)
  outside <- max(1 - cdf(problem$model$upper) + cdf(problem$model$lower))
  if (isTRUE(outside > 0.001)) {
    caution("initial", c(
      "The initial law of {.code {state}} puts {signif(100 * outside, 2)}% of its mass out of
       bounds.",
      i = "The likelihood counts that part as impossible. Choose a law within the bounds."
    ))
  }
}

#' The arguments of a state's initial law, with `n` values for each series
#' @inheritParams warn_about_initial_mass
#' @param earlier List of such values of the earlier states. By default, their medians.
#' @param n Whole number.
#' @noRd
initial_arguments <- function(problem, state, earlier = median_starts(problem, state), n = 1) {
  observed <- problem$observed
  first_rows <- rep(which(!duplicated(observed$series)), each = n)
  values <- c(as.list(problem$values), earlier)
  evaluate <- row_evaluator(observed, values, first_rows, observed$t0[observed$series[first_rows]])
  lapply(problem$model$initial[[state]]$arguments, evaluate)
}

median_starts <- function(problem, state) {
  model <- problem$model
  medians <- list()
  for (earlier in model$states[seq_len(match(state, model$states) - 1)]) {
    family <- density_families[[model$initial[[earlier]]$family]]
    medians[[earlier]] <- family$quantile(0.5, initial_arguments(problem, earlier, medians))
  }
  medians
}

#' Some likely paths at a problem's parameters, or `NULL` if they cannot be had
#' @inheritParams tune_filters
#' @inheritParams uniform_draws
#' @noRd
likely_paths <- function(core, problem, seed) {
  n <- max(2, min(200, batch_values %/% length(problem$observed$time)))
  unless_failed(gaussian_draws(core, problem, n, FALSE, seed, stream_for("smoothing", 0)))
}

#' Refuse events that take the likely paths out of range
#' @inheritParams likely_paths
#' @noRd
check_likely_events <- function(core, problem, seed) {
  states <- if (length(problem$model$events) > 0) likely_paths(core, problem, seed)
  if (!is.null(states)) check_event_ranges(problem, states)
}

#' Warn of a bound in reach
#' @inheritParams likely_paths
#' @noRd
warn_about_bounds <- function(core, problem, seed) {
  reachable <- reachable_bounds(problem)
  states <- if (nrow(reachable) > 0) likely_paths(core, problem, seed)
  if (!is.null(states)) {
    Map(warn_about_bound, reachable$state, reachable$bound, list(problem), list(states))
  }
}

#' Warn if the last readings of a series do not rule out that a state has reached its bound
#' @inheritParams warn_about_initial_mass
#' @param bound Number.
#' @inheritParams check_event_ranges
#' @noRd
warn_about_bound <- function(state, bound, problem, states) {
  model <- problem$model
  observed <- problem$observed
  rows <- unique(setdiff(last_responses(observed, seq_along(observed$time)), 0))
  likely <- states[, rows, , drop = FALSE]
  # A path has to get there too, which it will not from far off.
  distances <- abs(matrix(likely[, , match(state, model$states)], nrow(states)) - bound)
  is_near <- colMeans(distances) < 3 * apply(distances, 2, stats::sd)
  gone <- likely
  gone[, , match(state, model$states)] <- bound
  odds <- readings_likelihood(problem, gone, rows) / readings_likelihood(problem, likely, rows)
  open <- rows[which(is_near & odds > 0.01)]
  if (length(open) > 0) {
    caution_now("absorbed", c(
      "The data do not rule out that {.code {state}} had reached {bound} by
       {describe_row(observed, open[1])}.",
      i = "The fit gives too little weight to the paths that do, which can bias the estimate. End
           the series at its last reading that rules this out."
    ))
  }
}

#' The density of each of some rows' readings, averaged over draws of the states
#' @inheritParams response_law
#' @noRd
readings_likelihood <- function(problem, states, rows) {
  total <- 0
  for (response in problem$model$responses) {
    law <- problem$model$observations[[response]]
    y <- rep(problem$observed$values[rows, response], each = nrow(states))
    given <- evaluate_at_draws(law$arguments, problem, states, rows)
    term <- switch(law$family,
      custom = given[[1]],
      exact = log(abs(y - given[[1]]) <= 1e-6 * abs(y)),
      suppressWarnings(density_families[[law$family]]$log_density(y, given))
    )
    # A reading whose law uses a missing one is left out too.
    earlier <- linked_responses(problem$model)[[response]]
    links <- problem$observed$values[rows, earlier, drop = FALSE]
    total <- total + ifelse(is.na(y + rep(rowSums(links), each = nrow(states))), 0, term)
  }
  colMeans(matrix(exp(total), nrow(states)))
}
