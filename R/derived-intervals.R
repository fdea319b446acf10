# The likelihood intervals of derived quantities. Each is put on a scale that suits the walks of
# `find_intervals()`: its logarithm if it keeps one sign, and in units of its usual change.

#' The ends of the intervals, as a matrix with a row for each quantity
#' @inheritParams derived_estimates
#' @inheritParams find_intervals
#' @inheritParams warn_about_loglik
#' @noRd
derived_intervals <- function(functions, fit, level, request) {
  problem <- likelihood_problem(fit)
  varies <- vapply(functions, function(each) any(attr(each, "uses") %in% free_terms(problem)), TRUE)
  ends <- matrix(vapply(functions, function(each) each(problem$values), 1), length(functions), 2)
  if (!any(varies)) {
    return(ends)
  }
  others <- peak_places(problem, fit_result(fit)$peaks)
  highest <- with_own_errors("The profiles could not be found.", likelihood_top(fit, request))
  # On a bound, a quantity such as the logarithm of that parameter is so far from its other values
  # that a walk would take its profile to be level. This costs a few hundredths in log-likelihood.
  top <- move_off_bounds(highest, 3)
  level <- stats::pchisq(stats::qchisq(level, 1) - 2 * (highest$value - top$value), 1)
  quantities <- lapply(functions[varies], derived_quantity, top)
  found <- find_intervals(top, quantities, level, others)
  sides <- rep(c(-1, 1), each = sum(varies))
  walks <- Map(settle_walk, found$walks, c(quantities, quantities), sides)
  warn_about_intervals(list(walks = walks, terms = names(quantities)))
  ends[varies, ] <- vapply(walks, function(walk) walk$natural_end %||% NA_real_, 1)
  ends
}

#' The maximum from which a fit's profiles fall
#' @inheritParams derived_intervals
#' @noRd
likelihood_top <- function(fit, request) {
  result <- fit_result(fit)
  problem <- likelihood_problem(fit)
  effort <- new_effort(
    request$seed, request$threads, request$control$max_work, result$tolerance, "inference"
  )
  free <- free_terms(problem)
  sides <- sign(c(result$bounds, numeric())[free] - problem$values[free])
  sides <- unname(replace(sides, is.na(sides), 0))
  point <- estimate_point(
    compile_problem(problem), problem, unname(working_values(problem)), sides,
    sides != 0 | free %in% result$ridge, effort, result$known
  )
  fit_top(list(problem = problem, control = result$control), point)
}

#' A derived quantity as one that can be profiled
#' @inheritParams at_bounds
#' @inheritParams find_intervals
#' @return As from `new_quantity()`, with the function `natural` from its scale to the user's, and
#'   the function `limit` that gives its value at a point with the active bounds taken exactly.
#' @noRd
derived_quantity <- function(evaluate, top) {
  problem <- top$objective$problem
  scale <- top$scale
  terms <- free_terms(problem)
  own <- which(terms %in% attr(evaluate, "uses"))
  value_at <- function(working) evaluate(move_problem(problem, working)$values)
  centre <- to_working(scale, off_bounds(scale, top$at))
  probe <- function(moves) {
    vapply(own, FUN.VALUE = moves, function(j) {
      vapply(moves, FUN.VALUE = 1, function(move) {
        working <- replace(centre, j, centre[j] + move * scale$unit[j])
        unless_failed(value_at(working)) %||% NaN
      })
    })
  }
  sign <- sign(value_at(top$working))
  far <- probe(c(-box_distance, -5, -1, 1, 5, box_distance))
  is_logged <- sign != 0 && all(sign * far >= 0, na.rm = TRUE)
  transform <- if (is_logged) function(x) sign * log(pmax(sign * x, 0)) else identity
  changes <- abs(transform(probe(c(-1, 1))) - transform(value_at(centre)))
  unit <- max(changes[is.finite(changes)], 1e-300)
  # A logarithm that changes fast still has to be followed in short steps.
  if (is_logged) unit <- min(unit, 1)

  place <- function(at) transform(value_at(to_working(scale, at))) / unit
  steps <- 1e-4 / sqrt(pmax(diag(top$information), 1))
  quantity <- new_quantity(own = own, function(at) {
    gradient <- replace(0 * at, own, vapply(own, FUN.VALUE = 1, function(j) {
      step <- min(steps[j], 1e-3 / search_curl(scale, at)[j])
      (place(replace(at, j, at[j] + step)) - place(replace(at, j, at[j] - step))) / (2 * step)
    }))
    list(value = place(at), gradient = gradient)
  })
  c(quantity, list(
    natural = function(x) if (is_logged) sign * exp(sign * x * unit) else x * unit,
    limit = function(point) {
      sides <- bound_sides(scale, point$at)
      bounds <- stats::setNames(bound_on_side(terms, sides, problem$model), terms)[sides != 0]
      at_bounds(evaluate, move_problem(problem, point$working)$values, bounds)
    }
  ))
}

#' The change in the working scale for a unit of the search scale, in units. It is large at a bound.
#' @inheritParams new_point
#' @noRd
search_curl <- function(scale, at) {
  1 / (search_slope(scale, to_working(scale, at)) * scale$unit)
}

#' A walk with its `natural_end`
#'
#' A walk also stops, without being sure, where the quantity can go no further: at a bound of the
#' parameters, or at a limit or an extreme of its own. That is then the end.
#'
#' @inheritParams further_start
#' @noRd
settle_walk <- function(walk, quantity, side) {
  if (inherits(walk, "error")) {
    return(walk)
  }
  walk$natural_end <- quantity$natural(walk$end)
  last <- last_point(walk)
  if (walk$is_sure || is.null(last)) {
    return(walk)
  }
  scale <- last$scale
  furthest <- stats::nlminb(
    last$at, function(at) -side * quantity$evaluate(at)$value,
    function(at) -side * quantity$evaluate(at)$gradient,
    lower = pmax(scale$lower, last$at - longest_stride),
    upper = pmin(scale$upper, last$at + longest_stride)
  )
  if (-furthest$objective - side * walk$end < arrival_slack / 3) {
    walk$is_sure <- TRUE
    walk$natural_end <- side * max(side * c(walk$natural_end, quantity$limit(last)))
  }
  walk
}
