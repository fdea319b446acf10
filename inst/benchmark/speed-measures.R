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

median_seconds <- function(run, repeats) median(replicate(repeats, timed(run())$seconds))

kangaroo_model <- function() logistic_model(c("count1", "count2"))

count_model <- function() gompertz_model("y", "poisson")

simulate_rows <- function(rows) {
  truth <- c(r = 0.3, K = 20, sigma = 0.3)
  simulate(count_model(), seed = 1, times = seq_len(rows), parameters = truth)
}

# The median of three fits on one thread, over that on two.
thread_speedup <- function(name, ...) {
  fit <- function(threads) ubmsa(..., threads = threads, seed = 1)
  stopifnot("Threads changed the fit." = identical(coef(fit(1)), coef(fit(2))))
  seconds <- apply(replicate(3, vapply(1:2, function(n) timed(fit(n))$wall_seconds, 1)), 1, median)
  measure(
    paste0(name, c("_1_thread", "_2_threads", "_speedup")), c(seconds, seconds[1] / seconds[2]),
    c("s wall", "s wall", "ratio")
  )
}

measure_threads <- function(tolerance, rows) {
  panel <- gompertz_model("y", "poisson", random = "K")
  counts <- simulate(
    panel,
    seed = 1, newdata = expand.grid(time = 1:12, site = seq_len(rows / 20)), series = "site",
    parameters = c(r = 0.4, K_typical = 30, sigma = 0.3, K_spread = 0.6)
  )
  rbind(
    thread_speedup("many_sites", panel, counts, series = "site"),
    thread_speedup("precise_fit", kangaroo_model(), sdebridge::kangaroo, tolerance = tolerance),
    thread_speedup("long_series", count_model(), simulate_rows(rows))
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

# A default fit on one thread, after a small one in which R loads the code.
measure_fit <- function(name, model, data) {
  ubmsa(kangaroo_model(), sdebridge::kangaroo, threads = 1, seed = 1)
  seconds <- timed(ubmsa(model, data, threads = 1, seed = 1))$seconds
  measure(paste0(name, c("_seconds", "_memory")), c(seconds, peak_megabytes()), c("s", "MB"))
}

measure_counts <- function(rows) {
  measure_fit(sprintf("counts_%d", rows), count_model(), simulate_rows(rows))
}

# Species in a ring, each counted 200 times. Twelve have 30 parameters. Gompertz growth is linear in
# the logarithms, and Lotka-Volterra's is not.
measure_food_web <- function(species, growth) {
  i <- seq_len(species)
  guild <- (i - 1) %% 3 + 1
  excess <- sprintf(c(gompertz = "log(x%1$d / K%1$d)", lotka = "(x%1$d / K%1$d - 1)")[[growth]], i)
  dynamics <- sprintf(
    "dx%1$d ~ x%1$d * (c%2$d * %3$s - r%1$d * %4$s) * dt + s%2$d * x%1$d * dW%1$d",
    i, guild, excess[c(i[-1], 1)], excess
  )
  named <- function(prefix, values) setNames(values, paste0(prefix, seq_along(values)))
  positive <- c(
    named("r", 0.5 + 0 * i), named("K", 20 + 5 * i), named("s", c(0.3, 0.25, 0.35)[unique(guild)])
  )
  model <- sde_model(
    lapply(dynamics, as.formula), lapply(sprintf("y%1$d ~ dpois(x%1$d)", i), as.formula),
    lapply(sprintf("x%1$d ~ dlnorm(log(K%1$d), 0.3)", i), as.formula),
    c(positive, named("c", c(0.2, -0.2, 0.15)[unique(guild)])),
    lower = 0 * c(named("x", i), positive)
  )
  measure_fit(paste0(growth, "_web"), model, simulate(model, seed = 1, times = 1:200))
}

# An Ornstein-Uhlenbeck process at unit gaps, under noise. Both are exact. KFAS starts at the truth,
# skips its checks of the model, and gives standard errors but no likelihood intervals.
measure_linear <- function(rows) {
  withr::local_seed(1)
  y <- as.numeric(arima.sim(list(ar = 0.8), rows)) + rnorm(rows)
  SSMcustom <- KFAS::SSMcustom # nolint: object_name_linter. KFAS finds it by name.
  kalman <- function() {
    model <- KFAS::SSModel(y ~ -1 + SSMcustom(Z = 1, T = 1, R = 1, Q = 1, P1 = 1), H = 1)
    deviance <- function(p) {
      model$y[] <- y - p[4]
      model$T[] <- plogis(p[1])
      model$Q[] <- exp(p[2])
      model$P1[] <- exp(p[2]) / (1 - plogis(p[1])^2)
      model$H[] <- exp(p[3])
      -logLik(model, check.model = FALSE)
    }
    best <- nlminb(c(qlogis(0.8), 0, 0, 0), deviance)
    list(loglik = -best$objective, covariance = solve(optimHess(best$par, deviance)))
  }
  ours <- function() ubmsa(ou_model(), data.frame(time = seq_len(rows), y), threads = 1, seed = 1)
  stopifnot("The two maxima differ." = abs(logLik(ours()) - kalman()$loglik) < 1e-3)
  seconds <- vapply(list(ours, kalman), median_seconds, 1, repeats = 20)
  measure(sprintf("linear_%d_%s", rows, c("sdebridge", "KFAS")), seconds, "s")
}

# The time for 1,000 effective draws of the worst parameter, in bulk and tails, from 30 counts. JAGS
# has the model's exact transitions, and starts at the data. Our time includes the fit.
measure_posterior <- function() {
  model <- gompertz_model("y")
  data <- data.frame(time = 1:30, y = c(datasets::discoveries)[1:30])
  ours <- function() {
    prior <- list(r ~ dlnorm(-1, 1), K ~ dlnorm(3, 2), sigma ~ dexp(2), size ~ dlnorm(3, 1.5))
    sde_posterior(ubmsa(model, data, prior = prior, threads = 1, seed = 1), threads = 1)
  }
  jags <- function() {
    code <- withr::local_connection(textConnection("model {
      r ~ dlnorm(-1, 1)
      K ~ dlnorm(3, pow(2, -2))
      sigma ~ dexp(2)
      size ~ dlnorm(3, pow(1.5, -2))
      precision <- 2 * r / sigma^2
      level[1] ~ dnorm(log(K), precision)
      for (i in 2:30) {
        level[i] ~ dnorm(log(K) + exp(-r) * (level[i - 1] - log(K)), precision / (1 - exp(-2 * r)))
      }
      for (i in 1:30) {
        y[i] ~ dnegbin(size / (size + exp(level[i])), size)
      }
    }"))
    starts <- list(level = log(data$y + 0.5), .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
    chain <- rjags::jags.model(code, list(y = data$y), starts, quiet = TRUE)
    rjags::coda.samples(chain, c("r", "K", "sigma", "size"), 20000, progress.bar = "none")
  }
  cost <- function(run) {
    draws <- posterior::as_draws_df(run())
    effective <- posterior::summarise_draws(draws, posterior::ess_bulk, posterior::ess_tail)
    1000 * median_seconds(run, 3) / min(effective[-1])
  }
  measure(c("posterior_sdebridge", "posterior_JAGS"), c(cost(ours), cost(jags)), "s")
}

# What a fit of the kangaroos can answer, on one thread.
measure_methods <- function() {
  fit <- ubmsa(kangaroo_model(), sdebridge::kangaroo, threads = 1, seed = 1)
  calls <- alist(
    logLik = logLik(fit, threads = 1), sde_states = sde_states(fit), residuals = residuals(fit),
    profile = profile(fit, threads = 1)
  )
  seconds <- vapply(calls, function(call) median_seconds(function() eval(call), 3), 1)
  measure(names(calls), seconds, "s")
}

# nolint end
