#' Which names are those of Brownian increments?
#' @param names Character vector.
#' @noRd
is_noise_name <- function(names) {
  grepl("^dW[0-9]*$", names, useBytes = TRUE)
}

#' Which names are `dt` or those of Brownian increments?
#' @inheritParams is_noise_name
#' @noRd
is_differential <- function(names) {
  names == "dt" | is_noise_name(names)
}

#' Split the right side of a differential equation into the coefficients of its differentials
#' @inheritParams expression_levels
#' @return A list of canonical expressions, named by differential, without those that are 0.
#' @noRd
parse_dynamics <- function(expression) {
  # Each node becomes a "form": such a list, or the node itself if it holds no differential.
  form <- fold_expression(canonical_expression(expression), function(node, forms) {
    if (is.symbol(node) && is_differential(as.character(node))) {
      stats::setNames(list(1), as.character(node))
    } else if (any(vapply(forms, is.list, TRUE))) {
      combine_forms(node, forms)
    } else {
      node
    }
  })
  Filter(Negate(is_zero), as_terms(form))
}

#' The form of a call that holds a differential
#' @inheritParams operands
#' @param forms List: the forms of the node's operands.
#' @noRd
combine_forms <- function(node, forms) {
  first <- forms[[1]]
  last <- forms[[length(forms)]]
  form <- switch(operator(node),
    "+" = merge_terms(first, last, added),
    "-" = merge_terms(if (length(forms) == 2) first else 0, last, subtracted),
    "*" = multiply_terms(node, first, last),
    "/" = if (!is.list(last)) lapply(first, divided, last),
    ifelse = if (!is.list(first)) {
      merge_terms(forms[[2]], last, function(yes, no) {
        if (identical(yes, no)) yes else call("ifelse", first, yes, no)
      })
    }
  )
  if (is.null(form)) {
    fail("model", c(
      "{.code {expression_text(node, 60)}} is not linear in {.code dt} and {.code dW}.",
      i = "Write a sum of terms such as {.code a * dt + s * dW}; {.code dW} has variance
           {.code dt} already."
    ))
  }
  form
}

#' The form of a product
#' @inheritParams operands
#' @param left,right Forms, at least one of which holds a differential.
#' @noRd
multiply_terms <- function(node, left, right) {
  if (is.list(left) && is.list(right)) {
    fail("model", c(
      "{.code {expression_text(node, 60)}} multiplies {.code {names(left)[1]}} by
       {.code {names(right)[1]}}.",
      i = "Each term takes one {.code dt} or one {.code dW}, never both."
    ))
  }
  if (is.list(left)) lapply(left, multiplied, right) else lapply(right, multiplied, left = left)
}

#' Combine two forms, differential by differential
#' @param left,right Forms.
#' @param combine Function of two coefficients.
#' @noRd
merge_terms <- function(left, right, combine) {
  left <- as_terms(left)
  right <- as_terms(right)
  lapply(rlang::set_names(union(names(left), names(right))), function(differential) {
    combine(coefficient(left, differential), coefficient(right, differential))
  })
}

#' The coefficient of a differential, 0 if it is absent
#' @param terms List of expressions, named by differential.
#' @param differential String.
#' @noRd
coefficient <- function(terms, differential) {
  if (differential %in% names(terms)) terms[[differential]] else 0
}

#' Refuse a term that holds no differential
#' @param form A form.
#' @noRd
as_terms <- function(form) {
  if (is.list(form)) {
    return(form)
  }
  if (is_zero(form)) {
    return(list())
  }
  slips <- grep("^d([wWBZT]|t.)", variable_names(form), value = TRUE)
  fail("model", c(
    "The term {.code {expression_text(form, 60)}} has neither {.code dt} nor {.code dW}.",
    i = if (length(slips) > 0) {
      "{.code {slips[1]}} is not a differential. They are {.code dt}, {.code dW}, {.code dW1},
       {.code dW2} and so on."
    } else {
      "Multiply it by one of them, or put the whole drift in parentheses: {.code (a - b) * dt}."
    }
  ))
}

#' Is an expression the number 0?
#' @inheritParams expression_levels
#' @noRd
is_zero <- function(expression) {
  identical(expression, 0)
}

#' Arithmetic on expressions that leaves out needless zeros and ones
#' @param left,right Canonical expressions.
#' @noRd
added <- function(left, right) {
  if (is_zero(left)) right else if (is_zero(right)) left else call("+", left, right)
}

subtracted <- function(left, right) {
  if (identical(left, right)) {
    return(0)
  }
  if (is_zero(left)) negated(right) else if (is_zero(right)) left else call("-", left, right)
}

multiplied <- function(left, right) {
  if (is_zero(left) || is_zero(right)) {
    return(0)
  }
  if (identical(left, 1)) right else if (identical(right, 1)) left else call("*", left, right)
}

divided <- function(left, right) {
  if (is_zero(left)) 0 else call("/", left, right)
}

negated <- function(right) {
  if (is.numeric(right)) 0 - right else call("-", right)
}
