# Walking along the profile likelihood of any function of the parameters, to where it has fallen by
# some amount. A stiff penalty holds the function near each value in turn, so every point of a walk
# has the parameters at their maximum.
#
# Steps are Newton's, in the root of the deviance, which is nearly linear (Venzon and Moolgavkar).

most_walk_steps <- 30
# The longest step on the search scale. For a quantity with no bounds it grows with the distance.
longest_stride <- 2
# A walk has arrived within this share of the root deviance. A last Newton step does the rest.
arrival_slack <- 0.03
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
  variance <- min(from$variance, 1)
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
  on_profile(maximise(from, precision, 3 * first_step, penalty, first_step), quantity)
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
  goal <- sqrt(2 * fall)
  root <- function(point) sqrt(2 * max(top$value - point$value, 0))
  precision <- fall / 2000
  limit <- quantity$limits[1 + (side > 0)]
  top <- on_profile(top, quantity)
  here <- on_profile(start, quantity)
  inside <- if (root(here) < goal) here else top
  outside <- side * Inf
  path <- list()
  level_steps <- 0
  ended <- function(end, is_sure = TRUE) list(end = end, path = path, is_sure = is_sure)
  for (step in seq_len(most_walk_steps)) {
    if (side * (inside$place - limit) >= 0 || level_steps == 2) {
      return(ended(side * Inf))
    }
    stride <- longest_stride + if (is.finite(limit)) 0 else abs(inside$place - top$place)
    place <- next_place(here, side, root(here), goal, inside$place, outside, stride)
    from <- if (root(here) < 2 * goal) here else inside
    here <- profile_point(from, quantity, place, precision)
    for (again in 1:2) {
      has_arrived <- abs(root(here) / goal - 1) < arrival_slack
      is_stride <- abs(here$place - inside$place) > 0.9 * stride || here$place == limit
      is_open <- is_stride && root(here) < goal
      fresh <- if (has_arrived || is_open) vouch(here, root(here) > 0.7 * goal)
      if (is.null(fresh)) break
      here <- profile_point(on_profile(fresh, quantity), quantity, here$place, precision)
      inside$place <- top$place
      outside <- side * Inf
    }
    path <- c(path, list(here))
    if (abs(root(here) / goal - 1) < arrival_slack) {
      return(ended(next_place(here, side, root(here), goal, inside$place, outside, stride)))
    }
    if (root(here) > goal) {
      outside <- here$place
    } else {
      rate <- max(inside$value - here$value, -side * here$slope * stride)
      is_level <- is_stride && level_strides * rate < here$value - top$value + fall
      level_steps <- is_level * (level_steps + 1)
      # Neither a cliff nor the infeasible region lets a walk arrive.
      if (side * (here$place - inside$place) < 1e-3 * abs(place - inside$place)) break
      inside <- here
    }
  }
  ended(inside$place, FALSE)
}

last_point <- function(walk) {
  if (length(walk$path) > 0) walk$path[[length(walk$path)]]
}

#' Newton's step along a profile, kept between the places that are known to be inside and outside
#' @param here A point from `on_profile()`.
#' @inheritParams walk_profile
#' @param root,goal Numbers: the root of the deviance here, and at the end.
#' @param inside,outside,stride Numbers.
#' @noRd
next_place <- function(here, side, root, goal, inside, outside, stride) {
  rate <- max(-side * here$slope, 0)
  step <- if (root > goal / 4) {
    (goal - root) * root / rate
  } else {
    # Near the top the profile is a parabola, with a slope if the top is on a bound.
    (goal^2 - root^2) / (sqrt(rate^2 + (goal^2 - root^2) / here$variance) + rate)
  }
  place <- here$place + side * min(step, stride)
  if (isTRUE(side * (place - inside) >= 0 && side * (outside - place) > 0)) {
    place
  } else if (is.finite(outside)) {
    (inside + outside) / 2
  } else {
    (inside + here$place) / 2
  }
}
