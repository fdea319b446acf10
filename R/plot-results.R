#' Plot a forecast or residuals
#'
#' A forecast is drawn beside the data, with a panel per series and variable: as a band if it has
#' five times or more, and otherwise as separate intervals. Residuals have a panel per response,
#' and pool the series. Take rows of either to plot less.
#'
#' @param x The result of [predict()][predict.ubmsa_fit] or [residuals()][residuals.ubmsa_fit] for
#'   a fit.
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
  observed <- attr(x, "observed", exact = TRUE)
  bands <- read_result(x, c("estimate", "conf.low", "conf.high"), "predict")
  panels <- rlang::set_names(unique(bands$variable))
  shown <- show_series(bands, x, series, length(panels))
  points <- cbind(bands[0, c("series", "time", "variable")], observed = numeric())
  if (!is.null(observed)) {
    points <- plot_points(observed)
  }
  plot_bands(
    shown$frame[!is.na(shown$frame$conf.low), ], points[points$series %in% shown$frame$series, ],
    panels, result_series(x),
    x = observed$time_name %||% "time",
    caption = c(describe_band("Predicted mean", attr(x, "level", exact = TRUE)), shown$note)
  )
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
  view(frame) + ggplot2::facet_wrap("variable", ncol = if (type != "qq") ceiling(nlevels(frame$variable) / 4))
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
#' @noRd
read_result <- function(x, columns, maker) {
  needed <- c("time", "variable", columns)
  if (!all(needed %in% names(x)) || nrow(x) == 0) {
    fail("argument", "A plot needs some rows of {.fn {maker}}, with the columns {.var {needed}}.")
  }
  frame <- as.data.frame(x)[needed]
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

#' @inheritParams show_series
#' @noRd
plot_residual_times <- function(frame) {
  .data <- rlang::.data
  ggplot2::ggplot(frame, ggplot2::aes(.data$time, .data$residual)) +
    ggplot2::geom_hline(yintercept = 0, colour = "grey50") +
    ggplot2::geom_hline(yintercept = stats::qnorm(c(0.025, 0.975)), linetype = 2, colour = "grey50") +
    ggplot2::geom_point(size = point_size(nrow(frame))) +
    ggplot2::labs(x = "time", y = "One-step quantile residual")
}

#' @inheritParams show_series
#' @noRd
plot_residual_qq <- function(frame) {
  .data <- rlang::.data
  ggplot2::ggplot(frame, ggplot2::aes(sample = .data$residual)) +
    ggplot2::geom_abline(colour = "grey50") +
    ggplot2::geom_qq(size = point_size(nrow(frame))) +
    ggplot2::labs(x = "Standard normal quantile", y = "One-step quantile residual")
}

#' @inheritParams show_series
#' @noRd
plot_residual_acf <- function(frame) {
  correlations <- do.call(rbind, lapply(split(frame, frame$variable), autocorrelations))
  if (is.null(correlations)) {
    fail("argument", "An autocorrelation needs a series with two residuals of one response.")
  }
  .data <- rlang::.data
  limit <- function(side) {
    ggplot2::geom_step(
      ggplot2::aes(y = side * .data$limit),
      linetype = 2, colour = "grey50", direction = "mid"
    )
  }
  ggplot2::ggplot(correlations, ggplot2::aes(.data$lag, .data$correlation)) +
    ggplot2::geom_col(width = 0.3) +
    lapply(c(-1, 1), limit) +
    ggplot2::scale_x_continuous(breaks = function(range) unique(round(pretty(range)))) +
    ggplot2::labs(x = "Lag, in observation times", y = "Autocorrelation of the residuals")
}

#' The autocorrelations of one response's residuals within series, and their 95% limits
#' @inheritParams show_series
#' @return A data frame with a row per lag, or `NULL` if no series has two residuals.
#' @noRd
autocorrelations <- function(frame) {
  # Tied rows are sorted by value, which would pass for correlation, so each time counts once.
  frame <- frame[order(frame$series, frame$time, method = "radix"), ]
  instant <- cumsum(!duplicated(frame[c("series", "time")]))
  residual <- drop(rowsum(frame$residual - mean(frame$residual), instant)) / sqrt(tabulate(instant))
  series <- frame$series[!duplicated(instant)]
  n <- length(residual)
  lags <- seq_len(min(max(table(series)) - 1, ceiling(10 * log10(n))))
  do.call(rbind, lapply(lags, function(lag) {
    first <- which(series[seq_len(n - lag)] == series[-seq_len(lag)])
    data.frame(
      variable = frame$variable[1], lag,
      correlation = sum(residual[first] * residual[first + lag]) / sum(residual^2),
      limit = stats::qnorm(0.975) * sqrt(length(first)) / n
    )
  }))
}
