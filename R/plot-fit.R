#' Plot a fit
#'
#' @param x A fit from [ubmsa()].
#' @param type String: what to draw.
#'   * `"trajectory"`: the data, with the smoothed mean of each response and its band. The band is
#'     for the mean, so the data scatter beyond it. Responses with one law share a panel. If a
#'     response has a `log_density()`, and so no known mean, the states are drawn too.
#'   * `"states"`: the smoothed states and their bands.
#'   * `"forecast"`: the plot of [predict()][predict.ubmsa_fit], which needs `times` or `newdata`.
#'   * `"residuals"`: the plot of [residuals()][residuals.ubmsa_fit].
#'   * `"convergence"`: the estimate as the caps on level and run length are lifted. Each curve
#'     should level off.
#' @param series `NULL`, or the labels of the series to draw. By default a plot over time has as
#'   many as fit in 12 panels, and says so, and that of the residuals pools them all.
#' @param ... For the first two types, `level`, `draws` and `seed`, as in [sde_states()]. For the
#'   next two, the arguments of `predict()` or `residuals()`.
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
  check_choice(type, "type", c("trajectory", "states", "forecast", "residuals", "convergence"))
  switch(type,
    forecast = plot(predict(x, ...), series = series),
    residuals = plot(residuals(x, ...), series = series),
    convergence = {
      check_no_dots(...)
      plot_convergence(x)
    },
    plot_smoothed(x, type, series, ...)
  )
}

#' @inheritParams plot.ubmsa_fit
#' @inheritParams sde_states
#' @noRd
plot_smoothed <- function(x, type, series, ..., level = 0.95, draws = 4000, seed = NULL) {
  check_no_dots(...)
  problem <- fit_problem(x, "x")
  model <- problem$model
  check_summary(list(), "variable", level, draws)
  panels <- name_panels(model, type)
  shown <- choose_series(problem$observed$series_labels, series, length(unique(panels)))
  data <- keep_series(problem$observed, shown$index)
  problem$observed <- fill_gaps(model, data)

  rows <- seq_along(problem$observed$time)
  sampler <- new_sampler(x, problem, rows, "smoothed", seed)
  variables <- c(model$states, model$responses)
  is_drawn <- variables %in% names(panels)[!duplicated(panels)]
  bands <- summarise_draws(sampler, draws, level, function(n, index) {
    states <- draw_states(sampler, n, index)
    means <- if (type == "trajectory") expect_responses(problem, states, rows)
    cbind(matrix(states, n), means)[, which(rep(is_drawn, each = length(rows))), drop = FALSE]
  })
  bands <- cbind(
    plot_keys(problem$observed, rep(rows, sum(is_drawn))), bands,
    variable = rep(variables[is_drawn], each = length(rows))
  )
  plot_bands(
    bands[!is.na(bands$estimate), ], plot_points(data), panels, data$series_name,
    x = data$time_name, caption = c(describe_band("Smoothed mean", level), shown$note)
  )
}

#' The panel of each variable that a plot shows
#' @inheritParams model_columns
#' @inheritParams plot.ubmsa_fit
#' @return A character vector, named by variable.
#' @noRd
name_panels <- function(model, type) {
  states <- rlang::set_names(model$states)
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
#' @noRd
fill_gaps <- function(model, observed) {
  points <- 150
  span <- (last_times(observed) - observed$t0)[observed$series]
  from <- replace(c(NA, utils::head(observed$time, -1)), !duplicated(observed$series), observed$t0)
  gap <- observed$time - from
  pieces <- ifelse(gap > 0, pmax(round(points * gap / span), 1), 1)
  row <- rep(seq_along(gap), pieces - 1)
  added <- list(
    series = observed$series[row], time = from[row] + gap[row] * sequence(pieces - 1) / pieces[row],
    values = missing_values(length(row), colnames(observed$values))
  )
  carry_covariates(model, insert_rows(model, observed, added, "times"))
}
