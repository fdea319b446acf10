# The search for the peaks of the approximate likelihood. It uses no random numbers.

# Other starts lie up to this many standard errors from the first peak, and no further than the
# longest stride on the working scale.
start_spread <- 6
longest_stride <- 2
most_starts <- 8
fewest_starts <- 2
# The starts share about this many evaluations of a node, times the cube of its states.
search_budget <- 2e4
# Peaks whose heights differ by less are one.
same_height <- 2e-3

#' The finite peaks of the approximate likelihood or, with none, those in the limit of its spike
#' @inheritParams tune_filters
#' @return A list of `peaks`; `spike`, if the limit was taken; and the parameters that it `pinned`.
#' @noRd
search_surface <- function(core, problem) {
  surface <- list(core = core, problem = problem)
  terms <- free_terms(problem)
  spike <- find_spike(problem)
  if (!is.null(spike)) {
    surface$spike <- c(spike, core = compile_problem(conditional_problem(problem, spike)))
  }
  pinned <- logical(length(terms))
  peaks <- find_peaks(surface, pinned)
  if (length(peaks) == 0) fail_search(core, problem)
  scales <- lapply(peaks, spiking_scales)
  if (any(lengths(scales) == 0)) {
    return(list(peaks = peaks[lengths(scales) == 0], pinned = pinned))
  }

  spike <- find_spike(problem, scales[[1]])
  limit <- conditional_problem(move_problem(problem, point_working(peaks[[1]])), spike)
  surface <- list(core = compile_problem(limit, attr(core, "control")), problem = limit)
  coordinates <- fit_surface(surface, working_values(limit))$coordinates
  is_scale <- terms %in% spike$scales
  faces <- to_working(coordinates, ifelse(is_scale, coordinates$lower, peaks[[1]]$at))
  surface$problem <- move_problem(limit, ifelse(is_scale, faces, working_values(limit)))
  pinned <- is_scale | terms %in% names(spike$starts)
  peaks <- find_peaks(surface, pinned)
  if (length(peaks) == 0) fail_search(core, problem)
  list(peaks = peaks, pinned = pinned, spike = spike)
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

#' The peaks of the approximate likelihood, the highest first
#' @inheritParams fit_surface
#' @param held Logical vector: the parameters that stay at the problem's values.
#' @return A list of points, each on a surface that suits it.
#' @noRd
find_peaks <- function(surface, held) {
  problem <- surface$problem
  own <- resolve_parameters(problem$model, problem$observed, fixed = problem$fixed)$values
  given <- working_values(problem)
  own <- replace(map_parameters(problem, own[problem$free], "working"), held, given[held])
  peaks <- distinct_peaks(lapply(unique(list(given, own)), climb, surface = surface, held = held))
  if (length(peaks) == 0) {
    starts <- scattered_starts(surface, own, held)
    peaks <- distinct_peaks(lapply(starts, climb, surface = surface, held = held))
  }
  if (length(peaks) == 0) {
    return(peaks)
  }
  first <- settle_afresh(peaks[[1]], held)
  climb_from <- function(at) {
    start <- surface_point(first$surface, into_box(first$surface$coordinates, at), like = first)
    maximise(first$surface, at, held, same_height / 10, first = start, known = first)
  }
  others <- lapply(other_starts(first, held), climb_from)
  faces <- near_faces(first, start_spread)
  on_faces <- lapply(which(!is.na(faces) & !first$held), function(j) {
    climb_from(move_along(first, j, faces[j], held, walk_precision)$at)
  })
  others <- distinct_peaks(c(peaks[-1], others, on_faces), known = c(peaks[1], list(first)))
  others <- lapply(others, function(peak) {
    settle_afresh(climb(surface, point_working(peak), held), held)
  })
  merge_peaks(distinct_peaks(c(list(first), others)))
}

#' Maximise from a start, fitting the surface afresh until that makes no difference
#' @inheritParams find_peaks
#' @inheritParams move_problem
#' @noRd
climb <- function(surface, working, held) {
  for (round in 1:6) {
    surface <- fit_surface(surface, working)
    start <- into_box(surface$coordinates, to_search(surface$coordinates, working))
    first <- surface_point(surface, start)
    peak <- maximise(surface, start, held, walk_precision, first = first)
    working <- point_working(peak)
    if (!isTRUE(peak$value - first$value > knee_height)) break
  }
  if (is.finite(peak$value)) maximise(surface, peak$at, held) else peak
}

#' Drop the points that failed or repeat another, and sort the rest. Of equals, the first is kept.
#' @param peaks,known Lists of points.
#' @noRd
distinct_peaks <- function(peaks, known = list()) {
  kept <- list()
  for (peak in peaks) {
    is_new <- all(abs(peak$value - peak_values(c(known, kept))) > same_height)
    if (is.finite(peak$value) && is_new) kept <- c(kept, list(peak))
  }
  kept[order(-peak_values(kept))]
}

#' Drop the peaks that have come within a standard error of an earlier one
#' @inheritParams distinct_peaks
#' @noRd
merge_peaks <- function(peaks) {
  is_near <- function(peak, other) {
    move <- to_search(peak$surface$coordinates, point_working(other)) - peak$at
    sum(move * solve(point_covariance(peak, 1, logical(length(move))), move, tol = 0)) < 1
  }
  keep_if_apart <- function(kept, peak) {
    c(kept, if (!any(vapply(kept, is_near, TRUE, peak))) list(peak))
  }
  Reduce(keep_if_apart, peaks, list())
}

peak_values <- function(peaks) {
  vapply(peaks, `[[`, 1, "value")
}

#' Starts spread about a peak, and well inside any bound that it is near
#' @inheritParams settle
#' @return A list of vectors on the search scale.
#' @noRd
other_starts <- function(peak, held) {
  coordinates <- peak$surface$coordinates
  n <- length(peak$at)
  cost <- sum(peak$surface$pieces) * n^2 * length(peak$surface$problem$model$states)^3
  count <- min(max(search_budget %/% cost, fewest_starts), most_starts)
  working <- point_working(peak)
  centre <- ifelse(held, working, pmin(pmax(working, coordinates$low), coordinates$high))
  errors <- sqrt(diag(point_covariance(peak)))
  is_loose <- peak$held | centre != working
  spread <- ifelse(is_loose, longest_stride, pmin(start_spread * errors, longest_stride)) * !held
  moves <- spread * coordinates$unit * even_moves(n, count)
  lapply(asplit(centre + moves, 2), function(x) to_search(coordinates, c(x)))
}

#' The best few of many starts about one at which the approximation fails, on the working scale
#' @inheritParams climb
#' @noRd
scattered_starts <- function(surface, working, held) {
  unit <- ifelse(has_bound(free_terms(surface$problem), surface$problem$model), 1, abs(working) / 2)
  points <- working + longest_stride * unit * (!held) * even_moves(length(working), most_starts^2)
  heights <- apply(points, 2, function(point) {
    pieces <- unless_failed(checked(core_pieces(surface$core, point), surface$problem))
    if (is.null(pieces)) NA else core_approximate(surface$core, pieces, cbind(point))
  })
  heights[!is.finite(heights)] <- NA
  best <- utils::head(order(-heights, na.last = NA), fewest_starts)
  lapply(best, function(k) points[, k])
}

#' Points of the cube from -1 to 1, in mirrored pairs. Weyl's sequence is even in any dimension.
#' @param n,count Whole numbers of dimensions and of points.
#' @noRd
even_moves <- function(n, count) {
  moves <- 2 * (outer(sqrt(first_primes(n)), seq_len(count / 2)) %% 1) - 1
  moves <- sign(moves) * sqrt(abs(moves))
  cbind(moves, -moves)
}

#' @param n Whole number.
#' @noRd
first_primes <- function(n) {
  candidates <- seq(2, 6 * n + 1)
  candidates[rowSums(outer(candidates, candidates, `%%`) == 0) == 1][seq_len(n)]
}
