#' Settle the value of every parameter, and which of them are free
#'
#' The model's start values are overridden by its self-start rule, then by `start`, then by `fixed`.
#'
#' @inheritParams model_columns
#' @param observed Prepared data, or `NULL` to do without the self-start rule.
#' @param start,fixed What the user gave: named numeric vectors or lists, or `NULL`.
#' @param start_name String: what the user's function calls `start`.
#' @return A list of `values` (numeric) and `free` (logical), both named and in the model's order;
#'   `fixed`, as the user gave it; and `usual`, the values before the user's took their place. A
#'   value that is infinite, or free and on a bound, is moved just inside.
#' @noRd
resolve_parameters <- function(model, observed = NULL, start = NULL, fixed = NULL,
                               start_name = "start") {
  start <- as_parameter_values(start, start_name, model)
  fixed <- as_parameter_values(fixed, "fixed", model)
  start <- start[!names(start) %in% names(fixed)]
  place <- paste0("value in `", start_name, "`")
  check_within_bounds(start, model, place, "argument", closed = TRUE)
  check_within_bounds(fixed, model, "value in `fixed`", "argument", closed = TRUE)

  given <- c(start, fixed)
  values <- model$parameters
  is_all_given <- length(given) == length(values) && all(is_within_bounds(given, model))
  if (!is.null(model$self_start) && !is.null(observed) && !is_all_given) {
    found <- self_start_values(model, observed, given)
    values[names(found)] <- found
  }
  usual <- values
  values[names(given)] <- given
  free <- stats::setNames(!names(values) %in% names(fixed), names(values))
  is_moved <- !is_within_bounds(values, model) & (free | is.infinite(values))
  values[is_moved] <- just_inside(values, usual, model)[is_moved]
  fixed <- fixed[intersect(names(values), names(fixed))]
  list(values = values, free = free, fixed = fixed, usual = usual)
}

#' Values that stand in for those on a bound: a millionth as far from it as the usual ones
#' @param values,usual Named numeric vectors along all the parameters.
#' @inheritParams model_columns
#' @noRd
just_inside <- function(values, usual, model) {
  terms <- names(values)
  map <- function(to, x) core_coordinate(to, x, model$lower[terms], model$upper[terms])
  map("natural", map("working", usual) + sign(values - usual) * log(1e6))
}

#' Read values for some of a model's parameters
#' @inheritParams as_named_numbers
#' @inheritParams model_columns
#' @noRd
as_parameter_values <- function(x, name, model) {
  values <- share_among_terms(as_named_numbers(x, name, "argument"), model)
  predicted <- intersect(names(values), names(model$predictors))
  if (name == "fixed" && length(predicted) > 0) {
    fail("argument", c(
      "{.code {predicted[1]}} follows a predictor, so it has no one value to be fixed at.",
      i = "Fix any of {.code {model$predictors[[predicted[1]]]$terms}}."
    ))
  }
  values <- with_coefficients(values, model)
  check_known_names(names(values), names(model$parameters), name, "a parameter", "argument")
  values
}

#' Read a named vector or list of numbers as a plain named numeric vector
#' @inheritParams check_count
#' @param kind String: the kind of condition to signal.
#' @noRd
as_named_numbers <- function(x, name, kind) {
  if (!is.null(x) && !is.atomic(x) && !is.list(x)) {
    fail(kind, "{.arg {name}} must be a named vector of numbers, not {describe_value(x)}.")
  }
  labels <- enc2utf8(rlang::names2(x))
  if (!all(nzchar(labels))) {
    fail(kind, "Every value in {.arg {name}} needs a name, as in {.code c(sigma = 1)}.")
  }
  if (anyDuplicated(labels)) {
    fail(kind, "{.arg {name}} gives {.code {labels[duplicated(labels)][1]}} more than once.")
  }
  is_valid <- vapply(x, function(value) is.numeric(value) && isTRUE(!is.na(value)), TRUE)
  first <- which(!is_valid)[1]
  if (!is.na(first)) {
    fail(kind, "In {.arg {name}}, {.code {labels[first]}} must be one number, not
                {describe_value(x[[first]])}.")
  }
  stats::setNames(vapply(x, as.double, 1, USE.NAMES = FALSE), labels)
}

#' Refuse names that the model does not have
#' @param given,known Character vectors.
#' @param what String: what a known name is, such as `"a parameter"`.
#' @inheritParams as_named_numbers
#' @noRd
check_known_names <- function(given, known, name, what, kind) {
  unknown <- setdiff(given, known)
  if (length(unknown) > 0) {
    fail(kind, c(
      "{.arg {name}} names {.code {unknown[1]}}, which is not {what} of the model.",
      near_match_hint(unknown[1], known),
      i = if (length(known) > 0) "The model has {.code {known}}."
    ))
  }
}

#' Which values are inside the model's bounds?
#' @param values Numeric vector, named by state or parameter.
#' @inheritParams model_columns
#' @param closed Flag: may a value sit on a bound? Infinity is one if the other end is finite.
#' @noRd
is_within_bounds <- function(values, model, closed = FALSE) {
  below <- if (closed) `<=` else `<`
  (is.finite(values) | (is.infinite(values) & has_bound(names(values), model))) &
    below(model$lower[names(values)], values) & below(values, model$upper[names(values)])
}

#' Refuse values that are infinite or outside the model's bounds
#' @inheritParams is_within_bounds
#' @param what String: what the values are, such as `"start value"`.
#' @inheritParams as_named_numbers
#' @noRd
check_within_bounds <- function(values, model, what, kind, closed = FALSE) {
  outside <- names(values)[!is_within_bounds(values, model, closed)]
  if (length(outside) == 0) {
    return(invisible())
  }
  name <- outside[1]
  if (!is.finite(values[[name]]) && !closed || !has_bound(name, model)) {
    fail(kind, "For {.code {name}}, the {what} must be finite, not {values[[name]]}.")
  }
  fail(kind, c(
    "For {.code {name}}, the {what} is {values[[name]]}, which is outside its bounds.",
    i = "The model needs {.code {format_bounds(model$lower[name], model$upper[name])}}."
  ))
}
