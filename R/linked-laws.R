# Laws that use the states, or the observed columns, that come before them in their list.

#' Refuse a law that uses its own left side or a later one
#' @param laws Named list of laws, in the user's order.
#' @param what String: what the left sides are, in the plural.
#' @noRd
check_law_order <- function(laws, what) {
  hint <- paste("A law can use only the", what, "before it in its list.")
  for (i in seq_along(laws)) {
    forbid_variables(laws[[i]]$arguments, names(laws)[-seq_len(i)], names(laws)[i], hint)
  }
}

#' Laws in which each earlier fixed start, or exact reading, is written out
#'
#' Then a law uses only what is random, and an exact reading that is missing does no harm.
#'
#' @inheritParams check_law_order
#' @noRd
write_out_known <- function(laws) {
  known <- list()
  for (name in names(laws)) {
    law <- laws[[name]]
    if (law$family != "exact" && length(known) > 0) {
      laws[[name]]$arguments <- lapply(law$arguments, expand_definitions, known)
    }
    if (law$family %in% c("fixed", "exact")) known[[name]] <- laws[[name]]$arguments$value
  }
  laws
}

#' The states in the order of the dynamics, unless their initial laws need their own
#' @param laws Named list of initial laws, in the user's order.
#' @param states Character vector, in the order of the dynamics.
#' @noRd
order_states <- function(laws, states) {
  uses_later <- vapply(seq_along(states), function(i) {
    any(variable_names(laws[[states[i]]]$arguments) %in% states[-seq_len(i)])
  }, TRUE)
  if (any(uses_later)) names(laws) else states
}

#' The earlier responses that the law of each response uses
#' @inheritParams model_columns
#' @return A list of character vectors, named by response.
#' @noRd
linked_responses <- function(model) {
  Map(function(law, response) {
    intersect(setdiff(model$responses, response), variable_names(law$arguments))
  }, model$observations, model$responses)
}

#' The responses that a later law uses, in the model's order
#' @inheritParams model_columns
#' @noRd
used_responses <- function(model) {
  intersect(model$responses, unlist(linked_responses(model)))
}

#' Are a response and an earlier one jointly normal, as they are or in logarithms?
#' @param response,earlier Strings.
#' @inheritParams model_columns
#' @noRd
are_jointly_normal <- function(response, earlier, model) {
  laws <- model$observations[c(response, earlier)]
  families <- vapply(laws, `[[`, "", "family")
  if (!all(families %in% c("normal", "lognormal"))) {
    return(FALSE)
  }
  normal <- as.symbol(earlier)
  if (families[[2]] == "lognormal") normal <- call("log", normal)
  mean <- fold_expression(laws[[1]]$arguments[[1]], function(node, arguments) {
    if (identical(node, normal)) {
      quote(.normal)
    } else if (is.call(node)) {
      as.call(c(node[[1]], arguments))
    } else {
      node
    }
  })
  !earlier %in% variable_names(list(mean, laws[[1]]$arguments[[2]])) &&
    degree_in(mean, ".normal") == 1 && is_slope_free_of(mean, model$responses)
}

#' Does no product or branch join `.normal` with any of some variables?
#' @inheritParams expression_levels
#' @param variables Character vector.
#' @noRd
is_slope_free_of <- function(expression, variables) {
  is_joined <- function(node) {
    if (!operator(node) %in% c("*", "/", "ifelse")) {
      return(FALSE)
    }
    used <- lapply(operands(node), variable_names)
    has <- vapply(used, function(names) ".normal" %in% names, TRUE)
    factors <- if (operator(node) == "ifelse") used[1] else used[!has]
    any(has) && any(variables %in% unlist(factors))
  }
  !any(vapply(expression_nodes(expression), is_joined, TRUE))
}

#' Which laws each row needs: those of its readings, and of the missing ones that they use
#' @inheritParams check_support
#' @return A logical matrix of rows by responses.
#' @noRd
needed_laws <- function(model, observed) {
  is_missing <- is.na(observed$values[, model$responses, drop = FALSE])
  needed <- !is_missing
  links <- linked_responses(model)
  for (response in rev(model$responses)) {
    for (earlier in links[[response]]) {
      rows <- which(needed[, response] & is_missing[, earlier])
      if (length(rows) > 0 && !are_jointly_normal(response, earlier, model)) {
        fail("data", c(
          "The law of {.var {response}} uses {.var {earlier}}, which is missing at
           {describe_row(observed, rows[1])}.",
          i = "It can be integrated out only if both are normal or lognormal, and one's mean is
               linear in the other.",
          i = "Fill it in, or set the readings that use it to {.code NA}."
        ))
      }
      needed[rows, earlier] <- TRUE
    }
  }
  needed
}
