# A log-likelihood tries at most this many levels, and each may take this share of `max_work`.
most_loglik_levels <- 10
level_work_share <- 1 / 40

#' The continuous-time log-likelihood at a problem's parameters
#'
#' @inheritParams free_terms
#' @inheritParams warn_about_loglik
#' @inheritParams tune_filters
#' @return A data frame with one row: `estimate`, `mc.error`, `step_error` (`NA` with fewer than
#'   three levels) and `is_degenerate` (see `average_filters()`).
#' @noRd
measure_loglik <- function(problem, request, core = compile_problem(problem, request$control)) {
  control <- request$control
  working <- working_values(problem)
  if (is_usual_method(control) && checked(core_describe(core), problem)$is_linear_gaussian) {
    exact <- checked(core_approximate(core, core_pieces(core, working), cbind(working)), problem)
    if (is.finite(exact)) {
      return(data.frame(
        estimate = exact, mc.error = exact_error, step_error = 0, is_degenerate = FALSE
      ))
    }
  }
  tuning <- tune_filters(core, problem, working, control, new_effort(request$seed))
  if (tuning$order == 0) {
    found <- measure_level(level_filters(core, problem, tuning, 0, request), request$tolerance)
    return(data.frame(found[c("estimate", "mc.error")], step_error = 0, found["is_degenerate"]))
  }
  measure_levels(core, problem, tuning, request)
}

#' The same from finer and finer levels, until their limit is clear
#' @inheritParams measure_loglik
#' @inheritParams at_level
#' @noRd
measure_levels <- function(core, problem, tuning, request) {
  control <- request$control
  levels <- level_ladder(control$levels %||% (tuning$first_level + c(0, most_loglik_levels - 1)))
  # Extrapolation magnifies the error of each level.
  target <- request$tolerance / sqrt(sum(richardson_weights(tuning$order)^2))
  found <- NULL
  for (level in levels) {
    filters <- level_filters(core, problem, tuning, level, request)
    if (NROW(found) >= 3 && filters$affordable < fewest_filters * fewest_particles) {
      break
    }
    found <- tryCatch(
      rbind(found, measure_level(filters, target)),
      # A step that is too long can be unstable. Start again from the next level.
      sdebridge_error_diverged = function(error) if (level == max(levels)) stop(error)
    )
    if (NROW(found) >= 3 && is_settled(extrapolate_levels(found, tuning$order), request)) {
      break
    }
  }
  extrapolate_levels(found, tuning$order)
}

#' The weights on two successive levels that cancel their leading error
#' @param order Number: the power of the step at which that error shrinks.
#' @noRd
richardson_weights <- function(order) {
  c(-1, 2^order) / (2^order - 1)
}

#' Extrapolate the last two levels to a step of zero
#' @param found Data frame with a row from `measure_level()` for each of some successive levels.
#' @inheritParams richardson_weights
#' @return As for `measure_loglik()`.
#' @noRd
extrapolate_levels <- function(found, order) {
  n <- nrow(found)
  weights <- if (n > 1) richardson_weights(order) else 1
  used <- utils::tail(seq_len(n), 2)
  estimate <- sum(weights * found$estimate[used])
  change <- if (n > 2) estimate - sum(weights * found$estimate[used - 1]) else NA
  data.frame(
    estimate = estimate, mc.error = sqrt(sum((weights * found$mc.error[used])^2)),
    # What extrapolation leaves is of at least one order higher.
    step_error = abs(change) / (2^(order + 1) - 1), is_degenerate = any(found$is_degenerate[used])
  )
}

#' Is the time-step error small enough? A filter can be exact, so there is a floor.
#' @param result Data frame from `extrapolate_levels()`.
#' @inheritParams warn_about_loglik
#' @noRd
is_settled <- function(result, request) {
  result$step_error <= max(result$mc.error, request$tolerance / 10) / 2
}
