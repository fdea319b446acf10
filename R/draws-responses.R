#' The law of a response, given draws of the states
#'
#' Where the arguments are impossible, as a negative mean count is, they are `NA`, with a warning.
#' Where a covariate is missing they are `NA` without one.
#'
#' @inheritParams free_terms
#' @param response String.
#' @param states Array of draws by `rows` by states.
#' @param rows Integer vector: indices of the problem's rows.
#' @return An element of `density_families` with `name` and `given`: a list of the arguments, each
#'   a vector of draws by rows.
#' @noRd
response_law <- function(problem, response, states, rows) {
  model <- problem$model
  observed <- problem$observed
  law <- model$observations[[response]]
  n <- nrow(states)
  used <- variable_names(law$arguments)
  given <- evaluate_at_draws(law$arguments, problem, states, rows)

  family <- density_families[[law$family]]
  invalid <- which(!are_in_domain(family, given))
  columns <- observed$values[rows, intersect(used, model$covariates), drop = FALSE]
  undefined <- intersect(ceiling(invalid / n), which(rowSums(is.na(columns)) == 0))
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
#' @return A matrix with a row for each draw and a column for each row and response, rows first.
#'   The columns of a custom density are `NA`.
#' @noRd
map_responses <- function(problem, states, rows, value) {
  custom <- custom_responses(problem$model)
  columns <- lapply(problem$model$responses, function(response) {
    values <- if (!response %in% custom) value(response_law(problem, response, states, rows))
    matrix(values %||% NA_real_, nrow(states), length(rows))
  })
  do.call(cbind, columns)
}

draw_responses <- function(problem, states, rows, seed, index) {
  draw <- function(law) {
    known <- !is.na(law$given[[1]])
    replace(law$given[[1]], known, law$draw(sum(known), lapply(law$given, `[`, known)))
  }
  with_stream(seed, draw_stream("responses", index), map_responses(problem, states, rows, draw))
}

expect_responses <- function(problem, states, rows) {
  map_responses(problem, states, rows, function(law) law$mean(law$given))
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
evaluate_at_draws <- function(expressions, problem, states, rows) {
  observed <- problem$observed
  n <- nrow(states)
  values <- lapply(rlang::set_names(variable_names(expressions)), function(name) {
    if (name %in% problem$model$states) {
      as.vector(states[, , match(name, problem$model$states)])
    } else if (name %in% names(problem$values)) {
      problem$values[[name]]
    } else if (name == series_variable) {
      rep(series_numbers(observed, rows), each = n)
    } else {
      rep(if (name == "t") observed$time[rows] else unname(observed$values[rows, name]), each = n)
    }
  })
  lapply(lapply(expressions, evaluate_expression, values), rep_len, n * length(rows))
}
