# The measures of speed.R. Each runs in a process of its own and returns rows of `measure`, `value`
# and `unit`. Times are processor times unless their unit says "wall".

# Needs meters.R, which lintr cannot see.
# nolint start: object_usage_linter.

library(sdebridge)

measure <- function(name, value, unit) {
  data.frame(measure = name, value = unname(value), unit = unit)
}

# The difference between a long run and a short one leaves out the set-up that they share.
seconds_per_iteration <- function(run, iterations) {
  short <- timed(run(1))$seconds
  (timed(run(1 + iterations))$seconds - short) / iterations
}

kangaroo_model <- function() logistic_model(c("count1", "count2"))

# An Ornstein-Uhlenbeck process at unit gaps, under noise as large as its own in one gap.
ou_truth <- c(rate = -log(0.8), mean = 0, sigma = sqrt(-2 * log(0.8) / (1 - 0.8^2)), tau = 1)
ou_data <- function(rows) {
  withr::local_seed(1)
  state <- as.numeric(arima.sim(list(ar = 0.8), rows))
  data.frame(time = seq_len(rows), y = state + rnorm(rows))
}

measure_threads <- function(tolerance) {
  fit <- function(threads, tolerance) {
    ubmsa(kangaroo_model(), sdebridge::kangaroo, tolerance = tolerance, threads = threads, seed = 1)
  }
  fit(1, 0.5)
  one <- timed(fit(1, tolerance))
  two <- timed(fit(2, tolerance))
  stopifnot("Threads changed the fit." = identical(coef(one$value), coef(two$value)))
  measure(
    c("long_fit_1_thread", "long_fit_2_threads", "speedup_2_threads"),
    c(one$wall_seconds, two$wall_seconds, one$wall_seconds / two$wall_seconds),
    c("s wall", "s wall", "ratio")
  )
}

# A sweep of msa() on the kangaroos, gradient included: the median of three.
measure_kernels <- function(particles, level, particle_steps) {
  data <- sdebridge::kangaroo
  model <- kangaroo_model()
  run <- function(iterations) {
    msa(
      model, data, level, iterations,
      start = c(r = 1.26, b = 0.0025, sigma = 0.66, size = 18.6), seed = 1,
      control = ubmsa_control(particles = particles, pilot = FALSE)
    )
  }
  run(1)
  iterations <- ceiling(particle_steps / (particles * 2^level * nrow(data)))
  sweep <- function(kernels) {
    withr::local_options(sdebridge.kernels = kernels)
    seconds_per_iteration(run, iterations)
  }
  builds <- sdebridge:::core_kernels()
  seconds <- apply(rbind(replicate(3, vapply(builds, sweep, 1))), 1, median)
  names <- sprintf("%s_%d_particles_level_%d", builds, particles, level)
  speedups <- measure(paste0("speedup_", names), seconds[builds == "baseline"] / seconds, "ratio")
  rbind(measure(paste0("sweep_", names), 1000 * seconds, "ms"), speedups[builds != "baseline", ])
}

# An iteration of cpf(), because on long series the set-up of msa() would take minutes. Memory is
# read before the long run, whose data frame of draws would swamp it.
measure_sweep <- function(rows, row_sweeps) {
  run <- function(iterations, data = series) {
    control <- ubmsa_control(particles = 16)
    cpf(ou_model(), data, ou_truth, level = 1, iterations, seed = 1, control = control)
  }
  run(1, ou_data(10))
  series <- ou_data(rows)
  short <- timed(run(1))$seconds
  peak <- peak_megabytes()
  iterations <- ceiling(row_sweeps / rows)
  long <- timed(run(1 + iterations))$seconds
  measure(
    sprintf("cpf_%s_%d_rows", c("iteration", "setup", "peak_memory"), rows),
    c(1000 * (long - short) / iterations, short, peak), c("ms", "s", "MB")
  )
}

measure_fit <- function(rows) {
  data <- ou_data(rows)
  fit <- timed(ubmsa(ou_model(), data, threads = 2, seed = 1))
  measure(
    sprintf("fit_%s_%d_rows", c("processor", "wall_2_threads", "peak_memory"), rows),
    c(fit$seconds, fit$wall_seconds, peak_megabytes()), c("s", "s wall", "MB")
  )
}

definitions <- list(
  kangaroo = function() {
    sde_model(
      dx ~ (sigma^2 / 2 + r - b * x) * x * dt + sigma * x * dW,
      list(count1 ~ dnbinom(mu = x, size = size), count2 ~ dnbinom(mu = x, size = size)),
      x ~ dgamma(shape = 2 * r / sigma^2, rate = 2 * b / sigma^2),
      parameters = c(r = 2, b = 0.004, sigma = 0.8, size = 10),
      lower = c(x = 0, r = 0, b = 0, sigma = 0, size = 0)
    )
  },
  two_species = function() {
    sde_model(
      list(
        dn ~ -n * (a11 * log(n / 100) + a12 * log(p / 20)) * dt + s1 * n * dW1,
        dp ~ p * (a21 * log(n / 100) - a22 * log(p / 20)) * dt + s21 * p * dW1 + s2 * p * dW2
      ),
      list(prey ~ dlnorm(log(n), tau), predator ~ dlnorm(log(p), tau)),
      list(n ~ dlnorm(log(100), 0.5), p ~ dlnorm(log(20), 0.5)),
      parameters = c(a11 = 1, a12 = 0, a21 = 0, a22 = 1, s1 = 0.5, s21 = 0, s2 = 0.5, tau = 0.3),
      lower = c(n = 0, p = 0, s1 = 0, s2 = 0, tau = 0)
    )
  }
)

measure_definition <- function(model) {
  define <- definitions[[model]]
  first <- timed(define())$seconds
  later <- timed(for (i in 1:20) define())$seconds / 20
  measure(sprintf("define_%s_%s_call", model, c("first", "later")), c(first, later), "s")
}

# nolint end
