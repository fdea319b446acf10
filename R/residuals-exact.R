# Residuals that need no weights: in a linear Gaussian model, and after an exact reading.

#' Is each reading normal, or lognormal, given all those before it?
#' @inheritParams free_terms
#' @noRd
has_normal_innovations <- function(problem) {
  families <- vapply(problem$model$observations, `[[`, "", "family")
  all(families %in% c("normal", "lognormal", "exact")) &&
    is_linear_gaussian(compile_problem(problem), problem)
}

#' The residual of each cell, for such a model
#' @inheritParams quantile_residuals
#' @noRd
normal_residuals <- function(problem, cells, seed) {
  lots <- draw_lots(length(problem$observed$time), seed)
  scores <- core_innovations(encode_problem(problem), working_values(problem), lots)
  at <- cbind(cells$row, match(cells$variable, problem$model$responses))
  scores <- checked(scores, problem)[at]
  replace(scores, is.nan(scores), NA)
}

#' Move draws of the states onto exact readings of one of them
#'
#' No draw meets such a reading, so none can be weighted by it. Each moves along the regression of
#' the other states on that one, in working coordinates, where a step is close to normal.
#'
#' @inheritParams model_columns
#' @param state String: the state that is read.
#' @param draws Array of draws by cells by states.
#' @param readings Numeric vector along the cells.
#' @param log_weights Matrix of draws by cells.
#' @noRd
condition_on_state <- function(model, state, draws, readings, log_weights) {
  n <- nrow(draws)
  map <- function(to, x, name) matrix(map_state(model, name, x, to), n)
  working <- function(name) map("working", draws[, , match(name, model$states)], name)
  each <- function(x) rep(x, each = n)
  log_weights[is.na(log_weights)] <- -Inf
  weights <- exp(log_weights - each(apply(log_weights, 2, max)))
  read <- working(state)
  centred <- weights * (read - each(colSums(weights * read) / colSums(weights)))
  misses <- map("working", each(readings), state) - read
  for (other in setdiff(model$states, state)) {
    x <- working(other)
    slopes <- colSums(centred * x) / colSums(centred * read)
    # A state that is known already tells nothing new.
    is_moved <- is.finite(slopes) & apply(read, 2, stats::sd) > 0
    moved <- map("natural", x + each(slopes) * misses, other)
    draws[, is_moved, match(other, model$states)] <- moved[, is_moved]
  }
  draws[, , match(state, model$states)] <- each(readings)
  draws
}
