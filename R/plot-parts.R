# Plots work on frames with fixed column names: `series` (text), `time` and `variable`.

#' The series that a plot shows
#' @param labels `NULL`, or a vector: the distinct labels of the series.
#' @inheritParams plot.ubmsa_fit
#' @param n_panels Number: the panels that each series takes.
#' @return A list of their sorted `index` in `labels`, and a `note` if some were left out unasked.
#' @noRd
choose_series <- function(labels, series, n_panels) {
  most_panels <- 12
  n <- max(length(labels), 1)
  if (is.null(series)) {
    shown <- min(n, max(floor(most_panels / n_panels), 1))
    note <- if (shown < n) sprintf("First %d of %d series; choose with `series`.", shown, n)
    return(list(index = seq_len(shown), note = note))
  }
  if (is.null(labels)) {
    fail("argument", "{.arg series} picks among several series, but the data have only one.")
  }
  if (!is.atomic(series) || length(series) == 0) {
    fail_argument(series, "series", "a vector of labels")
  }
  index <- match(series_key(series), series_key(labels))
  if (anyNA(index)) {
    fail("argument", "There is no series {.val {series_key(series)[is.na(index)][1]}}.")
  }
  list(index = sort(unique(index)))
}

#' The `series` and `time` of some rows, for a plot
#' @inheritParams take_rows
#' @noRd
plot_keys <- function(observed, rows) {
  labels <- series_key(observed$series_labels %||% "all")
  data.frame(
    series = labels[observed$series[rows]],
    time = axis_times(from_model_time(observed$clock, observed$time[rows], text = FALSE))
  )
}

#' Times in a class that suits an axis, on which a duration would be shown as a time of day
#' @param times Vector of numbers, dates, date-times or durations.
#' @noRd
axis_times <- function(times) {
  if (inherits(times, "difftime")) as.double(times) else times
}

#' The observations, for a plot
#' @inheritParams take_rows
#' @noRd
plot_points <- function(observed) {
  cells <- observed_cells(observed)
  cbind(plot_keys(observed, cells$row), cells[c("variable", "observed")])
}

#' A caption for a line and its band
#' @param line String.
#' @inheritParams summarise_draws
#' @noRd
describe_band <- function(line, level) {
  paste0(line, " and ", 100 * level, "% interval.")
}

#' The columns in which to arrange some panels over time
#' @param n Whole number of panels.
#' @noRd
count_columns <- function(n) {
  min(ceiling(n / 4), floor(sqrt(n)))
}

#' An axis for times, whose labels fit the panels. Years stay whole where they can.
#' @inheritParams axis_times
#' @param columns Whole number: the panels side by side.
#' @noRd
time_axis <- function(times, columns) {
  breaks <- function(range) pretty(range, if (columns > 2) 3 else 5)
  list(
    if (is.numeric(times)) ggplot2::scale_x_continuous(breaks = breaks),
    ggplot2::guides(x = ggplot2::guide_axis(check.overlap = TRUE))
  )
}

#' An axis for values, whose labels fit the panels
#' @param rows Number: the panels one above another.
#' @noRd
value_axis <- function(rows) {
  if (rows > 3) {
    ggplot2::scale_y_continuous(
      n.breaks = 4, minor_breaks = NULL, guide = ggplot2::guide_axis(check.overlap = TRUE)
    )
  }
}

#' A size at which some points do not hide each other
#' @param n Whole number of points.
#' @noRd
point_size <- function(n) {
  if (n > 2000) 0.3 else if (n > 200) 0.8 else 1.4
}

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
