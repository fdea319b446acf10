# Tests of a column against labels, such as `sex == "F"`. Each becomes a variable that is 0 or 1,
# whose name holds the column and the label, so the core sees only numbers.

#' Rewrite the tests against labels in a user's expression, and write out `%in%`
#' @inheritParams expression_levels
#' @noRd
rewrite_labels <- function(expression) {
  nodes <- expression_nodes(expression)
  calls <- nodes[vapply(nodes, is.call, TRUE)]
  if (!any(vapply(nodes, is.character, TRUE), vapply(calls, operator, "") == "%in%")) {
    return(expression)
  }
  lapply(calls, check_no_empty_argument)
  fold_expression(expression, function(node, arguments) {
    is_binary <- length(arguments) == 2
    if (!is.call(node)) {
      node
    } else if (is_binary && operator(node) %in% c("==", "!=")) {
      equality(operator(node), arguments[[1]], arguments[[2]])
    } else if (is_binary && operator(node) == "%in%") {
      set <- if (operator(arguments[[2]]) == "c") operands(arguments[[2]]) else arguments[2]
      tests <- lapply(set, equality, name = "==", left = arguments[[1]])
      Reduce(function(left, right) call("|", left, right), tests) %||% FALSE
    } else {
      as.call(c(node[[1]], stats::setNames(arguments, names(operands(node)))))
    }
  })
}

#' @param name String: `"=="` or `"!="`.
#' @param left,right Expressions.
#' @noRd
equality <- function(name, left, right) {
  if (rlang::is_string(left) && is.symbol(right)) {
    return(equality(name, right, left))
  }
  if (!is.symbol(left) || !rlang::is_string(right) || is.na(series_key(right))) {
    return(call(name, left, right))
  }
  call(name, as.symbol(paste0("[", as.character(left), " == ", series_key(right), "]")), 1)
}

label_test_pattern <- "^\\[(.*?) == (.*)\\]$"

#' Variables' names, with the column in place of each test against a label
#' @param names Character vector.
#' @noRd
tested_column <- function(names) {
  sub(label_test_pattern, "\\1", names, perl = TRUE)
}

#' A model's tests against labels
#' @inheritParams model_columns
#' @return A list of character vectors: each test's `variable`, `column` and `label`.
#' @noRd
label_tests <- function(model) {
  names <- variable_names(model_expressions(model))
  names <- names[tested_column(names) != names]
  list(
    variable = names, column = tested_column(names),
    label = sub(label_test_pattern, "\\2", names, perl = TRUE)
  )
}

#' Refuse a test against a label of anything but a column that is used in no other way
#' @inheritParams model_columns
#' @noRd
check_label_tests <- function(model) {
  columns <- label_tests(model)$column
  roles <- c("t", model$states, names(model$parameters), model$responses)
  numbers <- intersect(columns, c(roles, variable_names(model_expressions(model))))
  if (length(numbers) > 0) {
    fail("model", c(
      "{.code {numbers[1]}} is a number in this model, so it cannot be compared with text.",
      i = "Write the number without quotes, or keep the labels in a column of their own."
    ))
  }
}
