# Depth is the root of twice the fall in log-likelihood. For a quadratic it is the distance from the
# top in standard errors, so it is close to linear, and the scale on which to step and interpolate.
depth_per_step <- 0.5
# On the working scale of a bounded parameter, as a logarithm.
longest_bounded_step <- 1.5
most_profile_steps <- 40

#' The depth of each of some log-likelihoods
#' @param loglik Numeric vector.
#' @noRd
profile_depth <- function(loglik) {
  sqrt(2 * (max(loglik) - loglik))
}

#' Map values of one parameter between the user's scale and the working scale
#' @inheritParams new_problem
#' @param term String.
#' @param x Numeric vector.
#' @inheritParams map_parameters
#' @noRd
map_term <- function(model, term, x, map) {
  terms <- rep(term, length(x))
  core_coordinate(map, x, model$lower[terms], model$upper[terms])
}

#' A walk along one side of a profile, standing at the estimate
#'
#' @inheritParams fit_run
#' @param term String.
#' @param side Number: -1 or 1.
#' @inheritParams warn_about_higher_peak
#' @inheritParams warn_about_loglik
#' @return A list of `term`, `side` and `request`; `problem`, at the last point; `points`, with the
#'   `value` and log-likelihood of each so far; `unit`, the standard error on the working scale, or
#'   one if there is none; `longest`, a step on that scale; and `held`, the bound that the term ran
#'   to, or `NA`.
#' @noRd
new_walk <- function(fit, term, side, top, request) {
  problem <- fit_problem(fit)
  model <- problem$model
  value <- problem$values[[term]]
  held <- unname(c(problem$held, numeric())[term])
  # What ran to a boundary in the fit may leave it along the profile.
  problem$free[fit$term] <- fit$term != term
  slope <- map_term(model, term, map_term(model, term, value, "working"), "slope")
  unit <- abs(fit$std.error[fit$term == term] / slope)
  is_bounded <- any(is.finite(c(model$lower[[term]], model$upper[[term]])))
  list(
    term = term, side = side, request = request, problem = problem, held = held,
    points = data.frame(value = value, top), unit = if (is.na(unit)) 1 else unit,
    longest = if (is_bounded) longest_bounded_step else Inf
  )
}

#' The walk, one point further on
#' @param walk List from `new_walk()`.
#' @param value Number: where to hold the term.
#' @noRd
extend_walk <- function(walk, value) {
  problem <- walk$problem
  problem$values[[walk$term]] <- value
  check_within_bounds(problem$values[walk$term], problem$model, "value", "argument")
  walk$problem <- maximise_others(problem, walk$request)
  point <- data.frame(value = value, measure_loglik(walk$problem, walk$request))
  walk$points <- rbind(walk$points, point)
  walk
}

#' The problem at its highest likelihood
#'
#' Only the height matters here, so a level ridge or a boundary is as good as a peak.
#'
#' @inheritParams measure_loglik
#' @noRd
maximise_others <- function(problem, request) {
  if (!any(problem$free)) {
    return(problem)
  }
  summit <- best_summit(problem, request$control, request$seed)
  if (summit$outcome == "unfinished") {
    fail("convergence", "The search found no maximum over {.code {free_terms(problem)}}.")
  }
  move_problem(problem, summit$parameters)
}

#' The points of a walk through those of the user's values that lie on its side
#' @inheritParams extend_walk
#' @inheritParams profile.ubmsa_fit
#' @noRd
walk_through <- function(walk, values) {
  values <- unique(values[sign(values - walk$points$value) == walk$side])
  Reduce(extend_walk, values[order(walk$side * values)], walk)$points
}

#' The points of a walk that goes on until the profile passes the cut-off or levels off
#' @inheritParams extend_walk
#' @inheritParams profile.ubmsa_fit
#' @noRd
walk_to_cut_off <- function(walk, level) {
  if (isTRUE(sign(walk$held - walk$points$value) == walk$side)) {
    return(walk$points)
  }
  step <- min(depth_per_step * walk$unit, walk$longest)
  failures <- list()
  for (attempt in seq_len(most_profile_steps)) {
    further <- tryCatch(step_walk(walk, step), sdebridge_error = identity)
    if (inherits(further, "error")) {
      failures <- c(failures, list(further))
      if (length(failures) == 3) break
      step <- step / 3
      next
    }
    depth <- utils::tail(profile_depth(further$points$estimate), 2)
    step <- min(step * min(depth_per_step / max(diff(depth), 0), 2), walk$longest)
    # Too long a stride would leave the crossing poorly placed.
    if (diff(depth) > 2 * depth_per_step) next
    walk <- further
    if (has_arrived(walk, level)) {
      return(walk$points)
    }
  }
  warn_about_walk(walk, failures)
  walk$points
}

#' The walk, one step further on
#' @inheritParams extend_walk
#' @param step Positive number, on the working scale.
#' @noRd
step_walk <- function(walk, step) {
  working <- utils::tail(walked_values(walk), 1) + walk$side * step * working_direction(walk)
  extend_walk(walk, map_term(walk$problem$model, walk$term, working, "natural"))
}

#' The values of a walk so far, on the working scale
#' @inheritParams extend_walk
#' @noRd
walked_values <- function(walk) {
  map_term(walk$problem$model, walk$term, walk$points$value, "working")
}

#' 1 if the term rises with its working value, and otherwise -1
#' @inheritParams extend_walk
#' @noRd
working_direction <- function(walk) {
  sign(map_term(walk$problem$model, walk$term, 0, "slope"))
}

#' Has a walk passed the cut-off, or levelled off above it?
#' @inheritParams walk_to_cut_off
#' @noRd
has_arrived <- function(walk, level) {
  depth <- utils::tail(profile_depth(walk$points$estimate), 1)
  depth > stats::qnorm((1 + level) / 2) || has_levelled_off(walk)
}

#' Have two long steps made no difference to the log-likelihood?
#' @inheritParams extend_walk
#' @noRd
has_levelled_off <- function(walk) {
  points <- utils::tail(walk$points, 3)
  span <- diff(range(utils::tail(walked_values(walk), 3)))
  # A walk away from a boundary starts level.
  has_begun <- is.na(walk$held) || diff(range(walk$points$estimate)) > 0.5
  has_begun && span >= (if (is.finite(walk$longest)) 1.9 * walk$longest else 50 * walk$unit) &&
    diff(range(points$estimate)) < 0.02 + 3 * max(points$mc.error)
}

#' Say that a walk stopped short
#' @inheritParams extend_walk
#' @param failures List of the errors met on the way.
#' @noRd
warn_about_walk <- function(walk, failures) {
  caution("profile", c(
    "The profile of {.code {walk$term}} could not be followed past
     {signif(walk$problem$values[[walk$term]], 4)}.",
    i = "To try further out, give {.arg values} to {.fn profile}."
  ), terms = walk$term, parent = if (length(failures) > 0) failures[[length(failures)]])
}
