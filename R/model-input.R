optional_parts <- c("where", "events", "random", "prior")

#' Read one of the formula arguments of `sde_model()`
#'
#' @param formulas What the user gave: a formula or a list of them.
#' @param part String: the argument's name.
#' @param parse Function that reads a formula's right side.
#' @param definitions Named list of expressions, from `where`.
#' @return A list of `parts`, the results of `parse`, and `text`, the formulas as strings, both
#'   named by left side; and the names of the definitions `used`.
#' @noRd
read_formulas <- function(formulas, part, parse, definitions = list()) {
  if (!is.list(formulas) && !(is.null(formulas) && part %in% optional_parts)) {
    formulas <- list(formulas)
  }
  check_formula_count(length(formulas), part)
  sides <- vapply(formulas, left_side, "", part, USE.NAMES = FALSE)
  if (anyDuplicated(sides) && part != "events") {
    fail("model", c(
      "{.code {sides[duplicated(sides)][1]}} has more than one formula in {.arg {part}}.",
      i = "Keep one of them."
    ))
  }
  formulas <- stats::setNames(as.list(formulas), sides)
  parts <- Map(function(formula, side) {
    in_formula(side, parse(expand_definitions(formula[[3]], definitions)))
  }, formulas, sides)
  text <- vapply(formulas, function(formula) {
    paste(expression_text(formula[[2]]), "~", expression_text(formula[[3]]))
  }, "")
  used <- intersect(names(definitions), variable_names(lapply(formulas, `[[`, 3)))
  list(parts = parts, text = text, used = used)
}

#' @param count Whole number of formulas.
#' @inheritParams read_formulas
#' @noRd
check_formula_count <- function(count, part) {
  switch(part,
    observations = check_model_limit(count, "columns", "data columns"),
    where = ,
    random = ,
    prior = ,
    events = return(check_model_limit(count, "columns", paste0("formulas in `", part, "`"))),
    check_model_limit(count, "states", "states")
  )
  if (count == 0) {
    fail("model", "{.arg {part}} needs at least one formula.")
  }
}

#' The name on the left of a formula
#' @param formula Any object, which should be a formula.
#' @inheritParams read_formulas
#' @noRd
left_side <- function(formula, part) {
  example <- c(
    dynamics = "dx ~ a * x * dt + sigma * dW", observations = "y ~ dnorm(x, tau)",
    initial = "x ~ 1",
    where = "infections ~ beta * S * I", events = "x ~ x + dose",
    random = "K ~ dlnorm(log(typical), spread)", prior = "tau ~ dlnorm(log(0.25), 0.4)"
  )
  hint <- c(i = paste0("For example, `", example[[part]], "`."))
  if (operator(formula) != "~") {
    fail("model", c(
      "{.arg {part}} must be a formula or a list of formulas, not {describe_value(formula)}.", hint
    ))
  }
  check_no_empty_argument(formula)
  if (length(formula) != 3 || !is.symbol(formula[[2]])) {
    fail("model", c("Each formula in {.arg {part}} needs one name on the left of {.code ~}.", hint))
  }
  enc2utf8(as.character(formula[[2]]))
}

#' Run some code, adding to its errors which formula they are about
#' @param side String: the formula's left side.
#' @param code The code to run.
#' @noRd
in_formula <- function(side, code) {
  tryCatch(code, sdebridge_error = function(error) {
    error$body <- c(x = paste0("In the formula for `", side, "`."), error$body)
    stop(error)
  })
}

#' The states that the left sides of the dynamics name
#' @param sides Character vector, such as `"dx"`.
#' @noRd
state_names <- function(sides) {
  malformed <- sides[!startsWith(sides, "d") | sides == "d"]
  if (length(malformed) > 0) {
    fail("model", c(
      "The left side {.code {malformed[1]}} in {.arg dynamics} is not the change in a state.",
      i = "Put {.code d} before the state's name: {.code d{malformed[1]} ~ ...}."
    ))
  }
  states <- substring(sides, 2)
  clashes <- states[is_differential(sides)]
  if (length(clashes) > 0) {
    fail("model", c(
      "A state cannot be called {.code {clashes[1]}}, since {.code d{clashes[1]}} is reserved.",
      i = "Give the state another name."
    ))
  }
  states
}

#' Refuse initial laws that do not pair off with the states
#' @param given,states Character vectors: the left sides of `initial`, and the states.
#' @noRd
check_initial_states <- function(given, states) {
  unknown <- setdiff(given, states)
  if (length(unknown) > 0) {
    fail("model", c(
      "{.arg initial} has a formula for {.code {unknown[1]}}, which is not a state.",
      near_match_hint(unknown[1], states),
      i = "The {cli::qty(states)}state{?s} {?is/are} {.code {states}}."
    ))
  }
  absent <- setdiff(states, given)
  if (length(absent) > 0) {
    fail("model", c(
      "The state {.code {absent[1]}} has no initial law.",
      i = "Add a density or a fixed start to {.arg initial}, such as {.code {absent[1]} ~ 1}."
    ))
  }
}

#' Give every state and parameter a bound
#' @param bounds What the user gave as `lower` or `upper`.
#' @param name String: which of them it is.
#' @param bounded Character vector: the states and the parameters.
#' @param open Number: the bound where none is given.
#' @noRd
complete_bounds <- function(bounds, name, bounded, open) {
  bounds <- as_named_numbers(bounds, name, "model")
  check_known_names(names(bounds), bounded, name, "a state or a parameter", "model")
  complete <- stats::setNames(rep(open, length(bounded)), bounded)
  complete[names(bounds)] <- bounds
  complete
}
