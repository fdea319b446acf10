#' Profile the likelihood
#'
#' Holds a parameter at a series of values, and at each maximises the likelihood over the others.
#' The values whose log-likelihood is within `qchisq(level, 1) / 2` of the highest form a confidence
#' interval that, unlike Wald's, does not take the log-likelihood to be quadratic.
#' [`confint(method = "profile")`][ubmsa_fit] finds its ends.
#'
#' By default the values step away from the estimate on both sides, until the log-likelihood has
#' fallen past that cut-off or has levelled off above it. Other parameters may run to a boundary on
#' the way. If the profile cannot be followed further, it stops there with a warning.
#'
#' Each maximum comes from the search that [ubmsa()] starts with, and not from unbiased replicates.
#' It falls short by up to about 0.01 in log-likelihood per parameter, which `mc.error` leaves out.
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
                              tolerance = 0.02, threads = NULL, seed = NULL) {
  check_no_dots(...)
  problem <- fit_problem(fitted, "fitted")
  terms <- choose_terms(fitted, term, "term")
  check_probability(level, "level")
  check_profile_values(values, terms, problem$model)
  request <- fit_loglik_request(fitted, tolerance, threads, seed)
  advance <- progress_bar("Profile", 2 * length(terms))

  top <- measure_loglik(problem, request)
  points <- do.call(rbind, lapply(terms, function(term) {
    sides <- lapply(c(-1, 1), function(side) {
      on.exit(advance(1))
      walk <- new_walk(fitted, term, side, top, request)
      if (is.null(values)) walk_to_cut_off(walk, level) else walk_through(walk, values)
    })
    points <- unique(do.call(rbind, sides))
    data.frame(term = term, points[order(points$value), ], row.names = NULL)
  }))
  warn_about_loglik(points, request)
  warn_about_higher_peak(points, top)
  points$loglik <- points$estimate
  structure(
    points[c("term", "value", "loglik", "mc.error")],
    class = c("ubmsa_profile", "data.frame")
  )
}

#' @rdname profile.ubmsa_fit
#' @export
plot.ubmsa_profile <- function(x, ..., level = 0.95) {
  check_no_dots(...)
  check_probability(level, "level")
  cut_off <- max(x$loglik) - stats::qchisq(level, 1) / 2
  x$term <- factor(x$term, unique(x$term))
  ggplot2::ggplot(x, ggplot2::aes(.data$value, .data$loglik)) +
    ggplot2::geom_hline(yintercept = cut_off, linetype = "dashed", colour = "grey40") +
    ggplot2::geom_line() +
    ggplot2::geom_pointrange(size = 0.15, ggplot2::aes(
      ymin = .data$loglik - 2 * .data$mc.error, ymax = .data$loglik + 2 * .data$mc.error
    )) +
    ggplot2::facet_wrap("term", scales = "free_x") +
    ggplot2::labs(
      x = "Value", y = "Profile log-likelihood",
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

#' The ends of the profile intervals
#' @param points An `ubmsa_profile` that reaches `level` where it can.
#' @inheritParams fit_run
#' @inheritParams profile.ubmsa_fit
#' @return A list of the lower and the upper ends, with a value per term of `points`.
#' @noRd
profile_intervals <- function(points, fit, level) {
  model <- fit_run(fit)$problem$model
  by_term <- split(points, factor(points$term, unique(points$term)))
  lapply(c(-1, 1), function(side) vapply(by_term, profile_end, 1, side, model, level))
}

#' Where a profile last crosses the cut-off on one side, or else the bound there
#' @param points Data frame: the rows of a profile for one term.
#' @inheritParams new_walk
#' @inheritParams wald_interval
#' @noRd
profile_end <- function(points, side, model, level) {
  term <- points$term[1]
  points <- points[order(side * points$value), ]
  depth <- profile_depth(points$loglik)
  wanted <- stats::qnorm((1 + level) / 2)
  last <- max(which(depth < wanted))
  if (last == nrow(points)) {
    bound <- model[[if (side < 0) "lower" else "upper"]][[term]]
    caution("open", c(
      "The {if (side < 0) 'lower' else 'upper'} end for {.code {term}} is its bound, {bound}.",
      i = "The profile is still above the cut-off at {signif(points$value[last], 3)}."
    ), terms = term)
    return(bound)
  }
  pair <- last + 0:1
  working <- map_term(model, term, points$value[pair], "working")
  map_term(model, term, stats::approx(depth[pair], working, wanted)$y, "natural")
}
