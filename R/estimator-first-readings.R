# A start that is a parameter can pass through its first reading exactly. If the process can explain
# the rest, the likelihood then rises without end as that reading's error goes to zero. So such
# readings are conditioned on, and the start gets the law that they give it from a flat one, as in
# the diffuse Kalman filter.

#' The first readings that make a problem's likelihood unbounded, or `NULL` if none do
#' @inheritParams free_terms
#' @return Plain data: `cells`, a logical matrix that marks them, and `laws`, from `flat_start()`,
#'   named by state.
#' @noRd
find_first_readings <- function(problem) {
  model <- problem$model
  is_fixed <- vapply(model$initial, `[[`, "", "family") == "fixed"
  is_suspect <- function(law) {
    states <- read_states(law, model)
    length(states) > 0 && !is.null(spread_argument(law)) && all(is_fixed[states])
  }
  laws <- Filter(is_suspect, model$observations)
  scales <- lapply(model$observations, function(law) {
    terms <- intersect(free_terms(problem), variable_names(list(spread_argument(law))))
    terms[model$lower[terms] == 0]
  })
  groups <- lapply(unique(scales[names(laws)]), function(scale) {
    responses <- names(Filter(function(other) identical(other, scale), scales))
    if (length(scale) > 0 && is_unbounded(problem, scale, responses)) responses
  })
  responses <- intersect(unlist(groups), names(laws))
  if (length(responses) > 0) {
    cells <- first_cells(problem$observed, responses)
    laws <- do.call(c, lapply(responses, flat_start, problem, cells))
    list(cells = cells, laws = laws[!names(laws) %in% names(laws)[duplicated(names(laws))]])
  }
}

read_states <- function(law, model) {
  intersect(model$states, variable_names(law$arguments))
}

#' @param observed Prepared data.
#' @param responses Character vector.
#' @noRd
first_cells <- function(observed, responses) {
  is_first <- observed$time == observed$t0[observed$series]
  outer(is_first, colnames(observed$values) %in% responses, `&`) & !is.na(observed$values)
}

#' The argument that places a reading, and the reading on that argument's scale
#' @inheritParams spread_argument
#' @noRd
reading_location <- function(law) {
  law$arguments[[length(law$arguments) - 1]]
}

on_location_scale <- function(law, y) {
  if (law$family == "lognormal") call("log", y) else y
}

#' Does the likelihood rise without end as some parameters go to zero?
#' @inheritParams free_terms
#' @param scale Character vector: the parameters.
#' @param responses Character vector: those whose spread has just these.
#' @noRd
is_unbounded <- function(problem, scale, responses) {
  model <- problem$model
  observed <- problem$observed
  laws <- model$observations[responses]
  states <- unique(unlist(lapply(laws, read_states, model)))
  values <- c(replace(problem$values, names(problem$fixed), problem$fixed), some_states(model))
  rows <- seq_along(observed$time)
  evaluate <- row_evaluator(observed, replace(values, scale, 0), rows, observed$time)
  vanishes <- function(expression) all(evaluate(expression) == 0, na.rm = TRUE)
  model$noise <- lapply(model$noise, function(row) Filter(Negate(vanishes), row))
  prior_at <- function(move) {
    sum(log_prior(problem, working_values(problem) + move * free_terms(problem) %in% scale))
  }
  cells <- first_cells(observed, responses)
  readings <- observed$values[, responses, drop = FALSE]
  by_instant <- unique(stats::na.omit(cbind(number_instants(observed), c(readings))))[, 1]
  all(
    any(cells), vapply(laws, function(law) vanishes(spread_argument(law)), TRUE),
    states %in% noisy_states(model), tabulate(by_instant) <= length(states),
    prior_at(-10) - prior_at(-20) < 10 * sum(cells)
  ) && can_meet_first_readings(problem, responses)
}

some_states <- function(model) {
  stats::setNames(rep(0.5, length(model$states)), model$states)
}

#' Can the parameters take the start through all the first readings of some responses?
#' @inheritParams is_unbounded
#' @noRd
can_meet_first_readings <- function(problem, responses) {
  observed <- problem$observed
  cells <- first_cells(observed, responses)
  rows <- which(rowSums(cells) > 0)
  starts <- lapply(problem$model$initial, function(law) law$arguments$value)
  misses <- function(working) {
    values <- move_problem(problem, working)$values
    evaluate <- row_evaluator(observed, values, rows, observed$time[rows])
    unlist(lapply(responses, function(response) {
      law <- problem$model$observations[[response]]
      place <- expand_definitions(reading_location(law), Filter(Negate(is.null), starts))
      miss <- call("-", on_location_scale(law, as.symbol(response)), place)
      is_random <- any(variable_names(list(miss)) %in% problem$model$states)
      is_first <- cells[rows, colnames(observed$values) == response]
      (if (is_random) 1 + 0 * rows else evaluate(miss))[is_first]
    }))
  }
  working <- working_values(problem)
  here <- misses(working)
  slopes <- vapply(seq_along(working), FUN.VALUE = here, function(j) {
    misses(replace(working, j, working[j] + 1e-4)) - here
  })
  all(is.finite(slopes)) &&
    max(abs(qr.resid(qr(matrix(slopes, length(here))), here))) <= 1e-9 * max(abs(here), 1e-3)
}

#' The law that a response's first readings give a state, in a list named by that state
#'
#' The list is empty unless each series' start has a parameter of its own, and the reading's
#' location is linear in that state or in its logarithm. The start then stays as it is.
#'
#' @param response String.
#' @inheritParams free_terms
#' @param cells Logical matrix from `first_cells()`.
#' @return The law has its `family` and `arguments`, the `readings` that it uses, and the `terms`
#'   that it replaces, one for each series.
#' @noRd
flat_start <- function(response, problem, cells) {
  model <- problem$model
  observed <- problem$observed
  law <- model$observations[[response]]
  state <- read_states(law, model)
  rows <- which(cells[, colnames(observed$values) == response])
  terms <- if (length(state) == 1) own_starts(problem, state)
  if (is.null(terms) || !identical(observed$series[rows], seq_along(terms))) {
    return(list())
  }
  at <- function(expression, x) expand_definitions(expression, stats::setNames(list(x), state))
  place <- function(x) at(reading_location(law), x)
  evaluate <- row_evaluator(observed, problem$values, rows, observed$time[rows])
  family <- start_family(law, function(x) evaluate(place(x))[1])
  if (is.null(family)) {
    return(list())
  }
  is_logarithm <- family == "lognormal"
  points <- if (is_logarithm) exp(0:1) else c(0, 1)
  slope <- call("-", place(points[2]), place(points[1]))
  y <- on_location_scale(law, as.symbol(first_reading_name(state)))
  centre <- call("/", call("-", y, place(points[1])), slope)
  spread <- at(spread_argument(law), if (is_logarithm) call("exp", centre) else centre)
  arguments <- c(utils::head(law$arguments, -2), centre, call("/", spread, call("abs", slope)))
  stats::setNames(nm = state, list(list(
    family = family, arguments = stats::setNames(arguments, density_families[[family]]$arguments),
    readings = unname(observed$values[rows, response]), terms = terms
  )))
}

#' The family of the law that a reading gives its state, or `NULL` if it is none of the named ones
#' @inheritParams spread_argument
#' @param location Function from a value of the state to the reading's location.
#' @noRd
start_family <- function(law, location) {
  is_linear <- function(x) {
    values <- vapply(x, location, 1)
    isTRUE(abs(diff(values, differences = 2)) < 1e-9 * abs(values[2] - values[1]))
  }
  if (is_linear(c(1, 2, 3))) {
    if (law$family == "student") "student" else "normal"
  } else if (law$family != "student" && is_linear(exp(1:3))) {
    "lognormal"
  }
}

first_reading_name <- function(state) {
  paste("first reading of", state)
}

#' For each series, the free parameter that gives a state its start and does nothing else
#' @inheritParams free_terms
#' @param state String.
#' @return A character vector, or `NULL` if some series has none of its own.
#' @noRd
own_starts <- function(problem, state) {
  model <- problem$model
  elsewhere <- c(names(problem$prior$laws), variable_names(list(
    model$drift, model$noise, model$events, law_expressions(model$observations),
    law_expressions(model$initial[names(model$initial) != state]),
    law_expressions(problem$prior$laws)
  )))
  used <- variable_names(model$initial[[state]]$arguments)
  terms <- setdiff(intersect(free_terms(problem), used), elsewhere)
  here <- initial_arguments(problem, state)$value
  moves <- vapply(terms, FUN.VALUE = logical(length(here)), function(term) {
    moved <- move_problem(problem, working_values(problem) + 0.1 * (free_terms(problem) == term))
    initial_arguments(moved, state)$value != here
  })
  moves <- matrix(moves, length(here))
  if (isTRUE(all(rowSums(moves) == 1, colSums(moves) == 1))) terms[max.col(moves, "first")]
}

#' The parameters that the laws of some first readings replace
#' @param first `NULL`, or a list from `find_first_readings()`.
#' @noRd
start_terms <- function(first) {
  as.character(unlist(lapply(first$laws, `[[`, "terms")))
}

#' A request whose problem is conditional on any first readings that would make it unbounded
#' @inheritParams new_run
#' @noRd
condition_request <- function(request) {
  first <- find_first_readings(request$problem)
  c(
    replace(request, "problem", list(conditional_problem(request$problem, first))),
    if (!is.null(first)) list(posed = request$problem, first_readings = first)
  )
}

#' The problem whose likelihood is conditional on some first readings
#' @inheritParams free_terms
#' @inheritParams start_terms
#' @noRd
conditional_problem <- function(problem, first) {
  if (is.null(first)) {
    return(problem)
  }
  observed <- problem$observed
  observed$values[first$cells] <- NA
  for (state in names(first$laws)) {
    law <- first$laws[[state]]
    column <- matrix(law$readings[observed$series])
    colnames(column) <- first_reading_name(state)
    observed$values <- cbind(observed$values, column)
    problem$model$covariates <- c(problem$model$covariates, colnames(column))
    problem$model$initial[[state]] <- law[c("family", "arguments")]
  }
  problem$observed <- observed
  starts <- start_terms(first)
  problem$free[starts] <- FALSE
  problem$fixed[starts] <- problem$values[starts]
  problem
}
