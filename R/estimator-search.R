# The search for the peaks of the approximate likelihood. It uses no random numbers.

# A climb is anchored afresh after a move of at most this on the search scale, so many times.
climb_radius <- 3
most_climbs <- 10
# Other starts lie up to this many standard errors from the first peak.
start_spread <- 6
most_starts <- 8
fewest_starts <- 2
# The starts share about this many nodes, times their states and the parameters.
search_budget <- 2e4
# So many peaks are kept, as long as they are within this of the highest.
most_peaks <- 4
kept_fall <- 6
# If a variance costs this much to do without, no peak lies that way.
hopeless_fall <- 30

#' The peaks of the approximate likelihood, the highest first
#' @inheritParams new_objective
#' @param also `NULL`, or a numeric vector on the working scale: one more start.
#' @return A list of points from `settle()`.
#' @noRd
find_peaks <- function(core, problem, effort, also = NULL) {
  own <- resolve_parameters(problem$model, problem$observed, fixed = problem$fixed)$values
  own <- unname(map_parameters(problem, own[problem$free], "working"))
  climb_from <- function(working) climb(anchored_point(core, problem, working, effort))
  starts <- unique(c(list(unname(working_values(problem)), own), if (!is.null(also)) list(also)))
  peaks <- distinct_peaks(lapply(starts, climb_from))
  if (length(peaks) == 0) {
    peaks <- distinct_peaks(lapply(scattered_starts(core, problem, own, effort), climb_from))
  }
  if (length(peaks) == 0) fail_search(core, problem)

  first <- settle(peaks[[1]])
  starts <- other_starts(first)
  advance <- progress_bar("Search", length(starts))
  others <- lapply(starts, function(start) {
    on.exit(advance(1))
    climb_towards(start, first)
  })
  others <- distinct_peaks(c(peaks[-1], others), known = list(peaks[[1]], first))
  others <- utils::head(merge_peaks(c(list(first), others))[-1], most_peaks)
  others <- lapply(others, function(peak) {
    peak <- climb(anchored_point(core, problem, peak$working, effort, peak))
    if (is.finite(peak$value)) settle(peak) else peak
  })
  # The approximation may flatter a far peak, so the first stays whatever its value.
  merge_peaks(c(distinct_peaks(c(list(first), others)), list(first)))
}

#' A climb from another start, which ends early if it leads nowhere or back to a known peak
#' @param start,known Points.
#' @noRd
climb_towards <- function(start, known) {
  if (any(start$held)) {
    start <- maximise(start, max((known$value - start$value) / 100, same_value), 2 * climb_radius)
    if (start$value < known$value - hopeless_fall) {
      return(start)
    }
    start <- maximise(start, same_value, climb_radius)
  }
  start$held[] <- FALSE
  rough <- maximise(start, 0.05, 2 * climb_radius)
  if (is_near(known, rough)) known else maximise(rough, same_value / 10, climb_radius)
}

#' Maximise the approximation, anchoring it afresh until the last move is short
#' @inheritParams move_point
#' @noRd
climb <- function(point) {
  for (round in seq_len(most_climbs)) {
    top <- maximise(point, radius = climb_radius)
    is_short <- max(abs(top$at - point$at)) < climb_radius / 3
    if (!is.finite(top$value) || (is_short && is_trusted(top))) break
    old <- top$objective
    fresh <- anchored_point(old$core, old$problem, top$working, old$effort, top)
    if (!is.finite(fresh$value)) break
    if (top$value < point$value + same_value) {
      return(fresh)
    }
    point <- fresh
  }
  top
}

#' Say why the approximate likelihood is nowhere finite. A particle filter can usually name the row.
#' @inheritParams tune_filters
#' @noRd
fail_search <- function(core, problem) {
  blind <- list(
    scheme = "euler", pieces = rep(1L, length(problem$observed$time)), backward = FALSE,
    follows_guide = FALSE, resampled = integer()
  )
  tuning <- at_level(blind, 2, particles = 256)
  # A blind bridge needs noise of full rank, and cannot end on an exact reading.
  if (length(exact_readings(problem$model)) == 0) {
    if (checked(core_describe(core), problem)$lacks_noise) {
      move_paths(problem, draw_initial(problem, 1, 0, 1), 0, 1)
    } else {
      checked(core_log_likelihoods(core, tuning, working_values(problem), 1, 0, 0, 1), problem)
    }
  }
  fail("convergence", c(
    "The likelihood cannot be approximated at {format_values(problem$values[problem$free])}.",
    i = "Try other values in {.arg start}, and give each state that must stay positive a bound in
         {.arg lower}."
  ))
}

#' The approximation at a problem's own parameters, with its curvature
#' @inheritParams new_objective
#' @noRd
point_of_problem <- function(core, problem, effort) {
  point <- anchored_point(core, problem, working_values(problem), effort)
  if (!is.finite(point$value)) fail_search(core, problem)
  with_curvature(point)
}

#' Drop the points that failed, repeat another or are far down, and sort the rest
#' @param peaks,known Lists of points. Of equals, the first is kept.
#' @noRd
distinct_peaks <- function(peaks, known = list()) {
  least <- max(point_values(c(peaks, known)), -Inf) - kept_fall
  kept <- list()
  for (peak in peaks) {
    is_new <- all(abs(peak$value - point_values(c(known, kept))) > same_value)
    if (peak$value > least && is_new) kept <- c(kept, list(peak))
  }
  kept[order(-point_values(kept))]
}

#' Drop the peaks that are within a standard error of an earlier one, and near it too
#' @inheritParams distinct_peaks
#' @noRd
merge_peaks <- function(peaks) {
  keep_if_apart <- function(kept, peak) {
    c(kept, if (!any(vapply(kept, is_near, TRUE, peak))) list(peak))
  }
  Reduce(keep_if_apart, peaks, list())
}

is_near <- function(peak, other) {
  move <- to_search(peak$scale, other$working) - peak$at
  sum(move * peak$information %*% move) + sum(move^2) < 1
}

#' Points spread about a peak, and with the variance in other places
#'
#' The latter hold the variances that they have taken away, until the others have made up for them.
#'
#' @inheritParams settle
#' @noRd
other_starts <- function(peak) {
  scale <- peak$scale
  problem <- peak$objective$problem
  n <- length(peak$at)
  cost <- peak$objective$pieces * n * length(problem$model$states)
  count <- min(max(search_budget %/% cost, fewest_starts), most_starts)
  centre <- pmin(pmax(peak$working, scale$low), scale$high)
  errors <- sqrt(diag(point_covariance(peak)))
  is_loose <- peak$held | centre != peak$working
  spread <- ifelse(is_loose, longest_stride, pmin(start_spread * errors, longest_stride))
  moves <- spread * scale$unit * even_moves(n, count)
  start_at <- function(at, held = logical(n)) move_point(replace(peak, "held", list(held)), at)
  starts <- lapply(asplit(centre + moves, 2), function(x) start_at(to_search(scale, c(x))))

  # A second peak often puts all the variance in the process, or all of it in the readings.
  bounds <- near_bounds(peak, Inf)
  sides <- (free_terms(problem) %in% dispersion_parameters(problem$model)) - (scale$power == 2)
  ends <- ifelse(is.na(bounds) & sides != 0, peak$at + sides * 2 * longest_stride, bounds)
  in_noise <- free_terms(problem) %in% variable_names(problem$model$noise)
  in_drift <- free_terms(problem) %in% variable_names(problem$model$drift)
  groups <- Filter(any, list(!is.na(ends) & in_noise, !is.na(ends) & !in_noise & !in_drift))
  if (checked(core_describe(peak$objective$core), problem)$n_noises == 0) groups <- list()
  # The end of a ridge says nothing of where such a peak may be.
  rest <- if (any(is_on_ridge(peak))) to_search(scale, working_values(problem)) else peak$at
  c(starts, lapply(groups, function(group) {
    start_at(ifelse(group, ends, off_bounds(scale, rest)), group)
  }))
}

#' The best few of many starts about one at which the approximation fails, on the working scale
#' @inheritParams new_objective
#' @noRd
scattered_starts <- function(core, problem, working, effort) {
  unit <- ifelse(has_bound(free_terms(problem), problem$model), 1, abs(working) / 2)
  points <- working + longest_stride * unit * even_moves(length(working), most_starts^2)
  values <- apply(points, 2, function(point) {
    unless_failed(objective_value(new_objective(core, problem, point, effort), point)) %||% NA
  })
  lapply(utils::head(order(-values, na.last = NA), fewest_starts), function(k) points[, k])
}

#' Points of the cube from -1 to 1, in mirrored pairs. Weyl's sequence is even in any dimension.
#' @param n,count Whole numbers of dimensions and of points.
#' @noRd
even_moves <- function(n, count) {
  candidates <- seq(2, 6 * n + 1)
  primes <- candidates[rowSums(outer(candidates, candidates, `%%`) == 0) == 1][seq_len(n)]
  moves <- 2 * (outer(sqrt(primes), seq_len(count / 2)) %% 1) - 1
  moves <- sign(moves) * sqrt(abs(moves))
  cbind(moves, -moves)
}
