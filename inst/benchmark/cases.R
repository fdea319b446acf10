# The two cases. Both are the logistic diffusion, counted twice at each time. `start` is where the
# peers begin, and `range` holds the log state for the exact filter.

kangaroo_case <- function() {
  paper <- new.env()
  source(system.file("paper", "cases.R", package = "sdebridge"), local = paper)
  list(
    name = "kangaroo", data = sdebridge::kangaroo, family = "negbinomial",
    start = paper$kangaroo_case()$start, range = log(c(5, 8000))
  )
}

# Poisson counts with mean 2, eight times a year for twenty years. The peers begin at the truth.
low_count_case <- function() {
  truth <- c(r = 2, b = 1, sigma = 1.5)
  list(
    name = "low_count", data = simulate_counts(truth, rows = 160, gap = 1 / 8, seed = 1),
    family = "poisson", start = truth, range = c(-12, 3.5)
  )
}

simulate_counts <- function(parameters, rows, gap, seed, steps_per_gap = 1000) {
  withr::local_seed(seed)
  r <- parameters[["r"]]
  b <- parameters[["b"]]
  sigma <- parameters[["sigma"]]
  step <- gap / steps_per_gap
  log_state <- log(rgamma(1, shape = 2 * r / sigma^2, rate = 2 * b / sigma^2))
  state <- numeric(rows)
  for (row in seq_len(rows)) {
    state[row] <- exp(log_state)
    for (noise in rnorm(steps_per_gap, sd = sigma * sqrt(step))) {
      log_state <- log_state + (r - b * exp(log_state)) * step + noise
    }
  }
  data.frame(
    time = gap * (seq_len(rows) - 1), count1 = rpois(rows, state), count2 = rpois(rows, state)
  )
}
