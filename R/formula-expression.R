comparisons <- c("<", "<=", ">", ">=", "==", "!=")
connectives <- c("&", "|", "!")

# The functions of one argument that the core knows, with R's name for that argument.
unary_functions <- c(
  exp = "x", log = "x", log1p = "x", expm1 = "x", sqrt = "x", abs = "x", sin = "x", cos = "x",
  tanh = "x", plogis = "q", qlogis = "p", lgamma = "x", pnorm = "q"
)

# All that a model's expressions may call, with the numbers of operands allowed.
core_arities <- c(
  list("+" = 2, "-" = 1:2, "*" = 2, "/" = 2, "^" = 2, "&" = 2, "|" = 2, "!" = 1),
  list(pmin = 2, pmax = 2, ifelse = 3, floor = 1),
  sapply(comparisons, function(name) 2, simplify = FALSE),
  lapply(unary_functions, function(argument) 1)
)

# Functions that a formula may call, and that are rewritten in terms of the core's.
conveniences <- list(
  "(" = function(x) x,
  log2 = function(x) call("/", call("log", x), log(2)),
  log10 = function(x) call("/", call("log", x), log(10)),
  lfactorial = function(x) call("lgamma", call("+", x, 1)),
  tan = function(x) call("/", call("sin", x), call("cos", x)),
  ceiling = function(x) negated(call("floor", negated(x)))
)

# The same, for operators.
divisions <- list(
  "%/%" = function(x, y) call("floor", call("/", x, y)),
  "%%" = function(x, y) call("-", x, call("*", y, call("floor", call("/", x, y))))
)

known_functions <- c(names(core_arities), names(conveniences), names(divisions), "%in%")

#' Rewrite a user's expression in the core's small language
#' @inheritParams expression_levels
#' @param has_densities Flag: may it call them?
#' @noRd
canonical_expression <- function(expression, has_densities = FALSE) {
  densities <- if (has_densities) setdiff(names(density_syntax), "log_density")
  expression <- rewrite_labels(expression)
  # From the root down, so that `f("a")` is blamed on `f` and not on the string.
  lapply(expression_nodes(expression), check_node, densities)
  result <- fold_expression(expression, function(node, arguments) {
    if (is.call(node)) {
      canonical_call(operator(node), stats::setNames(arguments, names(operands(node))))
    } else if (is.symbol(node)) {
      if (identical(node, quote(pi))) pi else node
    } else {
      as.double(node)
    }
  })
  expression_levels(result) # Rewriting can take an expression past the limits.
  result
}

#' Refuse a node that is not a finite number, a name or a call to a known function
#' @inheritParams operands
#' @param densities Character vector: those that it may call.
#' @noRd
check_node <- function(node, densities) {
  if (is.call(node)) {
    if (!operator(node) %in% densities) check_function_name(operator(node))
    check_no_empty_argument(node)
  } else if (is.symbol(node)) {
    if (is_dots(as.character(node))) {
      fail("model", "{.code {as.character(node)}} cannot stand for a variable. Write the names.")
    }
  } else if (!is_number(node) && !rlang::is_bool(node)) {
    fail("model", c(
      "A formula can hold only finite numbers and names, not {describe_value(node)}.",
      i = if (is.character(node)) {
        "Text can only be compared with a column, as in {.code sex == \"F\"}. Write a name without
         quotes, in backticks if it has spaces."
      }
    ))
  }
}

#' Which names are R's placeholders `.`, `...` or `..1`?
#' @param names Character vector.
#' @noRd
is_dots <- function(names) {
  grepl("^([.]|[.]{3}|[.]{2}[0-9]+)$", names, useBytes = TRUE)
}

#' Refuse a call such as `f(a, )`
#' @param call A call to a named function.
#' @noRd
check_no_empty_argument <- function(call) {
  if (any(vapply(operands(call), rlang::is_missing, TRUE))) {
    fail("model", "{.fn {operator(call)}} has an empty argument. Remove the stray comma.")
  }
}

#' Refuse a function that formulas do not have
#' @param name String: the function's name, or `""` if it has none.
#' @noRd
check_function_name <- function(name) {
  if (name %in% known_functions) {
    return(invisible())
  }
  if (name %in% c("lag", "delay", "lagvalue", "shift", "past")) {
    fail("model", c(
      "{.fn {name}} looks back in time, and delays are not supported.",
      i = "To delay a state, pass it through a chain of further states. To delay a covariate, shift
           its column in the data."
    ))
  }
  if (name %in% names(density_syntax)) {
    fail("model", c(
      "The density {.fn {name}} cannot be part of an expression.",
      i = "It must be the whole right side of a formula in {.arg observations} or {.arg initial},
           or be within {.fn log_density}."
    ))
  }
  stand_ins <- c(
    min = "pmin", max = "pmax", "if" = "ifelse", "&&" = "&", "||" = "|", ln = "log", pow = "^",
    logit = "qlogis", expit = "plogis", inv_logit = "plogis", "{" = "("
  )
  hint <- if (name %in% names(stand_ins)) {
    c(i = "Use {.code {stand_ins[[name]]}} instead.")
  } else {
    near_match_hint(name, known_functions)
  }
  fail("model", c(
    if (nzchar(name)) "Unknown function {.code {name}}." else "Only plain functions can be called.",
    hint,
    i = "{.code ?sde_model} lists the functions. A product needs its {.code *}."
  ))
}

#' Rewrite one call
#' @param name String: a known function.
#' @param arguments List of canonical expressions, named as in the call.
#' @noRd
canonical_call <- function(name, arguments) {
  if (name %in% names(conveniences)) {
    return(conveniences[[name]](match_arguments(name, arguments, "x")$x))
  }
  if (name %in% names(divisions)) {
    return(do.call(divisions[[name]], match_arguments(name, arguments, c("x", "y")), quote = TRUE))
  }
  if (name %in% names(density_syntax)) {
    return(canonical_density(name, arguments))
  }
  switch(name,
    pnorm = canonical_pnorm(arguments),
    log = canonical_log(match_arguments(name, arguments, c("x", "base"), required = "x")),
    pmin = ,
    pmax = canonical_extreme(name, arguments),
    ifelse = {
      matched <- match_arguments(name, arguments, c("test", "yes", "no"))
      call(name, as_condition(matched$test), matched$yes, matched$no)
    },
    if (name %in% names(unary_functions)) {
      call(name, match_arguments(name, arguments, unary_functions[[name]])[[1]])
    } else {
      canonical_operation(name, unname(arguments))
    }
  )
}

#' Rewrite a logarithm to any base as natural ones
#' @inheritParams canonical_call
#' @noRd
canonical_log <- function(arguments) {
  natural <- call("log", arguments$x)
  if (is.null(arguments$base)) natural else call("/", natural, call("log", arguments$base))
}

#' Rewrite `pnorm()` as that of a standard normal. The core takes its logarithm without underflow.
#' @inheritParams canonical_call
#' @noRd
canonical_pnorm <- function(arguments) {
  given <- match_arguments("pnorm", arguments, c("q", "mean", "sd", "lower.tail", "log.p"), "q")
  z <- subtracted(given$q, given$mean %||% 0)
  if (!is.null(given$sd)) z <- call("/", z, given$sd)
  tail <- call("pnorm", if (constant_flag(given, "lower.tail", TRUE)) z else negated(z))
  if (constant_flag(given, "log.p", FALSE)) call("log", tail) else tail
}

#' The value of an argument that must be written as `TRUE` or `FALSE`
#' @inheritParams canonical_call
#' @param name String: the argument.
#' @param default Flag.
#' @noRd
constant_flag <- function(arguments, name, default) {
  flag <- arguments[[name]] %||% as.double(default)
  if (!is.numeric(flag) || !flag %in% 0:1) {
    fail("model", "{.arg {name}} must be written as {.code TRUE} or {.code FALSE}.")
  }
  flag == 1
}

#' Rewrite `pmin()` or `pmax()` to take two arguments at a time
#' @inheritParams canonical_call
#' @noRd
canonical_extreme <- function(name, arguments) {
  if (length(arguments) < 2 || any(nzchar(names(arguments)))) {
    fail("model", "{.fn {name}} takes two or more arguments, without names.")
  }
  Reduce(function(left, right) call(name, left, right), arguments)
}

#' Rewrite an arithmetic or logical operator
#' @inheritParams canonical_call
#' @noRd
canonical_operation <- function(name, arguments) {
  if (length(arguments) == 1 && name %in% c("+", "-")) {
    return(if (name == "-") negated(arguments[[1]]) else arguments[[1]])
  }
  if (!length(arguments) %in% core_arities[[name]]) {
    fail("model", "{.code {name}} cannot take {length(arguments)} operand{?s}.")
  }
  if (name %in% connectives) {
    arguments <- lapply(arguments, as_condition)
  }
  as.call(c(as.symbol(name), arguments))
}

#' Spell out the comparison in a number used as a condition, so that checks for jumps see it
#' @inheritParams expression_levels
#' @noRd
as_condition <- function(expression) {
  is_condition <- operator(expression) %in% c(comparisons, connectives)
  if (is_condition) expression else call("!=", expression, 0)
}

#' The value of a canonical expression
#' @inheritParams expression_levels
#' @param values Named list or numeric vector, with an element for each variable.
#' @noRd
evaluate_expression <- function(expression, values) {
  fold_expression(expression, function(node, arguments) {
    if (is.call(node)) {
      # The result is NaN outside a function's domain, which callers report in their own words.
      suppressWarnings(evaluate_call(operator(node), arguments))
    } else if (is.symbol(node)) {
      values[[as.character(node)]]
    } else {
      node
    }
  })
}

#' @param name String: a function of the core's language.
#' @param arguments List of numeric vectors.
#' @noRd
evaluate_call <- function(name, arguments) {
  family <- called_family(name)
  if (is.null(family)) {
    return(do.call(name, arguments, envir = asNamespace("stats")))
  }
  exp(family$log_density(arguments[[1]], stats::setNames(arguments[-1], family$arguments)))
}

#' The element of `density_families` whose density a function is, or `NULL`
#' @inheritParams evaluate_call
#' @noRd
called_family <- function(name) {
  if (startsWith(name, "density_")) density_families[[substring(name, nchar("density_") + 1)]]
}

#' Match a call's arguments as R does: by full name, then by partial name, then by position
#'
#' @param name String: the function called.
#' @param arguments List of expressions, named as in the call.
#' @param formals Character vector: the function's argument names, in order.
#' @param required Character vector: those that have no default.
#' @return The arguments given, under their full names and in the order of `formals`.
#' @noRd
match_arguments <- function(name, arguments, formals, required = formals) {
  given <- rlang::names2(arguments)
  is_named <- nzchar(given)
  position <- pmatch(given, formals)
  usage <- c(i = "Its {cli::qty(offered)}argument{?s} {?is/are} {.arg {offered}}.")
  offered <- setdiff(formals, c("log", "ncp"))

  unmatched <- given[is_named & is.na(position)]
  if (length(unmatched) > 0) {
    culprit <- unmatched[1]
    if (sum(startsWith(formals, culprit)) > 0) {
      fail("model", c("In {.fn {name}}, {.arg {culprit}} is repeated or ambiguous.", usage))
    }
    hint <- near_match_hint(culprit, offered)
    fail("model", c("{.fn {name}} has no argument {.arg {culprit}}.", hint, usage))
  }
  if (length(arguments) > length(formals)) {
    fail("model", c("{.fn {name}} has too many arguments.", usage))
  }
  position[!is_named] <- setdiff(seq_along(formals), position)[seq_len(sum(!is_named))]
  absent <- setdiff(required, formals[position])
  if (length(absent) > 0) {
    fail("model", c("{.fn {name}} needs {.arg {absent}}.", usage))
  }
  stats::setNames(arguments, formals[position])[order(position)]
}
