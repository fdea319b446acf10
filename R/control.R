#' Settings of the method
#'
#' The defaults need no changing: whatever is `NULL` is picked by the pilot run. The settings are
#' here for studying the method, and [paper_control()] gives the paper's own.
#'
#' @param bridge String: how a path is filled in between two times.
#'   * `"trapezoid"`: for dynamics without kinks, and noise that is free of time. It is of second
#'     order if, in working coordinates, the noise is constant or each state has its own and sets
#'     its size alone. Other noise leaves a small error of first order, and may have three states at
#'     most.
#'   * `"euler"`: Durham and Gallant's modified bridge; first order, for any model.
#'   * `"auto"`: the first of those two that applies. Linear dynamics take their exact transition
#'     instead. Where the noise is not of full rank, a state may die out, or bridges prove uneven,
#'     particles step forward across each gap.
#'   * `"guided"`: the paper's, steered by an `auxiliary` process. It needs a finer base level.
#'   * `"girsanov"`: no bridge. Particles take Euler steps, ancestors are traced, and the parameters
#'     of the noise must be fixed. This is the estimator that the paper compares with.
#' @param auxiliary String or list: the guided bridge's auxiliary process, in working coordinates.
#'   Its noise is the model's at the end of each gap.
#'   * `"linear"`: the drift's tangent at the end of the gap.
#'   * `"lognormal"`: a drift that runs linearly in time between its values at the two ends. For a
#'     positive state this is the paper's process for the logistic diffusion.
#'   * `list(slope, intercept = 0)`: the drift `slope %*% x + intercept`. The slope is a number, a
#'     number per state or a matrix.
#' @param particles Whole number, at least 2. With 8 or fewer, the chains mix poorly if the smoother
#'   has several modes, as in a double well.
#' @param levels Two whole numbers: the base level and the highest. Level 0 has one step per gap,
#'   after any cuts, and each level halves every step.
#' @param iterations Two whole numbers: the shortest run and a cap on the longest. The lengths in
#'   between double. One number gives every run that length.
#' @param replicates Whole number, at least 2. If given, it takes the place of `tolerance`.
#' @param step Positive numbers, one or one per free parameter: the gains are `step / n`, on the
#'   working scale. By default they are Newton's, from the observed information.
#' @param backward Flag: sample backwards, or else trace ancestors?
#' @param pilot Flag: search for the maximum first? If not, the replicates begin at the start
#'   values, and what is left `NULL` is measured there.
#' @param control_variates Flag: take Stein control variates from the gradient?
#' @param proposal String: how particles propose their next end point. `"auto"` follows a Gaussian
#'   approximation of the smoother where that helps; `"blind"` follows the model alone;
#'   `"auxiliary"` is the paper's, the transition of an auxiliary process with given coefficients,
#'   or else a random walk in working coordinates.
#' @param cuts Flag: cut the gaps that are long against the model's relaxation time?
#' @param estimator String. `"coupled_sum"` stratifies the draws of level and length, centres on the
#'   start and uses every doubling within a run. `"single_term"` is the paper's Algorithm 5:
#'   independent draws, only a run's last doubling and, if `burn_in` is 0, a first path from the
#'   proposal.
#' @param level_law,length_law Positive numbers, one per level or per run length: their
#'   probabilities, up to a constant. They need `levels` or `iterations`, and `replicates`.
#' @param burn_in Whole number of sweeps before a replicate starts to move.
#' @param max_work Positive number: the particle-steps after which a fit returns what it has, with a
#'   warning. One core does about a hundred million a second on a small model.
#'
#' @section Working coordinates:
#' A parameter or state with one bound is worked with as the logarithm of its distance from the
#' bound, and one with two as a logit. A state above a bound takes a square root instead, if that
#' frees its noise of itself, or if it has no noise.
#'
#' @return A list of class `ubmsa_control`.
#' @references
#' Durham, G. B. and Gallant, A. R. (2002). Numerical techniques for maximum likelihood estimation
#' of continuous-time diffusion processes. *Journal of Business and Economic Statistics* 20,
#' 297-338.
#'
#' Schauer, M., van der Meulen, F. and van Zanten, H. (2017). Guided proposals for simulating
#' multi-dimensional diffusion bridges. *Bernoulli* 23, 2917-2950.
#' @examples
#' model <- logistic_model(c("count1", "count2"))
#' ubmsa(model, kangaroo, seed = 1, control = ubmsa_control(bridge = "euler", replicates = 50))
#' @export
ubmsa_control <- function(bridge = "auto", auxiliary = "linear", particles = NULL, levels = NULL,
                          iterations = NULL, replicates = NULL, step = NULL, backward = TRUE,
                          pilot = TRUE, control_variates = TRUE, proposal = "auto", cuts = TRUE,
                          estimator = "coupled_sum", level_law = NULL, length_law = NULL,
                          burn_in = NULL, max_work = 2e10) {
  check_control(structure(mget(names(formals())), class = "ubmsa_control"))
}

#' Check a control object, which may have been edited, and return it in canonical form
#' @param control An `ubmsa_control`.
#' @noRd
check_control <- function(control) {
  if (!inherits(control, "ubmsa_control")) {
    fail_argument(control, "control", "the result of `ubmsa_control()`")
  }
  check <- function(name, checker, ...) checker(control[[name]], name, ...)
  check_given <- function(name, ...) if (!is.null(control[[name]])) check(name, ...)
  check("bridge", check_choice, c("auto", "trapezoid", "euler", "guided", "girsanov"))
  check("proposal", check_choice, c("auto", "blind", "auxiliary"))
  check("estimator", check_choice, c("coupled_sum", "single_term"))
  check("max_work", function(x, name) identical(x, Inf) || is.numeric(check_positive(x, name)))
  lapply(c("backward", "pilot", "control_variates", "cuts"), check, check_flag)
  check_given("particles", check_count, min = 2, max = limits$particles)
  check_given("replicates", check_count, min = 2, max = limits$replicates)
  check_given("burn_in", check_count, min = 0, max = limits$iterations)
  check_given("levels", check_range, min = 0, max = core_highest_level())
  check_given("iterations", check_range, min = 1, max = limits$iterations)
  check_given("step", check_all_positive)
  check_given("level_law", check_law, level_ladder(control$levels), "levels", control)
  check_given("length_law", check_law, length_ladder(control$iterations), "iterations", control)
  control$auxiliary <- check_auxiliary(control$auxiliary)
  control
}

#' The levels, or the doubling run lengths, within a range
#' @param range `NULL`, or one or two whole numbers.
#' @noRd
level_ladder <- function(range) {
  if (!is.null(range)) seq(min(range), max(range))
}

length_ladder <- function(range) {
  if (!is.null(range)) min(range) * 2^seq(0, floor(log2(max(range) / min(range))))
}

#' @param x The argument's value.
#' @param name String: its name.
#' @param min,max Whole numbers: the limits of both ends.
#' @noRd
check_range <- function(x, name, min, max) {
  if (!is.numeric(x) || !length(x) %in% 1:2 || isTRUE(is.unsorted(x))) {
    fail_argument(x, name, "two whole numbers, the smaller first")
  }
  lapply(x, check_count, name, min, max)
}

check_all_positive <- function(x, name) {
  if (!is.numeric(x) || length(x) == 0 || !all(is.finite(x) & x > 0)) {
    fail_argument(x, name, "finite numbers above 0")
  }
}

#' @inheritParams check_range
#' @param ladder Numeric vector, or `NULL`: what the law is over.
#' @param source String: the argument that gives the ladder.
#' @inheritParams check_control
#' @noRd
check_law <- function(x, name, ladder, source, control) {
  check_all_positive(x, name)
  if (is.null(ladder) || is.null(control$replicates)) {
    fail("argument", "{.arg {name}} needs {.arg {source}} and {.arg replicates} too.")
  }
  if (length(x) != length(ladder)) {
    fail("argument", "{.arg {name}} needs a probability for each of {ladder}, not {length(x)}.")
  }
}

check_auxiliary <- function(auxiliary) {
  if (!is.list(auxiliary)) {
    return(check_choice(auxiliary, "auxiliary", c("linear", "lognormal")))
  }
  is_finite <- function(x) is.numeric(x) && length(x) > 0 && all(is.finite(x))
  given <- list(slope = auxiliary[["slope"]], intercept = auxiliary[["intercept"]] %||% 0)
  if (!all(rlang::names2(auxiliary) %in% names(given)) || !all(vapply(given, is_finite, TRUE))) {
    fail("argument", "{.arg auxiliary} must be a list of finite numbers: {.code slope}, and
                      perhaps {.code intercept}.")
  }
  given
}

usual_control <- structure(as.list(formals(ubmsa_control)), class = "ubmsa_control")

#' The settings that are not at their defaults, with integers as doubles
#' @inheritParams check_control
#' @param except Character vector: settings to leave out.
#' @noRd
changed_settings <- function(control, except) {
  settings <- rapply(unclass(control), function(x) x + 0, "integer", how = "replace")
  is_default <- mapply(identical, settings, usual_control[names(settings)])
  settings[!is_default & !names(settings) %in% except]
}

#' Has the user left the method's settings alone, the amount of work aside?
#' @inheritParams check_control
#' @noRd
is_usual_method <- function(control) {
  length(changed_settings(control, except = c("max_work", "replicates"))) == 0
}
