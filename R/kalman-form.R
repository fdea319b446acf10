#' The coefficients of an Ornstein-Uhlenbeck model, as expressions free of the state
#' @inheritParams model_columns
#' @return A list: `drift` has a `slope` and an `intercept`; `noise` is a list; `initial` has a
#'   `mean` and an `sd`; and `observations` has a `slope`, `intercept` and `sd` for each response.
#' @noRd
ou_form <- function(model) {
  state <- model$states
  require_ou(length(state) == 1, "one state")
  require_ou(all(is.infinite(c(model$lower[state], model$upper[state]))), "no bounds on the state")
  drift <- split_linear(model$drift[[1]], state)
  require_ou(!is.null(drift), "a drift that is linear in the state")
  require_ou(!state %in% variable_names(model$noise), "noise that does not depend on the state")
  require_ou(!"t" %in% variable_names(list(model$drift, model$noise)), "no `t` in the dynamics")
  initial <- model$initial[[1]]
  require_ou(initial$family %in% c("normal", "fixed"), "a normal or a fixed start")
  if (initial$family == "fixed") {
    initial$arguments <- list(mean = initial$arguments$value, sd = 0)
  }
  list(
    drift = drift, noise = model$noise[[1]], initial = initial$arguments,
    observations = Map(ou_observation, model$observations, model$responses, state)
  )
}

#' The coefficients of one response
#' @param law List: the response's `family` and `arguments`.
#' @param response,state Strings.
#' @noRd
ou_observation <- function(law, response, state) {
  name <- paste0("`", response, "`")
  require_ou(law$family == "normal", paste("a normal density for", name))
  mean <- split_linear(law$arguments$mean, state)
  require_ou(!is.null(mean), paste("a mean for", name, "that is linear in the state"))
  require_ou(
    !state %in% variable_names(law$arguments$sd),
    paste("an sd for", name, "that does not depend on the state")
  )
  c(mean, list(sd = law$arguments$sd))
}

#' Refuse a model that the Kalman filter does not solve
#' @param holds Flag.
#' @param wanted String: what the model must have.
#' @noRd
require_ou <- function(holds, wanted) {
  if (!holds) {
    fail("model", c(
      "An exact answer needs {wanted}.",
      i = "For this model, use {.fn ubmsa}, {.fn sde_loglik} or {.fn sde_score}."
    ))
  }
}

#' Write an expression as `slope * state + intercept`
#' @inheritParams expression_levels
#' @param state String.
#' @return A list of the two expressions, or `NULL` if the expression is not linear.
#' @noRd
split_linear <- function(expression, state) {
  fold_expression(expression, function(node, parts) {
    if (any(vapply(parts, is.null, logical(1)))) {
      return(NULL)
    }
    if (identical(node, as.symbol(state))) {
      return(list(slope = 1, intercept = 0))
    }
    varies <- !vapply(parts, function(part) is_zero(part$slope), logical(1))
    if (any(varies)) {
      combine_linear(operator(node), parts, varies)
    } else {
      list(slope = 0, intercept = rebuild_call(node, parts, "intercept"))
    }
  })
}

#' Apply an operator to linear operands, if the result is linear
#' @param name String: the operator.
#' @param parts List of results of `split_linear()`.
#' @param varies Logical vector: which of `parts` depend on the state.
#' @noRd
combine_linear <- function(name, parts, varies) {
  # These operands scale or select the others, so both coefficients take their whole value.
  constant <- switch(name,
    "+" = ,
    "-" = integer(),
    "*" = if (varies[1]) 2L else 1L,
    "/" = 2L,
    ifelse = 1L
  )
  if (is.null(constant) || any(varies[constant])) {
    return(NULL)
  }
  parts[constant] <- lapply(parts[constant], function(part) {
    list(slope = part$intercept, intercept = part$intercept)
  })
  lapply(rlang::set_names(c("slope", "intercept")), rebuild_call, node = call(name), parts = parts)
}

#' A node with one coefficient of each operand in that operand's place
#' @inheritParams operands
#' @inheritParams combine_linear
#' @param which String: `"slope"` or `"intercept"`.
#' @noRd
rebuild_call <- function(node, parts, which) {
  if (is.call(node)) as.call(c(node[[1]], lapply(parts, `[[`, which))) else node
}
