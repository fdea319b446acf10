#' Plot a fit
#'
#' @param x A fit from [ubmsa()].
#' @param type String: what to draw.
#'   * `"trajectory"`: the data, with the smoothed mean of each response and its band. The band is
#'     for the mean, so the data scatter beyond it. Responses with one law share a panel. If a
#'     response has a `log_density()`, and so no known mean, the states are drawn too.
#'   * `"states"`: the smoothed states and their bands.
#'   * `"phase"`: two states against each other, with the region that holds them at each time, and
#'     the data if two columns read them directly.
#'   * `"map"`: the same with equal scales, for a track.
#'   * `"forecast"`: the plot of [predict()][predict.ubmsa_fit], at `times` or `newdata`.
#'   * `"residuals"`: the plot of [residuals()][residuals.ubmsa_fit].
#'   * `"convergence"`: the estimate as the caps on level and run length are lifted. Each curve
#'     should level off.
#' @param series `NULL`, or the labels of the series to draw. By default a plot over time has as
#'   many as fit in 12 panels, and says so, and that of the residuals pools them all.
#' @param ... For the first four types, `level`, `draws` (here 2000, or 500 for two states) and
#'   `seed`, as in [sde_states()], and for the first two `uncertainty`. For `"phase"` and `"map"`,
#'   also `states`, a character vector of two: by default the first two that are read. For the next
#'   two types, the arguments of `predict()` or `residuals()`.
#'
#' @return A ggplot object.
#' @seealso [plot.sde_forecast()] for other views of the residuals.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' plot(fit)
#' plot(fit, "forecast", times = seq(1984.5, 1988, by = 0.25))
#' plot(fit, "states", level = 0.8) + ggplot2::labs(y = "Kangaroos")
#' @export
plot.ubmsa_fit <- function(x, type = "trajectory", series = NULL, ...) {
  types <- c("trajectory", "states", "phase", "map", "forecast", "residuals", "convergence")
  switch(check_choice(type, "type", types),
    phase = ,
    map = plot_plane(x, type, series, ...),
    forecast = plot(predict(x, ...), series = series),
    residuals = plot(residuals(x, ...), series = series),
    convergence = {
      check_no_dots(...)
      plot_convergence(x)
    },
    plot_smoothed(x, type, series, ...)
  )
}

plot_smoothed <- function(x, type, series, ..., level = 0.95, draws = 2000, seed = NULL,
                          uncertainty = FALSE) {
  check_no_dots(...)
  basis <- read_basis(x, uncertainty, "x")
  problem <- basis_problem(basis)
  check_summary(list(), "variable", level, draws)
  panels <- name_panels(problem$model, type)
  shown <- choose_series(problem$observed$series_labels, series, length(unique(panels)))
  data <- keep_series(problem$observed, shown$index)
  plot_bands(
    smoothed_bands(basis, data, names(panels)[!duplicated(panels)], level, draws, seed),
    plot_points(data), panels, data$series_name,
    x = data$time_name,
    caption = c(describe_band("Smoothed mean", level), band_notes[[basis$kind]], shown$note)
  )
}

#' The smoothed laws of some states, and of the means of some responses, for a plot
#' @inheritParams basis_problem
#' @inheritParams sde_states
#' @param observed List: some series of the basis' data, from `keep_series()`.
#' @param wanted Character vector of states, derived quantities and responses.
#' @param derived List from `read_derived_states()`.
#' @noRd
smoothed_bands <- function(basis, observed, wanted, level, draws, seed, derived = list()) {
  problem <- basis_problem(basis)
  model <- problem$model
  problem$observed <- fill_gaps(model, observed)
  rows <- seq_along(problem$observed$time)
  variables <- rep(c(model$states, names(derived), model$responses), each = length(rows))
  columns <- which(variables %in% wanted)

  values <- draw_parameters(basis, draws, seed)
  sampler <- new_sampler(basis$fit, problem, rows, "smoothed", seed, values)
  summary <- summarise_over_parameters(sampler, draws, level, function(sampler, n, index) {
    states <- draw_states(sampler, n, index)
    means <- if (any(wanted %in% model$responses)) expect_responses(sampler$problem, states, rows)
    drawn <- cbind(matrix(states, n), derived_states(sampler, states, derived), means)
    drawn[, columns, drop = FALSE]
  })
  bands <- cbind(
    plot_keys(problem$observed, rep(rows, length(wanted))),
    variable = variables[columns], summary[c("estimate", "conf.low", "conf.high")]
  )
  bands[!is.na(bands$estimate), ]
}

#' The panel of each variable that a plot shows
#' @inheritParams model_columns
#' @inheritParams plot.ubmsa_fit
#' @return A character vector, named by variable.
#' @noRd
name_panels <- function(model, type) {
  states <- rlang::set_names(moving_states(model))
  if (type == "states") {
    return(states)
  }
  shared <- vapply(model$observations, function(law) {
    toString(model$responses[vapply(model$observations, identical, TRUE, law)])
  }, "")
  c(shared, if (length(custom_responses(model)) > 0) states)
}

#' Add rows within the longer gaps, so that a band shows how it swells between observations
#' @inheritParams check_support
#' @param points Number: about how many times a series has if it is alone.
#' @noRd
fill_gaps <- function(model, observed, points = 150) {
  points <- points / count_columns(length(observed$t0))
  span <- (last_times(observed) - observed$t0)[observed$series]
  from <- previous_times(observed)
  gap <- observed$time - from
  pieces <- ifelse(gap > 0, pmax(round(points * gap / span), 1), 1)
  row <- rep(seq_along(gap), pieces - 1)
  added <- list(
    series = observed$series[row], time = from[row] + gap[row] * sequence(pieces - 1) / pieces[row],
    values = missing_values(length(row), colnames(observed$values))
  )
  carry_covariates(model, insert_rows(model, observed, added, "times"))
}

#' Plot the estimate as the caps on level and run length are lifted
#'
#' Each curve should level off. The bars reach two simulation errors either side.
#'
#' @inheritParams current_fit
#' @return A ggplot.
#' @importFrom rlang .data
#' @noRd
plot_convergence <- function(fit) {
  path <- fit_result(fit)$convergence
  if (nrow(path) == 0) {
    fail("argument", "Every parameter of this fit is held, so no estimate has converged.")
  }
  labels <- c(level = "Most steps per gap", length = "Most iterations")
  path$cap <- factor(labels[path$cap], labels)
  path$term <- factor(path$term, unique(path$term))
  path$low <- path$estimate - 2 * path$mc.error
  path$high <- path$estimate + 2 * path$mc.error
  final <- path[!duplicated(path$term, fromLast = TRUE), c("term", "estimate")]
  ggplot2::ggplot(path, ggplot2::aes(factor(.data$size), .data$estimate)) +
    ggplot2::geom_hline(ggplot2::aes(yintercept = .data$estimate), final, colour = "grey60") +
    ggplot2::geom_pointrange(ggplot2::aes(ymin = .data$low, ymax = .data$high), size = 0.3) +
    value_axis(nlevels(path$term)) +
    ggplot2::facet_grid(term ~ cap, scales = "free", switch = "x") +
    ggplot2::labs(x = NULL, y = "Estimate \u00b1 2 simulation errors") +
    ggplot2::theme(strip.placement = "outside", strip.background.x = ggplot2::element_blank())
}
