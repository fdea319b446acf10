# Parameters with a value for each series. The model is written out again with a parameter for each
# term, and a choice among them wherever the old one stood. The core is only told whose each is.

# The variable that holds the number of a row's series.
series_variable <- "[series]"

#' A model with a term for each series in place of some parameters
#' @inheritParams model_columns
#' @param specific Character vector of parameters.
#' @param keys Character vector from `series_key()`.
#' @noRd
expand_specific <- function(model, specific, keys) {
  terms <- lapply(rlang::set_names(specific), paste0, "[", keys, "]")
  count <- length(model$parameters) + sum(lengths(terms) - 1)
  if (count > limits$parameters) {
    fail("limit", c(
      "With {length(keys)} series, {.arg specific} makes {count} parameters, and the limit is
       {limits$parameters}.",
      i = "Make {.code {specific}} {.arg random} instead."
    ))
  }
  base <- model
  model <- define_names(model, lapply(terms, choose_term))
  order <- c(setdiff(names(base$parameters), specific), rep(specific, each = length(keys)))
  labels <- c(setdiff(order, specific), unlist(terms, use.names = FALSE))
  model$parameters <- stats::setNames(base$parameters[order], labels)
  for (side in c("lower", "upper")) {
    model[[side]] <- stats::setNames(base[[side]][c(base$states, order)], c(base$states, labels))
  }
  model[c("specific", "base")] <- list(terms, base)
  check_model(model)
}

#' The expression that picks a series' own term, by halving
#' @param terms Character vector.
#' @param first Whole number: the series of the first term.
#' @noRd
choose_term <- function(terms, first = 1) {
  if (length(terms) == 1) {
    return(as.symbol(terms))
  }
  half <- seq_len(length(terms) %/% 2)
  middle <- first + length(half)
  call(
    "ifelse", call("<", as.symbol(series_variable), middle),
    choose_term(terms[half], first), choose_term(terms[-half], middle)
  )
}

#' Check the argument `specific`
#' @inheritParams ubmsa
#' @noRd
check_specific <- function(specific, model, series) {
  if (!is_name_set(specific)) {
    fail_argument(specific, "specific", "`NULL`, or the distinct names of some parameters")
  }
  random <- intersect(specific, c(effect_names(model), names(model$base$parameters)))
  random <- setdiff(random, names(model$parameters))
  if (length(random) > 0) {
    fail("argument", "{.code {random[1]}} is random in this model, so it cannot be specific too.")
  }
  check_known_names(specific, names(model$parameters), "specific", "a parameter", "argument")
  if (is.null(series) && length(specific) > 0) {
    fail("argument", c(
      "{.arg specific} gives each series a value of its own, so {.arg series} is needed.",
      i = "Name the column that tells the series apart."
    ))
  }
}

#' The value of `series_variable` on some rows. Labels outlast any renumbering of the series.
#' @param observed Prepared data.
#' @param rows Whole numbers.
#' @noRd
series_numbers <- function(observed, rows = seq_along(observed$time)) {
  match(series_key(observed$series_labels), observed$specific_keys)[observed$series[rows]]
}

#' Named values, with that of a specific parameter given to each term that has none of its own
#' @param values A named vector or list.
#' @inheritParams model_columns
#' @noRd
share_among_terms <- function(values, model) {
  for (name in intersect(names(values), names(model$specific))) {
    terms <- setdiff(model$specific[[name]], names(values))
    values[terms] <- values[name]
    values <- values[names(values) != name]
  }
  values
}
