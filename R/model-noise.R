#' Refuse a noise matrix that is singular whatever its non-zero entries are
#' @inheritParams model_columns
#' @noRd
check_noise_rank <- function(model) {
  driven_by <- lapply(model$noise, function(row) names(Filter(Negate(is_zero), row)))
  silent <- model$states[lengths(driven_by) == 0]
  if (length(silent) > 0) {
    fail("model", c(
      "The state {.code {silent[1]}} has no noise, which the method needs.",
      i = "Add a term in a {.code dW} of its own, or write the state as a function of {.code t}."
    ))
  }
  crowded <- crowded_states(driven_by)
  if (length(crowded) > 0) {
    fail("model", c(
      "The noise is singular: the states {.code {crowded}} have only
       {.code {unique(unlist(driven_by[crowded]))}} between them.",
      i = "Give each state a Brownian increment of its own: {.code dW1}, {.code dW2} and so on."
    ))
  }
}

#' A set of states with fewer noises than states, or none if there is no such set
#'
#' By Hall's theorem there is one exactly when the states cannot each be matched to a noise of
#' their own. A search for an augmenting path that fails has visited such a set.
#'
#' @param driven_by List, named by state, of the names of that state's noises.
#' @noRd
crowded_states <- function(driven_by) {
  search <- rlang::env(owner = character())
  claim <- function(state) {
    unseen <- setdiff(driven_by[[state]], search$visited)
    search$visited <- c(search$visited, unseen)
    for (noise in unseen) {
      if (is.na(search$owner[noise]) || claim(search$owner[[noise]])) {
        search$owner[noise] <- state
        return(TRUE)
      }
    }
    FALSE
  }
  for (state in names(driven_by)) {
    search$visited <- character()
    if (!claim(state)) {
      return(intersect(names(driven_by), c(search$owner[search$visited], state)))
    }
  }
  character()
}
