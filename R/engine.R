# The longest gap is cut into at most this many pieces.
most_pieces <- 1024L

#' Everything that the filters need in order to run at the problem's parameters
#'
#' The cuts and the guide always come from the default bridge, which is stable at coarse levels.
#'
#' @inheritParams encode_problem
#' @param seed Whole number.
#' @param for_filtering Flag: must the proposal keep from looking past the next observation?
#' @return Plain data: `bridge` (a name); `order`, at which its error shrinks; `first_level`, the
#'   coarsest worth trying; and `setting`, for the core.
#' @noRd
new_engine <- function(problem, control, seed, for_filtering = FALSE) {
  encoded <- encode_problem(problem)
  traits <- checked(core_describe(encoded), problem)
  bridge <- check_bridge(control, traits, problem)
  particles <- control$particles %||% c(16L, 512L)
  setting <- checked(core_survey(
    encoded, working_values(problem), first_level(traits$bridge),
    if (control$cuts) most_pieces else 1L, min(particles, 512L), min(max(particles), 512L),
    for_filtering, seed, stream_for("survey")
  ), problem)

  is_girsanov <- bridge == "girsanov"
  if (control$proposal != "auto" || is_girsanov) {
    setting$guide <- matrix(0, 0, 0)
  }
  setting$backward <- control$backward && !is_girsanov
  # The survey's particles suit backward sampling from its own guide.
  is_surveyed <- setting$backward && control$proposal == "auto"
  setting$particles <- control$particles %||% max(setting$particles, if (!is_surveyed) 64L)
  list(
    bridge = bridge, order = if (bridge == "trapezoid" && !traits$jumps_in_time) 2 else 1,
    first_level = first_level(bridge), is_surveyed = is_surveyed,
    has_kinks = traits$has_kinks, setting = setting
  )
}

#' The coarsest level at which a bridge is usually accurate
#' @param bridge String.
#' @noRd
first_level <- function(bridge) {
  c(trapezoid = 0L, euler = 2L, girsanov = 2L, guided = 3L)[[bridge]]
}

#' The bridge to use, if the model allows it
#' @inheritParams new_engine
#' @param traits List from `core_describe()`.
#' @noRd
check_bridge <- function(control, traits, problem) {
  bridge <- if (control$bridge == "auto") traits$bridge else control$bridge
  if (bridge == "trapezoid" && traits$bridge != "trapezoid") {
    fail("argument", c(
      "The trapezoid bridge needs a drift without kinks, and noise free of state and time.",
      i = "Use {.code bridge = \"euler\"}."
    ))
  }
  if (bridge == "guided" && identical(control$auxiliary, "linear") && !traits$smooth_drift) {
    fail("argument", "A drift with a kink has no tangent. Choose another {.arg auxiliary}.")
  }
  in_noise <- free_terms(problem)[traits$in_noise]
  if (bridge == "girsanov" && length(in_noise) > 0) {
    fail("argument", c(
      "The Girsanov estimator cannot estimate a parameter of the noise.",
      i = "Give {.code {in_noise}} in {.arg fixed}."
    ))
  }
  bridge
}

#' An engine's setting at one level
#' @param engine List from `new_engine()`.
#' @param level Whole number.
#' @param coupled Flag: run the level below beside it?
#' @param particles Whole number.
#' @noRd
setting_at <- function(engine, level, coupled = FALSE, particles = engine$setting$particles) {
  utils::modifyList(engine$setting, list(level = level, coupled = coupled, particles = particles))
}

#' The sweeps after which a chain has forgotten its first path
#' @inheritParams setting_at
#' @noRd
burn_in_sweeps <- function(engine) {
  if (engine$is_surveyed) ceiling(1.5 / max(engine$setting$renewal, 0.03)) else 16
}

#' Control variates for the gradient at one level
#' @inheritParams measure_information
#' @inheritParams new_engine
#' @noRd
fit_variates <- function(problem, control, engine, level, seed) {
  # A Girsanov path does not move with its end points.
  if (!control$control_variates || engine$bridge == "girsanov") {
    return(list(strength = 0, work = 0))
  }
  checked(core_variates(
    encode_problem(problem, control), setting_at(engine, level), working_values(problem), 48L,
    seed, stream_for("variates", level + 1)
  ), problem)
}

#' A recipe for chains that stay at the problem's parameters and report their mean score
#' @inheritParams measure_information
#' @param averages_noise Flag: take each gradient along several noises?
#' @param burn_in Whole number of sweeps.
#' @noRd
score_recipe_at <- function(problem, engine, averages_noise, burn_in = burn_in_sweeps(engine)) {
  start <- working_values(problem)
  list(
    report = "score", start = start, gain = diag(0, length(start)), offset = 0,
    largest_step = 0 * start, filtered_start = TRUE, averages_noise = averages_noise,
    burn_in = burn_in
  )
}
