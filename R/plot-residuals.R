plot_residual_times <- function(frame) {
  ggplot2::ggplot(frame, ggplot2::aes(.data$time, .data$residual)) +
    ggplot2::geom_hline(yintercept = 0, colour = "grey50") +
    ggplot2::geom_hline(yintercept = c(-1.96, 1.96), linetype = 2, colour = "grey50") +
    ggplot2::geom_point(size = point_size(nrow(frame))) +
    time_axis(frame$time, count_columns(nlevels(frame$variable))) +
    ggplot2::labs(x = "time", y = "One-step quantile residual")
}

plot_residual_qq <- function(frame) {
  ggplot2::ggplot(frame, ggplot2::aes(sample = .data$residual)) +
    ggplot2::geom_abline(colour = "grey50") +
    ggplot2::geom_qq(size = point_size(nrow(frame))) +
    ggplot2::labs(x = "Standard normal quantile", y = "One-step quantile residual")
}

plot_residual_acf <- function(frame) {
  correlations <- do.call(rbind, lapply(split(frame, frame$variable), autocorrelations))
  if (is.null(correlations)) {
    fail("argument", "An autocorrelation needs a series with two residuals of one response.")
  }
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
