# A profile has this many points on each side, which reach a little past the interval's ends.
profile_steps <- 5
profile_overshoot <- 1.1

#' Profile the likelihood
#'
#' Holds a parameter at a series of values, and at each maximises the likelihood over the others.
#' The values whose log-likelihood is within `qchisq(level, 1) / 2` of the highest form a confidence
#' interval that, unlike Wald's, does not take the log-likelihood to be quadratic.
#' A fit's `conf.low` and `conf.high` are its ends. With a `prior`, `loglik` includes its
#' log-density.
#'
#' By default the values step away from the estimate on both sides, to a little past those ends or
#' until the profile is flat. Other parameters may run to a bound on the way.
#'
#' Each maximum is that of the corrected approximation which [ubmsa()] starts from, so it may fall a
#' little short, which `mc.error` leaves out. The true likelihood is measured at the estimate, and
#' wherever the approximation may be off by more than `tolerance`. Below the default, it is measured
#' at every value.
#'
#' @param fitted A fit from [ubmsa()].
#' @param term Names or positions of the parameters to profile. By default, all.
#' @param level Number between 0 and 1: the confidence level that the profile must reach, or that
#'   the plot marks.
#' @param values `NULL`, or a numeric vector: the values at which to hold a single `term`.
#' @inheritParams logLik.ubmsa_fit
#' @param x A profile.
#' @return `profile()` gives a data frame of class `ubmsa_profile`, with `term`, `value`, `loglik`
#'   and `mc.error`. The estimate is always among the values. `plot()` gives a ggplot.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' heights <- profile(fit, "size")
#' heights
#' plot(heights)
#' @importFrom stats profile
#' @export
profile.ubmsa_fit <- function(fitted, term = NULL, ..., level = 0.95, values = NULL,
                              tolerance = 0.1, threads = NULL, seed = NULL) {
  check_no_dots(...)
  problem <- likelihood_problem(fitted, "fitted")
  terms <- choose_terms(fitted, term, "term")
  check_probability(level, "level")
  check_profile_values(values, terms, problem$model)
  request <- fit_loglik_request(fitted, tolerance, threads, seed)
  optimum <- stored_profile_optimum(fitted, terms, level) %||%
    profile_optimum(fitted, terms, level, request)
  measure <- profile_meter(optimum, request)
  advance <- progress_bar("Profile", length(terms))

  top <- measure(optimum$peak, problem)
  points <- do.call(rbind, lapply(seq_along(terms), function(i) {
    on.exit(advance(1))
    j <- match(terms[i], fitted$term)
    wanted <- if (!is.null(values)) setdiff(values, fitted$estimate[j])
    rows <- lapply(profile_points(optimum, i, j, wanted), function(point) {
      there <- move_problem(problem, point_working(point))
      value <- point$given %||% there$values[[terms[i]]]
      cbind(value = value, measure(point, there))
    })
    points <- do.call(rbind, c(list(data.frame(value = fitted$estimate[j], top)), rows))
    data.frame(term = terms[i], points[order(points$value), ], row.names = NULL)
  }))
  warn_about_loglik(points, request)
  warn_about_higher_peak(points, top)
  points$loglik <- points$estimate
  structure(
    points[c("term", "value", "loglik", "mc.error")],
    class = c("ubmsa_profile", "data.frame"), has_prior = if (!is.null(problem$prior)) TRUE
  )
}

#' A function that measures the log-likelihood at a point of an optimum's surface
#'
#' It takes the point and the problem there, and is called for the top first. It gives a row as
#' from `measure_loglik()`, by the cheapest means that meets the tolerance.
#'
#' @inheritParams likelihood_intervals
#' @inheritParams warn_about_loglik
#' @noRd
profile_meter <- function(optimum, request) {
  top <- optimum$peak
  tolerance <- request$tolerance
  effort <- new_effort(request$seed, request$threads, request$control$max_work)
  is_rough <- !optimum$is_exact && tolerance >= rough_height_error
  as_row <- function(height, error) {
    list2DF(list(estimate = height, mc.error = error, step_error = 0, is_degenerate = FALSE))
  }
  at_top <- NULL
  by_filters <- function(point, there) {
    if (is_rough) {
      point <- with_height(point, effort, tolerance, top)
      if (!is.null(point$height_variance) && point$height_error < 2 * tolerance) {
        top$height_variance <<- point$height_variance
        return(as_row(point$height, point$height_error))
      }
    }
    measure_loglik(there, request, top$surface$core)
  }
  function(point, there) {
    if (is.null(at_top)) {
      return(at_top <<- by_filters(point, there))
    }
    error <- if (is_rough) unmeasured_error(top, point$at, point_depth(top, point)) else Inf
    if (error > tolerance) {
      return(by_filters(point, there))
    }
    as_row(at_top$estimate + point$value - top$value, sqrt(at_top$mc.error^2 + error^2))
  }
}

#' @rdname profile.ubmsa_fit
#' @export
plot.ubmsa_profile <- function(x, ..., level = 0.95) {
  check_no_dots(...)
  check_probability(level, "level")
  threshold <- max(x$loglik) - stats::qchisq(level, 1) / 2
  x$term <- factor(x$term, unique(x$term))
  ggplot2::ggplot(x, ggplot2::aes(.data$value, .data$loglik)) +
    ggplot2::geom_hline(yintercept = threshold, linetype = "dashed", colour = "grey40") +
    ggplot2::geom_line() +
    ggplot2::geom_pointrange(size = 0.15, ggplot2::aes(
      ymin = .data$loglik - 2 * .data$mc.error, ymax = .data$loglik + 2 * .data$mc.error
    )) +
    ggplot2::facet_wrap("term", scales = "free_x") +
    ggplot2::labs(
      x = "Value",
      y = paste0("Profile log-", if (is.null(attr(x, "has_prior"))) "likelihood" else "posterior"),
      caption = paste0("Values above the dashed line are in the ", 100 * level, "% interval.")
    )
}

#' Check the values at which the user wants a profile
#' @inheritParams profile.ubmsa_fit
#' @param terms Character vector.
#' @inheritParams new_problem
#' @noRd
check_profile_values <- function(values, terms, model) {
  if (is.null(values)) {
    return(invisible())
  }
  if (!is.numeric(values) || length(values) == 0 || !all(is.finite(values))) {
    fail_argument(values, "values", "finite numbers")
  }
  if (length(terms) > 1) {
    fail("argument", "{.arg values} needs a single {.arg term}.")
  }
  for (value in range(values)) {
    check_within_bounds(stats::setNames(value, terms), model, "value in `values`", "argument")
  }
}

#' Warn if a profile rises clearly above the estimate
#' @param points Data frame of `term`, `value` and the columns of `top`.
#' @param top Data frame from `measure_loglik()`, at the estimate.
#' @noRd
warn_about_higher_peak <- function(points, top) {
  best <- points[which.max(points$estimate), ]
  gain <- best$estimate - top$estimate
  if (gain > 0.1 + 4 * sqrt(best$mc.error^2 + top$mc.error^2)) {
    caution("peak", c(
      "The log-likelihood is {signif(gain, 2)} higher at {best$term} = {signif(best$value, 4)} than
       at the estimate.",
      i = "Fit again, with that value in {.arg start}."
    ), terms = best$term)
  }
}

#' The optimum that a fit is at, found again with its intervals at some level
#' @inheritParams current_fit
#' @param terms Character vector.
#' @inheritParams profile.ubmsa_fit
#' @inheritParams warn_about_loglik
#' @noRd
profile_optimum <- function(fit, terms, level, request) {
  problem <- fit_result(fit)$problem
  effort <- new_effort(request$seed, request$threads, request$control$max_work)
  core <- compile_problem(problem, threads = request$threads)
  find_optimum(core, problem, effort, level, match(terms, fit$term))
}

#' The same from what a fit has kept, with no filters run, or `NULL` if that is not enough
#' @inheritParams profile_optimum
#' @noRd
stored_profile_optimum <- function(fit, terms, level) {
  stored <- attr(current_fit(fit), "run")$optimum
  result <- fit_result(fit)
  if (is.null(stored$pilot) || !is.null(stored$spike)) {
    return(NULL)
  }
  problem <- result$problem
  core <- compile_problem(problem)
  working <- working_values(problem)
  peak <- stored_point(stored, core, problem, working, is.na(fit$mc.error))
  peak$surface$wanted_pieces <- sum(checked(core_pieces(core, working), problem))
  # The replicates have placed the maximum more closely than the pilot did.
  peak$surface$correction <- tilt_correction(peak, -peak$gradient * !peak$held)
  peak <- replace(surface_point(peak$surface, peak$at), "held", peak["held"])
  peak$pilot <- c(stored$pilot, list(errors = stats::na.omit(fit$mc.error / fit$std.error)))
  others <- lapply(asplit(as.matrix(stored$peaks), 1), function(other) {
    list(working = map_parameters(problem, other[-1], "working"), height = peak$value - other[[1]])
  })
  optimum <- list(
    peak = peak, height = peak$value, others = others, pinned = logical(length(working)),
    is_exact = FALSE
  )
  c(optimum, likelihood_intervals(optimum, level, match(terms, fit$term))["paths"])
}

#' The points of the surface at which to measure one profile
#' @inheritParams likelihood_intervals
#' @param i,j Whole numbers: the term's place among those profiled, and among the free parameters.
#' @inheritParams profile.ubmsa_fit
#' @return A list of points. One at a value of the user's has that as `given`.
#' @noRd
profile_points <- function(optimum, i, j, values) {
  top <- optimum$peak
  surface <- top$surface
  known <- c(list(top), optimum$paths[[i]])
  places <- vapply(known, function(point) point$at[j], 1)
  at_value <- function(value, coordinates = surface$coordinates) {
    from <- known[[which.min(abs(places - value))]]
    from$surface$coordinates <- coordinates
    move_along(from, j, value, optimum$pinned, walk_precision)
  }
  if (!is.null(values)) {
    return(lapply(values, function(value) {
      problem <- surface$problem
      problem$values[[free_terms(problem)[j]]] <- value
      place <- to_search(surface$coordinates, working_values(problem))[j]
      # The value may lie beyond the search's box.
      wider <- surface$coordinates
      wider$lower[j] <- min(wider$lower[j], place)
      wider$upper[j] <- max(wider$upper[j], place)
      c(at_value(place, wider), given = value)
    }))
  }
  shares <- profile_overshoot * seq_len(profile_steps) / profile_steps
  places_wanted <- top$at[j] + outer(shares, range(places) - top$at[j])
  box <- surface$coordinates
  places_wanted <- pmin(pmax(places_wanted, box$lower[j]), box$upper[j])
  points <- lapply(setdiff(places_wanted, top$at[j]), at_value)
  Filter(function(point) is.finite(point$value) && is_affordable(point, top), points)
}
