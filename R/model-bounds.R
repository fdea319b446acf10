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

#' @inheritParams working_bounds
#' @noRd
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
