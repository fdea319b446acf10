# An optimum as a run keeps it: plain data, from which its surface can be had again.

# Other peaks are listed if they are within this fall in log-likelihood.
listed_fall <- 2

#' An optimum as plain data, with its intervals and its other peaks on the user's scale
#' @inheritParams likelihood_intervals
#' @inheritParams free_terms
#' @noRd
store_optimum <- function(optimum, problem) {
  peak <- optimum$peak
  natural <- function(working, sides) {
    values <- map_parameters(problem, working, "natural")
    ifelse(sides == 0, values, bound_on_side(free_terms(problem), sides, problem$model))
  }
  others <- Filter(function(other) other$height > optimum$height - listed_fall, optimum$others)
  peaks <- matrix(
    vapply(others, FUN.VALUE = c(0, peak$at), function(other) {
      c(optimum$height - other$height, natural(other$working, other$sides))
    }),
    ncol = length(peak$at) + 1, byrow = TRUE, dimnames = list(NULL, c("fall", free_terms(problem)))
  )
  list(
    working = point_working(peak), sides = face_side(peak$surface$coordinates, peak$at),
    surface = store_surface(peak$surface), spike = optimum$spike,
    pilot = peak$pilot[c("plan", "base", "length", "certain_bias")],
    ends = optimum$ends, rough = optimum$rough, peaks = as.data.frame(peaks)
  )
}

#' The same for a run that had no search, whose estimate may be anywhere
#' @inheritParams replicate_table
#' @inheritParams spend
#' @noRd
optimum_near <- function(run, combined, effort) {
  problem <- move_problem(run$problem, combined$working)
  core <- compile_problem(problem)
  ends <- unless_failed(find_optimum(core, problem, effort, 0.95))$ends
  surface <- unless_failed({
    point <- point_of_problem(core, problem)
    point$held <- run$held
    if (core_describe(core)$is_linear_gaussian) {
      point$surface
    } else {
      metric <- newton_gain(point, 1 / pilot_reach^2)$metric
      pilot <- run_pilot(point, usual_control, metric, Inf, effort)
      slope <- search_slope(point$surface$coordinates, combined$working)
      tilt <- pilot$score / slope - point$gradient
      point$surface$correction <- tilt_correction(point, tilt * !run$held)
      correct_curvature(point, pilot, effort)
    }
  })
  list(
    sides = run$held_sides %||% (0 * combined$working), surface = store_surface(surface),
    ends = ends %||% matrix(NA_real_, length(run$held), 2)
  )
}

#' A point of a stored optimum's surface
#' @param optimum List from `store_optimum()`.
#' @inheritParams tune_filters
#' @inheritParams new_run
#' @noRd
stored_point <- function(optimum, core, problem, working, held) {
  surface <- c(optimum$surface, list(core = core, problem = problem))
  at <- into_box(surface$coordinates, to_search(surface$coordinates, working))
  replace(surface_point(surface, at), "held", list(held))
}

#' A surface, less its handle and its problem
#' @param surface `NULL`, or a list from `fit_surface()`.
#' @noRd
store_surface <- function(surface) {
  if (!is.null(surface)) {
    kept <- intersect(c("pieces", "coordinates", "correction", "caution"), names(surface))
    c(surface[kept], list(last_whole = as.list(surface$last_whole, sorted = TRUE)))
  }
}
