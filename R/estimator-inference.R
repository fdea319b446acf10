# The objective at a run's estimate, which gives its standard errors and its intervals.

# Across a bending ridge, the least distance from the crest changes the curvature along it. So the
# curvature is taken where the objective is highest, less this much pull towards the estimate.
estimate_pull <- 10
# The relative error of the standard errors that is worth a warning.
doubtful_curvature <- 0.3

#' The point at an estimate, with its curvature
#' @inheritParams new_objective
#' @param sides Numeric vector: the bound that each parameter is at, as from `bound_sides()`.
#' @inheritParams new_point
#' @param known `NULL`, or a list from `peak_knowledge()`, which saves finding all that again.
#' @return A point whose `top` is the maximum nearby, of an objective that is cheap enough to
#'   profile, and has the `estimate`'s place and the `estimate_value`. `relative_error` is about
#'   that of its standard errors.
#' @noRd
estimate_point <- function(core, problem, working, sides, held, effort, known = NULL) {
  point <- if (is.null(known)) {
    approximate_estimate(core, problem, working, sides, held, effort)
  } else {
    objective <- new_objective(core, problem, unname(working), effort, known$sampling)
    at <- into_box(known$scale, ifelse(sides == 0, to_search(known$scale, working), sides * Inf))
    new_point(objective, known$scale, at, known$information, held)
  }
  if (is_linear_gaussian(core, problem)) {
    point <- with_curvature(point)
    return(c(point, list(top = maximise(point, 1e-8), relative_error = 0)))
  }
  is_ready <- !is.null(known) && !is_outgrown(point)
  top <- if (is_ready) point else corrected_point(point)
  variance <- if (is_ready && !any(held)) known$variance else draw_variance(top)
  ample <- curvature_draws(top, variance)
  pull <- function(at) {
    move <- at - point$at
    list(
      value = estimate_pull * sum(move^2) / 2, gradient = estimate_pull * move,
      information = diag(estimate_pull, length(at))
    )
  }
  crest <- maximise(ample, penalty = pull)
  crest <- with_curvature(if (step_error(crest) < corrected_bound_loss) crest else ample)
  top$information <- crest$information
  error <- curvature_noise(ample, ample$draw_variance)
  if (error > doubtful_curvature) error <- min(error, curvature_change(top, crest))
  estimate <- list(estimate = point$at, estimate_value = top$value)
  top <- c(maximise(top, same_value / 4, corrected_stride), estimate)
  c(crest, list(top = top, relative_error = error))
}

#' A point on the draws for its last curvature, with their `draw_variance`
#'
#' A few draws mostly understate a variance with heavy tails. So more draws measure it again.
#'
#' @inheritParams curvature_noise
#' @noRd
curvature_draws <- function(point, variance) {
  grow <- function(point) {
    with_ample_draws(point, variance, curvature_error, ample_budgets[["curvature"]])
  }
  ample <- grow(point)
  if (ample$objective$sampling$draws > point$objective$sampling$draws) {
    variance <- draw_variance(ample)
    if (curvature_noise(ample, variance) > sqrt(2) * curvature_error) ample <- grow(ample)
  }
  c(ample, draw_variance = variance)
}

#' The approximation at an estimate, with its curvature
#' @inheritParams estimate_point
#' @noRd
approximate_estimate <- function(core, problem, working, sides, held, effort) {
  point <- anchored_point(core, problem, working, effort)
  if (!is.finite(point$value)) fail_search(core, move_problem(problem, working))
  has_bound <- sides != 0 & is.finite(ifelse(sides < 0, point$scale$low, point$scale$high))
  point$held <- held
  with_curvature(move_point(point, ifelse(has_bound, sides * Inf, point$at)))
}

#' What the search has learnt at a corrected peak, as plain data
#' @param peak A point from `sharpen_peak()`.
#' @noRd
peak_knowledge <- function(peak) {
  c(peak[c("scale", "information")], list(
    sampling = with_draws(peak$objective$sampling, usual_draws),
    variance = draw_variance(peak, peak$errors)
  ))
}

#' About the relative error of some standard errors, from those that fewer draws give
#'
#' A variance with heavy tails makes the draws themselves overstate it.
#'
#' @param few,ample Points of two corrected objectives. The latter has its curvature.
#' @noRd
curvature_change <- function(few, ample) {
  share <- few$objective$sampling$draws / ample$objective$sampling$draws
  ratios <- diag(point_covariance(with_curvature(few))) / diag(point_covariance(ample))
  # One comparison is itself noisy, so its size counts twice.
  if (share < 1) max(abs(log(ratios)), na.rm = TRUE) * sqrt(share) else Inf
}

#' A `higher` point and the `top` that it is above, if an estimate is far below the maximum
#' @param point `NULL`, or a list from `estimate_point()`.
#' @inheritParams ubmsa
#' @noRd
stray_estimate <- function(point, tolerance) {
  top <- point$top
  allowed <- 2 + 4 * length(top$at) * tolerance^2
  if (isTRUE(top$value > top$estimate_value + allowed)) {
    list(higher = top, top = replace(top, "value", top$estimate_value))
  }
}

#' A point that holds a parameter on each ridge that has only now shown itself
#' @inheritParams flat_parameter
#' @noRd
with_ridges_held <- function(point) {
  while (!all(point$held)) {
    free <- !point$held
    least <- min(eigen(point$observed[free, free], symmetric = TRUE, only.values = TRUE)$values)
    # One that curves up so far is no ridge.
    if (is.null(flat_parameter(point)) || least < -1) break
    point$held[flat_parameter(point)] <- TRUE
  }
  point
}

#' The inverse of a point's observed information on the working scale, with zeros for what is held
#'
#' It is `NULL` if the point is no maximum, as a very noisy estimate need not be.
#'
#' @inheritParams flat_parameter
#' @inheritParams move_problem
#' @noRd
working_covariance <- function(point, working) {
  free <- !point$held
  covariance <- 0 * point$observed
  root <- tryCatch(chol(point$observed[free, free]), error = function(error) NULL)
  if (!is.null(root)) covariance[free, free] <- chol2inv(root)
  if (!is.null(root) || !any(free)) covariance / tcrossprod(search_slope(point$scale, working))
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
  others <- peak_places(problem, peaks)
  # Every profile is walked, since each may show the others a branch that they would miss.
  js <- seq_along(top$at)
  found <- find_intervals(top, lapply(js, parameter_quantity, scale = top$scale), level, others)
  ends <- rbind(parameter_ends(found, js), if (any(terms %in% start_terms(run$first_readings))) {
    start_ends(run, found, level)
  })
  rows <- match(terms, c(free_terms(problem), start_terms(run$first_readings)))
  c(found, list(terms = free_terms(problem), ends = ends[rows, , drop = FALSE]))
}
