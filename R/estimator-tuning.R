#' Fit the filters to one value of the parameters
#'
#' @param core Handle from `compile_problem()`.
#' @inheritParams move_problem
#' @param control An `ubmsa_control`.
#' @inheritParams spend
#' @return Plain data: the `scheme`, the `pieces` of each gap, the `particles`, and whether they are
#'   sampled `backward` and follow the guide; the `order` of the scheme's error, and its
#'   `first_level`; the `burn_in`, the `renewal` at the `stickiest_row`, and the `kinship` of two
#'   draws from one sweep.
#' @noRd
tune_filters <- function(core, problem, working, control, effort) {
  check_bridge(core, problem, control)
  request <- list(
    scheme = control$bridge, has_levels = !is.null(control$levels), cuts = control$cuts,
    guided = control$proposal == "auto", backward = control$backward,
    particles = control$particles %||% 0
  )
  tuning <- spend(effort, problem, function(...) core_tune(core, working, request, ...))
  tuning$burn_in <- control$burn_in %||% tuning$burn_in
  tuning[names(tuning) != "work"]
}

#' Refuse a bridge that the model does not allow
#' @inheritParams tune_filters
#' @noRd
check_bridge <- function(core, problem, control) {
  check_proposal(problem$model, control)
  if (control$bridge %in% c("auto", "forward")) {
    return(invisible())
  }
  traits <- checked(core_describe(core), problem)
  if (control$bridge == "trapezoid" && traits$bridge != "trapezoid") {
    fail("argument", c(
      "The trapezoid bridge needs dynamics without kinks, and noise that is free of time.",
      i = "Use {.code bridge = \"euler\"}. {.code ?ubmsa_control} has the rule for many states."
    ))
  }
  needs_tangent <- all(control$bridge == "guided", identical(control$auxiliary, "linear"))
  if (needs_tangent && !traits$smooth_drift) {
    fail("argument", "A drift with a kink has no tangent. Choose another {.arg auxiliary}.")
  }
  in_noise <- free_terms(problem)[traits$in_noise]
  if (control$bridge == "girsanov" && length(in_noise) > 0) {
    fail("argument", c(
      "The Girsanov estimator cannot estimate a parameter of the noise.",
      i = "Give {.code {in_noise}} in {.arg fixed}."
    ))
  }
}

#' Refuse settings whose proposals cannot serve a model
#' @inheritParams model_columns
#' @inheritParams tune_filters
#' @noRd
check_proposal <- function(model, control) {
  is_guided <- all(control$proposal == "auto", control$bridge != "girsanov")
  if (!is_guided && length(exact_readings(model)) > 0) {
    fail("argument", "Exact readings need a bridge, and the default {.arg proposal}.")
  }
  is_papers <- control$bridge %in% c("guided", "girsanov") || control$proposal == "auxiliary"
  if (is_papers && length(model$random) > 0) {
    fail("argument", "The paper's bridges and proposal cannot take {.arg random} quantities.")
  }
}

#' A tuning at one level, as the core's filters take it
#' @param tuning List from `tune_filters()`.
#' @param level Whole number.
#' @param coupled Flag: run the level below beside it?
#' @param particles Whole number.
#' @noRd
at_level <- function(tuning, level, coupled = FALSE, particles = tuning$particles) {
  tuning[c("level", "coupled", "particles")] <- list(level, coupled, particles)
  tuning
}

#' The draws to take from one sweep, at most
#' @inheritParams at_level
#' @param excess Number: the share by which their kinship may raise the variance of a mean.
#' @noRd
draws_per_sweep <- function(tuning, excess) {
  min(max(floor(1 + excess / tuning$kinship), 2), tuning$particles)
}

warn_about_mixing <- function(tuning, problem) {
  if (isTRUE(tuning$renewal == 0)) {
    caution_now("mixing", c(
      "The particle filter hardly moves near {describe_row(problem$observed, tuning$stickiest_row)},
       so the result may be wrong.",
      i = "Check that row, or raise {.arg particles} in {.fn ubmsa_control}."
    ))
  }
}
