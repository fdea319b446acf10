# What states, forecasts and paths rest on: a fit's estimate, its likelihood, or a posterior. And
# the record of that which a table keeps, so that its print and its plot can say so.

band_notes <- c(
  estimate = "The parameters are held at their estimate.",
  likelihood = "The uncertainty of the parameters is included.",
  posterior = "The parameters follow their posterior."
)

#' Read the arguments that say where the parameters come from
#' @param x A fit or a posterior.
#' @inheritParams sde_states
#' @inheritParams current_fit
#' @return A list of the `kind`, a name in `band_notes`; the `fit`; and any `posterior`, as from
#'   `posterior_sample()`.
#' @noRd
read_basis <- function(x, uncertainty, name = "fit") {
  check_flag(uncertainty, "uncertainty")
  if (inherits(x, "sde_posterior")) {
    posterior <- posterior_sample(x)
    return(list(kind = "posterior", fit = posterior$fit, posterior = posterior))
  }
  list(kind = if (uncertainty) "likelihood" else "estimate", fit = current_fit(x, name))
}

#' The problem whose free parameters are those that a basis draws, with any rows asked for
#' @param basis List from `read_basis()`.
#' @inheritParams add_times
#' @noRd
basis_problem <- function(basis, times = NULL, newdata = NULL) {
  result <- fit_result(basis$fit)
  problem <- if (basis$kind == "estimate") fit_problem(basis$fit) else result$problem
  problem <- request_times(problem, times, newdata)
  first <- result$first_readings
  if (basis$kind != "likelihood" || is.null(first)) {
    return(problem)
  }
  cells <- array(FALSE, dim(problem$observed$values))
  cells[!is.na(problem$observed$row), ] <- first$cells
  conditional_problem(problem, replace(first, "cells", list(cells)))
}

#' What the intervals of a table mean
#' @inheritParams basis_problem
#' @inheritParams summarise_draws
#' @inheritParams new_sampler
#' @param ... Named values that its plot needs.
#' @noRd
new_band <- function(basis, level, scenario = NULL, ...) {
  list(kind = basis$kind, level = level, scenario = scenario, ...)
}

#' @param x A table of states, or a forecast. One from the first release has only its `level`.
#' @noRd
result_band <- function(x) {
  attr(x, "band", exact = TRUE) %||% list(level = attr(x, "level", exact = TRUE))
}

#' @param band List from `new_band()`.
#' @noRd
describe_basis <- function(band) {
  c(
    unname(band_notes[band$kind]),
    if (length(band$scenario) > 0) paste0("After the data, ", format_values(band$scenario), ".")
  )
}

#' @export
print.sde_states <- function(x, ...) {
  NextMethod()
  band <- result_band(x)
  if (!is.null(band$kind) && any(c("std.error", "conf.low", "conf.high") %in% names(x))) {
    notes <- c(paste0(100 * band$level, "% intervals."), describe_basis(band))
    writeLines(strwrap(paste0("(", paste(notes, collapse = " "), ")"), getOption("width")))
  }
  invisible(x)
}

#' @export
print.sde_forecast <- print.sde_states

# subset() names the columns too, and then a data frame would drop what the plot needs.
#' @export
`[.sde_states` <- function(x, ...) {
  part <- NextMethod()
  if (!is.data.frame(part)) {
    return(part)
  }
  structure(part, fit = attr(x, "fit", exact = TRUE), band = result_band(x))
}

#' @export
`[.sde_forecast` <- `[.sde_states`
