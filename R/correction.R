# A correction is the measured error of the approximate likelihood near one point, `at`, on the
# search scale: its `gradient` and `hessian`. Further off it fades, and the approximation stands.

# The distance over which its slope is trusted, on the search scale; and that for its curvature, in
# standard errors, which a bending ridge soon leaves behind.
slope_reach <- 3
curvature_reach <- 4

#' @param correction `NULL`, or a list from `tilt_correction()`.
#' @inheritParams surface_values
#' @noRd
correction_values <- function(correction, points) {
  if (is.null(correction)) {
    return(0)
  }
  moves <- points - correction$at
  ones <- rep.int(1, length(correction$at))
  depths <- ones %*% (moves * correction$information %*% moves) / curvature_reach^2
  distances <- ones %*% moves^2 / slope_reach^2
  bend <- exp(-depths^2) * ones %*% (moves * correction$hessian %*% moves) / 2
  c(exp(-distances^2) * (correction$gradient %*% moves + bend))
}

#' A surface's correction, taken afresh about a point and tilted
#'
#' The tilt also shows how the error bends between the old centre and the new, as in a quasi-Newton
#' method. It counts only as far as the move stands out from the noise.
#'
#' @inheritParams point_working
#' @param tilt Numeric vector: what to add to the gradient.
#' @param error Number: its simulation error, in standard errors.
#' @noRd
tilt_correction <- function(point, tilt, error = Inf) {
  parts <- eigen(-point$hessian, symmetric = TRUE)
  information <- parts$vectors %*% (pmax(abs(parts$values), 1 / pilot_reach^2) * t(parts$vectors))
  correction <- list(
    at = point$at, gradient = tilt, hessian = 0 * information, information = information
  )
  old <- point$surface$correction
  if (is.null(old)) {
    return(correction)
  }
  coordinates <- point$surface$coordinates
  steps <- difference_steps(diag(information), coordinates)
  moves <- diag(steps, length(steps))
  rise <- correction_values(old, point$at + moves) - correction_values(old, point$at - moves)
  correction$gradient <- tilt + rise / (2 * steps)

  move <- point$at - old$at
  weighted <- c(information %*% move)
  along <- weighted / (sum(weighted * move) + (4 * error)^2 + coordinates$relative_step^2)
  correction$hessian <- old$hessian + outer(tilt, along) + outer(along, tilt) -
    sum(tilt * move) * outer(along, along)
  correction
}

#' The matrix that takes a move to how far it leaves the profile of a point's held parameters
#'
#' What is measured with those held is a function of that. So it does not tilt or bend a ridge.
#'
#' @inheritParams point_working
#' @noRd
profile_projection <- function(point) {
  projection <- diag(as.double(!point$held), length(point$held))
  projection[, point$held] <- -point_covariance(point) %*% point$hessian[, point$held]
  projection
}

#' About how much of the approximation's error the correction at a top leaves out, some way off
#'
#' The error changes over distances of about one on the search scale. So each term of its Taylor
#' series is that much smaller than the one before. The pilot's own noise adds to that, and nothing
#' was measured of a held parameter.
#'
#' @param top A point of a corrected surface.
#' @param at Numeric vector on the search scale.
#' @param depth Number: its distance from the top, in standard errors.
#' @noRd
unmeasured_error <- function(top, at, depth) {
  distance <- max(abs(at - top$at))
  if (any(top$held & at != top$at) || distance > 1) {
    return(Inf)
  }
  correction <- top$surface$correction
  covariance <- point_covariance(top)
  slope <- sqrt(sum(correction$gradient * covariance %*% correction$gradient))
  relative <- covariance %*% correction$hessian
  bend <- sqrt(abs(sum(relative * t(relative))))
  depth * (max(top$pilot$errors, 0) + slope * distance^2 + bend * depth / 2 * distance)
}
