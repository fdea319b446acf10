#' Draw bands and observations over time, in a panel per series and variable
#'
#' @param bands Data frame of the keys, `estimate`, `conf.low` and `conf.high`.
#' @param points Data frame of the keys and `observed`.
#' @param panels Character vector: the panel of each variable to show, named by variable.
#' @param series_name `NULL`, or a string.
#' @param x String: the title of the time axis.
#' @param caption Character vector of sentences.
#' @param past `NULL`, or more `bands`, to draw in grey.
#' @noRd
plot_bands <- function(bands, points, panels, series_name, x, caption, past = NULL) {
  series <- unique(c(bands$series, points$series))
  titles <- unique(panels)
  layout <- lay_out_panels(series, titles, series_name)
  place <- function(frame) {
    frame <- frame[frame$variable %in% names(panels), ]
    at <- (match(frame$series, series) - 1) * length(titles) + match(panels[frame$variable], titles)
    frame$panel <- factor(at, seq_along(layout$labels), layout$labels)
    frame
  }
  bands <- place(bands)
  shape <- if (anyDuplicated(panels) > 0) quote(.data$variable)
  marks <- ggplot2::aes(y = .data$observed, shape = !!shape)
  scales <- if (length(titles) == 1 && have_one_scale(bands)) "fixed" else "free_y"

  ggplot2::ggplot(bands, ggplot2::aes(.data$time)) +
    band_layers(bands, "#1f5f99") +
    ggplot2::geom_point(marks, place(points), size = point_size(nrow(points)), alpha = 0.8) +
    (if (!is.null(past)) band_layers(place(past), "grey40")) +
    ggplot2::scale_shape_manual(NULL, values = rep_len(c(16, 1, 17, 2, 15, 0), length(panels))) +
    ggplot2::facet_wrap("panel", ncol = layout$columns, dir = layout$direction, scales = scales) +
    time_axis(bands$time, layout$columns) +
    value_axis(length(layout$labels) / layout$columns) +
    ggplot2::labs(x = x, y = layout$y, caption = paste(caption, collapse = "\n")) +
    layout$theme
}

#' The layers that draw means and their intervals
#' @param bands As for `plot_bands()`, with `panel`.
#' @param colour String.
#' @noRd
band_layers <- function(bands, colour) {
  # A ribbon through a few times would suggest that something is known between them.
  is_sparse <- tabulate(bands$panel)[bands$panel] < 5
  interval <- ggplot2::aes(y = .data$estimate, ymin = .data$conf.low, ymax = .data$conf.high)
  list(
    ggplot2::geom_ribbon(interval, bands[!is_sparse, ], fill = colour, alpha = 0.25),
    ggplot2::geom_line(ggplot2::aes(y = .data$estimate), bands[!is_sparse, ], colour = colour),
    ggplot2::geom_pointrange(interval, bands[is_sparse, ], colour = colour, size = 0.3)
  )
}

#' Can the panels share an axis without flattening most of them?
#' @inheritParams band_layers
#' @noRd
have_one_scale <- function(bands) {
  height <- function(bands) diff(range(bands$conf.low, bands$conf.high))
  heights <- vapply(split(bands, bands$panel, drop = TRUE), height, 1)
  length(heights) > 0 && stats::median(heights) > height(bands) / 4
}

#' How to arrange and title the panels
#' @param series,titles Character vectors: the series, and the panels that each has.
#' @inheritParams plot_bands
#' @noRd
lay_out_panels <- function(series, titles, series_name) {
  n <- c(series = length(series), titles = length(titles))
  is_single <- n[["titles"]] == 1
  labels <- titles
  if (!is.null(series_name)) {
    labels <- rep(paste(series_name, series), each = n[["titles"]])
    labels <- if (is_single) labels else paste0(labels, ": ", titles)
  }
  # Time needs width, so the shorter side of a table of panels runs across.
  list(
    labels = labels, columns = if (min(n) == 1) count_columns(max(n)) else min(n),
    direction = if (n[["series"]] <= n[["titles"]]) "v" else "h", y = if (is_single) titles,
    theme = if (is_single && is.null(series_name)) {
      ggplot2::theme(strip.text = ggplot2::element_blank())
    }
  )
}
