# pomp's iterated filtering, on Euler steps of the log state, with C snippets. Its random walk and
# cooling were the best of 22 tried on the kangaroos, and are not tuned again for the low counts.
# They give no standard errors, which would take further runs.

# Needs meters.R and fit-rows.R, which lintr cannot see.
# nolint start: object_usage_linter.

pomp_model <- function(case, terms) {
  density <- switch(case$family,
    poisson = "dpois(%s, exp(z), 1)",
    negbinomial = "dnbinom_mu(%s, size, exp(z), 1)"
  )
  step <- "z += r * (1 - exp(z) / K) * dt + sigma * sqrt(dt) * norm_rand();"
  pomp::pomp(
    case$data,
    times = "time", t0 = case$data$time[1], statenames = "z", paramnames = terms,
    rinit = pomp::Csnippet(
      "z = log(rgamma(2 * r / (sigma * sigma), K * sigma * sigma / (2 * r)));"
    ),
    rprocess = pomp::euler(pomp::Csnippet(step), delta.t = 1 / 32),
    dmeasure = pomp::Csnippet(paste(
      "lik =", sprintf(density, "count1"), "+", sprintf(density, "count2"), ";",
      "if (!give_log) lik = exp(lik);"
    )),
    partrans = pomp::parameter_trans(log = terms)
  )
}

# pomp works with K = r / b. The same division goes either way.
swap_second <- function(parameters, name) {
  parameters[2] <- parameters[1] / parameters[2]
  names(parameters)[2] <- name
  parameters
}

# Geometric cooling does not depend on the length of the run, so the trace at an iteration is what
# a run of that length returns, in that share of the time. It is not tuned for the shorter runs.
fit_pomp <- function(case, seeds, iterations, particles) {
  loadNamespace("pomp")
  start <- swap_second(case$start, "K")
  model <- timed(pomp_model(case, names(start)))
  walk <- list(r = 0.02, K = 0.005, sigma = 0.007, size = 0.012)[names(start)]
  fit <- function(iterations, particles) {
    pomp::mif2(
      model$value,
      params = start, Np = particles, Nmif = iterations, rw.sd = do.call(pomp::rw_sd, walk),
      cooling.type = "geometric", cooling.fraction.50 = 0.6
    )
  }
  fit(iterations = 1, particles = 100)
  fits <- unlist(recursive = FALSE, lapply(seeds, function(seed) {
    set.seed(seed)
    run <- timed(fit(max(iterations), particles))
    trace <- pomp::traces(run$value, names(start))
    lapply(iterations, function(iteration) {
      fit_row(setting = paste(particles, "x", iteration), list(
        value = swap_second(trace[iteration + 1, ], "b"),
        seconds = run$seconds * iteration / max(iterations)
      ))
    })
  }))
  method_rows("pomp", case, fits, model$seconds)
}

# nolint end
