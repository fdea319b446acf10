# Two states against each other: a map of a track, or a phase plane.

#' @inheritParams plot.ubmsa_fit
#' @inheritParams sde_states
#' @param states `NULL`, or a character vector of two states.
#' @noRd
plot_plane <- function(x, type, series, ..., states = NULL, level = 0.95, draws = 500,
                       seed = NULL) {
  check_no_dots(...)
  problem <- fit_problem(x, "x")
  model <- problem$model
  check_summary(list(), "variable", level, draws)
  readers <- direct_readers(model)
  states <- choose_plane(states, model, readers)
  shown <- choose_series(problem$observed$series_labels, series, 1)
  data <- keep_series(problem$observed, shown$index)
  problem$observed <- fill_gaps(model, data, points = 1200)
  plane <- smoothed_plane(x, problem, states, level, draws, seed)

  columns <- names(readers)[match(states, readers)]
  points <- if (!anyNA(columns)) {
    stats::na.omit(data.frame(
      plot_keys(data, seq_along(data$time))["series"],
      x = data$values[, columns[1]], y = data$values[, columns[2]]
    ))
  }
  titles <- if (is.null(points)) states else columns
  in_order <- function(frame) {
    frame$series <- factor(frame$series, unique(plane$path$series))
    frame
  }
  name_series <- ggplot2::as_labeller(function(labels) paste(data$series_name, labels))
  path <- in_order(plane$path)
  regions <- in_order(plane$regions)
  ggplot2::ggplot(path, ggplot2::aes(.data$x, .data$y)) +
    ggplot2::geom_polygon(ggplot2::aes(group = .data$row), regions, fill = "#c7d7e6") +
    ggplot2::geom_path(colour = "#1f5f99") +
    (if (!is.null(points)) {
      ggplot2::geom_point(data = in_order(points), size = point_size(2 * nrow(points)), alpha = 0.7)
    }) +
    ggplot2::geom_point(
      data = path[!duplicated(path$series), ], shape = 24, size = 2.5, fill = "white"
    ) +
    (if (!is.null(data$series_name)) ggplot2::facet_wrap("series", labeller = name_series)) +
    (if (type == "map") ggplot2::coord_equal()) +
    ggplot2::labs(x = titles[1], y = titles[2], caption = paste(collapse = "\n", c(
      paste0("Smoothed path from the triangle, and its ", 100 * level, "% region at each time."),
      shown$note
    )))
}

#' The state that each response reads on the state's own scale, named by response
#' @inheritParams model_columns
#' @noRd
direct_readers <- function(model) {
  places <- c("value", "mean", "location", "meanlog", "lambda", "mu")
  read <- Map(function(law, links) {
    place <- law$arguments[intersect(places, names(law$arguments))][1][[1]]
    # The part of an error that it shares with an earlier one.
    while (operator(place) == "+" && any(links %in% variable_names(place))) place <- place[[2]]
    if (law$family == "lognormal") place <- if (operator(place) == "log") place[[2]]
    if (rlang::is_symbol(place, moving_states(model))) as.character(place)
  }, model$observations, linked_responses(model))
  unlist(read) %||% character()
}

#' The user's two states or, by default, the first two, with those that are read before the rest
#' @inheritParams plot_plane
#' @inheritParams model_columns
#' @param readers Character vector from `direct_readers()`.
#' @noRd
choose_plane <- function(states, model, readers) {
  known <- moving_states(model)
  if (length(known) < 2) {
    fail("argument", "This plot needs two states, and the model has only {.code {known}}.")
  }
  states <- states %||% union(readers, known)[1:2]
  if (!is_name_set(states) || length(states) != 2) {
    fail_argument(states, "states", "the names of two states")
  }
  check_known_names(states, known, "states", "a state", "argument")
  states
}

#' The smoothed law of two states on every row, as a normal in their working coordinates
#' @inheritParams new_sampler
#' @inheritParams plot_plane
#' @return Data frames of `series`, `x` and `y`: the `path` of the centre, and the outlines of the
#'   `regions`, one for each `row`.
#' @noRd
smoothed_plane <- function(fit, problem, states, level, draws, seed) {
  model <- problem$model
  rows <- seq_along(problem$observed$time)
  sampler <- new_sampler(fit, problem, rows, "smoothed", seed)
  batches <- plan_batches(sampler, draws)
  moments <- fold_batches(batches, function(n, index) {
    drawn <- draw_states(sampler, n, index)
    working <- lapply(states, function(state) {
      values <- map_state(model, state, drawn[, , match(state, model$states)], "working")
      scale(matrix(values, n), scale = FALSE)
    })
    product <- function(i, j) colSums(working[[i]] * working[[j]]) / (n - 1)
    centre <- function(i) attr(working[[i]], "scaled:center")
    cbind(x = centre(1), y = centre(2), xx = product(1, 1), xy = product(1, 2), yy = product(2, 2))
  })
  moments <- as.data.frame(moments / batches$count)
  place <- function(rows, x, y) {
    data.frame(
      plot_keys(problem$observed, rows)["series"],
      row = rows, x = map_state(model, states[1], x, "natural"),
      y = map_state(model, states[2], y, "natural")
    )
  }

  angles <- 2 * pi * (1:32) / 32
  around <- moments[rep(rows, each = length(angles)), ]
  radius <- sqrt(stats::qchisq(level, 2))
  shared <- ifelse(around$xx > 0, around$xy / sqrt(around$xx), 0)
  own <- sqrt(pmax(around$yy - shared^2, 0))
  list(
    path = place(rows, moments$x, moments$y),
    regions = place(
      rep(rows, each = length(angles)), around$x + radius * sqrt(around$xx) * cos(angles),
      around$y + radius * (shared * cos(angles) + own * sin(angles))
    )
  )
}
