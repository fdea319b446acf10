#' Show a model's equations
#'
#' @param x A model from [sde_model()] or one of the constructors.
#' @param ... Ignored.
#' @return `format()` gives a character vector of lines. `print()` returns `x` invisibly.
#' @export
#' @examples
#' print(logistic_model("count"))
print.sde_model <- function(x, ...) {
  writeLines(format(x))
  invisible(x)
}

#' @rdname print.sde_model
#' @export
format.sde_model <- function(x, ...) {
  check_model(x)
  part <- rep(1:3, lengths(list(moving_states(x), x$responses, moving_states(x))))
  parameters <- names(x$parameters)
  values <- if (is.null(x$self_start)) {
    paste(parameters, "=", format_each(x$parameters), recycle0 = TRUE)
  } else {
    paste(toString(parameters), "(start values come from the data)")
  }
  c(
    "<sde_model>",
    titled("Dynamics", x$equations[part == 1]),
    titled("Observations", x$equations[part == 2]),
    titled("Initial", x$equations[part == 3]),
    titled("Random", x$random),
    titled("Events", x$texts$events),
    titled("Where", x$texts$where),
    matrix_lines(list(
      "Interactions, of each column on each row" = x$community$interactions,
      "Noise, as a Cholesky factor" = x$community$noise,
      "Errors, and their links to earlier ones" = x$community$errors
    )),
    titled("Parameters", comma_lines(values)),
    titled("Bounds", comma_lines(format_bounds(x$lower, x$upper))),
    titled("Covariates", comma_lines(x$covariates))
  )
}

#' Indent some lines under a title; no lines give no title
#' @param title String.
#' @param lines Character vector.
#' @noRd
titled <- function(title, lines) {
  if (length(lines) > 0) c(paste0(title, ":"), paste0("  ", lines))
}

#' Join items with commas, breaking lines only between items
#' @param items Character vector.
#' @noRd
comma_lines <- function(items) {
  lines <- utils::head(items, 1)
  for (item in items[-1]) {
    last <- lines[length(lines)]
    joined <- paste0(last, ", ", item)
    fits <- nchar(joined, "width") <= getOption("width") - 3
    lines <- c(lines[-length(lines)], if (fits) joined else c(paste0(last, ","), item))
  }
  lines
}

#' Write the finite bounds as inequalities
#' @param lower,upper Numeric vectors with the same names.
#' @noRd
format_bounds <- function(lower, upper) {
  below <- paste(names(lower), "<", format_each(upper))
  above <- paste(names(lower), ">", format_each(lower))
  between <- paste(format_each(lower), "<", below)
  text <- ifelse(is.finite(lower), ifelse(is.finite(upper), between, above), below)
  unname(text[is.finite(lower) | is.finite(upper)])
}

#' Format numbers without padding them to a common width
#' @param numbers Numeric vector.
#' @noRd
format_each <- function(numbers) {
  vapply(numbers, format, "", USE.NAMES = FALSE)
}
