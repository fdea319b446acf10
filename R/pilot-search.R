#' Find the maximum roughly, holding any parameter that runs to a boundary
#'
#' @inheritParams new_engine
#' @return The problem at its maximum, with `held`, the bound that each held parameter ran to, and
#'   `work`, in particle-steps.
#' @noRd
locate_maximum <- function(problem, control, seed) {
  problem$work <- 0
  repeat {
    summit <- best_summit(problem, control, seed)
    problem <- move_problem(problem, summit$parameters)
    problem$work <- problem$work + summit$work
    if (summit$outcome == "maximum") {
      return(problem)
    }
    if (summit$outcome == "unfinished") {
      fail_unfinished(problem, summit)
    }
    problem <- hold_at_boundary(problem, summit)
  }
}

#' The result of the search, from the model's own start values too if the given ones do badly
#' @inheritParams new_engine
#' @return List from `core_search()`, with `travelled`: the move from its start.
#' @noRd
best_summit <- function(problem, control, seed) {
  encoded <- encode_problem(problem)
  level <- max(first_level(checked(core_describe(encoded), problem)$bridge), 1L)
  most_work <- search_work(problem, control)
  search_from <- function(start) {
    summit <- core_search(
      encoded, start, level, if (control$cuts) most_pieces else 1L, most_work, seed,
      stream_for("search", sum(problem$free))
    )
    if (!is.null(summit$outcome)) summit$travelled <- summit$parameters - start
    summit
  }
  summit <- search_from(working_values(problem))
  if (identical(summit$outcome, "maximum") || length(problem$held) > 0) {
    return(checked(summit, problem))
  }
  own <- resolve_parameters(problem$model, problem$observed, fixed = problem$values[!problem$free])
  if (!identical(own$values, problem$values)) {
    other <- search_from(working_values(new_problem(problem$model, problem$observed, own)))
    # A proper maximum has the benefit of the filters' noise.
    height <- function(x) (x$log_likelihood %||% -Inf) + identical(x$outcome, "maximum")
    if (height(other) > height(summit)) summit <- other
  }
  checked(summit, problem)
}

#' The particle-steps that a search may take
#' @inheritParams new_engine
#' @noRd
search_work <- function(problem, control) {
  # Without a maximum there is nothing to return, so a search always gets enough for an easy model.
  enough <- 2e5 * max(length(problem$observed$time), 500)
  # A long search for a way to explain a wild reading only keeps the user from correcting it.
  if (length(find_outliers(problem)) > 0) enough else max(enough, 1e9, control$max_work / 10)
}

#' Hold the one parameter along which the likelihood levels off, or say why there is no estimate
#' @inheritParams new_engine
#' @param summit List from `best_summit()`.
#' @noRd
hold_at_boundary <- function(problem, summit) {
  terms <- free_terms(problem)[abs(summit$direction) > 0.2]
  if (length(terms) > 1 || !summit$is_edge || !has_bound(terms, problem$model)) {
    fail_level(problem, summit, terms)
  }
  bound <- bound_towards(terms, sum(summit$direction), problem$model)
  if (sum(problem$free) == 1) {
    fail("boundary", c(
      "The likelihood is highest as {.code {terms}} goes to {bound}, and nothing else is free.",
      i = "Simplify the model, or hold it with {.arg fixed} and use {.fn sde_loglik}."
    ), terms = terms)
  }
  # One more stride leaves next to nothing to gain, but adds noise where there is already too much.
  problem <- move_problem(problem, summit$parameters + summit$direction * !summit$is_coarse)
  problem$held <- c(problem$held, bound)
  problem$free[[terms]] <- FALSE
  problem
}

#' Which parameters have a bound, and so a logarithm or a logit for their working scale?
#' @param terms Character vector.
#' @inheritParams new_problem
#' @noRd
has_bound <- function(terms, model) {
  is.finite(model$lower[terms]) | is.finite(model$upper[terms])
}

#' The end of each parameter's range that a move on the working scale heads for
#' @inheritParams has_bound
#' @param move Numeric vector.
#' @noRd
bound_towards <- function(terms, move, model) {
  stats::setNames(ifelse(move > 0, model$upper[terms], model$lower[terms]), terms)
}
