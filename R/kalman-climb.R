#' Move a point within bounds: on the log scale for one bound, and the logit scale for two
#' @inheritParams surface_steps
#' @param shift Numeric vector along the point.
#' @noRd
shift_point <- function(surface, shift) {
  above <- surface$point - surface$lower
  below <- surface$upper - surface$point
  share <- stats::plogis(log(above / below) + shift)
  ifelse(
    is.finite(above),
    surface$lower + ifelse(is.finite(below), (above + below) * share, above * exp(shift)),
    ifelse(is.finite(below), surface$upper - below * exp(-shift), surface$point + shift)
  )
}

#' The nearest maximum
#'
#' The scales at a poor start do not suit the peak, so each round measures them again.
#'
#' @inheritParams surface_steps
#' @return `surface` with its `point` moved, and a flag `settled`.
#' @noRd
climb_surface <- function(surface) {
  origin <- numeric(length(surface$point))
  bounded <- is.finite(surface$lower) | is.finite(surface$upper)
  depth <- function(shift) {
    point <- shift_point(surface, shift)
    inside <- isTRUE(all(point > surface$lower & point < surface$upper))
    height <- if (inside) surface$height(point) else NaN
    if (is.finite(height)) -height else Inf
  }
  # Near its bound, a scale has no effect on the surface. Short rounds keep it from overshooting to
  # there, and leaps bring it back.
  reach <- ifelse(bounded, 1, Inf)
  leaps <- asplit(diag(length(origin))[bounded, , drop = FALSE] %x% c(-2^(1:4), 2^(1:4)), 1)
  for (round in 1:200) {
    steps <- probe_steps(depth, origin, reach / 100)
    best <- stats::nlminb(origin, depth, scale = 0.01 / steps, lower = -reach, upper = reach)
    shifts <- c(list(best$par), leaps)
    gains <- depth(origin) - vapply(shifts, depth, numeric(1))
    if (!isTRUE(max(gains) > 1e-9)) {
      return(c(surface, settled = TRUE))
    }
    surface$point[] <- shift_point(surface, shifts[[if (gains[1] > 1e-6) 1 else which.max(gains)]])
  }
  c(surface, settled = FALSE)
}

#' The highest of the maxima reached from several starts
#' @inheritParams surface_steps
#' @param starts List of named numeric vectors.
#' @return `surface`, with its `point` at the maximum.
#' @noRd
highest_peak <- function(surface, starts) {
  starts <- Filter(function(start) is.finite(surface$height(start)), starts)
  peaks <- lapply(starts, function(start) climb_surface(replace(surface, "point", list(start))))
  best <- peaks[[which.max(vapply(peaks, function(peak) peak$height(peak$point), numeric(1)))]]
  if (!best$settled) {
    fail("convergence", c(
      "The likelihood keeps rising, and no maximum was found.",
      i = "Try another {.arg start}, or hold a parameter with {.arg fixed}."
    ))
  }
  best
}
