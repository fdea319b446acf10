# Which of a peak's parameters are at a bound or on a ridge.

# What may be given up to report a bound, and the near end of a ridge.
face_loss <- 1e-5
ridge_loss <- 2e-3

#' Hold the parameters of a peak that are at a bound, and one on each ridge
#'
#' @param peak A point at a maximum.
#' @inheritParams find_peaks
#' @noRd
settle <- function(peak, held) {
  for (round in seq_len(3 * length(held))) {
    peak$held <- peak$held | face_side(peak$surface$coordinates, peak$at) != 0
    moved <- move_to_face(peak)
    flat <- if (is.null(moved)) flat_parameter(peak)
    if (!is.null(flat)) moved <- follow_ridge(peak, flat)
    if (is.null(moved)) break
    is_higher <- moved$value > peak$value + same_height
    peak <- if (is_higher) maximise(peak$surface, moved$at, held) else moved
  }
  peak
}

#' `settle()`, and again on a new surface if a ridge led away from where the old one was fitted
#' @inheritParams settle
#' @noRd
settle_afresh <- function(peak, held) {
  if (!is.finite(peak$value)) {
    return(peak)
  }
  settled <- settle(peak, held)
  sides <- face_side(peak$surface$coordinates, settled$at)
  if (all(abs(settled$at - peak$at)[sides == 0] < 1)) {
    return(settled)
  }
  surface <- fit_surface(peak$surface, point_working(settled))
  at <- to_search(surface$coordinates, point_working(settled))
  knees <- ifelse(sides < 0, surface$coordinates$low, surface$coordinates$high)
  has_face <- sides != 0 & is.finite(knees)
  moved <- maximise(surface, ifelse(has_face & !held, sides * Inf, at), settled$held)
  if (is.finite(moved$value)) moved else settled
}

#' The peak with one more parameter on a face that is as high, or `NULL`
#' @inheritParams settle
#' @noRd
move_to_face <- function(peak) {
  faces <- near_faces(peak, 1)
  # With no memory, process noise and observation error are one. The simpler model has no process.
  problem <- peak$surface$problem
  in_noise <- free_terms(problem) %in% variable_names(problem$model$noise)
  for (j in intersect(order(!in_noise), which(!is.na(faces) & !peak$held))) {
    moved <- move_along(peak, j, faces[j])
    if (moved$value > peak$value - face_loss) {
      return(moved)
    }
  }
}

#' The nearer face of each parameter, or `NA` if that is not within some standard errors
#' @inheritParams settle
#' @param distance Number of standard errors.
#' @noRd
near_faces <- function(peak, distance) {
  coordinates <- peak$surface$coordinates
  below <- ifelse(is.finite(coordinates$low), peak$at - coordinates$lower, Inf)
  above <- ifelse(is.finite(coordinates$high), coordinates$upper - peak$at, Inf)
  is_near <- pmin(below, above) <= distance * sqrt(diag(point_covariance(peak)))
  ifelse(is_near, ifelse(below < above, coordinates$lower, coordinates$upper), NA)
}

#' Hold a parameter where its ridge begins, unless the ridge leads to a higher point
#'
#' That end is the tamest: the slowest process that has no memory, for one.
#'
#' @inheritParams settle
#' @inheritParams move_along
#' @noRd
follow_ridge <- function(peak, j) {
  peak$held[j] <- TRUE
  ends <- lapply(c(-1, 1), ridge_end, peak = peak, j = j)
  highest <- ends[[which.max(peak_values(ends))]]
  falls <- vapply(ends, function(end) isTRUE(end$falls), TRUE)
  if (highest$value > peak$value + same_height) {
    return(highest)
  }
  if (sum(falls) == 1) {
    return(ends[[which(falls)]])
  }
  # A parameter that has no effect goes back to its start.
  start <- to_search(peak$surface$coordinates, working_values(peak$surface$problem))
  back <- if (!any(falls)) move_along(peak, j, start[j])
  if (isTRUE(back$value > peak$value - ridge_loss)) back else peak
}

#' The last point of a ridge on one side, with `falls` if the likelihood falls beyond it
#' @inheritParams follow_ridge
#' @param side Number: -1 or 1.
#' @noRd
ridge_end <- function(peak, j, side) {
  coordinates <- peak$surface$coordinates
  point <- peak
  stride <- longest_stride
  is_short <- FALSE
  for (step in seq_len(wall_distance / longest_stride)) {
    value <- into_box(coordinates, point$at + side * stride)[j]
    if (value == point$at[j] || stride < longest_stride / 8) break
    further <- move_along(point, j, value)
    if (further$value > peak$value - ridge_loss) {
      point <- further
    } else if (has_outgrown_faces(further)) {
      break
    } else {
      is_short <- TRUE
    }
    if (point$value > peak$value + same_height) break
    if (is_short) stride <- stride / 2
  }
  c(point[names(point) != "falls"], falls = is_short)
}

#' Does the likelihood still rise past a face? Faces are placed for other parameters nearby.
#' @inheritParams point_working
#' @noRd
has_outgrown_faces <- function(point) {
  coordinates <- point$surface$coordinates
  slopes <- point$gradient * search_slope(coordinates, point_working(point))
  rise <- face_side(coordinates, point$at) * slopes
  isTRUE(sum(rise) > ridge_loss / 2)
}
