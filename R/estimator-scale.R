# The search scale. A likelihood that has a limit at a bound is flat there in the logarithm, so an
# optimiser can neither reach the bound nor leave it. It is smooth in the distance from the bound,
# or in its square for a standard deviation. So the search scale is the working scale away from such
# a bound, and turns into that distance near it. The optimiser's box ends at the bound. Where the
# likelihood has no limit, the box ends far out on the working scale.

# The scale turns where the log-likelihood is this far from its limit.
turning_change <- 0.5
# A bound stands this many powers of e past the turn. What is left to gain is that much smaller.
bound_distance <- 12
box_distance <- 25
# A limit is looked for in these steps on the working scale. It is reached once a step changes the
# log-likelihood by less than the first amount, and given up once steps grow past the second.
limit_steps <- 2.5 * 1:7
limit_changes <- c(none = 1e-3, runaway = 30)

#' A search scale
#' @param low,high Numeric vectors: where it turns, on the working scale. Infinite for no turn.
#' @param power Numeric vector: that of the distance below `low`.
#' @param unit Numeric vector: that of the working scale.
#' @param lower,upper Numeric vectors: the box, on the search scale.
#' @param n Whole number of free parameters. With nothing else, it is the working scale.
#' @noRd
new_scale <- function(n, low = -Inf, high = Inf, power = 1, unit = 1, lower = -Inf, upper = Inf) {
  fields <- list(low = low, high = high, power = power, unit = unit, lower = lower, upper = upper)
  lapply(fields, function(field) rep_len(unname(field), n))
}

#' A search scale that suits a likelihood near one point
#' @param problem List from `new_problem()`.
#' @param working Numeric vector: the free parameters, on the working scale.
#' @param loglik Function of such a vector.
#' @noRd
fit_scale <- function(problem, working, loglik) {
  terms <- free_terms(problem)
  model <- problem$model
  is_bounded <- unname(has_bound(terms, model))
  scale <- new_scale(length(terms), power = 1 + terms %in% scale_parameters(model))
  # An infinite rate is the end of a ridge, and no model of its own.
  in_dynamics <- terms %in% variable_names(list(model$drift, model$noise))
  can_end <- function(bounds) is_bounded & (is.finite(bounds[terms]) | !in_dynamics)
  ends <- cbind(can_end(model$lower), can_end(model$upper))
  here <- loglik(working)
  for (j in seq_along(terms)) {
    change <- function(move) loglik(replace(working, j, working[j] + move)) - here
    if (!is_bounded[j]) scale$unit[j] <- find_unit(change, working[j])
    if (ends[j, 1]) scale$low[j] <- working[j] + find_turn(change, scale$power[j])
    if (ends[j, 2]) scale$high[j] <- working[j] - find_turn(function(move) change(-move), 1)
  }
  scale$low <- pmin(scale$low, scale$high)
  end <- function(turn, side, power) {
    far <- working + side * ifelse(is_bounded, box_distance, Inf)
    to_search(scale, ifelse(is.finite(turn), turn + side * bound_distance / power, far))
  }
  scale$lower <- end(scale$low, -1, scale$power)
  scale$upper <- end(scale$high, 1, 1)
  scale
}

#' The unit of a parameter with no bounds: its size, or ten standard errors were the others known
#' @param change Function from a move in the parameter to the change in log-likelihood.
#' @param value Number.
#' @noRd
find_unit <- function(change, value) {
  error <- if (value == 0) 0.1 else abs(value) / 10
  for (round in 1:4) {
    ratio <- 0.1 / sqrt(abs(change(0.1 * error) + change(-0.1 * error)))
    ratio <- if (is.na(ratio)) 1e-3 else min(max(ratio, 1e-3), 1e3)
    error <- error * ratio
    if (abs(log10(ratio)) < 1.5) break
  }
  max(abs(value), 10 * error)
}

#' The move at which a log-likelihood leaves the limit that it has far below, or `-Inf` with none
#' @inheritParams find_unit
#' @param power Number: it leaves the limit as `exp(power * move)`.
#' @noRd
find_turn <- function(change, power) {
  values <- values_towards_limit(change)
  steps <- abs(diff(values))
  if (!isTRUE(steps[1] < limit_changes[["none"]])) {
    return(-Inf)
  }
  moves <- c(-rev(limit_steps[seq_along(steps)]), 0, limit_steps)
  for (k in seq_along(moves)[-1]) {
    if (k > length(values)) values[k] <- change(moves[k])
    if (!isTRUE(abs(values[k] - values[1]) < turning_change)) {
      growth <- log(turning_change / abs(values[k - 1] - values[1])) / power
      return(min(moves[k - 1] + growth, moves[k]))
    }
  }
  -limit_steps[1]
}

#' A log-likelihood's changes at moves ever further down, the last first, until its course is clear
#' @inheritParams find_unit
#' @noRd
values_towards_limit <- function(change) {
  values <- 0
  for (move in -limit_steps) {
    values <- c(change(move), values)
    steps <- abs(diff(values))
    is_runaway <- steps[1] > max(limit_changes[["runaway"]], steps[-1]) && length(steps) > 1
    # Steps that leave the limit at the other bound are small too, but they grow.
    has_settled <- isTRUE(steps[1] < limit_changes[["none"]] && steps[1] <= steps[2])
    if (any(is.na(steps[1]), has_settled, is_runaway)) break
  }
  values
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

#' The parameters at whose infinity counts have no overdispersion
#' @inheritParams new_problem
#' @noRd
dispersion_parameters <- function(model) {
  variable_names(lapply(model$observations, function(law) {
    if (law$family %in% c("negbinomial", "zinegbinomial", "betabinomial")) {
      law$arguments[[if (law$family == "betabinomial") 3 else 1]]
    }
  }))
}

#' The argument of a law at whose zero it is a point, or `NULL`
#' @param law List of `family` and `arguments`.
#' @noRd
spread_argument <- function(law) {
  if (law$family %in% c("normal", "lognormal", "student")) law$arguments[[length(law$arguments)]]
}

#' Map between the working scale and the search scale
#' @param scale List from `new_scale()`.
#' @param x Numeric vector along the free parameters.
#' @noRd
to_search <- function(scale, x) {
  turn_at(turn_at(unname(x), scale$low, scale$power), scale$high, -1) / scale$unit
}

to_working <- function(scale, x) {
  x <- x * scale$unit
  x <- x - log(-expm1(x - scale$high))
  x + log(-expm1(scale$power * (scale$low - x))) / scale$power
}

#' The turn on one side, by the softplus function
#' @inheritParams to_search
#' @param turn,rate Numeric vectors. The rate is negative for a turn at the upper end.
#' @noRd
turn_at <- function(x, turn, rate) {
  has <- is.finite(turn)
  x[has] <- (turn - stats::plogis(rate * (turn - x), log.p = TRUE) / rate)[has]
  x
}

#' The derivative of the search scale in the working scale
#' @inheritParams to_search
#' @noRd
search_slope <- function(scale, x) {
  names(x) <- NULL
  power <- scale$power
  above <- (exp(power * (scale$low - scale$high)) + exp(power * (x - scale$high)))^(1 / power)
  1 / ((1 + exp(power * (scale$low - x))) * (1 + above) * scale$unit)
}

#' The nearest point of the box, less a margin
#' @inheritParams to_search
#' @param margin Numeric vector.
#' @noRd
into_box <- function(scale, x, margin = 0) {
  pmin.int(pmax.int(x, scale$lower + margin), scale$upper - margin)
}

#' For each parameter: -1 or 1 if its lower or its upper bound is active, and otherwise 0
#' @inheritParams to_search
#' @noRd
bound_sides <- function(scale, x) {
  (x >= scale$upper & is.finite(scale$high)) - (x <= scale$lower & is.finite(scale$low))
}

#' A point of the search scale, with any parameter that is near a bound moved well inside
#' @inheritParams to_search
#' @param depth Number: how many powers of e past the turn it may stay.
#' @noRd
off_bounds <- function(scale, x, depth = 1) {
  working <- to_working(scale, x)
  inside <- pmin.int(pmax.int(working, scale$low - depth / scale$power), scale$high + depth)
  ifelse(inside == working, x, to_search(scale, inside))
}
