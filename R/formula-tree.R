#' The nodes of an expression, level by level from the root
#'
#' Nothing that walks a formula recurses, so no formula can exhaust the stack.
#'
#' @param expression A call, a symbol or a constant.
#' @return A list of lists of nodes.
#' @noRd
expression_levels <- function(expression) {
  levels <- list()
  level <- list(expression)
  size <- 1
  while (length(level) > 0) {
    levels <- c(levels, list(level))
    calls <- level[vapply(level, is.call, TRUE)]
    size <- size + sum(lengths(calls) - 1)
    check_model_limit(size, "formula_size", "names, numbers and operations in a formula")
    check_model_limit(length(levels), "formula_depth", "levels of nesting in a formula")
    level <- unlist(lapply(calls, operands), recursive = FALSE, use.names = FALSE)
  }
  levels
}

#' The nodes of an expression as one list, root first
#' @inheritParams expression_levels
#' @noRd
expression_nodes <- function(expression) {
  unlist(expression_levels(expression), recursive = FALSE)
}

#' Combine an expression from its leaves up
#' @inheritParams expression_levels
#' @param visit Function of a node and the list of its results on that node's operands.
#' @noRd
fold_expression <- function(expression, visit) {
  results <- list()
  for (level in rev(expression_levels(expression))) {
    counts <- vapply(level, function(node) length(operands(node)), 1L)
    offsets <- cumsum(counts) - counts
    results <- lapply(seq_along(level), function(i) {
      visit(level[[i]], results[offsets[i] + seq_len(counts[i])])
    })
  }
  results[[1]]
}

#' The arguments of a call, as a list; a leaf has none
#' @param node A call, a symbol or a constant.
#' @noRd
operands <- function(node) {
  if (is.call(node)) as.list(unclass(node))[-1] else list()
}

#' The name of the function that a node calls, or `""`
#' @inheritParams operands
#' @noRd
operator <- function(node) {
  if (!is.call(node)) {
    return("")
  }
  if (is.symbol(node[[1]])) {
    return(as.character(node[[1]]))
  }
  is_qualified <- is.call(node[[1]]) && identical(node[[1]][[1]], quote(`::`))
  parts <- if (is_qualified) operands(node[[1]])
  is_standard <- length(parts) == 2 && rlang::is_symbol(parts[[1]], c("base", "stats"))
  if (is_standard && is.symbol(parts[[2]])) as.character(parts[[2]]) else ""
}

#' The distinct variable names in expressions, in order of appearance
#' @param expressions An expression, or a list of them nested to any depth.
#' @noRd
variable_names <- function(expressions) {
  names <- lapply(unlist(list(expressions), use.names = FALSE), all.vars)
  unique(enc2utf8(as.character(unlist(names))))
}

#' An expression as one line of text
#' @inheritParams expression_levels
#' @param width Number: the most characters to keep.
#' @noRd
expression_text <- function(expression, width = Inf) {
  text <- paste(trimws(deparse(expression, width.cutoff = 500, backtick = TRUE)), collapse = " ")
  if (nchar(text) > width) paste0(substr(text, 1, width - 3), "...") else text
}

#' Refuse a model that is past one of the `limits`
#' @param count Number: how many the model has.
#' @param limit String: a name in `limits`.
#' @param what String: what is counted, in the plural.
#' @noRd
check_model_limit <- function(count, limit, what) {
  if (count > limits[[limit]]) {
    fail("limit", c(
      "The model has more than {limits[[limit]]} {what}.",
      i = "Simplify it. The limits are listed in {.code ?`sdebridge-limits`}."
    ))
  }
}

#' How an expression depends on some variables: 0 for not at all, 1 for linearly, and otherwise more
#' @inheritParams expression_levels
#' @param variables Character vector.
#' @noRd
degree_in <- function(expression, variables) {
  fold_expression(expression, function(node, degrees) {
    degrees <- as.double(unlist(degrees))
    if (!any(degrees > 0)) {
      return(as.double(rlang::is_symbol(node, variables)))
    }
    switch(operator(node),
      "+" = ,
      "-" = max(degrees),
      "*" = sum(degrees),
      "/" = if (degrees[2] == 0) degrees[1] else Inf,
      ifelse = if (degrees[1] == 0) max(degrees) else Inf,
      Inf
    )
  })
}
