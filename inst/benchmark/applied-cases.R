# The cases of applied.R. Each has its `data`; the `start` of every method; sdebridge's `model`, as
# a function; TMB's `inputs`, for some steps per gap; and an exact `loglik`, for some grid points,
# that shares no code with either.

# Schaefer's model, with an index for each of 40 years. The catch changes every ten.
stock_case <- function() {
  truth <- c(r = 0.4, K = 1000, q = 0.001, sigma = 0.08, tau = 0.1)
  data <- simulate_stock(as.list(truth), catch = rep(c(40, 105, 30, 80), each = 10), seed = 1)
  inputs <- function(steps) {
    years <- seq(1, nrow(data), by = 1 / steps)
    list(
      data = list(log_index = log(data$index), landings = data$catch, steps = steps),
      hidden = approx(log(data$index / truth[["q"]]), xout = years)$y
    )
  }
  list(
    name = "stock", data = data, start = truth, inputs = inputs, steps = c(1, 4, 16),
    model = function() sdebridge::surplus_production_model(),
    loglik = function(p, points) stock_loglik(p, data, points)
  )
}

log_growth <- function(p, biomass, catch) {
  p$r * (1 - biomass / p$K) - catch / biomass - p$sigma^2 / 2
}

simulate_stock <- function(p, catch, seed, steps = 1000) {
  withr::local_seed(seed)
  biomass <- rlnorm(1, log(p$K), 0.1)
  index <- numeric(length(catch))
  for (year in seq_along(catch)) {
    index[year] <- rlnorm(1, log(p$q * biomass), p$tau)
    for (noise in rnorm(steps, sd = p$sigma / sqrt(steps))) {
      biomass <- biomass * exp(log_growth(p, biomass, catch[year]) / steps + noise)
    }
  }
  data.frame(time = seq_along(catch), index, catch)
}

# The Fokker-Planck equation of the log biomass, by sinc differences.
stock_loglik <- function(p, data, points) {
  grid <- log(p$K) + seq(-2.4, 0.8, length.out = points)
  spacing <- grid[2] - grid[1]
  lag <- outer(seq_len(points), seq_len(points), `-`)
  first <- ifelse(lag == 0, 0, (-1)^lag / lag) / spacing
  second <- ifelse(lag == 0, -pi^2 / 3, -2 * (-1)^lag / lag^2) / spacing^2
  catches <- unique(data$catch)
  transitions <- lapply(catches, function(catch) {
    flux <- first * rep(log_growth(p, exp(grid), catch), each = points)
    as.matrix(Matrix::expm(p$sigma^2 / 2 * second - flux))
  })
  law <- dnorm(grid, log(p$K), 0.1) * spacing
  loglik <- 0
  for (year in seq_len(nrow(data))) {
    law <- law * dlnorm(data$index[year], log(p$q) + grid, p$tau)
    # Far from the maximum, the grid's ripples outweigh the likelihood.
    if (!isTRUE(sum(law) > 0)) {
      return(-Inf)
    }
    loglik <- loglik + log(sum(law))
    law <- drop(transitions[[match(data$catch[year], catches)]] %*% law) / sum(law)
  }
  loglik
}

# R's Theoph: twelve subjects after one oral dose, with random absorption and clearance.
theophylline_case <- function() {
  data <- setNames(data.frame(datasets::Theoph), c("subject", "weight", "dose", "time", "conc"))
  data$subject <- as.integer(data$subject)
  start <- c(ka0 = 1.5, ka_spread = 0.5, cl0 = 0.04, cl_spread = 0.3, volume = 0.5, tau = 0.7)
  model <- function() {
    sdebridge::sde_model(
      list(dgut ~ -ka * gut * dt, dblood ~ (ka * gut - cl / volume * blood) * dt),
      conc ~ dnorm(blood / volume, tau), list(gut ~ dose, blood ~ 0),
      random = list(ka ~ dlnorm(log(ka0), ka_spread), cl ~ dlnorm(log(cl0), cl_spread)),
      parameters = start, lower = 0 * start
    )
  }
  inputs <- function(steps) {
    list(
      data = c(data[c("conc", "time", "dose")], list(subject = data$subject - 1)),
      hidden = matrix(0, max(data$subject), 2)
    )
  }
  list(
    name = "theophylline", data = data, series = "subject", start = start, model = model,
    inputs = inputs, steps = "closed form",
    loglik = function(p, points) theophylline_loglik(p, data, points)
  )
}

# The trapezoid rule over both effects.
theophylline_loglik <- function(p, data, points) {
  z <- seq(-5, 5, length.out = points)
  ka <- rep(p$ka0 * exp(p$ka_spread * z), points)
  ke <- rep(p$cl0 / p$volume * exp(p$cl_spread * z), each = points)
  weights <- c(tcrossprod(proportions(dnorm(z))))
  sum(vapply(split(data, data$subject), FUN.VALUE = 1, function(rows) {
    shares <- ka / (ka - ke) * (exp(-outer(ke, rows$time)) - exp(-outer(ka, rows$time)))
    densities <- dnorm(rows$conc, t(shares) * rows$dose / p$volume, p$tau, log = TRUE)
    log(sum(weights * exp(colSums(densities))))
  }))
}
