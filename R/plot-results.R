#' Plot states, a forecast or residuals
#'
#' A forecast is drawn beside the data, with a panel per series and variable: as a band if it has
#' five times or more, and otherwise as separate intervals. A state's panel also has its smoothed
#' past. The caption says whether the bands include the uncertainty of the parameters. Residuals
#' have a panel per response, and pool the series. Take rows of any of them to plot less.
#'
#' @param x The result of [sde_states()], [predict()][predict.ubmsa_fit] or
#'   [residuals()][residuals.ubmsa_fit].
#' @inheritParams plot.ubmsa_fit
#' @param type String: the view of the residuals.
#'   * `"time"`: against time. About 95% should lie between the dashed lines, with no pattern.
#'   * `"qq"`: against the quantiles of the standard normal. They should follow the line.
#'   * `"acf"`: their autocorrelation within a series, by lag in observation times. About 95%
#'     should lie between the dashed lines.
#' @param ... Must be empty.
#'
#' @return A ggplot object.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' forecast <- predict(fit, times = seq(1984.5, 1988, by = 0.25))
#' plot(forecast[forecast$variable == "count1", ])
#'
#' checks <- residuals(fit)
#' plot(checks)
#' plot(checks, "qq")
#' @export
plot.sde_forecast <- function(x, series = NULL, ...) {
  check_no_dots(...)
  bands <- read_result(x, c("estimate", "conf.low", "conf.high"), "predict")
  fit <- attr(x, "fit", exact = TRUE)
  band <- result_band(x)
  if (is.null(fit)) {
    fail("argument", "This forecast has lost its fit. Plot the rows that {.fn predict} gave.")
  }
  basis <- read_basis(fit, identical(band$kind, "likelihood"))
  observed <- fit_result(basis$fit)$problem$observed
  panels <- rlang::set_names(unique(bands$variable))
  shown <- show_series(bands, x, series, length(panels))
  labels <- series_key(observed$series_labels %||% "all")
  data <- keep_series(observed, which(labels %in% shown$frame$series))
  past <- states_before(basis, which(labels %in% shown$frame$series), shown$frame, band)
  caption <- c(
    describe_band("Predicted mean", band$level), if (!is.null(past)) "Smoothed states are in grey."
  )
  plot_bands(
    shown$frame[!is.na(shown$frame$conf.low), ], plot_points(data), panels, data$series_name,
    x = data$time_name, past = past,
    caption = c(paste(caption, collapse = " "), describe_basis(band), shown$note)
  )
}

#' @rdname plot.sde_forecast
#' @export
plot.sde_states <- function(x, series = NULL, ...) {
  check_no_dots(...)
  band <- result_band(x)
  bands <- read_result(x, c("estimate", "conf.low", "conf.high"), "sde_states", "state")
  panels <- rlang::set_names(unique(bands$variable))
  shown <- show_series(bands, x, series, length(panels))
  line <- paste0(toupper(substr(band$type, 1, 1)), substring(band$type, 2), " mean")
  plot_bands(
    shown$frame[!is.na(shown$frame$conf.low), ], cbind(bands[0, ], observed = numeric()), panels,
    result_series(x),
    x = band$time_name,
    caption = c(describe_band(line, band$level), describe_basis(band), shown$note)
  )
}

#' The smoothed states that lead up to a forecast, or `NULL` if there are none
#' @inheritParams smoothed_bands
#' @inheritParams keep_series
#' @param forecast Data frame from `read_result()`.
#' @param band List from `new_band()`.
#' @noRd
states_before <- function(basis, series, forecast, band) {
  problem <- basis_problem(basis)
  observed <- keep_series(problem$observed, series)
  # A covariate need not be known between the rows of the data.
  derived <- Filter(function(x) !any(all.vars(x) %in% problem$model$covariates), band$derived)
  states <- intersect(c(problem$model$states, names(derived)), forecast$variable)
  starts <- tapply(as.double(forecast$time), forecast$series, min)
  is_earlier <- function(keys) as.double(keys$time) < starts[keys$series]
  rows <- seq_along(observed$time)
  if (length(states) > 0 && length(rows) > 0 && any(is_earlier(plot_keys(observed, rows)))) {
    draws <- max(1000, ceiling(5 / (1 - band$level)))
    bands <- smoothed_bands(basis, observed, states, band$level, draws, NULL, derived)
    bands[is_earlier(bands), ]
  }
}

#' @rdname plot.sde_forecast
#' @export
plot.sde_residuals <- function(x, type = "time", series = NULL, ...) {
  check_no_dots(...)
  check_choice(type, "type", c("time", "qq", "acf"))
  frame <- show_series(read_result(x, "residual", "residuals"), x, series, 0)$frame
  frame <- frame[!is.na(frame$residual), ]
  if (nrow(frame) == 0) {
    fail("argument", "There is nothing to plot, as every residual is {.code NA}.")
  }
  frame$variable <- factor(frame$variable, unique(frame$variable))
  view <- switch(type, time = plot_residual_times, qq = plot_residual_qq, acf = plot_residual_acf)
  columns <- if (type != "qq") count_columns(nlevels(frame$variable))
  view(frame) + ggplot2::facet_wrap("variable", ncol = columns)
}

#' The name of a result's series column, or `NULL`
#' @param x Data frame.
#' @noRd
result_series <- function(x) {
  if (names(x)[1] != "time") names(x)[1]
}

#' A result with the keys that plots use
#' @inheritParams result_series
#' @param columns Character vector: the other columns that are needed.
#' @param maker String: the function that made it.
#' @param label String: the column that names the variables.
#' @noRd
read_result <- function(x, columns, maker, label = "variable") {
  needed <- c("time", label, columns)
  if (!all(needed %in% names(x)) || nrow(x) == 0) {
    fail("argument", "A plot needs some rows of {.fn {maker}}, with the columns {.var {needed}}.")
  }
  frame <- stats::setNames(as.data.frame(x)[needed], c("time", "variable", columns))
  frame$time <- axis_times(read_times(frame$time, value_source("x", "time")))
  frame$series <- if (is.null(result_series(x))) "all" else series_key(x[[1]])
  frame
}

#' Keep the series that a plot shows
#' @param frame Data frame from `read_result()`.
#' @inheritParams result_series
#' @inheritParams choose_series
#' @return A list of `frame` and `note`.
#' @noRd
show_series <- function(frame, x, series, n_panels) {
  labels <- unique(frame$series)
  shown <- choose_series(if (!is.null(result_series(x))) labels, series, n_panels)
  list(frame = frame[frame$series %in% labels[shown$index], ], note = shown$note)
}
