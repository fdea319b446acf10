# Likelihood intervals. An end is the extreme of a function of the parameters, over the region in
# which the log-likelihood is within some fall of its top.

# One end may draw again so many times, as long as the gaps call for at most this many times the
# pieces that they do at the top. Beyond that, the last correction of the approximation stands.
most_end_anchors <- 4
affordable_growth <- 6
# The approximation scouts each walk first, if it has at most this share of the draws' steps.
scout_share <- 0.25
# An end is in doubt if its log-likelihood has a larger simulation error.
doubtful_error <- 0.5
# One end tries at most so many other branches.
most_branches <- 2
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
  # A walk along a ridge needs to know which way that runs.
  if (any(is_on_ridge(top))) {
    top <- with_curvature(replace(top, "held", list(top$held & !is_on_ridge(top))))
  }
  top$held[] <- FALSE
  ends <- expand.grid(quantity = seq_along(quantities), side = c(-1, 1))
  advance <- progress_bar("Intervals", 2 * nrow(ends))
  walk <- function(k, start) {
    vouch <- voucher(top)
    quantity <- quantities[[ends$quantity[k]]]
    tryCatch(walk_profile(top, quantity, ends$side[k], fall, start, vouch), error = identity)
  }
  scout <- unless_failed(scout_point(top))
  walks <- lapply(seq_len(nrow(ends)), function(k) {
    on.exit(advance(1))
    walk(k, scouted_start(scout, top, quantities[[ends$quantity[k]]], ends$side[k], fall))
  })

  others <- lapply(peaks, function(working) {
    unless_failed(maximise(reanchored(move_point(top, to_search(top$scale, working)), top)))
  })
  branches <- branch_points(top, others, walks, fall)
  for (k in seq_along(walks)) {
    advance(1)
    if (!isTRUE(is.finite(walks[[k]]$end))) next
    quantity <- quantities[[ends$quantity[k]]]
    for (start in unless_failed(further_starts(walks[[k]], quantity, ends$side[k], branches))) {
      longer <- walk(k, start)
      if (isTRUE(ends$side[k] * (longer$end - walks[[k]]$end) > 0)) {
        walks[[k]] <- replace(longer, "path", list(c(walks[[k]]$path, longer$path)))
      }
    }
    walks[[k]]$end <- walks[[k]]$end + recentring(top, walks[[k]], quantity)
  }
  list(walks = matrix(walks, ncol = 2), top = top, higher = higher_point(top, walks))
}

#' The approximation's maximum near a top, or `NULL` unless it has far fewer steps than the draws
#' @inheritParams find_intervals
#' @noRd
scout_point <- function(top) {
  old <- top$objective
  most_pieces <- scout_share * old$pieces * 2^(old$sampling$level %||% -Inf)
  cheap <- if (length(old$problem$observed$time) < most_pieces) {
    new_objective(old$core, old$problem, top$working, old$effort)
  }
  if (isTRUE(cheap$pieces < most_pieces)) {
    maximise(move_point(top, objective = cheap), same_value, corrected_stride)
  }
}

#' The point from which a walk sets out: where a scout's has ended, if it did, or else the top
#' @param scout `NULL`, or a point from `scout_point()`.
#' @inheritParams walk_profile
#' @noRd
scouted_start <- function(scout, top, quantity, side, fall) {
  walk <- if (isTRUE(scout$value > -Inf)) unless_failed(walk_profile(scout, quantity, side, fall))
  if (!isTRUE(walk$is_sure & is.finite(walk$end))) {
    return(top)
  }
  last <- last_point(walk)
  start <- move_point(last, last$at + top$at - scout$at, top$objective)
  if (start$value > -Inf) start else top
}

#' A point, on an objective that is anchored there and has values like a top's
#' @inheritParams move_point
#' @inheritParams find_intervals
#' @param may_draw Flag. If not, it is the approximation, corrected as at the point's old anchor.
#' @noRd
reanchored <- function(point, top, may_draw = TRUE) {
  old <- point$objective
  sampling <- top$objective$sampling
  if (is.null(sampling) && is_linear_gaussian(old$core, old$problem)) {
    return(point)
  }
  # What the top gains on the estimate is the noise of its own draws, which no others share.
  reference <- shifted(top, top$value - (top$estimate_value %||% top$value))$objective
  if (identical(old$handle, reference$handle)) old <- reference
  fresh <- if (may_draw && !is.null(sampling) && is_affordable(point, top)) {
    unless_failed(linked(
      corrected_point(point, draws = sampling$draws, level = sampling$level), reference
    ))
  }
  if (isTRUE(fresh$value > -Inf)) {
    return(fresh)
  }
  approximation <- function(working) new_objective(old$core, old$problem, working, old$effort)
  corrections <- vapply(list(old, reference), FUN.VALUE = 1, function(objective) {
    anchor <- objective$anchor
    objective_value(objective, anchor) - objective_value(approximation(anchor), anchor)
  })
  fresh <- approximation(point$working)
  # The correction may well change as much again.
  fresh$error <- sqrt(old$error^2 + diff(corrections)^2)
  shifted(move_point(point, objective = fresh), corrections[1])
}

is_affordable <- function(point, top) {
  pieces_growth(top, point$working) <= affordable_growth
}

#' The `vouch` of one walk
#'
#' Too few effective draws mostly understate the likelihood, which matters only near the end. Far
#' from their anchor, draws may also miss much that their weights do not show.
#'
#' @inheritParams find_intervals
#' @noRd
voucher <- function(top) {
  anchors <- 0
  function(point, is_near_end) {
    distance <- max(abs(point$at - to_search(point$scale, point$objective$anchor)))
    least_share <- trusted_share^(1 / max(distance - longest_stride, 1))
    if (!is_near_end) least_share <- spent_share
    if (anchors <= most_end_anchors && !is_trusted(point, least_share)) {
      anchors <<- anchors + 1
      fresh <- reanchored(point, top, anchors <= most_end_anchors)
      if (is.finite(fresh$value)) fresh
    }
  }
}

#' The points from which another branch of a profile may lead: the other peaks, and where walks end
#' @inheritParams find_intervals
#' @inheritParams walk_profile
#' @param others,walks Lists of points, and of lists from `walk_profile()`.
#' @return A list of points. Each has the `sides` of its bounds, whether it `is_apart` from the
#'   top, its `covariance`, and the `centre` and squared `radius` of its own quadratic's region.
#' @noRd
branch_points <- function(top, others, walks, fall) {
  is_open <- vapply(walks, function(walk) isTRUE(is.infinite(walk$end)), TRUE)
  points <- Map(function(point, is_apart) {
    if (!isTRUE(point$value > top$value - (1 + arrival_slack)^2 * fall)) {
      return(NULL)
    }
    sides <- bound_sides(point$scale, point$at)
    if (is_apart || any(sides != bound_sides(top$scale, top$at))) point <- with_curvature(point)
    covariance <- point_covariance(point, sides != 0)
    step <- c(covariance %*% point$gradient)
    c(point, list(
      sides = sides, is_apart = is_apart, covariance = covariance, centre = point$at + step,
      radius = max(2 * (point$value - top$value + fall) + sum(step * point$gradient), 0)
    ))
  }, c(others, lapply(walks, last_point)), c(rep(TRUE, length(others)), is_open))
  Filter(Negate(is.null), points)
}

#' The points of other branches from which a walk would get further than it did
#' @param walk List from `walk_profile()`.
#' @inheritParams walk_profile
#' @param branches List from `branch_points()`.
#' @noRd
further_starts <- function(walk, quantity, side, branches) {
  last <- last_point(walk)
  sides <- bound_sides(last$scale, last$at)
  reaches <- vapply(branches, FUN.VALUE = 1, function(point) {
    here <- quantity$evaluate(point$at)
    if (side * (here$value - walk$end) > 0.1 * sqrt(min(last$variance, 1))) {
      return(Inf)
    }
    if (!point$is_apart && all(point$sides == sides)) {
      return(-Inf)
    }
    spread <- sqrt(point$radius * sum(here$gradient * point$covariance %*% here$gradient))
    side * (here$value + sum(here$gradient * (point$centre - point$at)) - walk$end) + spread
  })
  places <- vapply(branches, function(point) quantity$evaluate(point$at)$value, 1)
  nearest <- order(-side * places)
  hopeful <- utils::head(nearest[which(reaches[nearest] > 0)], most_branches)
  Filter(Negate(is.null), lapply(hopeful, function(i) {
    if (reaches[i] == Inf) {
      return(branches[[i]])
    }
    from <- branches[[i]]
    # A branch that lies on a bound is easily left for the one that has been walked.
    from$held <- replace(from$is_apart & from$sides != 0, quantity$own, FALSE)
    from <- on_profile(from, quantity)
    point <- profile_point(from, quantity, last$place, clear_gain / 4)
    if (point$value - last$value - last$slope * (point$place - last$place) > clear_gain) point
  }))
}

#' What to add to an end that rests on the top's own draws, whose maximum is not quite the estimate
#' @inheritParams find_intervals
#' @inheritParams further_starts
#' @noRd
recentring <- function(top, walk, quantity) {
  handle <- last_point(walk)$objective$handle
  if (is.null(top$estimate) || !identical(handle, top$objective$handle)) {
    return(0)
  }
  quantity$evaluate(top$estimate)$value - quantity$evaluate(top$at)$value
}

#' The highest point of some walks, if it is clearly above the top
#' @inheritParams branch_points
#' @noRd
higher_point <- function(top, walks) {
  points <- unlist(lapply(walks, `[[`, "path"), recursive = FALSE)
  gains <- point_values(points) - top$value
  is_clear <- gains > clear_gain
  is_clear[is_clear] <- vapply(points[is_clear], FUN.VALUE = TRUE, function(point) {
    is_alike <- is.null(point$objective$sampling) == is.null(top$objective$sampling)
    noise <- 4 * value_error(point) + 2 * step_error(point)
    is_alike && point$value > top$value + clear_gain + noise
  })
  if (any(is_clear)) points[is_clear][[which.max(gains[is_clear])]]
}

#' Is a walk's end in doubt?
#' @inheritParams further_starts
#' @noRd
is_doubtful <- function(walk) {
  is_noisy <- isTRUE(is.finite(walk$end)) && !isTRUE(value_error(last_point(walk)) < doubtful_error)
  isFALSE(walk$is_sure) || is_noisy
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
