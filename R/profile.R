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
#' Each maximum is that of the corrected approximation which gives a fit its intervals, so it may
#' fall a little short, which `mc.error` leaves out. Particle filters measure the log-likelihood at
#' the estimate, and wherever that approximation is not trusted to within `tolerance`. Below the
#' default, they measure it at every value.
#'
#' @param fitted A fit from [ubmsa()].
#' @param term,which Names or positions of the parameters to profile. By default, all. Give either.
#' @param level Number between 0 and 1: the confidence level that the profile must reach, or that
#'   the plot marks.
#' @param values `NULL`, or a numeric vector: the values at which to hold a single `term`.
#' @inheritParams logLik.ubmsa_fit
#' @param x A profile.
#' @return `profile()` gives a data frame of class `ubmsa_profile`, with `term`, `value`, `loglik`
#'   and `mc.error`. The estimate is always among the values. `plot()` gives a ggplot, and
#'   `confint()` the ends at the `level` that was profiled.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' curve <- profile(fit, "size")
#' curve
#' plot(curve)
#' @importFrom stats profile
#' @export
profile.ubmsa_fit <- function(fitted, term = NULL, ..., level = 0.95, values = NULL,
                              tolerance = 0.1, threads = NULL, seed = NULL, which = term) {
  check_no_dots(...)
  problem <- likelihood_problem(fitted, "fitted")
  terms <- choose_terms(fitted, which, if (missing(which)) "term" else "which")
  check_probability(level, "level")
  check_profile_values(values, terms, problem$model)
  request <- fit_loglik_request(fitted, tolerance, threads, seed)
  found <- fit_intervals(fitted, terms, level, request)
  measure <- profile_meter(found$top, request)
  top <- measure(found$top)
  place <- to_search(found$top$scale, working_values(problem))
  at_estimate <- measure(move_point(found$top, place))
  advance <- progress_bar("Profile", length(terms))
  points <- do.call(rbind, lapply(terms, function(term) {
    on.exit(advance(1))
    estimate <- fitted$estimate[fitted$term == term]
    wanted <- if (!is.null(values)) setdiff(values, estimate)
    rows <- if (term %in% found$terms) {
      lapply(profile_points(found, match(term, found$terms), wanted), function(point) {
        there <- map_parameters(point$objective$problem, point$working, "natural")
        # Far down a profile the filters may fail. A value of our own choosing can be spared.
        row <- if (is.null(point$given)) unless_failed(measure(point)) else measure(point)
        if (!is.null(row)) cbind(value = point$given %||% there[[term]], row)
      })
    } else {
      list(start_profile(found, term, estimate, wanted, top, level))
    }
    points <- do.call(rbind, c(list(data.frame(value = estimate, at_estimate)), rows))
    data.frame(term = term, points[order(points$value), ], row.names = NULL)
  }))
  warn_about_loglik(points, request)
  warn_about_higher_peak(points, at_estimate)
  points$loglik <- points$estimate
  structure(
    points[c("term", "value", "loglik", "mc.error")],
    class = c("ubmsa_profile", "data.frame"), has_prior = if (!is.null(problem$prior)) TRUE,
    intervals = structure(found$ends, dimnames = list(terms, NULL), level = level)
  )
}

#' @rdname profile.ubmsa_fit
#' @param object A profile.
#' @param parm Names or positions of its terms. By default, all.
#' @export
confint.ubmsa_profile <- function(object, parm = NULL, level = 0.95, ...) {
  check_no_dots(...)
  check_probability(level, "level")
  ends <- attr(object, "intervals")
  if (!identical(attr(ends, "level"), level)) {
    fail("argument", c(
      "This profile does not hold the ends at {.arg level} {level}.",
      i = "Give that {.arg level} to {.fn profile}, or call {.fn confint} on the fit."
    ))
  }
  terms <- choose_terms(data.frame(term = rownames(ends)), parm, "parm")
  interval_matrix(ends[terms, , drop = FALSE], terms, level)
}

#' A function that measures the log-likelihood at a point, by the cheapest means that will do
#'
#' It gives a row as from `measure_loglik()`.
#'
#' @inheritParams find_intervals
#' @inheritParams warn_about_loglik
#' @noRd
profile_meter <- function(top, request) {
  by_filters <- function(point) {
    objective <- point$objective
    measure_loglik(move_problem(objective$problem, point$working), request, objective$core)
  }
  at_top <- by_filters(top)
  function(point) {
    if (identical(point$at, top$at)) {
      return(at_top)
    }
    error <- sqrt(at_top$mc.error^2 + value_error(point)^2)
    is_close <- request$tolerance >= anchor_error && error < 2 * request$tolerance
    if (is.null(point$objective$sampling) || !is_close || !is_trusted(point)) {
      return(by_filters(point))
    }
    estimate <- at_top$estimate + point$value - top$value
    replace(at_top, c("estimate", "mc.error"), list(estimate, error))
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

#' The intervals of some of a fit's terms, as from `term_intervals()`, with the `run` that they need
#' @inheritParams current_fit
#' @param terms Character vector.
#' @inheritParams profile.ubmsa_fit
#' @inheritParams warn_about_loglik
#' @noRd
fit_intervals <- function(fit, terms, level, request) {
  result <- fit_result(fit)
  run <- list(
    problem = likelihood_problem(fit), posed = result$problem,
    first_readings = result$first_readings
  )
  found <- with_own_errors("The profiles could not be found.", {
    term_intervals(run, likelihood_top(fit, request), terms, level, result$peaks)
  })
  warn_about_intervals(found[names(found) != "higher"])
  c(found, list(run = run))
}

#' The points at which to measure one profile
#' @param found List from `fit_intervals()`.
#' @inheritParams maximise_at
#' @inheritParams profile.ubmsa_fit
#' @return A list of points. One at a value of the user's has that as `given`.
#' @noRd
profile_points <- function(found, j, values) {
  top <- found$top
  known <- c(list(top), found$walks[[j, 1]]$path, found$walks[[j, 2]]$path)
  known <- known[is.finite(point_values(known))]
  places <- vapply(known, function(point) point$at[j], 1)
  precision <- if (is.null(top$objective$sampling)) rough_precision else same_value
  at_place <- function(place) {
    from <- known[[which.min(abs(places - place))]]
    # A value of the user's may lie beyond the search's box.
    from$scale$lower[j] <- min(from$scale$lower[j], place)
    from$scale$upper[j] <- max(from$scale$upper[j], place)
    maximise_at(from, j, place, precision)
  }
  if (!is.null(values)) {
    return(lapply(values, function(value) {
      problem <- top$objective$problem
      problem$values[[found$terms[j]]] <- value
      c(at_place(to_search(top$scale, working_values(problem))[j]), given = value)
    }))
  }
  ends <- vapply(1:2, FUN.VALUE = 1, function(side) {
    end <- found$walks[[j, side]]$end
    if (isTRUE(is.finite(end))) end else range(places)[side]
  })
  shares <- profile_overshoot * seq_len(profile_steps) / profile_steps
  wanted <- top$at[j] + outer(shares, ends - top$at[j])
  wanted <- pmin(pmax(wanted, top$scale$lower[j]), top$scale$upper[j])
  points <- lapply(setdiff(wanted, top$at[j]), at_place)
  Filter(function(point) is.finite(point$value) && is_affordable(point, top), points)
}

#' The rows of the profile of a start that first readings have replaced
#' @inheritParams profile_points
#' @param term String.
#' @param estimate Number.
#' @inheritParams warn_about_higher_peak
#' @noRd
start_profile <- function(found, term, estimate, values, top, level) {
  model <- found$run$posed$model
  i <- match(term, start_terms(found$run$first_readings))
  region <- start_region(found$run, found)
  shares <- profile_overshoot * seq_len(profile_steps) / profile_steps
  map <- function(to, x) {
    core_coordinate(to, x, rep(model$lower[term], length(x)), rep(model$upper[term], length(x)))
  }
  centre <- map("working", estimate)
  ends <- map("working", start_ends(found$run, found, level)[i, ])
  values <- values %||% map("natural", c(centre + outer(shares, ends - centre)))
  deviances <- vapply(map("working", values), FUN.VALUE = 1, function(x) {
    min(region$deviance + ((x - region$mean[i, ]) / region$sd[i, ])^2)
  })
  data.frame(value = values, estimate = top$estimate - deviances / 2, top[names(top) != "estimate"])
}
