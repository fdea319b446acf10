# Whole fits, whose errors are set against their cost in particle-steps.

# A pool of single estimators with the paper's settings: a row of `values` for each.
paper_pool <- function(case, size) {
  control <- sdebridge::paper_control(case$name, replicates = size)
  # The pool's mean can be too noisy to have standard errors, or to be within the bounds.
  fit <- suppressWarnings(
    case$run(sdebridge::ubmsa, start = case$start, threads = 1, seed = 1, control = control),
    classes = c("sdebridge_warning_flat", "sdebridge_warning_boundary")
  )
  draws <- sdebridge::replicates(fit)
  values <- matrix(draws$value, size, byrow = TRUE, dimnames = list(NULL, fit$term))
  list(values = signif(values, 5), cost = mean(draws$cost))
}

# Fits with the default settings, from the paper's start. Their cost includes the pilot's.
default_fits <- function(case, tolerances, seeds, bridge = "auto") {
  fit_once <- function(tolerance, seed) {
    fit <- case$run(
      sdebridge::ubmsa,
      start = case$start, tolerance = tolerance, threads = 1, seed = seed,
      control = sdebridge::ubmsa_control(bridge)
    )
    run <- summary(fit)
    draws <- sdebridge::replicates(fit)
    data.frame(
      tolerance, seed, fit[c("term", "estimate", "mc.error")],
      cost = run$work, bridge = run$settings$bridge,
      particles = run$settings$particles, replicates = max(draws$replicate),
      base = min(draws$level), highest = max(draws$level),
      shortest = min(draws$length), longest = max(draws$length)
    )
  }
  tolerance <- rep(tolerances, each = seeds)
  list(table = do.call(rbind, Map(fit_once, tolerance, seq_along(tolerance))))
}
