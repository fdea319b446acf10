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
