# The log-likelihood of a series at unit gaps from a standard normal start, by finite differences on
# a grid. `drift()` and `density()` take the grid.
grid_loglik <- function(y, drift, sigma, density) {
  grid <- seq(-6, 6, length.out = 160)
  spacing <- grid[2] - grid[1]
  rates <- matrix(0, 160, 160)
  rates[row(rates) + 1 == col(rates)] <- (sigma^2 / spacing + drift(grid[-160])) / (2 * spacing)
  rates[row(rates) - 1 == col(rates)] <- (sigma^2 / spacing - drift(grid[-1])) / (2 * spacing)
  move <- diag(1 - rowSums(rates) / 2^12) + rates / 2^12
  for (doubling in 1:12) move <- move %*% move
  mass <- spacing * stats::dnorm(grid)
  for (i in seq_along(y)) {
    mass <- (if (i > 1) drop(mass %*% move) else mass) * density(y[i], grid)
  }
  log(sum(mass))
}

grid_model <- function(dynamics, observations) {
  sde_model(dynamics, observations, x ~ dnorm(0, 1), c(s = 0.6, b = 0.4), lower = c(s = 0, b = 0))
}
