# A problem, with all that the `core_*()` functions need to run it on uncut gaps without a guide.
core_case <- function(model, data, control = ubmsa_control(), fixed = NULL, series = NULL,
                      t0 = NULL) {
  problem <- pose_problem(model, data, NULL, fixed, "time", series, t0, NULL)
  encoded <- encode_problem(problem, control)
  core <- compile_problem(problem, control)
  starts <- data.frame(series = seq_along(encoded$t0) - 1L, time = encoded$t0)
  tuning <- list(
    scheme = switch(control$bridge,
      auto = checked(core_describe(core), problem)$bridge,
      control$bridge
    ),
    pieces = rep(1L, length(encoded$time)), particles = 16L, backward = TRUE,
    follows_guide = FALSE, resampled = integer(), metropolis = FALSE
  )
  list(
    problem = problem, encoded = encoded, core = core, tuning = tuning,
    parameters = working_values(problem), n_states = length(model$states),
    n_nodes = nrow(unique(rbind(starts, encoded[c("series", "time")])))
  )
}

# A path's log-density and gradients. `states` has a row per node, in working coordinates.
path_density <- function(case, states, level = 0, noise = matrix(0, case$n_nodes, 0),
                         parameters = case$parameters) {
  states <- matrix(states, case$n_nodes, case$n_states)
  checked(core_path(case$core, case$tuning, parameters, level, states, noise), case$problem)
}

# The gradient in the end points, with the factors that share one added up.
state_gradient <- function(density) {
  density$observed + density$right + rbind(density$left[-1, , drop = FALSE], 0)
}

# An expression's values on each row of `points`, then perhaps its derivative in each column.
kernel_values <- function(expression, points, gradient = FALSE, kernels = core_kernels()[1]) {
  points <- as.matrix(points)
  drop(core_evaluate(encode_formula(expression, colnames(points)), points, gradient, kernels))
}

# The derivative of `f` at zero.
central_difference <- function(f, step = 1e-5) {
  (f(step) - f(-step)) / (2 * step)
}

# The derivative of `f` in each element of `x`.
numeric_gradient <- function(f, x) {
  vapply(seq_along(x), function(i) {
    central_difference(function(step) f(replace(x, i, x[i] + step)))
  }, numeric(1))
}

# Unlike expect_equal(), this judges every element, and not their mean.
expect_close <- function(actual, expected, tolerance, label = "The error") {
  testthat::expect_length(actual, length(expected))
  errors <- ifelse(actual == expected, 0, abs(actual - expected) / (1 + abs(expected)))
  testthat::expect_lt(max(errors), tolerance, label = label)
}

# Compares the gradients in the parameters and the end points with finite differences. Each
# one is moved by an amount of its own, so that one difference tries them all.
expect_path_gradient <- function(case, states, level = 0, noise = matrix(0, case$n_nodes, 0),
                                 label = "The gradient's error") {
  density <- function(...) path_density(case, level = level, noise = noise, ...)
  actual <- density(states)
  along <- function(by_state, by_parameter) {
    central_difference(function(step) {
      moved <- case$parameters + step * by_parameter
      density(states + step * by_state, parameters = moved)$log_density
    }, step = 1e-6)
  }
  by_state <- 1 + sin(seq_along(states)) / 2
  by_parameter <- 1 + cos(seq_along(case$parameters)) / 2
  expect_close(
    c(sum(state_gradient(actual) * by_state), sum(actual$parameters * by_parameter)),
    c(along(by_state, 0), along(0, by_parameter)), 1e-6, label
  )
}

# Every bridge, and the guided one with each kind of auxiliary process.
bridge_controls <- function(given = list(slope = -0.5, intercept = 0.2)) {
  list(
    trapezoid = ubmsa_control("trapezoid"), euler = ubmsa_control("euler"),
    linear = ubmsa_control("guided", "linear"), lognormal = ubmsa_control("guided", "lognormal"),
    given = ubmsa_control("guided", given), girsanov = ubmsa_control("girsanov")
  )
}

# A plan for chains that follow the guide on uncut gaps, and report their mean score.
guided_plan <- function(case, ...) {
  tuning <- utils::modifyList(case$tuning, list(
    follows_guide = TRUE, nodes = case$n_nodes, burn_in = 8L, order = 1L, coarsest_step = 1,
    errors = rep(0.1, length(case$parameters))
  ))
  utils::modifyList(score_plan(tuning, case$parameters, ubmsa_control()), list(...))
}
