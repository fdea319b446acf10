# The objective at a run's estimate, which gives its standard errors and its intervals.

# The simulation errors aimed at: of the ends of intervals in standard errors, and of the standard
# errors relative to themselves.
end_error <- 0.07
curvature_error <- 0.04
# The curvature takes few values of the objective, so each may cost this many times as much.
curvature_budget <- 6

#' The point at an estimate, with its curvature
#' @inheritParams new_objective
#' @param sides Numeric vector: the bound that each parameter is at, as from `bound_sides()`.
#' @inheritParams new_point
#' @return A point whose `top` is the maximum nearby, of an objective that is cheap enough to
#'   profile. `relative_error` is about that of its standard errors.
#' @noRd
estimate_point <- function(core, problem, working, sides, held, effort) {
  point <- anchored_point(core, problem, working, effort)
  if (!is.finite(point$value)) fail_search(core, move_problem(problem, working))
  has_bound <- sides != 0 & is.finite(ifelse(sides < 0, point$scale$low, point$scale$high))
  point$held <- held
  point <- move_point(point, ifelse(has_bound, sides * Inf, point$at))
  if (checked(core_describe(core), problem)$is_linear_gaussian) {
    point <- with_curvature(point)
    return(c(point, list(top = maximise(point, 1e-8), relative_error = 0)))
  }
  top <- point <- with_curvature(corrected_point(point))
  first <- point$objective$sampling
  variance <- draws_needed(point, 1)
  # As in Louis' identity, the information is a mean less a variance of the draws' scores.
  spread <- variance * (1 + variance) / 2
  sampling <- with_draws(first, problem, spread / curvature_error^2, curvature_budget * draw_budget)
  for_ends <- with_draws(first, problem, variance / end_error^2)
  if (for_ends$draws > first$draws) top <- point <- corrected_point(point, sampling = for_ends)
  if (sampling$draws > for_ends$draws) point <- corrected_point(point, sampling = sampling)
  if (point$objective$sampling$draws > first$draws) point <- with_curvature(point)
  top$information <- point$information
  c(point, list(
    top = maximise(top, same_value / 4, anchor_radius),
    relative_error = sqrt(spread / point$objective$sampling$draws)
  ))
}

#' The inverse of a point's observed information on the working scale, with zeros for what is held
#'
#' It is `NULL` if the point is no maximum, as a very noisy estimate need not be.
#'
#' @inheritParams flat_parameter
#' @noRd
working_covariance <- function(point) {
  free <- !point$held
  covariance <- 0 * point$observed
  root <- tryCatch(chol(point$observed[free, free]), error = function(error) NULL)
  if (!is.null(root)) covariance[free, free] <- chol2inv(root)
  if (!is.null(root) || !any(free)) covariance / tcrossprod(search_slope(point$scale, point$working))
}

#' The likelihood intervals of some of the parameters as they were posed
#' @inheritParams start_laws
#' @inheritParams find_intervals
#' @param terms Character vector.
#' @param peaks `NULL`, or a data frame from `peak_table()`.
#' @return As from `find_intervals()`, with the `terms` that were walked and the matrix of `ends`.
#' @noRd
term_intervals <- function(run, top, terms, level, peaks) {
  problem <- run$problem
  others <- lapply(seq_len(NROW(peaks)), function(i) {
    unname(map_parameters(problem, unlist(peaks[i, free_terms(problem)]), "working"))
  })
  # Every profile is walked, since each may show the others a branch that they would miss.
  js <- seq_along(top$at)
  found <- find_intervals(top, lapply(js, parameter_quantity, scale = top$scale), level, others)
  ends <- rbind(parameter_ends(found, js), if (any(terms %in% start_terms(run$first_readings))) {
    start_ends(run, found, level)
  })
  rows <- match(terms, c(free_terms(problem), start_terms(run$first_readings)))
  c(found, list(terms = free_terms(problem), ends = ends[rows, , drop = FALSE]))
}
