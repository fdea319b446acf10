# Likelihood intervals. An end is the extreme of a function of the parameters, over the region in
# which the log-likelihood is within some fall of its top.

# One end may draw again so many times, as long as the gaps call for at most this many times the
# pieces that they do at the top. Beyond that, the last correction of the approximation stands.
most_end_anchors <- 4
affordable_growth <- 6
# An end is in doubt if its anchor's log-likelihood has a larger simulation error.
doubtful_error <- 0.5
# Another branch, or a point above the top, has to be higher by this much and by its noise.
clear_gain <- 0.02

#' The ends of some likelihood intervals
#'
#' @param top A point at the maximum, with its curvature.
#' @param quantities List from `new_quantity()`.
#' @param level Number between 0 and 1.
#' @param peaks List of numeric vectors on the working scale: the other peaks.
#' @return A list of `walks`, a matrix with a row for each quantity and a column for each side; the
#'   `top`; and `higher`, a point clearly above that or `NULL`. A walk that failed is its error.
#' @noRd
find_intervals <- function(top, quantities, level, peaks = list()) {
  fall <- stats::qchisq(level, 1) / 2
  top$held[] <- FALSE
  anchor <- anchorer(top)
  ends <- expand.grid(quantity = seq_along(quantities), side = c(-1, 1))
  advance <- progress_bar("Intervals", 2 * nrow(ends))
  walk <- function(k, start) {
    vouch <- voucher(anchor)
    quantity <- quantities[[ends$quantity[k]]]
    tryCatch(walk_profile(top, quantity, ends$side[k], fall, start, vouch), error = identity)
  }
  walks <- lapply(seq_len(nrow(ends)), function(k) {
    on.exit(advance(1))
    walk(k, top)
  })

  others <- lapply(peaks, function(working) {
    unless_failed(maximise(anchor(move_point(top, to_search(top$scale, working)))))
  })
  known <- c(others, unlist(lapply(walks, `[[`, "path"), recursive = FALSE))
  known <- Filter(function(point) isTRUE(point$value > top$value - fall), known)
  branches <- branch_starts(top, others, walks)
  for (k in seq_along(walks)) {
    advance(1)
    if (!isTRUE(is.finite(walks[[k]]$end))) next
    start <- further_start(walks[[k]], quantities[[ends$quantity[k]]], ends$side[k], known, branches)
    longer <- if (!is.null(start)) walk(k, start)
    if (isTRUE(ends$side[k] * (longer$end - walks[[k]]$end) > 0)) {
      walks[[k]] <- replace(longer, "path", list(c(walks[[k]]$path, longer$path)))
    }
  }
  list(walks = matrix(walks, ncol = 2), top = top, higher = higher_point(top, walks))
}

#' A function that puts a point on an objective which is anchored there, with values like a top's
#' @inheritParams find_intervals
#' @noRd
anchorer <- function(top) {
  reference <- NULL
  function(point) {
    old <- point$objective
    sampling <- top$objective$sampling
    if (is.null(sampling) && checked(core_describe(old$core), old$problem)$is_linear_gaussian) {
      return(point)
    }
    growth <- pieces_growth(replace(top, "working", point["working"]))
    fresh <- if (!is.null(sampling) && growth <= affordable_growth) {
      unless_failed(calibrated(corrected_point(point, draws = sampling$draws)))
    }
    if (isTRUE(fresh$value > -Inf)) {
      reference <<- reference %||% calibrated(top)
      return(shifted(fresh, top$value - reference$value))
    }
    # The correction where the old objective was anchored.
    near <- new_objective(old$core, old$problem, old$anchor, old$effort)
    correction <- objective_value(old, old$anchor) - objective_value(near, old$anchor)
    fresh <- new_objective(old$core, old$problem, point$working, old$effort)
    shifted(move_point(point, objective = fresh), correction)
  }
}

#' @inheritParams move_point
#' @param change Number to add to a point's value, and to all of its objective's.
#' @noRd
shifted <- function(point, change) {
  point$objective$offset <- point$objective$offset + change
  replace(point, "value", point$value + change)
}

#' The `vouch` of one walk. Too few effective draws mostly understate the likelihood, which matters
#' only near the end.
#' @param anchor Function from `anchorer()`.
#' @noRd
voucher <- function(anchor) {
  left <- most_end_anchors
  function(point, is_near_end) {
    if (left > 0 && !is_trusted(point, trusted_share * is_near_end)) {
      left <<- left - 1
      fresh <- anchor(point)
      if (is.finite(fresh$value)) fresh
    }
  }
}

#' Where the other branches of a profile may lie, on the search scale
#'
#' They are the other peaks, and the far ends of the walks that never fell.
#'
#' @inheritParams find_intervals
#' @param others,walks Lists of points, and of lists from `walk_profile()`.
#' @noRd
branch_starts <- function(top, others, walks) {
  open <- Filter(function(walk) isTRUE(is.infinite(walk$end)) && length(walk$path) > 0, walks)
  points <- c(others, lapply(open, function(walk) last_point(walk)))
  points <- Filter(Negate(is.null), points)
  distances <- vapply(points, function(point) sum((point$at - top$at)^2), 1)
  lapply(utils::head(points[order(-distances)], most_peaks), `[[`, "at")
}

#' A point from which a walk would get further than it did, or `NULL`
#' @param walk List from `walk_profile()`.
#' @inheritParams walk_profile
#' @param known List of points in the region.
#' @param branches List from `branch_starts()`.
#' @noRd
further_start <- function(walk, quantity, side, known, branches) {
  last <- last_point(walk)
  beyond <- side * (vapply(known, function(point) quantity$evaluate(point$at)$value, 1) - walk$end)
  if (any(beyond > 0.1 * sqrt(min(last$variance, 1)))) {
    return(known[[which.max(beyond)]])
  }
  inside <- off_bounds(last$scale, last$at)
  points <- lapply(c(branches, if (any(inside != last$at)) list(inside)), function(at) {
    start <- move_point(last, replace(at, quantity$own, last$at[quantity$own]))
    start[c("place", "slope", "variance")] <- last[c("place", "slope", "variance")]
    profile_point(start, quantity, last$place, clear_gain / 10)
  })
  gains <- vapply(points, FUN.VALUE = 1, function(point) {
    point$value - last$value - last$slope * (point$place - last$place)
  })
  if (any(gains > clear_gain, na.rm = TRUE)) points[[which.max(gains)]]
}

#' The highest point of some walks, if it is clearly above the top
#' @inheritParams branch_starts
#' @noRd
higher_point <- function(top, walks) {
  points <- unlist(lapply(walks, `[[`, "path"), recursive = FALSE)
  gains <- point_values(points) - top$value
  noise <- if (is.null(top$objective$sampling)) 0 else 5 * anchor_error
  if (any(gains > clear_gain + noise)) points[[which.max(gains)]]
}

#' Is a walk's end in doubt?
#' @inheritParams further_start
#' @noRd
is_doubtful <- function(walk) {
  last <- last_point(walk)
  is_rough <- isTRUE(last$share < trusted_share) || isTRUE(last$objective$error > doubtful_error)
  isFALSE(walk$is_sure) || (isTRUE(is.finite(walk$end)) && is_rough)
}

#' The ends of some parameters' intervals on the user's scale, as a matrix with a row each
#' @param found List from `find_intervals()`.
#' @param js Whole numbers: the parameters, in the order of its quantities.
#' @noRd
parameter_ends <- function(found, js) {
  top <- found$top
  problem <- top$objective$problem
  ends <- mapply(found$walks, c(js, js), FUN = function(walk, j) {
    end <- walk$end %||% NA_real_
    at <- into_box(top$scale, replace(top$at, j, if (is.finite(end)) end else top$at[j]))
    working <- replace(top$working, j, if (is.finite(end)) to_working(top$scale, at)[j] else end)
    map_parameters(problem, working, "natural")[[j]]
  })
  matrix(ends, ncol = 2)
}
