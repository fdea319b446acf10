# Holds the `model` that passed last. Every method checks its fit's, often several times.
last_sound <- new.env(parent = emptyenv())

#' Refuse anything but a sound model
#'
#' A model may have been saved, edited or sent from elsewhere since `sde_model()` made it.
#'
#' @param model Any object, which should be an `sde_model`.
#' @noRd
check_model <- function(model) {
  if (missing(model) || !inherits(model, "sde_model")) {
    fail("model", c(
      if (missing(model)) {
        "{.arg model} is missing."
      } else {
        "{.arg model} must be a model, not {describe_value(model)}."
      },
      i = "Make one with {.fn sde_model}, or call a constructor such as {.fn ou_model}."
    ))
  }
  if (!identical(model, last_sound$model)) {
    check_model_fields(model)
    check_model_rules(model)
  }
  invisible(last_sound$model <- model)
}

check_model_fields <- function(model) {
  fields <- if (typeof(model) == "list") unclass(model) else list()
  if (!is_format_version(fields[["format_version"]])) {
    fail_damaged("format_version")
  }
  check_format_version(fields, "model")
  for (field in names(field_checks)) {
    is_absent <- !field %in% c(names(fields), optional_fields)
    if (is_absent || !isTRUE(field_checks[[field]](fields[[field]], fields))) {
      fail_damaged(field)
    }
  }
}

#' @param field String: the part of the model that is wrong.
#' @noRd
fail_damaged <- function(field) {
  fail("model", c(
    "The model is damaged: its {.field {field}} field is missing or invalid.",
    i = "Make it again with {.fn sde_model} or its constructor."
  ))
}

#' The check of a field that may be absent
#' @param check Function of the field and the model.
#' @noRd
optional <- function(check) function(x, model) is.null(x) || check(x, model)

optional_fields <- c("events", "texts", "random", "specific", "predictors", "base", "community")

# Whether each field is sound. Each check may rely on the fields above it.
field_checks <- list(
  states = function(x, model) is_name_set(x) && length(x) > 0,
  random = optional(function(x, model) {
    all(is.character(x), identical(names(x), utils::head(model$states, -1)[seq_along(x)]))
  }),
  noises = function(x, model) is_name_set(x) && all(is_noise_name(x)),
  responses = function(x, model) is_name_set(x) && length(x) > 0,
  parameters = function(x, model) is_name_set(names(x)) && is_numbers_for(x, names(x)),
  specific = optional(function(x, model) all(unlist(x) %in% names(model$parameters))),
  predictors = optional(function(x, model) {
    is_list_for(x, names(x), rlang::is_bare_list) &&
      all(unlist(lapply(x, `[[`, "terms")) %in% names(model$parameters))
  }),
  base = optional(function(x, model) inherits(check_model(x), "sde_model")),
  lower = function(x, model) is_numbers_for(x, c(model$states, names(model$parameters))),
  upper = function(x, model) is_numbers_for(x, names(model$lower)),
  drift = function(x, model) is_list_for(x, model$states, is_canonical),
  noise = function(x, model) {
    is_list_for(x, model$states, function(row) is_list_for(row, model$noises, is_canonical))
  },
  observations = function(x, model) {
    is_list_for(x, model$responses, function(law) is_law(law) && law$family != "fixed")
  },
  initial = function(x, model) is_list_for(x, model$states, is_initial_law),
  events = optional(function(x, model) {
    is_list_for(x, names(x)[names(x) %in% model$states], is_canonical)
  }),
  texts = optional(function(x, model) is_list_for(x, c("where", "events"), is.character)),
  covariates = function(x, model) {
    is_name_set(x) && setequal(x, covariate_names(model, model_expressions(model)))
  },
  equations = function(x, model) {
    count <- 2 * length(moving_states(model)) + length(model$responses)
    is.character(x) && !anyNA(x) && length(x) == count
  },
  community = optional(function(x, model) is_community(x, model$responses)),
  self_start = function(x, model) is.null(x) || is_self_start(x)
)

#' Is this a character vector of distinct names?
#' @param x Any object.
#' @noRd
is_name_set <- function(x) {
  rlang::is_bare_character(x) && !anyNA(x) && all(nzchar(x) & validEnc(x)) && !anyDuplicated(x)
}

#' Is this a vector of numbers with exactly these names?
#' @inheritParams is_name_set
#' @param names Character vector.
#' @noRd
is_numbers_for <- function(x, names) {
  rlang::is_bare_double(x) && !anyNA(x) && identical(names(x), names)
}

#' Is this a list with exactly these names, whose elements all pass a test?
#' @inheritParams is_numbers_for
#' @param is_sound Function of an element that returns a flag.
#' @noRd
is_list_for <- function(x, names, is_sound) {
  rlang::is_bare_list(x) && identical(names(x), names) && all(vapply(x, is_sound, TRUE))
}

#' Is this a known family with its arguments?
#' @inheritParams is_name_set
#' @noRd
is_law <- function(x) {
  is_list_for(x, c("family", "arguments"), Negate(is.null)) &&
    rlang::is_string(x$family, names(density_families)) &&
    is_list_for(x$arguments, density_families[[x$family]]$arguments, is_canonical)
}

is_initial_law <- function(x) {
  identical(x, stationary_law) || (is_law(x) && is_initial_family(x$family))
}

is_community <- function(x, responses) {
  is_list_for(x, names(x), is.character) && identical(names(x$reads), responses)
}

#' Is this an expression in the core's language?
#' @inheritParams is_name_set
#' @noRd
is_canonical <- function(x) {
  all(vapply(expression_nodes(x), is_canonical_node, TRUE))
}

is_canonical_node <- function(node) {
  if (is.symbol(node)) {
    return(nzchar(as.character(node)))
  }
  if (!is.call(node)) {
    return(rlang::is_bare_double(node) && is_number(node))
  }
  family <- called_family(operator(node))
  arity <- if (is.null(family)) core_arities[[operator(node)]] else 1 + length(family$arguments)
  is.symbol(node[[1]]) && is.null(names(node)) && (length(node) - 1) %in% arity
}
