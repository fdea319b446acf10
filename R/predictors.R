# Parameters that follow a linear predictor. The model is written out again with a parameter for
# each coefficient, and the columns of the model matrix join the data.
#
# `model$predictors` has a record for each such parameter: its one-sided `formula`; the `bindings`
# of the functions and constants in it; the data's `columns` that it uses; and the `terms` that
# stand for it in the model. `learn_design()` adds what the data settle.

#' Read the argument `covariates`
#' @inheritParams ubmsa
#' @return The model, with `predictors` if there are any.
#' @noRd
with_predictors <- function(model, covariates, data, specific = NULL) {
  formulas <- if (is.list(covariates)) covariates else c(covariates)
  if (length(formulas) == 0) {
    return(model)
  }
  sides <- vapply(formulas, left_side, "", "covariates", USE.NAMES = FALSE)
  check_predicted(sides, model, specific)
  base <- model
  model$predictors <- Map(read_predictor, rlang::set_names(sides), formulas, list(base), list(data))
  model$covariates <- union(base$covariates, predictor_columns(model$predictors))
  model$base <- base
  model
}

#' Refuse left sides that cannot follow a predictor
#' @param sides Character vector.
#' @inheritParams ubmsa
#' @noRd
check_predicted <- function(sides, model, specific) {
  random <- setdiff(c(effect_names(model), names(model$base$parameters)), names(model$parameters))
  if (any(sides %in% random)) {
    fail("argument", c(
      "{.code {intersect(sides, random)[1]}} is random, so it has a law already.",
      i = "Put the predictor on a parameter of that law."
    ))
  }
  check_known_names(sides, names(model$parameters), "covariates", "a parameter", "argument")
  twice <- c(sides[duplicated(sides)], intersect(sides, specific))
  if (length(twice) > 0) {
    fail("argument", c(
      "{.code {twice[1]}} is given more than once in {.arg covariates} and {.arg specific}.",
      i = "Put all its terms in one formula. The column of series can be one of them."
    ))
  }
}

#' The record of one formula. It keeps what the formula takes from its environment, and no more.
#' @param name String: the parameter.
#' @param formula A formula.
#' @inheritParams ubmsa
#' @noRd
read_predictor <- function(name, formula, model, data) {
  right <- formula[[3]]
  variables <- variable_names(right)
  refused <- c(
    intersect(variables, c(model$states, names(model$parameters), model$responses, ".")),
    intersect(vapply(predictor_variables(right), operator, ""), c("|", "||"))
  )
  if (length(refused) > 0) {
    fail("argument", c(
      "The predictor of {.code {name}} cannot use {.code {refused[1]}}.",
      i = "Its terms are functions of the data's covariates and of {.code t}. States and parameters
           belong in the model's formulas, and random effects in its {.arg random}."
    ))
  }
  find <- function(names, mode) {
    scope <- environment(formula) %||% globalenv()
    lapply(rlang::set_names(names), get0, envir = scope, mode = mode)
  }
  constants <- Filter(function(value) {
    # A vector along the rows could not follow them into new data.
    is_contrast <- is.function(value) && "contrasts" %in% names(formals(value))
    is_contrast || (is.atomic(value) && length(value) > 0 && NROW(value) != NROW(data))
  }, find(setdiff(variables, c("t", colnames(data))), "any"))
  functions <- find(setdiff(all.names(right), variables), "function")
  is_own <- !vapply(names(functions), function(name) {
    identical(functions[[name]], get0(name, baseenv()))
  }, TRUE)
  list(
    formula = call("~", right), bindings = c(constants, functions[is_own]),
    columns = setdiff(variables, c("t", names(constants))), terms = name
  )
}

#' The variables of a predictor, as `terms()` sees them
#' @param right Expression: the right side of a formula.
#' @noRd
predictor_variables <- function(right) {
  formula <- stats::as.formula(call("~", right))
  terms <- in_predictor(right, stats::terms(formula, allowDotAsName = TRUE))
  operands(attr(terms, "variables"))
}

#' Run R's own code on a predictor, giving its errors the package's class
#' @inheritParams predictor_variables
#' @inheritParams in_formula
#' @noRd
in_predictor <- function(right, code) {
  tryCatch(code, simpleError = function(error) {
    fail("argument", c(
      "The predictor {.code {expression_text(right, 60)}} cannot be evaluated.",
      x = "{conditionMessage(error)}"
    ))
  })
}

#' A predictor as an R formula, which needs nothing of the session that made it
#' @param predictor An element of `model$predictors`.
#' @param name `NULL`, or a string for the left side.
#' @noRd
as_r_formula <- function(predictor, name = NULL) {
  sides <- c(lapply(name, as.symbol), predictor$formula[[2]])
  scope <- list2env(predictor$bindings, parent = baseenv())
  stats::as.formula(as.call(c(quote(`~`), sides)), scope)
}

#' The data's columns that some predictors use
#' @param predictors List of elements of `model$predictors`.
#' @noRd
predictor_columns <- function(predictors) {
  unique(as.character(unlist(lapply(predictors, `[[`, "columns"))))
}

#' Do some expressions use a predictor?
#' @inheritParams as_r_formula
#' @inheritParams variable_names
#' @noRd
uses_predictor <- function(predictor, expressions) {
  any(predictor$terms %in% variable_names(expressions))
}

#' A model with coefficients in place of each parameter that has a predictor
#' @inheritParams check_support
#' @param needed Logical matrix of rows by responses: the laws that each row needs.
#' @noRd
expand_predictors <- function(model, observed, needed = needed_laws(model, observed)) {
  base <- model$base
  names <- rlang::set_names(names(model$predictors))
  predictors <- lapply(names, learn_design, model, observed, needed)
  model <- define_names(model, lapply(names, function(name) {
    inverse_link(linear_predictor(predictors[[name]]), base$lower[[name]], base$upper[[name]])
  }))
  model$predictors <- predictors
  terms <- lapply(rlang::set_names(names(base$parameters)), function(name) {
    predictors[[name]]$terms %||% name
  })
  terms <- unlist(terms, use.names = FALSE)
  names <- c(model$covariates, terms)
  if (anyDuplicated(names)) {
    fail("argument", c(
      "With {.arg covariates}, two things are called {.code {names[duplicated(names)][1]}}.",
      i = "Rename a column or a parameter."
    ))
  }
  model$parameters <- with_coefficients(base$parameters, model)[terms]
  for (side in c("lower", "upper")) {
    bounds <- stats::setNames(base[[side]][c(base$states, terms)], c(base$states, terms))
    model[[side]] <- replace(bounds, is.na(bounds), if (side == "lower") -Inf else Inf)
  }
  check_model(model)
}

#' @inheritParams as_r_formula
#' @noRd
linear_predictor <- function(predictor) {
  parts <- Map(function(term, flow, is_stored) {
    factor <- if (is_stored) as.symbol(design_name(term)) else 1
    multiplied(multiplied(as.symbol(term), factor), flow)
  }, predictor$terms, predictor$flows, design_name(predictor$terms) %in% predictor$stored)
  Reduce(added, parts, if (is.null(predictor$offset)) 0 else as.symbol(predictor$offset))
}

#' The expression that maps a parameter's working scale to its own
#' @param working Expression.
#' @param lower,upper Numbers: the parameter's bounds.
#' @noRd
inverse_link <- function(working, lower, upper) {
  if (is.finite(lower) && is.finite(upper)) {
    added(lower, multiplied(upper - lower, call("plogis", working)))
  } else if (is.finite(lower)) {
    added(lower, call("exp", working))
  } else if (is.finite(upper)) {
    subtracted(upper, call("exp", negated(working)))
  } else {
    working
  }
}

#' Named values, in which a parameter with a predictor gives way to coefficients that come nearest
#' to it. A coefficient that has a value of its own keeps it.
#' @param values Named numeric vector.
#' @inheritParams model_columns
#' @noRd
with_coefficients <- function(values, model) {
  base <- unexpanded_model(model)
  for (name in intersect(names(values), names(model$predictors))) {
    predictor <- model$predictors[[name]]
    check_within_bounds(values[name], base, "start value", "argument")
    working <- core_coordinate("working", values[[name]], base$lower[[name]], base$upper[[name]])
    coefficients <- stats::setNames(drop(predictor$constant %*% c(working, -1)), predictor$terms)
    values <- c(values[names(values) != name], coefficients[!predictor$terms %in% names(values)])
  }
  values
}

#' The model that the user gave, before `covariates` and `specific` wrote it out again
#' @inheritParams model_columns
#' @noRd
unexpanded_model <- function(model) {
  while (!is.null(model$specific) || !is.null(model$predictors)) model <- model$base
  model
}
