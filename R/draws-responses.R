#' The law of a response, given draws of the states
#'
#' Where the arguments are impossible, as a negative mean count is, they are `NA`, with a warning.
#' Where a covariate is missing they are `NA` without one.
#'
#' @inheritParams free_terms
#' @param response String.
#' @param states Array of draws by `rows` by states.
#' @param rows Integer vector: indices of the problem's rows.
#' @param earlier List of vectors of draws by rows, named by response: the readings that it uses.
#' @return An element of `density_families` with `name` and `given`: a list of the arguments, each
#'   a vector of draws by rows.
#' @noRd
response_law <- function(problem, response, states, rows, earlier = list()) {
  model <- problem$model
  observed <- problem$observed
  law <- model$observations[[response]]
  n <- nrow(states)
  given <- evaluate_at_draws(law$arguments, problem, states, rows, earlier)

  family <- density_families[[law$family]]
  invalid <- which(!are_in_domain(family, given))
  used <- variable_names(law$arguments)
  columns <- intersect(used, setdiff(colnames(observed$values), model$responses))
  is_known <- rep(rowSums(is.na(observed$values[rows, columns, drop = FALSE])) == 0, each = n)
  for (reading in earlier[names(earlier) %in% used]) is_known <- is_known & !is.na(reading)
  undefined <- ceiling(invalid[is_known[invalid]] / n)
  if (length(undefined) > 0) {
    caution("undefined", c(
      "The density of {.var {response}} is undefined for some draws of the states, first at
       {describe_row(observed, rows[undefined[1]])}.",
      i = "Those draws count as missing. If a mean or a scale went negative, bound the state with
           {.arg lower}."
    ))
  }
  c(family, list(name = law$family, given = lapply(given, replace, invalid, NA)))
}

#' Draws of each response, or of its mean, given draws of the states
#' @inheritParams response_law
#' @param value Function from a law, as from `response_law()`, to a vector of draws by rows.
#' @param draw `NULL` if `value` draws the response, or else a function that does.
#' @return A matrix with a row for each draw and a column for each row and response, rows first.
#'   The columns of a custom density are `NA`.
#' @noRd
map_responses <- function(problem, states, rows, value, draw = NULL) {
  model <- problem$model
  columns <- list()
  earlier <- list()
  for (response in model$responses) {
    law <- if (!response %in% custom_responses(model)) {
      response_law(problem, response, states, rows, earlier)
    }
    values <- if (is.null(law)) rep(NA_real_, nrow(states) * length(rows)) else value(law)
    columns[[response]] <- matrix(values, nrow(states), length(rows))
    if (response %in% used_responses(model)) {
      earlier[[response]] <- if (is.null(draw) || is.null(law)) values else draw(law)
    }
  }
  do.call(cbind, unname(columns))
}

#' @param law List from `response_law()`.
#' @noRd
draw_from <- function(law) {
  known <- !is.na(law$given[[1]]) & !is.null(law$draw)
  draws <- rep(NA_real_, length(known))
  if (any(known)) draws[known] <- law$draw(sum(known), lapply(law$given, `[`, known))
  draws
}

draw_responses <- function(problem, states, rows, seed, index) {
  stream <- draw_stream("responses", index)
  with_stream(seed, stream, map_responses(problem, states, rows, draw_from))
}

#' The mean of each response, given draws of the states
#'
#' A law that uses earlier readings is averaged over mirrored draws of them. That is exact for
#' jointly normal readings, and unbiased for any others.
#'
#' @inheritParams response_law
#' @noRd
expect_responses <- function(problem, states, rows) {
  mean <- function(law) law$mean(law$given)
  if (length(used_responses(problem$model)) == 0) {
    return(map_responses(problem, states, rows, mean))
  }
  pairs <- 4
  one_mean <- function(pair, side) {
    draw <- function(law) {
      if (is.null(law$quantile)) {
        return(draw_from(law))
      }
      law$quantile(0.5 + side * (stats::runif(length(law$given[[1]])) - 0.5), law$given)
    }
    with_stream(0, draw_stream("responses", pair), map_responses(problem, states, rows, mean, draw))
  }
  warn_once(Reduce(`+`, Map(one_mean, rep(seq_len(pairs), each = 2), c(-1, 1))) / (2 * pairs))
}

#' The responses that have only a `log_density()`
#' @inheritParams model_columns
#' @noRd
custom_responses <- function(model) {
  names(Filter(function(law) law$family == "custom", model$observations))
}

#' Say that a result is `NA` for the responses that have only a `log_density()`
#' @inheritParams model_columns
#' @param what String: a plural noun for the result.
#' @noRd
warn_about_custom <- function(model, what) {
  custom <- custom_responses(model)
  if (length(custom) > 0) {
    caution("custom", c(
      "The {what} of {.var {custom}} are {.code NA}.",
      i = "They cannot be worked out from a {.fn log_density}. Use a named density to get them."
    ))
  }
}

#' Some expressions' values, each a vector of draws by rows
#' @inheritParams variable_names
#' @inheritParams response_law
#' @noRd
evaluate_at_draws <- function(expressions, problem, states, rows, earlier = list()) {
  observed <- problem$observed
  n <- nrow(states)
  values <- lapply(rlang::set_names(variable_names(expressions)), function(name) {
    if (name %in% problem$model$states) {
      as.vector(states[, , match(name, problem$model$states)])
    } else if (name %in% names(problem$values)) {
      problem$values[[name]]
    } else if (name %in% names(earlier)) {
      c(earlier[[name]])
    } else if (name == series_variable) {
      rep(series_numbers(observed, rows), each = n)
    } else {
      rep(if (name == "t") observed$time[rows] else unname(observed$values[rows, name]), each = n)
    }
  })
  lapply(lapply(expressions, evaluate_expression, values), rep_len, n * length(rows))
}
