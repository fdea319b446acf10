# The plots that vignette("ou") and vignette("kangaroo") share.

# Colours that stay apart without colour vision.
palette_scale <- function(name = NULL) {
  colours <- c(
    Defaults = "#0072b2", Paper = "#d55e00", Bridge = "#0072b2", Girsanov = "#d55e00",
    euler = "#009e73", guided = "#d55e00", trapezoid = "#0072b2"
  )
  ggplot2::scale_colour_manual(name, values = colours, limits = force)
}

power_labels <- function(x) parse(text = paste0("10^", log10(x)))

# A log axis that is marked at whole powers of ten.
power_scale <- function(scale, name, by = 1) {
  scale(name, breaks = 10^seq(-12, 15, by), labels = power_labels)
}

# `table` is from mse_table() and `summary` from pool_summary().
plot_mse <- function(table, summary) {
  titles <- sprintf("%s: fitted rate %.1f", summary$term, summary$rate)
  table$term <- factor(table$term, summary$term, titles)
  ggplot2::ggplot(table, ggplot2::aes(.data$cost, .data$mse, colour = .data$settings)) +
    ggplot2::geom_smooth(
      data = table[table$settings == "Paper", ], method = "lm", formula = y ~ x, se = FALSE,
      linewidth = 0.4, show.legend = FALSE
    ) +
    ggplot2::geom_point() +
    ggplot2::facet_wrap("term", ncol = if (nrow(summary) == 4) 2) +
    power_scale(ggplot2::scale_x_log10, "Cost, in particle-steps") +
    power_scale(ggplot2::scale_y_log10, "MSE, in squared standard errors", by = 2) +
    palette_scale("Settings")
}

# `worst` is from worst_bias().
plot_bias <- function(worst) {
  worst$is_noise <- factor(worst$bias < 3 * worst$mc.error, c(FALSE, TRUE))
  shown <- worst[!is.na(worst$bias), ]
  ggplot2::ggplot(worst, ggplot2::aes(.data$level, .data$bias, colour = .data$bridge)) +
    ggplot2::geom_line(na.rm = TRUE) +
    ggplot2::geom_point(ggplot2::aes(shape = .data$is_noise), shown, fill = "white", size = 2) +
    ggplot2::geom_point(
      ggplot2::aes(y = 10), worst[is.na(worst$bias), ],
      shape = 4, size = 2, show.legend = FALSE
    ) +
    ggplot2::scale_shape_manual(values = c(16, 21), guide = "none", drop = FALSE) +
    ggplot2::scale_x_continuous("Level", unique(worst$level)) +
    power_scale(ggplot2::scale_y_log10, "Bias, in standard errors") +
    palette_scale("Bridge") +
    ggplot2::labs(caption = "Cross: a chain diverged. Hollow: within three simulation errors of 0.")
}

# `renewal` is a result of renewal_rates().
plot_renewal <- function(renewal) {
  table <- renewal$table
  table$method <- ifelse(table$backward, "Backward sampling", "Ancestor tracing")
  ggplot2::ggplot(table, ggplot2::aes(.data$time, .data$rate, colour = factor(.data$level))) +
    ggplot2::geom_line() +
    ggplot2::facet_wrap("method") +
    ggplot2::scale_colour_viridis_d("Level", end = 0.9) +
    ggplot2::scale_x_continuous("Time", function(range) unique(round(pretty(range)))) +
    ggplot2::scale_y_continuous("Share of sweeps that renew the state", limits = 0:1)
}
