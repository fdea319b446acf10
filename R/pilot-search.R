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
      fail("convergence", c(
        "The search found no maximum of the likelihood.",
        i = "It stopped at {format_values(problem$values[problem$free])}.",
        i = "Try other values in {.arg start}, hold a parameter with {.arg fixed}, or raise
             {.arg max_work} in {.fn ubmsa_control}."
      ))
    }
    problem <- hold_at_boundary(problem, summit)
  }
}

#' The result of the search, from the model's own start values too if the given ones do badly
#' @inheritParams new_engine
#' @noRd
best_summit <- function(problem, control, seed) {
  encoded <- encode_problem(problem)
  level <- max(first_level(checked(core_describe(encoded), problem)$bridge), 1L)
  search_from <- function(problem) {
    core_search(
      encoded, working_values(problem), level, if (control$cuts) most_pieces else 1L,
      max(control$max_work / 2, 1e9), seed, stream_for("search", sum(problem$free))
    )
  }
  summit <- search_from(problem)
  if (identical(summit$outcome, "maximum") || length(problem$held) > 0) {
    return(checked(summit, problem))
  }
  own <- resolve_parameters(problem$model, problem$observed, fixed = problem$values[!problem$free])
  if (!identical(own$values, problem$values)) {
    other <- search_from(new_problem(problem$model, problem$observed, own))
    # A proper maximum has the benefit of the filters' noise.
    height <- function(x) (x$log_likelihood %||% -Inf) + identical(x$outcome, "maximum")
    if (height(other) > height(summit)) summit <- other
  }
  checked(summit, problem)
}

#' Hold the one parameter along which the likelihood levels off, or say why there is no estimate
#' @inheritParams new_engine
#' @param summit List from `core_search()`, with a flat outcome.
#' @noRd
hold_at_boundary <- function(problem, summit) {
  terms <- free_terms(problem)[abs(summit$flat_direction) > 0.2]
  bounds <- c(problem$model$lower[terms], problem$model$upper[terms])
  if (length(terms) > 1 || !summit$is_edge || !any(is.finite(bounds))) {
    fail("identifiability", c(
      "The data cannot determine {.code {terms}}: the likelihood is level along
       {?it/a combination of them}.",
      i = "It is level near {format_values(problem$values[problem$free])}.",
      i = "Hold {cli::qty(terms)}{?it/one of them} with {.arg fixed}, simplify the model, or add data."
    ), terms = terms)
  }
  bound <- stats::setNames(bounds[[if (sum(summit$flat_direction) > 0) 2 else 1]], terms)
  if (sum(problem$free) == 1) {
    fail("boundary", c(
      "The likelihood is highest as {.code {terms}} goes to {bound}, and nothing else is free.",
      i = "Simplify the model, or hold it with {.arg fixed} and use {.fn sde_loglik}."
    ), terms = terms)
  }
  # One more stride leaves next to nothing to gain.
  problem <- move_problem(problem, summit$parameters + summit$flat_direction)
  problem$held <- c(problem$held, bound)
  problem$free[[terms]] <- FALSE
  problem
}
