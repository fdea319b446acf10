# The rows of the starts that first readings have replaced. They come from the smoother.

#' The smoother's law of each such start, on the working scale of its parameter
#' @inheritParams tune_filters
#' @param run List from `new_run()`.
#' @return A matrix with a row for each of `start_terms()`, and the columns `mean` and `sd`.
#' @noRd
start_laws <- function(run, core, working) {
  problem <- move_problem(run$problem, working)
  found <- checked(core_start_laws(core, working), problem)
  do.call(rbind, Map(function(law, state) {
    posed <- replace(run$posed, "values", problem["values"])
    posed$free <- stats::setNames(names(posed$free) %in% law$terms, names(posed$free))
    i <- match(state, posed$model$states)
    bounds <- lapply(working_bounds(state, posed$model), rep, length(law$terms))
    is_root <- core_describe(core)$square_root[i]
    # Each start is a monotone function of its parameter, which Newton's method inverts.
    place <- function(x) {
      posed$values[law$terms] <- core_coordinate(
        "natural", x, posed$model$lower[law$terms], posed$model$upper[law$terms]
      )
      value <- initial_arguments(posed, state)$value
      if (is_root) {
        sqrt(value - bounds$lower)
      } else {
        core_coordinate("working", value, bounds$lower, bounds$upper)
      }
    }
    x <- unname(working_values(posed)[law$terms])
    longest <- ifelse(has_bound(law$terms, posed$model), 1, Inf)
    for (step in seq_len(box_distance)) {
      move <- 1e-6 * pmax(abs(x), 1)
      slope <- (place(x + move) - place(x - move)) / (2 * move)
      move <- pmin(pmax((found$mean[, i] - place(x)) / slope, -longest), longest)
      x <- x + move
      if (!any(abs(move) > 1e-10 * abs(x), na.rm = TRUE)) break
    }
    cbind(mean = x, sd = found$sd[, i] / abs(slope))
  }, run$first_readings$laws, names(run$first_readings$laws)))
}

#' How the smoother's mean of each start moves with the other parameters
#' @inheritParams start_laws
#' @param steps Numeric vector: those of the differences, or zero for a parameter that is held.
#' @noRd
start_slopes <- function(run, core, working, steps) {
  here <- start_laws(run, core, working)[, "mean"]
  matrix(nrow = length(here), vapply(seq_along(working), FUN.VALUE = here, function(j) {
    if (steps[j] == 0) {
      return(0 * here)
    }
    (start_laws(run, core, replace(working, j, working[j] + steps[j]))[, "mean"] - here) / steps[j]
  }))
}

#' The laws of the starts over the region of some intervals
#'
#' A start's deviance is the smoother's own plus that of the other parameters, wherever their sum is
#' least. Those are tried at the top, and on the way from there to the end of each walk.
#'
#' @inheritParams start_laws
#' @inheritParams parameter_ends
#' @return A list of the matrices `mean` and `sd`, with a row for each start and a column for each
#'   point, and the points' `deviance`.
#' @noRd
start_region <- function(run, found) {
  top <- found$top
  points <- c(list(top), unlist(recursive = FALSE, lapply(found$walks, function(walk) {
    last <- last_point(walk)
    lapply(if (!is.null(last)) c(0.25, 0.5, 0.75), function(share) {
      move_point(last, top$at + share * (last$at - top$at))
    })
  })))
  points <- points[is.finite(point_values(points))]
  laws <- lapply(points, function(point) start_laws(run, top$objective$core, point$working))
  each <- function(name) do.call(cbind, lapply(laws, function(law) law[, name]))
  deviance <- 2 * pmax(top$value - point_values(points), 0)
  list(mean = each("mean"), sd = each("sd"), deviance = deviance)
}

#' The intervals of the starts on the user's scale, as a matrix with a row each
#' @inheritParams start_laws
#' @inheritParams parameter_ends
#' @inheritParams find_intervals
#' @noRd
start_ends <- function(run, found, level) {
  region <- start_region(run, found)
  room <- stats::qchisq(level, 1) - region$deviance
  reach <- t(t(region$sd) * sqrt(ifelse(room > 0, room, NA)))
  ends <- cbind(
    apply(region$mean - reach, 1, min, na.rm = TRUE),
    apply(region$mean + reach, 1, max, na.rm = TRUE)
  )
  terms <- rep(start_terms(run$first_readings), 2)
  model <- run$posed$model
  ends[] <- core_coordinate("natural", ends, model$lower[terms], model$upper[terms])
  ends
}
