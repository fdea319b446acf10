# The exact answer for a case, from a grid filter that shares no code with any of the methods.
#
# The log state is reversible. Dividing densities by the root of its stationary law turns its
# generator into sigma^2 / 2 * d^2/dz^2 - potential, which is symmetric, so one eigendecomposition
# gives the transition over every gap. Sinc differences converge faster than any power of the
# spacing.

grid_loglik <- function(parameters, case, grid) {
  r <- parameters[["r"]]
  b <- parameters[["b"]]
  variance <- parameters[["sigma"]]^2
  state <- exp(grid)
  spacing <- grid[2] - grid[1]
  lag <- seq_along(grid)[-1] - 1
  second_derivative <- toeplitz(c(-pi^2 / 3, -2 * (-1)^lag / lag^2)) / spacing^2
  potential <- ((r - b * state)^2 / variance - b * state) / 2
  modes <- eigen(variance / 2 * second_derivative - diag(potential), symmetric = TRUE)
  root <- sqrt(dgamma(state, 2 * r / variance, 2 * b / variance) * state * spacing)
  count_density <- switch(case$family,
    poisson = function(count) dpois(count, state),
    negbinomial = function(count) dnbinom(count, mu = state, size = parameters[["size"]])
  )

  data <- case$data
  law <- root
  loglik <- 0
  for (row in seq_len(nrow(data))) {
    if (row > 1) {
      decay <- exp(modes$values * (data$time[row] - data$time[row - 1]))
      law <- drop(modes$vectors %*% (decay * crossprod(modes$vectors, law)))
    }
    law <- law * count_density(data$count1[row]) * count_density(data$count2[row])
    likelihood <- sum(law * root)
    law <- law / likelihood
    loglik <- loglik + log(likelihood)
  }
  loglik
}

grid_maximum <- function(case, start, range, points) {
  grid <- seq(range[1], range[2], length.out = points)
  objective <- function(logs) -grid_loglik(exp(logs), case, grid)
  best <- optim(
    log(start), objective,
    method = "BFGS", control = list(reltol = 1e-13, parscale = rep(0.2, length(start)))
  )
  stopifnot("The grid filter found no maximum." = best$convergence == 0)
  estimate <- exp(best$par)
  data.frame(
    case = case$name, term = names(start), estimate = estimate,
    std.error = estimate * sqrt(diag(solve(optimHess(best$par, objective)))), loglik = -best$value,
    row.names = NULL
  )
}

same_answer <- function(found, known) {
  all(
    abs(found$estimate - known$estimate) < 2e-4 * known$std.error,
    abs(found$std.error / known$std.error - 1) < 1e-3,
    abs(found$loglik - known$loglik) < 2e-5
  )
}

# Computed apart from this filter, so that it can be checked.
known_answers <- list(
  kangaroo = data.frame(
    estimate = c(1.257259, 0.002511184, 0.657033, 18.56409),
    std.error = c(0.76534, 0.0014203, 0.15471, 4.2971), loglik = -533.22167
  )
)

exact_answer <- function(case) {
  coarse <- grid_maximum(case, case$start, case$range, points = 100)
  start <- setNames(coarse$estimate, coarse$term)
  fine <- grid_maximum(case, start, case$range + c(-1, 0.3), points = 150)
  known <- known_answers[[case$name]]
  stopifnot(
    "A wider and finer grid moves the exact answer." = same_answer(coarse, fine),
    "The grid filter misses the known answer." = is.null(known) || same_answer(fine, known)
  )
  fine
}
