# The search scale. A likelihood that has a limit at a bound is flat there in the logarithm, so an
# optimiser can neither reach the bound nor leave it. It is smooth in the distance from the bound,
# or in its square for a standard deviation. So the search scale is the working scale up to a knee,
# and that distance beyond it. An end with a knee is a face of the search's box; one without is a
# wall, far out on the working scale.

# The fall in log-likelihood, from its limit, that marks a knee.
knee_height <- 0.5
# A face is this many powers of e past its knee. What is left to gain is that much smaller.
face_depth <- 12
wall_distance <- 25
# The moves on the working scale over which a limit is looked for, and the change that is none.
ladder_rungs <- 2.5 * (-7:7)
flat_rungs <- 1e-3

#' Coordinates that suit a likelihood near one point
#'
#' @param problem List from `new_problem()`.
#' @param working Numeric vector: the free parameters, on the working scale.
#' @param errors Numeric vector: their standard errors, were the others known.
#' @param heights Function from a matrix of working values, a column each, to log-likelihoods.
#' @return A list of vectors along the free parameters: the knees `low` and `high`, infinite where
#'   there is none; the `power` of the distance below `low`; the `unit` of the working scale; and
#'   the box `lower` to `upper`.
#' @noRd
fit_coordinates <- function(problem, working, errors, heights) {
  terms <- free_terms(problem)
  model <- problem$model
  is_bounded <- unname(has_bound(terms, model))
  unit <- ifelse(is_bounded, 1, pmax(abs(working), 10 * errors))
  coordinates <- list(
    low = rep(-Inf, length(terms)), high = rep(Inf, length(terms)),
    power = 1 + terms %in% scale_parameters(model), unit = unname(unit)
  )
  # An infinite rate is the end of a ridge, and no model of its own.
  in_dynamics <- terms %in% variable_names(list(model$drift, model$noise))
  can_end <- function(bounds) is.finite(bounds[terms]) | !in_dynamics
  has_ends <- cbind(can_end(model$lower), can_end(model$upper))
  for (j in which(is_bounded)) {
    climb_ladder <- function(rungs) {
      points <- matrix(working, length(terms), length(rungs))
      points[j, ] <- working[j] + rungs
      heights(points)
    }
    # A fast rate is dear, so the upper rungs are left out if they can tell nothing.
    values <- climb_ladder(ladder_rungs[has_ends[j, 2] | ladder_rungs <= 0])
    if (!has_ends[j, 2] && !isTRUE(abs(values[length(values)] - values[1]) > knee_height)) {
      values <- c(values, climb_ladder(ladder_rungs[ladder_rungs > 0]))
    }
    if (has_ends[j, 1]) coordinates$low[j] <- working[j] + find_knee(values, coordinates$power[j])
    if (has_ends[j, 2]) coordinates$high[j] <- working[j] - find_knee(rev(values), 1)
  }
  coordinates$low <- pmin(coordinates$low, coordinates$high)
  wall <- ifelse(is_bounded, wall_distance, Inf)
  end <- function(knee, side, power) {
    ifelse(is.finite(knee), knee + side * face_depth / power, working + side * wall)
  }
  coordinates$lower <- to_search(coordinates, end(coordinates$low, -1, coordinates$power))
  coordinates$upper <- to_search(coordinates, end(coordinates$high, 1, 1))
  coordinates
}

#' Where a log-likelihood leaves its limit at the foot of the ladder, or `-Inf` if it has none
#' @param values Numeric vector: the log-likelihood at each of `ladder_rungs`.
#' @param power Number: it leaves the limit as `exp(power * rung)`.
#' @noRd
find_knee <- function(values, power) {
  foot <- which(is.finite(diff(values)))[1]
  if (!isTRUE(abs(diff(values))[foot] < flat_rungs)) {
    return(-Inf)
  }
  change <- abs(values - values[foot])
  past <- which(seq_along(values) > foot & (is.na(change) | change > knee_height))[1]
  if (is.na(past)) {
    return(max(ladder_rungs[ladder_rungs < 0]))
  }
  min(ladder_rungs[past - 1] + log(knee_height / change[past - 1]) / power, ladder_rungs[past])
}

#' The parameters that are standard deviations, in the noise or in a density
#' @inheritParams new_problem
#' @noRd
scale_parameters <- function(model) {
  spreads <- function(laws) variable_names(lapply(laws, spread_argument))
  terms <- union(
    c(variable_names(model$noise), spreads(model$observations)),
    setdiff(spreads(model$initial), variable_names(model$drift))
  )
  terms <- intersect(names(model$parameters), terms)
  terms[model$lower[terms] == 0 & model$upper[terms] == Inf]
}

#' The argument of a law at whose zero it is a point, or `NULL`
#' @param law List of `family` and `arguments`.
#' @noRd
spread_argument <- function(law) {
  if (law$family %in% c("normal", "lognormal", "student")) law$arguments[[length(law$arguments)]]
}

#' Map between the working scale and the search scale
#' @param coordinates List from `fit_coordinates()`.
#' @param x Numeric vector along the free parameters. `to_working()` takes a column per point too.
#' @noRd
to_search <- function(coordinates, x) {
  bend_knees(coordinates, bend_knees(coordinates, unname(x), "low"), "high") / coordinates$unit
}

to_working <- function(coordinates, x) {
  checked(core_unbend(coordinates, x), NULL)
}

#' The bend at the knees on one side
#' @inheritParams to_search
#' @param side String: `"low"` or `"high"`.
#' @noRd
bend_knees <- function(coordinates, x, side) {
  has <- is.finite(coordinates[[side]])
  knee <- coordinates[[side]][has]
  rate <- if (side == "low") coordinates$power[has] else -1
  x[has] <- knee + softplus(rate * (x[has] - knee)) / rate
  x
}

#' `log(1 + exp(x))`
#' @param x Numeric vector.
#' @noRd
softplus <- function(x) {
  -stats::plogis(-x, log.p = TRUE)
}

#' The derivative of the search scale in the working scale
#' @inheritParams to_search
#' @noRd
search_slope <- function(coordinates, x) {
  inner <- bend_knees(coordinates, unname(x), "low")
  stats::plogis(coordinates$power * (unname(x) - coordinates$low)) *
    stats::plogis(coordinates$high - inner) / coordinates$unit
}

#' The nearest point of the box, less a margin
#' @inheritParams to_search
#' @param margin Numeric vector.
#' @noRd
into_box <- function(coordinates, x, margin = 0) {
  pmin.int(pmax.int(x, coordinates$lower + margin), coordinates$upper - margin)
}

#' For each parameter: -1 or 1 if it is on its lower or its upper face, and otherwise 0
#' @inheritParams to_search
#' @noRd
face_side <- function(coordinates, x) {
  (x >= coordinates$upper & is.finite(coordinates$high)) -
    (x <= coordinates$lower & is.finite(coordinates$low))
}

#' The working scale itself, as coordinates
#' @param n Whole number of free parameters.
#' @noRd
working_coordinates <- function(n) {
  lapply(list(low = -Inf, high = Inf, power = 1, unit = 1, lower = -Inf, upper = Inf), rep, n)
}
