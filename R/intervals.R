# Likelihood intervals, by walking along each profile of a surface.
#
# Depth is the root of twice the fall in log-likelihood. For a quadratic it is the distance from the
# top in standard errors, so it is close to linear, and the scale on which to step and interpolate.

most_walk_steps <- 40
walk_precision <- 3e-3
# A first step is far from any flat part, and needs less.
first_step_precision <- 0.015
# A walk has arrived when it is this near the depth that it wants. Newton's step does the rest.
depth_slack <- 0.05
# It has too if that step should err by less than this, judging by how the last one did.
depth_error <- 0.003
# A profile is flat once two whole strides each change it by less than this.
flat_change <- 0.005
# The surface's error is not measured at the end of a walk that stays this far inside the interval.
safe_margin <- 1
# It is measured up to this many times, until it moves the end by less than this depth.
most_measurements <- 3
trusted_change <- 0.3
# Other branches of a profile are looked for at bounds within this many standard errors, and at
# peaks within this fall in log-likelihood.
branch_distance <- 4
branch_fall <- 6
# A branch or a peak has to be higher by this much to count.
clear_gain <- 0.02

#' The ends of the likelihood intervals
#'
#' @param optimum List from `find_optimum()`.
#' @param level Number between 0 and 1.
#' @param terms Whole numbers: the free parameters.
#' @param measure `NULL` if the surface is exact, or a function of a walk's points, which gives the
#'   last of them a `value` with the true fall from the top.
#' @return A list of `ends`, on the working scale with a row per term, where a bound is infinite;
#'   which terms have an end that `is_rough`; `paths`, the points of each term's two walks; and
#'   `higher`, a point above the top or `NULL`.
#' @noRd
likelihood_intervals <- function(optimum, level, terms, measure = NULL) {
  if (!is.finite(optimum$peak$value)) {
    surface <- optimum$peak$surface
    fail_search(surface$core, move_problem(surface$problem, point_working(optimum$peak)))
  }
  is_start <- free_terms(optimum$peak$surface$problem) %in% names(optimum$spike$starts)
  depth <- stats::qnorm((1 + level) / 2)
  # Every profile is walked, since each may show the others a branch that they would miss.
  walks <- lapply(seq_along(is_start), function(j) {
    if (!is_start[j]) lapply(c(-1, 1), first_walk, optimum = optimum, j = j, depth = depth)
  })
  branches <- branch_starts(optimum, unlist(walks, recursive = FALSE))
  walks <- lapply(walks[terms], function(sides) {
    if (is.null(sides)) {
      return(rep(list(list(end = NA_real_, is_rough = FALSE)), 2))
    }
    lapply(sides, interval_end, branches, depth, measure)
  })
  paths <- lapply(walks, function(sides) c(sides[[1]]$path, sides[[2]]$path))
  points <- unlist(paths[!optimum$pinned[terms]], recursive = FALSE)
  gains <- peak_values(points) - optimum$peak$value
  list(
    ends = t(vapply(walks, function(sides) c(sides[[1]]$end, sides[[2]]$end), numeric(2))),
    is_rough = vapply(walks, function(sides) sides[[1]]$is_rough || sides[[2]]$is_rough, TRUE),
    paths = paths, higher = if (any(gains > clear_gain)) points[[which.max(gains)]]
  )
}

#' A walk from the top, along the branch of the profile that passes through it
#' @inheritParams likelihood_intervals
#' @inheritParams ridge_end
#' @inheritParams interval_end
#' @noRd
first_walk <- function(optimum, j, side, depth) {
  top <- optimum$peak
  walk_to_depth(depth = depth, list(
    top = top, j = j, side = side, path = list(), here = top, inside = top, held = optimum$pinned
  ))
}

#' One end of one interval
#'
#' The surface's error changes slowly. So it is measured where the walk ends, and the walk goes on
#' with that allowed for.
#'
#' @inheritParams likelihood_intervals
#' @param walk List from `first_walk()`.
#' @param branches List from `branch_starts()`.
#' @param depth Number: that of the end.
#' @return A list of the `end` on the working scale, the `path` of points that led there, and
#'   `is_rough` if the surface was far off on the way.
#' @noRd
interval_end <- function(walk, branches, depth, measure) {
  top <- walk$top
  j <- walk$j
  if (is.finite(walk$end)) walk <- try_branches(walk, branches, depth, measure)
  measured <- list(top)
  for (round in seq_len(if (is.null(measure)) 0 else most_measurements)) {
    if (!is_worth_measuring(walk, depth)) break
    here <- measure(c(walk$path, list(walk$last)))
    miss <- point_depth(top, here) - depth
    stays_open <- !is.finite(walk$end) & miss < 0
    if (any(stays_open, here$at[j] == top$at[j], abs(miss) < 2 * depth_slack)) break
    measured <- c(measured, list(here))
    walk <- allow_for_errors(walk, measured, depth)
    walk <- walk_to_depth(walk, depth)
    if (abs(miss) < trusted_change) break
  }
  measured <- measured[-1]
  is_rough <- any(vapply(measured, `[[`, TRUE, "is_rough"))
  list(end = walk$end, path = c(walk$path, measured), is_rough = is_rough)
}

#' A walk that has ended, carried on along a higher branch if there is one
#' @inheritParams interval_end
#' @noRd
try_branches <- function(walk, branches, depth, measure) {
  walk$branches <- branches
  branch <- higher_branch(walk)
  # Far from the top, a branch may be of the approximation's own making.
  if (is.null(branch) || (!is.null(measure) && measure(list(branch))$value < walk$here$value)) {
    return(walk)
  }
  walk[c("here", "outside")] <- list(branch, NULL)
  walk_to_depth(note_step(walk, depth), depth)
}

#' Could the surface's error at the last point of a walk move its end?
#' @inheritParams walk_to_depth
#' @noRd
is_worth_measuring <- function(walk, depth) {
  threshold <- walk$top$value - depth^2 / 2
  !is.null(walk$last) && (is.finite(walk$end) || walk$last$value <= threshold + safe_margin) &&
    unmeasured_error(walk$top, walk$last$at, depth) > profile_height_error
}

#' A walk that goes on from the last of some points whose values are true
#' @inheritParams walk_to_depth
#' @param measured List of points.
#' @noRd
allow_for_errors <- function(walk, measured, depth) {
  here <- measured[[length(measured)]]
  places <- vapply(measured, `[[`, here$at, "at")
  errors <- peak_values(measured) - surface_values(here$surface, rbind(places))
  places <- rbind(places)[walk$j, ]
  is_inside <- vapply(measured, point_depth, 1, top = walk$top) < depth
  outside <- if (!all(is_inside)) walk$side * min(walk$side * places[!is_inside])
  distances <- walk$side * places
  reach <- ifelse(is_inside & distances < min(walk$side * outside, Inf), distances, -Inf)
  walk$error <- stats::approxfun(places, errors, rule = 2, ties = mean)
  walk[c("inside", "outside", "branches")] <- list(measured[[which.max(reach)]], outside, list())
  walk$here <- here
  walk
}

#' The next point of a walk, with the surface's error added to its value and its slope
#' @inheritParams walk_to_depth
#' @inheritParams move_along
#' @noRd
walk_point <- function(walk, point, value) {
  precision <- if (length(walk$path) == 0) first_step_precision else walk_precision
  point <- move_along(point, walk$j, value, walk$held, precision)
  if (!is.null(walk$error)) {
    step <- point$surface$coordinates$steps[walk$j]
    errors <- walk$error(value + c(0, -step, step))
    point$value <- point$value + errors[1]
    point$gradient[walk$j] <- point$gradient[walk$j] + (errors[3] - errors[2]) / (2 * step)
  }
  point
}

#' @param top,point Points of one surface.
#' @noRd
point_depth <- function(top, point) {
  sqrt(2 * max(top$value - point$value, 0))
}

#' Starts for the other branches that a profile may have, on the top's search scale
#'
#' They are the other peaks, the bounds nearby, and the far ends of the walks that never fell or
#' that set out from a bound.
#'
#' @inheritParams likelihood_intervals
#' @param walks List of lists from `first_walk()`.
#' @noRd
branch_starts <- function(optimum, walks) {
  top <- optimum$peak
  peaks <- Filter(function(peak) peak$height > optimum$height - branch_fall, optimum$others)
  faces <- near_faces(top, branch_distance)
  roaming <- Filter(function(walk) !is.finite(walk$end) || top$held[walk$j], walks)
  unique(c(
    lapply(peaks, function(peak) to_search(top$surface$coordinates, peak$working)),
    lapply(which(faces != top$at & !optimum$pinned), function(j) replace(top$at, j, faces[j])),
    lapply(Filter(function(walk) length(walk$path) > 0, roaming), function(walk) walk$here$at)
  ))
}

#' Walk on to where the profile has some depth, or to the bound if it never has
#'
#' @param walk List of `top`, `j`, `side`, `held` and `branches`; the `path` so far; the point
#'   `here`; the last point `inside` the interval; any value known to be `outside`; and any
#'   `error` of the surface, as a function of the walk's parameter.
#' @inheritParams interval_end
#' @return The walk, with its `end` and its `last` point before the profile ended or became flat.
#' @noRd
walk_to_depth <- function(walk, depth) {
  j <- walk$j
  coordinates <- walk$top$surface$coordinates
  limit <- if (walk$side < 0) coordinates$lower[j] else coordinates$upper[j]
  walk[c("end", "flat_steps")] <- list(walk$side * Inf, 0)
  for (step in seq_len(most_walk_steps)) {
    if (any(walk$inside$at[j] == limit, walk$flat_steps == 2)) {
      return(walk)
    }
    value <- walk$side * min(walk$side * c(next_value(walk, depth), limit))
    last_miss <- point_depth(walk$top, walk$here) - depth
    walk$here <- walk_point(walk, if (is.finite(walk$here$value)) walk$here else walk$inside, value)
    miss <- point_depth(walk$top, walk$here) - depth
    # It has gone so far along a ridge that only the search's box could make it fall.
    if (miss < 0 && has_outgrown_faces(walk$here)) {
      return(walk)
    }
    is_pinched <- abs(walk$outside - walk$inside$at[j]) < coordinates$steps[j]
    if (any(has_arrived(miss, last_miss), is_pinched)) {
      branch <- higher_branch(walk)
      if (is.null(branch)) break
      walk[c("here", "outside")] <- list(branch, NULL)
    }
    walk <- note_step(walk, depth)
  }
  walk$path <- c(walk$path, list(walk$here))
  walk$last <- walk$here
  end <- into_box(coordinates, replace(walk$here$at, j, next_value(walk, depth)))
  walk$end <- to_working(coordinates, end)[j]
  walk
}

#' Can Newton's step finish a walk?
#' @param miss,last_miss Numbers: how far its last two points were from the depth wanted.
#' @noRd
has_arrived <- function(miss, last_miss) {
  steady <- if (is.finite(last_miss)) min((depth_error * last_miss^2)^(1 / 3), trusted_change)
  abs(miss) < max(depth_slack, steady)
}

#' A walk with its latest point put on its path, and inside or outside the interval
#' @inheritParams walk_to_depth
#' @noRd
note_step <- function(walk, depth) {
  here <- walk$here
  walk$path <- c(walk$path, list(here))
  if (point_depth(walk$top, here) > depth) {
    walk$outside <- here$at[walk$j]
    return(walk)
  }
  is_flat <- abs(here$at - walk$inside$at)[walk$j] >= longest_stride * 0.99 &&
    abs(here$value - walk$inside$value) < flat_change
  walk$flat_steps <- is_flat * (walk$flat_steps + 1)
  if (!is_flat) walk$last <- here
  walk$inside <- here
  walk
}

#' Newton's step towards a depth, kept between the points that are known to be inside and outside
#' @inheritParams walk_to_depth
#' @noRd
next_value <- function(walk, depth) {
  here <- walk$here
  outside <- walk$outside
  j <- walk$j
  side <- walk$side
  fall <- -side * here$gradient[j]
  reached <- point_depth(walk$top, here)
  step <- if (reached > depth_slack) {
    (depth - reached) * reached / max(fall, 0)
  } else if (is.finite(here$value)) {
    # At the top the profile is a parabola, with a slope if the top is on a bound.
    is_held <- replace(walk$held | face_side(here$surface$coordinates, here$at) != 0, j, FALSE)
    variance <- point_covariance(here, held = is_held)[j, j]
    sqrt((max(fall, 0) * variance)^2 + depth^2 * variance) - max(fall, 0) * variance
  }
  inside <- walk$inside$at[j]
  # Without bounds there is no natural stride, so it grows with the distance.
  stride <- longest_stride
  if (!is.finite(here$surface$coordinates$upper[j])) stride <- stride + abs(inside - walk$top$at[j])
  value <- here$at[j] + side * min(step, stride)
  is_between <- side * (value - inside) >= 0 && (is.null(outside) || side * (outside - value) > 0)
  if (isTRUE(is_between)) {
    return(value)
  }
  if (is.null(outside)) inside + side * stride else (inside + outside) / 2
}

#' A clearly higher point at the same value of the walk's parameter, or `NULL`
#' @inheritParams next_value
#' @noRd
higher_branch <- function(walk) {
  here <- walk$here
  points <- lapply(walk$branches, function(start) {
    at <- into_box(here$surface$coordinates, ifelse(here$held, here$at, start))
    first <- surface_point(here$surface, at, like = here)
    maximise(here$surface, at, here$held, walk_precision, first = first, known = here)
  })
  heights <- peak_values(points)
  if (any(heights > here$value + clear_gain)) points[[which.max(heights)]]
}
