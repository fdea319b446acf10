# Walking along the profile likelihood of any function of the parameters, to where it has fallen by
# some amount. A stiff penalty holds the function near each value in turn, so every point of a walk
# has the parameters at their maximum.
#
# Steps are Newton's, in the root of the deviance, which is nearly linear (Venzon and Moolgavkar).

most_walk_steps <- 30
# A walk may cost as much as this many evaluations at the top, for each parameter and two more.
walk_evaluations <- 30
# The longest step on the search scale. For a quantity with no bounds it grows with the distance.
longest_stride <- 2
shortest_reach <- 0.01
# A walk has arrived within this share of the root deviance. A last Newton step does the rest.
arrival_slack <- 0.03
near_end <- 0.7
# The penalty's curvature, over the profile's.
penalty_stiffness <- 30
# A profile never gets there if, twice running, it would take this many more strides at its rate.
level_strides <- 10

#' A function of the parameters that can be profiled
#' @param evaluate Function from a point's `at` to a list of the quantity's `value` and `gradient`,
#'   on a scale on which a change of one is substantial.
#' @param limits Two numbers: its range in the box.
#' @param own Whole numbers: the parameters that it may take off their bounds.
#' @noRd
new_quantity <- function(evaluate, limits = c(-Inf, Inf), own = integer()) {
  list(evaluate = evaluate, limits = limits, own = own)
}

#' One parameter as such a quantity
#' @inheritParams to_search
#' @inheritParams maximise_at
#' @noRd
parameter_quantity <- function(scale, j) {
  gradient <- as.double(seq_along(scale$unit) == j)
  evaluate <- function(at) list(value = at[j], gradient = gradient)
  new_quantity(evaluate, c(scale$lower[j], scale$upper[j]), j)
}

#' A point with a quantity's `place`, and the `slope` and `variance` of its profile through there
#' @inheritParams move_point
#' @param quantity List from `new_quantity()`.
#' @noRd
on_profile <- function(point, quantity) {
  found <- quantity$evaluate(point$at)
  stays <- replace(point$held | bound_sides(point$scale, point$at) != 0, quantity$own, FALSE)
  direction <- c(point_covariance(point, stays) %*% found$gradient)
  variance <- sum(direction * found$gradient)
  point[c("place", "slope", "variance")] <-
    list(found$value, sum(direction * point$gradient) / variance, variance)
  point
}

#' The point of a profile at about some value of its quantity
#' @param from A point from `on_profile()`.
#' @inheritParams on_profile
#' @param place Number.
#' @inheritParams maximise
#' @noRd
profile_point <- function(from, quantity, place, precision) {
  move <- place - from$place
  # A steep profile that does not curve needs a stiff penalty too.
  variance <- min(from$variance, 1, if (move != 0) abs(3 * move / from$slope))
  stiffness <- penalty_stiffness / variance
  # The profile's own slope will draw the maximum back by this much.
  target <- place - (from$slope - move / from$variance) / stiffness
  penalty <- function(at) {
    found <- quantity$evaluate(at)
    miss <- found$value - target
    list(
      value = stiffness * miss^2 / 2, gradient = stiffness * miss * found$gradient,
      information = stiffness * tcrossprod(found$gradient)
    )
  }
  first_step <- max(2 * abs(move), 1)
  radius <- ifelse(is.finite(from$scale$lower), 3 * first_step, Inf)
  on_profile(maximise(from, precision, radius, penalty, first_step), quantity)
}

#' Walk to where a profile falls to some value
#'
#' @param top A point at the maximum.
#' @inheritParams on_profile
#' @param side Number: -1 or 1.
#' @param fall Number: how far below the top the walk ends.
#' @param start A point from which to set out.
#' @param vouch Function of a point on which the outcome turns, and of whether it is near the end.
#'   It gives `NULL` to accept it, or else the point from which to find it again.
#' @return A list of the `end`, which is infinite if the profile never falls so far; its `path` of
#'   points; and whether it `is_sure`, which it is not if the walk ran out of steps or of room.
#' @noRd
walk_profile <- function(top, quantity, side, fall, start = top, vouch = function(...) NULL) {
  walk <- list(
    top = on_profile(top, quantity), here = on_profile(start, quantity), quantity = quantity,
    side = side, goal = sqrt(2 * fall), limit = quantity$limits[1 + (side > 0)],
    outside = side * Inf, stride = longest_stride, reach = Inf, level_steps = 0, is_stuck = FALSE
  )
  walk$inside <- if (walked_share(walk) < 1) walk$here else walk$top
  path <- list()
  ended <- function(end, is_sure = TRUE) list(end = end, path = path, is_sure = is_sure)
  effort <- top$objective$effort
  evaluations <- walk_evaluations * (length(top$at) + 2)
  most_cost <- effort$cost + evaluations * evaluation_cost(top$objective)
  for (step in seq_len(most_walk_steps)) {
    if (side * (walk$inside$place - walk$limit) >= 0 || walk$level_steps == 2) {
      return(ended(side * Inf))
    }
    if (walk$is_stuck) {
      return(ended(walk$inside$place, FALSE))
    }
    if (effort$cost > most_cost) break
    walk <- step_along(walk, vouch)
    path <- c(path, list(walk$here))
    if (has_arrived(walk)) {
      return(ended(next_place(walk)))
    }
    walk <- narrow_bracket(walk)
  }
  # Out of work. An end that is nowhere in sight is left open, and not put where the walk stopped.
  ended(if (is_in_sight(walk)) next_place(walk) else side * Inf, FALSE)
}

#' The root of the deviance where a walk is, as a share of that at its end
#' @param walk List: the state of `walk_profile()`. It is `here`, and its end lies between the point
#'   `inside` and the place `outside`.
#' @noRd
walked_share <- function(walk) {
  sqrt(2 * max(walk$top$value - walk$here$value, 0)) / walk$goal
}

has_arrived <- function(walk) {
  abs(walked_share(walk) - 1) < arrival_slack && is_in_sight(walk)
}

is_in_sight <- function(walk) {
  step <- abs(next_place(walk) - walk$here$place)
  is.finite(walk$outside) || step < min(walk$stride, walk$reach) / 2
}

#' A walk after one more step, or a shorter one if the draws could not follow that
#' @inheritParams walked_share
#' @inheritParams maximise
#' @noRd
take_step <- function(walk, precision) {
  distance <- abs(walk$inside$place - walk$top$place)
  walk$stride <- longest_stride + if (is.finite(walk$limit)) 0 else distance
  walk$aim <- next_place(walk)
  from <- if (walked_share(walk) < 2) walk$here else walk$inside
  walk$here <- profile_point(from, walk$quantity, walk$aim, precision)
  walk$reach <- 2 * walk$reach
  # Draws that give out far below the end have left the crest, which says nothing of the profile.
  while (walk$here$share < spent_share && walked_share(walk) > 2 && walk$reach > shortest_reach) {
    walk$reach <- min(abs(walk$aim - from$place), walk$reach) / 2
    walk$aim <- from$place + sign(walk$aim - from$place) * walk$reach
    walk$here <- profile_point(from, walk$quantity, walk$aim, precision)
  }
  walk
}

#' A walk after a step that is vouched for, which `is_stride` if it went as far as a step may
#' @inheritParams walked_share
#' @inheritParams walk_profile
#' @noRd
step_along <- function(walk, vouch) {
  precision <- walk$goal^2 / if (is.null(walk$top$objective$sampling)) 4000 else 1000
  walk <- take_step(walk, precision)
  for (again in 1:2) {
    place <- walk$here$place
    walk$is_stride <- abs(place - walk$inside$place) > 0.9 * walk$stride || place == walk$limit
    is_open <- walk$is_stride && walked_share(walk) < 1
    needs_trust <- has_arrived(walk) || is_open || walk$here$share < spent_share
    fresh <- if (needs_trust) vouch(walk$here, walked_share(walk) > near_end)
    if (is.null(fresh)) break
    walk$here <- profile_point(on_profile(fresh, walk$quantity), walk$quantity, place, precision)
    # What the old objective said of the way there no longer holds.
    walk[c("inside", "outside", "reach")] <- list(walk$top, walk$side * Inf, Inf)
  }
  walk
}

#' A walk that knows its latest point to be inside or outside
#' @inheritParams walked_share
#' @noRd
narrow_bracket <- function(walk) {
  here <- walk$here
  if (walked_share(walk) > 1) {
    return(replace(walk, "outside", here$place))
  }
  inside <- walk$inside
  rate <- max(inside$value - here$value, -walk$side * here$slope * walk$stride)
  # The box ends just short of each bound. A far walk can magnify that into a fall of its own.
  pressures <- here$gradient * search_slope(here$scale, here$working)
  rate <- rate - walk$stride * sum(pmax(pressures * bound_sides(here$scale, here$at), 0))
  left <- here$value - walk$top$value + walk$goal^2 / 2
  walk$level_steps <- (walk$is_stride && level_strides * rate < left) * (walk$level_steps + 1)
  # Neither a cliff nor the infeasible region lets a walk arrive.
  walk$is_stuck <- walk$side * (here$place - inside$place) < 1e-3 * abs(walk$aim - inside$place)
  if (!walk$is_stuck) walk$inside <- here
  walk
}

last_point <- function(walk) {
  if (length(walk$path) > 0) walk$path[[length(walk$path)]]
}

#' Newton's step along a profile, kept between the places that are known to be inside and outside
#' @inheritParams walked_share
#' @noRd
next_place <- function(walk) {
  here <- walk$here
  side <- walk$side
  inside <- walk$inside$place
  root <- walked_share(walk) * walk$goal
  rate <- max(-side * here$slope, 0)
  step <- if (root > walk$goal / 4) {
    (walk$goal - root) * root / rate
  } else {
    # Near the top the profile is a parabola, with a slope if the top is on a bound.
    left <- walk$goal^2 - root^2
    left / (sqrt(rate^2 + left / here$variance) + rate)
  }
  place <- here$place + side * min(step, walk$stride, walk$reach)
  if (isTRUE(side * (place - inside) >= 0 && side * (walk$outside - place) > 0)) {
    place
  } else {
    (inside + if (is.finite(walk$outside)) walk$outside else here$place) / 2
  }
}
