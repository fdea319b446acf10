# Named expressions. They are written out wherever they are used, so nothing else knows of them.

#' Read `where`, with each expression free of the others' names
#' @inheritParams sde_model
#' @return As for `read_formulas()`.
#' @noRd
read_definitions <- function(where) {
  read <- read_formulas(where, "where", identity)
  waiting <- read$parts
  read$used <- intersect(names(waiting), variable_names(waiting))
  read$parts <- list()
  while (length(waiting) > 0) {
    needs <- lapply(waiting, function(each) intersect(variable_names(each), names(waiting)))
    is_ready <- lengths(needs) == 0
    if (!any(is_ready)) fail_cycle(needs)
    read$parts <- c(read$parts, lapply(waiting[is_ready], expand_definitions, read$parts))
    waiting <- waiting[!is_ready]
  }
  read
}

#' @param needs Named list of character vectors, none of them empty: the names that each one uses.
#' @noRd
fail_cycle <- function(needs) {
  chain <- names(needs)[1]
  while (!anyDuplicated(chain)) chain <- c(chain, needs[[chain[length(chain)]]][1])
  chain <- chain[match(chain[length(chain)], chain):length(chain)]
  fail("model", c(
    "The names in {.arg where} form a cycle: {paste(chain, collapse = ' uses ')}.",
    i = "Define one of them without the others."
  ))
}

#' An expression with each defined name written out
#' @inheritParams expression_levels
#' @inheritParams read_formulas
#' @noRd
expand_definitions <- function(expression, definitions) {
  expression_levels(expression)
  if (!any(variable_names(expression) %in% names(definitions))) {
    return(expression)
  }
  # substitute() would replace a function of the same name too.
  expanded <- fold_expression(expression, function(node, arguments) {
    if (is.call(node)) {
      as.call(c(node[[1]], stats::setNames(arguments, names(operands(node)))))
    } else if (is.symbol(node) && as.character(node) %in% names(definitions)) {
      definitions[[as.character(node)]]
    } else {
      node
    }
  })
  expression_levels(expanded)
  expanded
}

#' A model with some names written out in all its expressions
#' @inheritParams model_columns
#' @param definitions Named list of canonical expressions.
#' @noRd
define_names <- function(model, definitions) {
  expand <- function(expressions) lapply(expressions, expand_definitions, definitions)
  in_law <- function(law) replace(law, "arguments", list(expand(law$arguments)))
  model$drift <- expand(model$drift)
  model$noise <- lapply(model$noise, expand)
  model$observations <- lapply(model$observations, in_law)
  model$initial <- lapply(model$initial, in_law)
  if (!is.null(model$events)) model$events <- expand(model$events)
  model
}

#' Refuse a definition whose name has another role, or that nothing uses
#' @param where List from `read_definitions()`.
#' @param used Character vector: the definitions that the other formulas use.
#' @inheritParams model_columns
#' @noRd
check_definitions <- function(where, used, model) {
  names <- names(where$parts)
  roles <- c("t", "pi", model$states, names(model$parameters), model$responses)
  taken <- names[names %in% roles | is_differential(names) | is_dots(names)]
  if (length(taken) > 0) {
    fail("model", c(
      "{.code {taken[1]}} has another meaning, so {.arg where} cannot define it.",
      i = "Give the expression another name."
    ))
  }
  unused <- setdiff(names, c(used, where$used))
  if (length(unused) > 0) {
    fail("model", c(
      "No formula uses {.code {unused[1]}}, which {.arg where} defines.",
      near_match_hint(unused[1], model$covariates)
    ))
  }
}
