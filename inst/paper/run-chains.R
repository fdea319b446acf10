# Single chains at one level: where they end, and how well they mix.

# The last iterate of msa(), or NA if the chain diverges.
chain_end <- function(case, level, iterations, start, seed, control) {
  lost <- function(error) rep(NA_real_, length(start))
  tryCatch(
    {
      chain <- case$run(sdebridge::msa, level, iterations, start, seed = seed, control = control)
      chain$value[chain$iteration == iterations]
    },
    sdebridge_error_diverged = lost,
    # Parameters that have run far enough away can explain no observation.
    sdebridge_error_impossible = lost
  )
}

# Where a run of the greatest length that the paper allows ends.
longest_run <- function(case, level) {
  control <- sdebridge::paper_control(case$name)
  iterations <- max(control$iterations)
  end <- chain_end(case, level, iterations, case$start, 1, control)
  list(end = stats::setNames(end, names(case$start)), level = level, iterations = iterations)
}

# Each level's own maximiser less the exact one, in standard errors. NA if any chain diverges.
level_bias <- function(case, chains, iterations) {
  exact <- case$exact
  start <- stats::setNames(exact$estimate, exact$term)
  auxiliary <- sdebridge::paper_control(case$name)$auxiliary
  measure <- function(bridge, level) {
    control <- sdebridge::ubmsa_control(bridge, auxiliary, pilot = FALSE, cuts = FALSE)
    ends <- vapply(seq_len(chains), function(seed) {
      chain_end(case, level, iterations, start, seed, control)
    }, exact$estimate)
    errors <- (ends - exact$estimate) / exact$std.error
    data.frame(
      bridge, level,
      term = exact$term, bias = rowMeans(errors),
      mc.error = apply(errors, 1, stats::sd) / sqrt(chains)
    )
  }
  grid <- expand.grid(level = 0:6, bridge = c("guided", "euler", "trapezoid"))
  table <- do.call(rbind, Map(measure, as.character(grid$bridge), grid$level, USE.NAMES = FALSE))
  list(table = table, chains = chains, iterations = iterations)
}

# The share of sweeps that change the state at each time, with the paper's bridge and proposal.
renewal_rates <- function(case, particles, sweeps) {
  parameters <- stats::setNames(case$exact$estimate, case$exact$term)
  measure <- function(level, backward) {
    control <- sdebridge::paper_control(case$name, particles = particles, backward = backward)
    draws <- case$run(sdebridge::cpf, parameters, level, sweeps, seed = level, control = control)
    rate <- tapply(draws$value, draws$time, function(value) mean(diff(value) != 0))
    data.frame(level, backward, time = case$data$time, rate = as.vector(rate))
  }
  grid <- expand.grid(level = 2:8, backward = c(TRUE, FALSE))
  table <- do.call(rbind, Map(measure, grid$level, grid$backward))
  list(table = table, particles = particles, sweeps = sweeps)
}
