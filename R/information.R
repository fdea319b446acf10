# The observed information, as the fall in the score over short moves.

# The relative error aimed at in a standard error. The aim slackens once ample sweeps are spent.
information_accuracy <- 0.03
ample_information_sweeps <- 256
kinked_information_sweeps <- 2048
most_information_sweeps <- 8192
# Particle-steps that are too few to be worth saving.
trifling_work <- 1e5
# A standard error changes by about its own share over one on the search scale. So it is needed no
# more closely than the estimate's simulation error leaves it, up to this. Nor need a large one
# be precise, since it says little.
loosest_information <- 0.15
# A level's information is about as far off as its maximum is on the search scale. Past this, the
# next level is used.
information_bias <- 0.07
# The move, in standard errors, over which the score is differenced. At a kink, a short move would
# seldom cross it and then count it many times.
information_move <- c(smooth = 0.02, kinked = 0.15)
# With twice as many parameters, the approximation's curvature is first tried along this many moves.
curvature_probes <- 3

#' The surface, corrected to have the observed information at a point
#'
#' @param point A point. Its held parameters keep the approximation's curvature.
#' @param pilot List from `run_pilot()` with the default settings, at or near the point.
#' @inheritParams spend
#' @param spare_work Number of particle-steps to spend on confirming a surprise.
#' @return The surface, with the `relative_error` of the standard errors in its correction.
#' @noRd
correct_curvature <- function(point, pilot, effort, spare_work = trifling_work) {
  surface <- point$surface
  coordinates <- surface$coordinates
  free <- !point$held
  surface$correction <- tilt_correction(point, numeric(length(free)))
  if (!any(free)) {
    return(surface)
  }
  has_kinks <- checked(core_describe(surface$core), surface$problem)$has_kinks
  parts <- eigen(point_covariance(point, 1)[free, free, drop = FALSE], symmetric = TRUE)
  moves <- t(t(parts$vectors) * sqrt(parts$values)) * information_move[[1 + has_kinks]]
  moved <- function(moves) {
    points <- matrix(point$at, length(free), ncol(moves) + 1)
    points[free, -1] <- points[free, -1] + moves
    matrix(into_box(coordinates, points), length(free))
  }
  variance <- max(diag(point_covariance(point, held = face_side(coordinates, point$at) != 0)))
  drift <- min(effort$tolerance * sqrt(variance), loosest_information)
  accuracy <- max(information_accuracy, drift, loosest_information * min(variance, 1))
  level <- pilot$base + (pilot$certain_bias * min(sqrt(variance), 1) > information_bias)
  if (sum(free) >= 2 * curvature_probes && !has_kinks) {
    signs <- sign(even_moves(sum(free), 2 * curvature_probes)[, seq_len(curvature_probes)])
    error <- probe_curvature(point, moved(moves %*% signs), pilot, level, effort)
    if (isTRUE(error < information_accuracy)) {
      surface$correction$relative_error <- error
      return(surface)
    }
  }
  points <- moved(if (has_kinks) cbind(moves, -moves) else moves)
  cost <- pilot$plan$sweep_cost * 2^level * ncol(points) / 2
  budget <- information_budget(pilot, cost, has_kinks, effort, spare_work)
  foreseen <- (point$surface$correction$hessian %||% 0) - point$hessian
  measured <- measure_information(
    nearby_scores(surface, points, free, pilot, level, effort), foreseen[free, free, drop = FALSE],
    accuracy, budget
  )
  if (!all(is.finite(measured$information))) fail_diverged(list(row = 0), surface$problem)
  projection <- profile_projection(point)[free, , drop = FALSE]
  excess <- measured$information + point$hessian[free, free]
  # Noise could make a direction look flat, and the replicates would then stride along it.
  size <- max(abs(error_changes(measured$information, excess)))
  excess <- excess * if (size > 0) shrink(size, measured$relative_error) / size else 0
  surface$correction$hessian <- surface$correction$hessian - t(projection) %*% excess %*% projection
  surface$correction$relative_error <- measured$relative_error
  surface
}

#' A point's surface, with its curvature measured there afresh if the old one will not serve
#' @inheritParams correct_curvature
#' @noRd
refresh_curvature <- function(point, pilot, effort, spare_work) {
  old <- point$surface$correction
  if (is.null(pilot) || is.null(old$relative_error) || !is.finite(point$value)) {
    return(point$surface)
  }
  # The approximation's change in curvature is taken to be as far off as its curvature was.
  carried <- 2 * min(curvature_error(point), 1) * max(abs(point$at - old$at))
  if (carried < 2 * information_accuracy) {
    return(point$surface)
  }
  unless_failed(correct_curvature(point, pilot, effort, max(spare_work, trifling_work))) %||%
    point$surface
}

#' The relative fall in each standard error, for a small change in the information
#' @param information,change Numeric matrices on the search scale.
#' @noRd
error_changes <- function(information, change) {
  covariance <- point_covariance(list(hessian = -information), 1 / longest_stride^2, FALSE)
  colSums(covariance * change %*% covariance) / (2 * diag(covariance))
}

#' The sweeps that the information may take
#'
#' Heavy tails make a few sweeps look precise when they are not. Kinks always give them, since they
#' are seldom crossed. Otherwise their sign is a surprise: an answer far from the approximation's.
#'
#' @inheritParams correct_curvature
#' @param cost Number of particle-steps in a sweep.
#' @param has_kinks Flag.
#' @return A list of the `fewest`, those that are `ample`, those `if_surprised`, and the `most`.
#' @noRd
information_budget <- function(pilot, cost, has_kinks, effort, spare_work) {
  most <- min(most_information_sweeps, max(effort$most_work / 10 / cost, 256))
  # A sweep that gives a bundle of draws is worth about four that give one.
  worth <- if (pilot$plan$scheme == "forward" || pilot$plan$metropolis) 4 else 1
  fewest <- if (has_kinks) kinked_information_sweeps else pilot$length * error_batches
  list(
    fewest = min(fewest / worth, most), ample = ample_information_sweeps / worth,
    if_surprised = min(spare_work / cost, 2 * ample_information_sweeps), most = most
  )
}

#' The observed information on the search scale, from the scores at nearby points
#' @param nearby List from `nearby_scores()`.
#' @param foreseen Numeric matrix: the approximation's information.
#' @param accuracy Number: the relative error aimed at in a standard error.
#' @param budget List from `information_budget()`.
#' @return A list of `information` and the `relative_error` of the standard errors.
#' @noRd
measure_information <- function(nearby, foreseen, accuracy, budget) {
  inverse <- t(qr.solve(t(nearby$moves), diag(ncol(nearby$moves)), tol = 0))
  information_of <- function(chains) {
    falls <- nearby$falls(chains) %*% inverse
    (falls + t(falls)) / 2
  }
  chains <- list()
  sweeps <- budget$fewest
  done <- 0
  repeat {
    each <- ceiling(sweeps / error_batches)
    chains <- c(chains, nearby$run(each))
    done <- done + each * error_batches
    information <- information_of(chains)
    if (!all(is.finite(information))) {
      return(list(information = information))
    }
    error <- jackknife_error(information, lapply(seq_len(error_batches), function(batch) {
      information_of(chains[(seq_along(chains) - batch) %% error_batches != 0])
    }))
    wanted <- accuracy * max(done / budget$ample, 1)^(1 / 3)
    is_surprise <- max(abs(error_changes(foreseen, information - foreseen))) > 2 * accuracy
    unconfirmed <- is_surprise * budget$if_surprised - done
    if ((error <= wanted && unconfirmed <= 0) || done >= budget$most) {
      return(list(information = information, relative_error = error))
    }
    # The error is itself noisy, so it is trusted for at most a threefold rise. The aim slackens
    # too.
    sweeps <- min(done * min(1.2 * (error / wanted)^1.2, 3), budget$most) - done
    sweeps <- max(sweeps, unconfirmed, budget$fewest)
  }
}

#' About the largest relative error of a point's standard errors, and no less
#'
#' Each move is a standard error along every axis, with signs as if at random. So the error in the
#' fall of the score is as large as a whole row of the information's, as in Hutchinson's estimator.
#'
#' @inheritParams correct_curvature
#' @inheritParams nearby_scores
#' @noRd
probe_curvature <- function(point, points, pilot, level, effort) {
  free <- !point$held
  nearby <- nearby_scores(point$surface, points, free, pilot, level, effort)
  misses <- nearby$falls(nearby$run(pilot$length / 2)) +
    point$hessian[free, free] %*% nearby$moves
  covariance <- point_covariance(point, 1)[free, free]
  shifts <- covariance %*% misses / sqrt(diag(covariance)) / information_move[["smooth"]]
  sqrt(max(rowMeans(shifts^2))) / 2
}

#' Functions that `run` some chains for a number of sweeps, and that give their score's `falls` from
#' the first point to each of the others; and those `moves`
#' @inheritParams surface_values
#' @param free Logical vector: the parameters that differ between the points.
#' @inheritParams correct_curvature
#' @param level Whole number.
#' @noRd
nearby_scores <- function(surface, points, free, pilot, level, effort) {
  working <- to_working(surface$coordinates, points)
  slopes <- matrix(apply(working, 2, search_slope, coordinates = surface$coordinates), length(free))
  list(
    moves = (points[, -1, drop = FALSE] - points[, 1])[free, , drop = FALSE],
    run = function(sweeps) {
      spend(effort, surface$problem, function(...) {
        core_nearby_scores(
          surface$core, pilot$plan, working, level, error_batches, sweeps, ..., effort$threads
        )
      })$chains
    },
    falls = function(chains) {
      scores <- (pool_chains(chains) / slopes)[free, , drop = FALSE]
      scores[, 1] - scores[, -1, drop = FALSE]
    }
  )
}

#' The weighted mean of some chains' scores at each point
#' @param chains List from `core_nearby_scores()`.
#' @noRd
pool_chains <- function(chains) {
  largest <- do.call(pmax.int, lapply(chains, `[[`, "log_weights"))
  weights <- lapply(chains, function(chain) exp(chain$log_weights - largest))
  sums <- Map(function(chain, weight) t.default(chain$scores) * weight, chains, weights)
  t.default(Reduce(`+`, sums) / Reduce(`+`, weights))
}

#' The largest relative error of a standard error. A flat direction has none worth measuring.
#' @param information Numeric matrix.
#' @param others List of the same, each without one batch of chains.
#' @noRd
jackknife_error <- function(information, others) {
  changes <- vapply(others, FUN.VALUE = diag(information), function(other) {
    error_changes(information, other - information)
  })
  sqrt((length(others) - 1) * max(rowMeans(rbind(changes)^2)))
}
