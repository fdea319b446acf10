# A correction is the measured error of the approximate likelihood near one point, `at`, on the
# search scale: its `gradient` and `hessian`. Further off it fades, and the approximation stands.

most_corrections <- 12
# The longest first move, in standard errors.
first_move <- 3
# A particle filter checks a move that is this long both in standard errors and on the search
# scale.
trusted_move <- 0.7

#' Move a peak of the approximate likelihood to one of the true likelihood
#'
#' Each round measures the score, tilts the surface to agree, and maximises that. So the surface
#' decides what a noisy score cannot: which bounds are met, and how a ridge bends.
#'
#' @param peak A point at a maximum, with the `pilot` of an earlier correction if it had one.
#' @param held Logical vector: the parameters that stay.
#' @param goal Number: the simulation error to reach, in standard errors.
#' @param error Number: that of the first round.
#' @inheritParams spend
#' @return A point of the corrected surface, with the last `pilot`. It `was_firm` if the
#'   approximation's own peak was on no bound and no ridge.
#' @noRd
correct_peak <- function(peak, held, goal, effort, error = max(goal, rough_error)) {
  errors <- sqrt(diag(point_covariance(peak, held = held)))
  radius <- pmin(pmax(first_move * errors, trusted_move), longest_stride)
  move <- 0
  stays <- FALSE
  was_firm <- peak$was_firm %||% (!any(peak$held) && is.null(flat_parameter(peak, pilot_reach)))
  for (round in seq_len(most_corrections)) {
    if (!stays) measured <- measure_correction(peak, held, error, effort)
    moved <- maximise(measured$surface, peak$at, held, pull = 1 / pilot_reach^2, radius = radius)
    step <- moved$at - peak$at
    peak[c("surface", "pilot")] <- measured
    tried <- try_move(peak, moved, effort)
    distance <- tried$distance
    peak <- tried$peak
    stays <- !tried$is_taken
    if (stays) {
      radius <- pmin(radius, max(abs(step))) / 3
      next
    }
    if (sum(move * step) < 0) radius <- pmin(radius, max(abs(move))) / 2
    move <- step
    reached <- max(measured$pilot$errors)
    is_finest <- any(reached <= goal, reached > error, error == goal)
    if (is_finest && distance < goal + reached * sqrt(sum(!held))) break
    error <- if (distance < 3 * error) goal else error
  }
  replace(peak, "was_firm", was_firm)
}

#' Move a peak, unless particle filters deny the gain that a corrected surface promises
#'
#' The surface is trusted near where it was measured, so a short move is taken unchecked.
#'
#' @param moved A point of the corrected surface.
#' @inheritParams correct_peak
#' @return A list of the `peak`, whether the move `is_taken`, and its `distance` in standard errors.
#' @noRd
try_move <- function(peak, moved, effort) {
  gain <- max(moved$value - surface_values(moved$surface, cbind(peak$at)), 0)
  distance <- sqrt(2 * gain)
  is_taken <- TRUE
  if (min(max(abs(moved$at - peak$at)), distance) > trusted_move || meets_face(moved, peak)) {
    if (is.null(peak$height)) peak <- with_height(peak, effort)
    moved <- with_height(moved, effort, like = peak)
    is_taken <- !is_false_gain(moved, peak, gain)
  }
  moved$pilot <- peak$pilot
  list(peak = if (is_taken) moved else peak, is_taken = is_taken, distance = distance)
}

#' Hold what is at a bound or on a ridge of the true likelihood, and measure the rest's curvature
#' @inheritParams correct_peak
#' @inheritParams exact_peaks
#' @noRd
finish_peak <- function(peak, pinned, goal, effort) {
  pilot <- peak$pilot
  is_probe_apart <- any(off_faces(peak, pinned) != peak$at)
  # A ridge that only the correction has made may be the approximation's error in curvature.
  peak <- settle_in_place(peak, goal, if (isTRUE(peak$was_firm)) Inf else pilot_reach)
  if (!all(peak$held) && (is_probe_apart || max(pilot$errors) > goal)) {
    peak <- correct_peak(c(peak, list(pilot = pilot)), peak$held, goal, effort, goal)
    pilot <- peak$pilot
    peak <- settle_in_place(peak, goal, Inf)
  }
  surface <- correct_curvature(peak, pilot, effort)
  moved <- maximise(surface, peak$at, peak$held, pull = 1 / pilot_reach^2, radius = 1)
  peak$pilot <- pilot
  tried <- try_move(peak, settle_in_place(moved, goal), effort)
  if (tried$is_taken) {
    return(tried$peak)
  }
  # The filters have refuted the measured curvature, so the earlier one stands, but in doubt.
  peak <- hold_flat(tried$peak, pilot_reach)
  peak$surface$correction$relative_error <- 1
  peak
}

#' `settle()` for a corrected surface, which is only to be trusted nearby
#' @inheritParams correct_peak
#' @param reach Number: the standard error on the search scale past which a direction is flat, or
#'   `Inf` to hold none for that.
#' @noRd
settle_in_place <- function(peak, goal, reach = pilot_reach) {
  settled <- function() if (is.finite(reach)) hold_flat(peak, reach) else peak
  # A bound that is nearer than the pilot can tell is as good as met.
  faces <- near_faces(peak, goal / 2)
  distances <- ifelse(peak$held, NA, abs(faces - peak$at))
  if (!any(distances < 1, na.rm = TRUE)) {
    return(settled())
  }
  # One at a time, since a ridge may join two bounds that cannot both be met.
  j <- which.min(distances)
  at <- replace(peak$at, j, faces[j])
  held <- replace(peak$held, j, TRUE)
  moved <- maximise(peak$surface, at, held, pull = 1 / pilot_reach^2, radius = 1)
  if (is.finite(moved$value)) settle_in_place(moved, goal, reach) else settled()
}

#' Has a move ended on a face from well outside its knee?
#' @param moved,peak Points of one surface.
#' @noRd
meets_face <- function(moved, peak) {
  was_inside <- off_faces(peak, FALSE) == peak$at
  any(was_inside & face_side(moved$surface$coordinates, moved$at) != 0)
}

#' The surface, tilted to have the true score near a point
#' @inheritParams correct_peak
#' @inheritParams run_pilot
#' @return A list of `surface` and `pilot`.
#' @noRd
measure_correction <- function(peak, held, error, effort) {
  surface <- peak$surface
  coordinates <- surface$coordinates
  probe <- steadied(surface_point(surface, off_faces(peak, held)))
  probe$held <- held
  surface <- probe$surface
  working <- point_working(probe)
  firm <- hold_flat(probe, pilot_reach)
  metric <- newton_gain(firm, 1 / pilot_reach^2)$metric
  pilot <- run_pilot(probe, usual_control, metric, error, effort, peak$pilot)
  slope <- search_slope(coordinates, working)
  surprise <- (pilot$score / slope - probe$gradient) * !held
  # No work went into the slope along a ridge, so it counts as far as it stands out from its noise.
  for (j in which(firm$held & !held)) {
    tangent <- replace(c(point_covariance(firm) %*% probe$hessian[, j]), j, 1)
    along <- sum(tangent * surprise)
    surprise[j] <- surprise[j] - along + shrink(along, pilot_error(pilot, tangent / slope))
  }
  surprise <- c(surprise %*% profile_projection(probe))
  probe$surface$correction <- tilt_correction(probe, surprise, max(pilot$errors))
  probe$hessian <- probe$hessian + probe$surface$correction$hessian -
    correction_at(surface$correction, probe$at)$hessian
  list(surface = steadied(probe)$surface, pilot = pilot)
}

#' A point of a corrected surface that has lost no more than half of its last curvature
#'
#' Off its own ridge, a poor approximation can be flat by chance, and so can a noisy update. The
#' next step would overshoot, and take far too many chains to measure.
#'
#' @inheritParams point_working
#' @noRd
steadied <- function(point) {
  correction <- point$surface$correction
  move <- point$at - correction$at
  if (is.null(correction) || sum(move * correction$information %*% move) > 1) {
    return(point)
  }
  root <- chol(correction$information)
  scaled <- backsolve(root, t(backsolve(root, -point$hessian, transpose = TRUE)), transpose = TRUE)
  parts <- eigen(scaled, symmetric = TRUE)
  lacking <- crossprod(sqrt(pmax(0.5 - parts$values, 0)) * t(parts$vectors) %*% root)
  lacking <- lacking * min(curvature_error(point), 1)
  point$hessian <- point$hessian - lacking
  point$surface$correction$hessian <- correction$hessian - lacking
  point$surface$correction$gradient <- correction$gradient + c(lacking %*% move)
  point
}

#' A point, moved from any face to a little way outside its knee
#'
#' The score on the search scale is the more noisy the nearer the face.
#'
#' @inheritParams correct_peak
#' @noRd
off_faces <- function(peak, held) {
  coordinates <- peak$surface$coordinates
  working <- point_working(peak)
  inside <- pmin(pmax(working, coordinates$low - 1 / coordinates$power), coordinates$high + 1)
  ifelse(!held & inside != working, to_search(coordinates, inside), peak$at)
}

#' The `value`, `gradient` and `hessian` of a correction
#' @param correction `NULL`, or a list from `tilt_correction()`.
#' @inheritParams surface_point
#' @noRd
correction_at <- function(correction, at) {
  if (is.null(correction)) {
    list(value = 0, gradient = 0, hessian = 0)
  } else {
    checked(core_correction(correction, at), NULL)
  }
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
  correction$gradient <- tilt + correction_at(old, point$at)$gradient
  move <- point$at - old$at
  weighted <- c(information %*% move)
  noise <- (4 * error)^2 + point$surface$coordinates$relative_step^2
  along <- weighted / (sum(weighted * move) + noise)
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
  gradient <- top$surface$correction$gradient
  slope <- sqrt(sum(gradient * point_covariance(top) %*% gradient))
  bend <- curvature_error(top)
  depth * (max(top$pilot$errors, 0) + slope * distance^2 + bend * depth / 2 * distance)
}

#' The size of the correction to a point's curvature, as a share of that curvature
#' @inheritParams point_working
#' @noRd
curvature_error <- function(point) {
  relative <- point_covariance(point) %*% point$surface$correction$hessian
  sqrt(abs(sum(relative * t(relative))))
}
