#' Steps over which a log-likelihood changes a little, whatever the units of its parameters
#'
#' A change of about 1e-4 is far above rounding error, and small enough for finite differences.
#'
#' @param height Function of a numeric vector.
#' @param point Numeric vector.
#' @param longest Numeric vector along `point`: the longest step allowed.
#' @noRd
probe_steps <- function(height, point, longest) {
  centre <- height(point)
  probe <- function(i) {
    step <- min(1e-3 * if (point[i] == 0) 1 else abs(point[i]), longest[i])
    for (attempt in 1:30) {
      shift <- step * (seq_along(point) == i)
      change <- abs(height(point + shift) - centre) + abs(height(point - shift) - centre)
      ratio <- if (is.finite(change)) min(sqrt(1e-4 / change), 10) else 0.1
      proposed <- min(step * ratio, longest[i])
      if (abs(log(proposed / step)) < log(2)) {
        break
      }
      step <- proposed
    }
    step
  }
  vapply(seq_along(point), probe, numeric(1))
}

#' Steps for finite differences that keep well inside the bounds
#' @param surface List from `ou_surface()`.
#' @noRd
surface_steps <- function(surface) {
  room <- pmin(surface$point - surface$lower, surface$upper - surface$point)
  probe_steps(surface$height, surface$point, room / 100)
}

#' The gradient, by central differences of the fourth order
#' @inheritParams surface_steps
#' @noRd
surface_gradient <- function(surface) {
  steps <- surface_steps(surface)
  vapply(seq_along(steps), function(i) {
    at <- function(k) surface$height(surface$point + k * steps[i] * (seq_along(steps) == i))
    (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * steps[i])
  }, numeric(1))
}

#' Standard errors at a maximum, with a warning and `NA` for those that are undefined
#' @inheritParams surface_steps
#' @noRd
surface_std_errors <- function(surface) {
  std_error <- rep(NA_real_, length(surface$point))
  inner <- which(!on_boundary(surface))
  if (length(inner) == 0) {
    return(std_error)
  }
  steps <- surface_steps(surface)[inner]
  depth <- function(z) {
    -surface$height(replace(surface$point, inner, surface$point[inner] + z * steps))
  }
  information <- stats::optimHess(0 * steps, depth, control = list(ndeps = rep(0.2, length(steps))))
  # In units of the steps, a parameter that the data determine has information of about 1e-4.
  spectrum <- eigen(information, symmetric = TRUE)
  flat <- spectrum$values < 1e-10
  vectors <- spectrum$vectors
  variance <- drop(vectors[, !flat, drop = FALSE]^2 %*% (1 / spectrum$values[!flat]))
  std_error[inner] <- steps * sqrt(variance)
  loose <- inner[rowSums(vectors[, flat, drop = FALSE]^2) > 1e-3]
  if (length(loose) > 0) {
    caution("identifiability", c(
      "The data do not determine {.code {names(surface$point)[loose]}}.",
      i = "Hold a parameter with {.arg fixed}, or use more data."
    ))
  }
  replace(std_error, loose, NA)
}

#' Which parameters have their maximum on a bound? Warns of any.
#' @inheritParams surface_steps
#' @noRd
on_boundary <- function(surface) {
  point <- surface$point
  bound <- ifelse(point - surface$lower < surface$upper - point, surface$lower, surface$upper)
  peak <- surface$height(point)
  stuck <- vapply(seq_along(point), function(i) {
    nearer <- replace(point, i, (point[i] + bound[i]) / 2)
    is.finite(bound[i]) && isTRUE(surface$height(nearer) > peak - 1e-7)
  }, logical(1))
  if (any(stuck)) {
    caution("boundary", c(
      "The likelihood is highest with {.code {names(point)[stuck]}} at {?its/their} bound{?s}.",
      i = "Hold {cli::qty(sum(stuck))}{?it/them} with {.arg fixed}."
    ))
  }
  stuck
}
