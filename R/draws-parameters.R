#' The root of the covariance of a fit's free parameters, on the working scale
#' @inheritParams current_fit
#' @param uncertainty Flag, as the user gave it.
#' @return A matrix whose `tcrossprod()` is the covariance, or `NULL` without `uncertainty`.
#' @noRd
parameter_root <- function(fit, uncertainty) {
  if (!check_flag(uncertainty, "uncertainty")) {
    return(NULL)
  }
  problem <- fit_problem(fit)
  terms <- free_terms(problem)
  if (length(terms) == 0) {
    return(NULL)
  }
  covariance <- attr(fit, "covariance")[terms, terms, drop = FALSE]
  if (anyNA(covariance)) {
    fail("argument", c(
      "This fit has no standard errors, so the uncertainty of its parameters is unknown.",
      i = "Use {.code uncertainty = FALSE}, or hold a parameter with {.arg fixed} and fit again."
    ))
  }
  errors <- sqrt(diag(covariance))
  warn_about_spread(problem, errors)
  slope <- map_parameters(problem, working_values(problem), "slope")
  errors / slope * t(chol(stats::cov2cor(covariance)))
}

#' Warn if draws on the working scale would span orders of magnitude
#' @inheritParams free_terms
#' @param errors Named numeric vector: the standard errors of the free parameters.
#' @noRd
warn_about_spread <- function(problem, errors) {
  terms <- names(errors)
  values <- problem$values[terms]
  room <- pmin(values - problem$model$lower[terms], problem$model$upper[terms] - values)
  terms <- terms[errors > room]
  if (length(terms) > 0) {
    caution("flat", c(
      "The likelihood is too flat in {.code {terms}} for a normal approximation, so the result may
       be far too uncertain.",
      i = "Use {.code uncertainty = FALSE}, or hold a parameter with {.arg fixed} and fit again."
    ), terms = terms)
  }
}

#' Share a batch of draws among values of the parameters
#'
#' @inheritParams draw_states
#' @param root `NULL` to stay at the estimate, or a matrix from `parameter_root()`.
#' @param pairs Whole number: the most values to draw. Each is also mirrored in the estimate, which
#'   cancels the linear part of its effect.
#' @param draw Function of a sampler, a number of draws and an index, which gives a matrix with a
#'   row for each draw.
#' @return A matrix of `n` rows.
#' @noRd
over_parameters <- function(sampler, root, pairs, n, index, draw) {
  if (is.null(root)) {
    return(draw(sampler, n, index))
  }
  pairs <- min(pairs, n %/% 2)
  normals <- with_stream(
    sampler$seed, draw_stream("parameters", index), stats::rnorm(nrow(root) * pairs)
  )
  steps <- root %*% matrix(normals, nrow(root))
  working <- working_values(sampler$problem) + cbind(steps, -steps)
  sizes <- tabulate(rep_len(seq_len(2 * pairs), n))
  parts <- lapply(seq_along(sizes), function(i) {
    sampler$problem <- move_problem(sampler$problem, working[, i])
    draw(sampler, sizes[i], index * length(sizes) + i)
  })
  do.call(rbind, parts)
}
