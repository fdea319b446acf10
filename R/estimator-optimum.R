# From the peaks of the approximation to the highest peak of the corrected objective.

# The replicates' Newton step needs the standard errors to this share. A bound is as good as met if
# this much is lost there, which is less than the draws can tell.
gain_error <- 0.1
corrected_bound_loss <- 5e-3
# A corrected climb takes at most so many strides, and so many anchors.
most_strides <- 24
most_anchors <- 8
# A peak is given more draws at most so many times.
most_sharpenings <- 3
# Peaks are first compared to the former error in log-likelihood, and close rivals to the latter.
rough_error <- 0.5
rival_error <- 0.025
# An approximate log-likelihood that is too high by less than this has led no search astray.
least_flattery <- 1
# Other peaks are listed if they are within this fall in log-likelihood.
listed_fall <- 2

#' The highest peak, as well as it can be found without the replicates
#' @inheritParams find_peaks
#' @return A list of points from `settle()`, the highest first.
#' @noRd
find_optimum <- function(core, problem, effort, also = NULL) {
  peaks <- find_peaks(core, problem, effort, also)
  is_exact <- is_linear_gaussian(core, problem)
  top <- if (is_exact) settle(peaks[[1]], precision = 1e-12) else peaks[[1]]
  if (any(top$held)) check_identifiable(top)
  check_likely_events(core, move_problem(problem, top$working), effort$seed)
  if (is_exact) {
    return(c(list(top), peaks[-1]))
  }
  wanted <- wanted_pieces(peaks)
  others <- peaks[-1][wanted[-1] <= affordable_growth * wanted[1]]
  others <- lapply(others, function(peak) unless_failed(draw_at_peak(peak)))
  others <- Filter(Negate(is.null), others)
  first <- if (length(others) == 0) draw_at_peak(top) else unless_failed(draw_at_peak(top))
  starts <- hopeful_peaks(c(if (!is.null(first)) list(first), others))
  peaks <- rank_peaks(merge_peaks(climb_from_peaks(starts)))
  c(list(sharpen_peak(peaks[[1]])), peaks[-1])
}

#' The point from which a peak of the approximation is corrected, with its `approximate` value
#'
#' Where the data hardly fix how fast the process is, the least error of the steps would. So they
#' are then made shorter.
#'
#' @inheritParams settle
#' @noRd
draw_at_peak <- function(peak) {
  axes <- eigen(bounded_covariance(peak), symmetric = TRUE)
  growths <- vapply(c(-1, 1) * sqrt(axes$values[1]), FUN.VALUE = 1, function(distance) {
    at <- into_box(peak$scale, peak$at + distance * axes$vectors[, 1])
    pieces_growth(peak, to_working(peak$scale, at))
  })
  is_loose <- any(is_on_ridge(peak), growths > trusted_growth)
  inside <- off_bound_point(peak)
  c(corrected_point(inside, level = as.integer(is_loose)), approximate = inside$value)
}

#' A point that holds nothing, and is well inside any bound: draws there say little of the inside
#' @inheritParams settle
#' @noRd
off_bound_point <- function(peak) {
  peak$held[] <- FALSE
  # The scale may have been made elsewhere on a ridge, where its turns were in other places.
  for (depth in seq_len(bound_distance)) {
    inside <- move_off_bounds(peak, depth)
    if (inside$value > peak$value - turning_change) break
  }
  inside
}

#' Those of some corrected points that are not truly far below another
#' @inheritParams distinct_peaks
#' @noRd
hopeful_peaks <- function(peaks) {
  if (length(peaks) == 1) {
    return(peaks)
  }
  logliks <- vapply(peaks, FUN.VALUE = c(1, 1), function(peak) {
    found <- unless_failed(anchor_loglik(peak$objective, rough_error))
    # What degenerate filters say may be far too high, so it rules out no other peak.
    c(found$estimate %||% -Inf, if (isFALSE(found$is_degenerate)) found$estimate else -Inf)
  })
  peaks[logliks[1, ] >= max(logliks[2, ]) - 2 * kept_fall]
}

#' The corrected climbs from some peaks
#'
#' An approximation that fails is rough, and has peaks where it flatters most. As with a trust
#' region, a peak is suspect if under half of its rise from the start is real. The start is then
#' climbed too, and takes the place of those that it passes.
#'
#' @param peaks List of points from `draw_at_peak()`.
#' @noRd
climb_from_peaks <- function(peaks) {
  true <- function(point, ...) unless_failed(anchor_loglik(point$objective, ...))$estimate %||% NA
  flattery <- function(point, ...) point$approximate - true(point, ...)
  old <- peaks[[1]]$objective
  start <- if (length(peaks) > 1 && isTRUE(flattery(peaks[[1]], rough_error) > least_flattery)) {
    unless_failed(draw_at_peak(point_of_problem(old$core, old$problem, old$effort)))
  }
  suspects <- if (!is.null(start)) {
    rises <- vapply(peaks, `[[`, 1, "approximate") - start$approximate
    which(vapply(peaks, flattery, 1) - flattery(start) > pmax(rises / 2, least_flattery))
  }
  if (length(suspects) == 0) {
    return(lapply(peaks, climb_corrected))
  }
  top <- climb_corrected(start)
  passed <- suspects[which(vapply(peaks[suspects], true, 1) < true(top) + top$value)]
  c(list(top), lapply(peaks[setdiff(seq_along(peaks), passed)], climb_corrected))
}

#' Maximise a corrected objective, drawing again wherever it is no longer trusted
#'
#' It goes in short strides, and only as long as they clearly gain. On a flat ridge, the errors of
#' the draws and of the steps would lead anywhere.
#'
#' @inheritParams move_point
#' @noRd
climb_corrected <- function(point) {
  anchors <- 1
  for (stride in seq_len(most_strides)) {
    top <- maximise(point, same_value / 4, corrected_stride)
    if (is_trusted(top) && max(abs(top$at - point$at)) < 0.99 * corrected_stride) break
    # The errors grow faster with the distance than a gain does.
    if (!is_above(top, point, 5 * same_value)) {
      top <- maximise(point, same_value / 4, max(abs(top$at - point$at)) / 2)
    }
    if (!is_above(top, point, 5 * same_value)) {
      return(across_ridge(point, top))
    }
    if (!is_trusted(top)) {
      anchors <- anchors + 1
      fresh <- if (anchors <= most_anchors) unless_failed(anchor_after(point, top))
      if (!isTRUE(fresh$value > -Inf)) break
      top <- fresh
    }
    point <- top
  }
  top
}

#' A new anchor where a stride ended, or halfway if draws there say that it went too far
#' @inheritParams is_credible
#' @noRd
anchor_after <- function(start, end) {
  anchor <- function(point) {
    corrected_point(point, point$objective$sampling$draws, ample_budgets[["climb"]])
  }
  fresh <- anchor(end)
  if (move_point(fresh, start$at)$value <= fresh$value) {
    return(fresh)
  }
  anchor(move_point(end, (start$at + end$at) / 2))
}

#' The top of a ridge beside a point, where a climb along that ridge led to a doubtful one
#' @param point,doubtful Points of one objective.
#' @noRd
across_ridge <- function(point, doubtful) {
  j <- which.max(abs(doubtful$at - point$at))
  across <- maximise_at(point, j, point$at[j], same_value / 4)
  if (is_credible(across, point)) replace(across, "held", point["held"]) else point
}

#' Peaks in the order of their true log-likelihoods, which close rivals have more precisely
#' @inheritParams distinct_peaks
#' @noRd
rank_peaks <- function(peaks) {
  first <- peaks[[1]]
  peaks[-1] <- lapply(peaks[-1], function(peak) {
    rough <- linked(peak, first$objective)
    # What each has gained on its anchor is known no better than its draws allow.
    is_rival <- abs(rough$value - first$value) < 3 * rough$objective$error &&
      weights_error(peak) + weights_error(first) < 4 * rival_error
    if (is_rival) linked(peak, first$objective, rival_error) else rough
  })
  values <- point_values(peaks)
  # Of peaks that cannot be told apart, the slowest process is the least extreme, and the cheapest.
  is_tied <- values >= max(values) - 2 * rival_error
  peaks[order(ifelse(is_tied, wanted_pieces(peaks), Inf), -values)]
}

#' A corrected peak with enough draws, its bounds and ridges held, and its simulation `errors`
#' @inheritParams settle
#' @noRd
sharpen_peak <- function(peak) {
  value <- peak$value
  # The draws that it needs depend on its curvature, which only enough draws can show. They have to
  # tell whether bounds and ridges hold too, so none is held to count them.
  for (round in seq_len(most_sharpenings)) {
    inside <- with_curvature(off_bound_point(peak))
    errors <- maximum_errors(inside)
    # The weights show that variance too, over the whole way that the peak has come from its anchor.
    gain <- max(peak$value - peak$objective$offset, same_value)
    variance <- max(draw_variance(inside, errors), (1 / peak$share - 1) / (2 * gain))
    is_enough <- curvature_noise(peak, variance) < gain_error * if (round == 1) 1 else sqrt(2)
    budget <- ample_budgets[["climb"]]
    ample <- if (is_enough) inside else with_ample_draws(inside, variance, gain_error, budget)
    growth <- ample$objective$sampling$draws / peak$objective$sampling$draws
    if (growth <= 1) {
      if (identical(inside$at, peak$at)) peak <- replace(inside, "held", peak["held"])
      break
    }
    peak <- climb_corrected(ample)
  }
  peak$objective$curvature_noise <- curvature_noise(peak, variance)
  peak <- settle(peak, same_value, corrected_bound_loss)
  replace(shifted(peak, value - peak$value), "errors", list(errors / sqrt(max(growth, 1))))
}

#' The other peaks as plain data, on the user's scale, each with its `fall` from the highest
#' @inheritParams distinct_peaks
#' @noRd
peak_table <- function(peaks) {
  problem <- peaks[[1]]$objective$problem
  terms <- free_terms(problem)
  rows <- vapply(peaks[-1], FUN.VALUE = c(0, peaks[[1]]$at), function(peak) {
    sides <- bound_sides(peak$scale, peak$at)
    values <- map_parameters(problem, peak$working, "natural")
    bounds <- bound_on_side(terms, sides, problem$model)
    c(max(peaks[[1]]$value - peak$value, 0), ifelse(sides == 0, values, bounds))
  })
  table <- stats::setNames(as.data.frame(t(matrix(rows, 1 + length(terms)))), c("fall", terms))
  table[table$fall < listed_fall, ]
}

#' The rows of such a table as a list of vectors on a problem's working scale
#' @inheritParams free_terms
#' @param peaks `NULL`, or a data frame from `peak_table()`. The problem supplies any other terms.
#' @noRd
peak_places <- function(problem, peaks) {
  terms <- intersect(free_terms(problem), names(peaks))
  lapply(seq_len(NROW(peaks)), function(i) {
    problem$values[terms] <- unlist(peaks[i, terms])
    unname(working_values(problem))
  })
}

#' The bound of each parameter on one side
#' @inheritParams has_bound
#' @param sides Numeric vector: negative for the lower bound.
#' @noRd
bound_on_side <- function(terms, sides, model) {
  stats::setNames(ifelse(sides > 0, model$upper[terms], model$lower[terms]), terms)
}
