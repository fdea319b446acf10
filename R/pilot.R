# The pilot: short chains that measure how far the approximate likelihood is from the true one.

# A first measurement of the score need only be this good, in standard errors.
rough_error <- 0.3
most_corrections <- 12
# A move is checked by a particle filter if it is this long both in standard errors and on the search
# scale.
trusted_move <- 0.7
# The pilot moves along a flat direction as if its standard error on the search scale were this.
pilot_reach <- 3
# The relative error aimed at in a standard error, and the most sweeps that it may take.
information_accuracy <- 0.03
most_information_sweeps <- 8192
# A level's information is about as far off as its maximum. Past this bias, the next level is used.
information_bias <- 0.07
# The move, in standard errors, over which the score is differenced. At a kink, a short move would
# seldom cross it and then count it many times.
information_move <- c(smooth = 0.02, kinked = 0.15)
# The cuts keep the bias of a scheme's first level below about this many standard errors.
largest_first_bias <- 0.5
# Another scheme is tried if the replicates would take this many times the pilot's work.
trial_share <- 5
# Independent chains or filters whose spread gives an error.
error_batches <- 8

#' A plan for chains that stay at one value of the parameters, and report their mean score
#' @inheritParams at_level
#' @inheritParams tune_filters
#' @noRd
score_plan <- function(tuning, working, control) {
  # A sweep passes forwards and perhaps backwards, and its gradient is taken along eight noises.
  lanes <- (1 + tuning$backward) * tuning$particles + if (tuning$scheme == "forward") 48 else 8
  c(tuning, list(
    report = "score", start = unname(working), gain = diag(0, length(working)), offset = 0,
    largest_step = numeric(length(working)), filtered_start = TRUE,
    control_variates = control$control_variates, sweep_cost = tuning$nodes * lanes
  ))
}

#' Tune the filters at one value of the parameters, and run the pilot's chains there
#'
#' @inheritParams tune_filters
#' @param metric Numeric matrix that takes a score to the units of `error`.
#' @param error Number: the simulation error aimed at.
#' @param earlier `NULL`, or a pilot from nearby. What it settled is not tried again.
#' @return List from `core_pilot()`, with its `plan`, and `is_contested` if two schemes were tried.
#' @noRd
run_pilot <- function(core, problem, working, control, metric, error, effort, earlier = NULL) {
  plan_for <- function(bridge) {
    control$bridge <- bridge
    score_plan(tune_filters(core, problem, working, control, effort), working, control)
  }
  is_contested <- isTRUE(earlier$is_contested)
  plan <- plan_for(if (is_contested && earlier$plan$scheme == "forward") "forward" else control$bridge)
  # Where much happens within a gap, steps that run forward can be far less noisy than bridges.
  if (!is_contested && can_run_forward(core, plan, control)) {
    trial <- function(plan) {
      control$levels <- control$levels %||% plan$first_level
      pilot_chains(core, problem, plan, control, metric, Inf, effort, NULL)
    }
    needed <- function(pilot) pilot$last_work * (max(pilot$errors) / effort$tolerance)^2
    first <- unless_failed(trial(plan))
    is_contested <- is.null(first) || needed(first) > trial_share * first$last_work
    other <- if (is_contested) unless_failed(trial(plan_for("forward")))
    if (isTRUE(other$plan$renewal >= plan$renewal / 2) && (is.null(first) || needed(other) < needed(first))) {
      plan <- other$plan
    }
  }
  pilot <- pilot_chains(core, problem, plan, control, metric, error, effort, earlier)
  c(pilot, is_contested = is_contested)
}

#' @inheritParams run_pilot
#' @param plan List from `score_plan()`.
#' @noRd
can_run_forward <- function(core, plan, control) {
  control$bridge == "auto" && plan$scheme == "trapezoid" && plan$follows_guide && plan$backward &&
    core_describe(core)$smooth_observations
}

#' @inheritParams run_pilot
#' @inheritParams can_run_forward
#' @noRd
pilot_chains <- function(core, problem, plan, control, metric, error, effort, earlier) {
  if (!identical(earlier$plan$scheme, plan$scheme)) {
    earlier <- list(base = plan$first_level, largest_bias = largest_first_bias)
  }
  # The limit on work must still pay for a few thousand sweeps at the base.
  affordable <- floor(log2(control$max_work / (4000 * plan$sweep_cost)))
  request <- list(
    metric = metric, error = error, final_error = effort$tolerance, most_work = effort$most_work / 20,
    largest_bias = earlier$largest_bias, lowest_base = control$levels[1] %||% earlier$base,
    highest_base = control$levels[1] %||% min(max(affordable, earlier$base + 1), 10)
  )
  pilot <- spend(effort, problem, function(...) core_pilot(core, plan, request, ..., effort$threads))
  sweeps <- vapply(pilot$scores, ncol, 1) * (pilot$length + plan$burn_in + 1)
  steps <- 2^pilot$base * c(1, 3)[seq_along(sweeps)]
  difference <- if (length(sweeps) > 1) metric %*% rowMeans(pilot$scores[[2]]) else 0
  c(pilot, list(
    plan = plan, last_work = plan$sweep_cost * sum(sweeps * steps),
    certain_bias = max(abs(difference) / (1 - 2^-max(plan$order, 1)) - pilot$errors)
  ))
}

#' Newton's gain on the working scale, and what takes a score to standard errors
#' @inheritParams point_covariance
#' @return A list of the matrices `gain` and `metric`, and `unit`: the standard errors, or one for a
#'   parameter that is held.
#' @noRd
newton_gain <- function(point, least = 1 / flat_error^2) {
  slope <- search_slope(point$surface$coordinates, point_working(point))
  gain <- point_covariance(point, least) / tcrossprod(slope)
  unit <- ifelse(point$held, 1, sqrt(diag(gain)))
  list(gain = gain, metric = gain / unit, unit = unit)
}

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
#' @return A point of the corrected surface, with the last `pilot`.
#' @noRd
correct_peak <- function(peak, held, goal, effort, error = max(goal, rough_error)) {
  radius <- longest_stride
  move <- 0
  for (round in seq_len(most_corrections)) {
    measured <- measure_correction(peak, held, error, effort)
    surface <- measured$surface
    moved <- maximise(surface, peak$at, held, pull = 1 / pilot_reach^2, radius = radius)
    distance <- sqrt(2 * max(moved$value - surface_values(surface, cbind(peak$at)), 0))
    step <- moved$at - peak$at
    peak[c("surface", "pilot")] <- measured
    # Far from where it was measured, the surface may promise a gain that is not there.
    if (max(abs(step)) > trusted_move && distance > trusted_move) {
      if (is.null(peak$height)) peak <- with_height(peak, "rough", effort)
      moved <- with_height(moved, "rough", effort)
      if (is_clearly_lower(moved, peak)) {
        radius <- max(abs(step)) / 3
        next
      }
    }
    if (sum(move * step) < 0) radius <- max(abs(move)) / 2
    move <- step
    peak <- c(moved, measured["pilot"])
    reached <- min(max(measured$pilot$errors), error)
    if (reached <= goal && distance < goal + reached * sqrt(sum(!held))) break
    error <- if (distance < 3 * error) goal else error
  }
  peak
}

#' @param point,other Points, each with its `height`.
#' @noRd
is_clearly_lower <- function(point, other) {
  noise <- sqrt(point$height_error^2 + other$height_error^2)
  is.finite(other$height) && (!is.finite(point$height) || point$height < other$height - min(3 * noise, 1))
}

#' The surface, tilted to have the true score near a point
#' @inheritParams correct_peak
#' @inheritParams run_pilot
#' @return A list of `surface` and `pilot`.
#' @noRd
measure_correction <- function(peak, held, error, effort) {
  surface <- peak$surface
  coordinates <- surface$coordinates
  probe <- surface_point(surface, off_faces(peak, held))
  probe$held <- held
  working <- point_working(probe)
  pilot <- run_pilot(
    surface$core, surface$problem, working, ubmsa_control(),
    newton_gain(probe, 1 / pilot_reach^2)$metric, error, effort, peak$pilot
  )
  surprise <- (pilot$score / search_slope(coordinates, working) - probe$gradient) * !held
  surface$correction <- tilt_correction(probe, surprise, max(pilot$errors))
  list(surface = surface, pilot = pilot)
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
  old <- point$surface$correction
  if (is.null(old)) {
    return(list(at = point$at, gradient = tilt, hessian = 0 * point$hessian))
  }
  move <- point$at - old$at
  bent <- c(old$hessian %*% move)
  squares <- sum(move^2)
  value <- sum(move * (old$gradient + bent / 2))
  gradient <- fading(squares) * (old$gradient + bent - 4 * value * squares * move / correction_reach^4)

  parts <- eigen(-point$hessian, symmetric = TRUE)
  weighted <- c(parts$vectors %*% (pmax(abs(parts$values), 1 / pilot_reach^2) * crossprod(parts$vectors, move)))
  along <- weighted / (sum(weighted * move) + (4 * error)^2 + difference_step^2)
  change <- outer(tilt, along) + outer(along, tilt) - sum(tilt * move) * outer(along, along)
  list(at = point$at, gradient = gradient + tilt, hessian = old$hessian + change)
}

#' The surface, corrected to have the observed information at a point
#'
#' @param point A point. Its held parameters keep the approximation's curvature.
#' @param pilot List from `run_pilot()` with the default settings, at or near the point.
#' @inheritParams spend
#' @return The surface, with the `relative_error` of the standard errors in its correction.
#' @noRd
correct_curvature <- function(point, pilot, effort) {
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
  moves <- if (has_kinks) cbind(0, moves, -moves) else cbind(0, moves)
  points <- apply(moves, 2, function(move) {
    into_box(coordinates, replace(point$at, free, point$at[free] + move))
  })
  points <- matrix(points, length(free))
  measured <- measure_information(surface, points, free, pilot, effort)
  surface$correction$hessian[free, free] <- surface$correction$hessian[free, free] -
    measured$information - point$hessian[free, free]
  surface$correction$relative_error <- measured$relative_error
  surface
}

#' The observed information on the search scale, from the scores at nearby points
#' @inheritParams surface_values
#' @param free Logical vector: the parameters that differ between the points.
#' @inheritParams correct_curvature
#' @return A list of `information` and the `relative_error` of the standard errors.
#' @noRd
measure_information <- function(surface, points, free, pilot, effort) {
  working <- to_working(surface$coordinates, points)
  slopes <- matrix(apply(working, 2, search_slope, coordinates = surface$coordinates), length(free))
  moves <- (points[, -1, drop = FALSE] - points[, 1])[free, , drop = FALSE]
  information_of <- function(chains) {
    scores <- (pool_chains(chains) / slopes)[free, , drop = FALSE]
    falls <- t(qr.solve(t(moves), t(scores[, 1] - scores[, -1, drop = FALSE]), tol = 0))
    (falls + t(falls)) / 2
  }
  level <- pilot$base + (pilot$certain_bias > information_bias)
  cost <- pilot$plan$sweep_cost * 2^level * ncol(points) / 2
  most <- min(most_information_sweeps, max(effort$most_work / 10 / cost, 256))
  chains <- list()
  sweeps <- done <- 0
  repeat {
    sweeps <- ceiling(max(sweeps, 2 * pilot$length * error_batches) / error_batches)
    chains <- c(chains, spend(effort, surface$problem, function(...) {
      core_nearby_scores(surface$core, pilot$plan, working, level, error_batches, sweeps, ..., effort$threads)
    })$chains)
    done <- done + sweeps * error_batches
    information <- information_of(chains)
    if (!all(is.finite(information))) fail_diverged(list(row = 0), surface$problem)
    error <- jackknife_error(information, lapply(seq_len(error_batches), function(batch) {
      information_of(chains[(seq_along(chains) - batch) %% error_batches != 0])
    }))
    if (error <= information_accuracy || done >= most) {
      return(list(information = information, relative_error = error))
    }
    # The error is itself noisy, so it is trusted for at most a fourfold rise.
    sweeps <- min(done * min(1.1 * (error / information_accuracy)^2, 4), most) - done
  }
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
  covariance <- point_covariance(list(hessian = -information), 1 / longest_stride^2, FALSE)
  changes <- vapply(others, function(other) {
    colSums(covariance * (other - information) %*% covariance) / (2 * diag(covariance))
  }, numeric(nrow(information)))
  sqrt((length(others) - 1) * max(rowMeans(rbind(changes)^2)))
}

#' The true log-likelihood at a point, quickly
#' @inheritParams point_working
#' @param error Number: the simulation error aimed at.
#' @param most_particles Number: the particles at which to give up on that.
#' @inheritParams spend
#' @return A list of `estimate` and `mc.error`.
#' @noRd
rough_loglik <- function(point, error, most_particles, effort) {
  surface <- point$surface
  working <- point_working(point)
  tuning <- tune_filters(surface$core, surface$problem, working, ubmsa_control(particles = 16), effort)
  levels <- if (tuning$order == 0) 0 else max(tuning$first_level, 1) + 0:1
  weights <- if (tuning$order == 0) 1 else richardson_weights(tuning$order)
  measure <- function(level, particles) {
    effort$work <- effort$work + error_batches * particles * tuning$nodes * 2^level
    average_filters(spend(effort, surface$problem, function(...) {
      core_log_likelihoods(
        surface$core, at_level(tuning, level, particles = particles), working, error_batches, ...,
        effort$threads
      )
    }))
  }
  particles <- fewest_particles
  repeat {
    found <- lapply(levels, measure, particles)
    part <- function(name) weights * vapply(found, `[[`, 1, name)
    reached <- sqrt(sum(part("mc.error")^2))
    if (reached <= error || particles >= most_particles) {
      return(list(estimate = sum(part("estimate")), mc.error = reached))
    }
    particles <- ceiling(min(particles * max(2, 1.2 * (reached / error)^2), most_particles))
  }
}
