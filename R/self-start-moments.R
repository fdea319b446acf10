# Half the mean squared difference between readings a time h apart, their variogram, is the variance
# of observation error plus a curve in h that the process sets. Each function here weighs a grid of
# such curves against the data. Averaging over the grid under a weak prior, where optimising would
# not, gives moderate values from any data, however few. All grids are in the data's own units.

#' Moments of a mean-reverting process
#' @inheritParams given_error
#' @param rate,sigma Numbers: the rate of reversion and the scale of the noise, `NA` if unknown.
#' @return A list of `rate`, the stationary `variance` of the process, and that of the `error`.
#' @noRd
stationary_moments <- function(readings, given, rate, sigma = given_or(given, "sigma")) {
  total <- total_variance(readings)
  grid <- prior_grid(
    rate = candidates(rate, 1 / sqrt(readings$gap) / sqrt(readings$span)),
    error = candidates(given_error(readings, given), total / 6)
  )
  variance_at <- function(rate, error) {
    if (is.na(sigma)) pmax(total - error, total / 10) else sigma^2 / (2 * rate)
  }
  variance <- variance_at(grid$rate, grid$error)
  bins <- variogram(readings, lags = c(1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 128, 256, 1024))
  curves <- grid$error - variance * expm1(-outer(grid$rate, bins$gap))
  moments <- grid_average(grid, curves, bins)
  c(moments, variance = variance_at(moments$rate, moments$error))
}

#' Moments of a random walk with no drift
#' @inheritParams stationary_moments
#' @return A list of `sigma` and the variance of the `error`.
#' @noRd
walk_moments <- function(readings, given, sigma) {
  bins <- variogram(readings, lags = c(1, 2, 3, 4, 6, 8))
  has_changes <- any(bins$value > 1e-12 * total_variance(readings))
  typical <- if (has_changes) {
    stats::weighted.mean(bins$value, bins$weight)
  } else {
    total_variance(readings)
  }
  grid <- prior_grid(
    diffusion = candidates(sigma^2, typical / readings$gap / 3),
    error = candidates(given_error(readings, given), typical / 4)
  )
  moments <- grid_average(grid, grid$error + outer(grid$diffusion, bins$gap) / 2, bins)
  list(sigma = sqrt(moments$diffusion), error = moments$error)
}

#' The variogram of readings within series, in bins of similar gap
#' @inheritParams total_variance
#' @param lags Numeric vector: how many readings apart the pairs are.
#' @return A list of numeric vectors: each bin's mean `gap`, mean `value` and `weight`.
#' @noRd
variogram <- function(readings, lags) {
  n <- length(readings$value)
  # A few thousand evenly spread pairs at each lag are plenty for a start value.
  origins <- seq(1, n, by = ceiling(n / 5000))
  first <- rep(origins, length(lags))
  second <- first + rep(lags, each = length(origins))
  is_pair <- which(readings$series[first] == readings$series[second])
  first <- first[is_pair]
  second <- second[is_pair]
  gap <- readings$time[second] - readings$time[first]
  value <- (readings$value[second] - readings$value[first])^2 / 2
  sums <- rowsum(cbind(rep(1, length(gap)), gap, value), round(3 * log(gap / readings$gap)))
  # Each reading is in several pairs, which must not count as that much more evidence.
  overlap <- max(length(gap) / length(origins) / 2, 1)
  list(gap = sums[, 2] / sums[, 1], value = sums[, 3] / sums[, 1], weight = sums[, 1] / overlap)
}

#' Values to try for a positive quantity, with their log prior weights
#' @param known Number: the only value to try, or `NA`.
#' @param centre Number: a rough guess.
#' @noRd
candidates <- function(known, centre) {
  if (!is.na(known)) {
    return(list(value = known, log_prior = 0))
  }
  offset <- seq(-6, 6, by = 0.4)
  list(value = centre * exp(offset), log_prior = stats::dnorm(offset, sd = 1.5, log = TRUE))
}

#' Every combination of some candidates
#' @param ... Named lists from `candidates()`.
#' @return A data frame with a column for each, and `log_prior`.
#' @noRd
prior_grid <- function(...) {
  axes <- list(...)
  log_prior <- rowSums(expand.grid(lapply(axes, `[[`, "log_prior")))
  cbind(expand.grid(lapply(axes, `[[`, "value")), log_prior = log_prior)
}

#' Geometric means over a grid, weighted by how well each point explains the variogram
#' @param grid Data frame from `prior_grid()`.
#' @param curves Numeric matrix: the expected variogram, by grid point and bin.
#' @param bins List from `variogram()`.
#' @noRd
grid_average <- function(grid, curves, bins) {
  # The log-likelihood of the differences, as if they were independent and normal.
  deviance <- log(curves) %*% bins$weight + (1 / curves) %*% (bins$weight * bins$value)
  log_weight <- grid$log_prior - drop(deviance) / 2
  weight <- exp(log_weight - max(log_weight))
  lapply(grid[names(grid) != "log_prior"], function(x) exp(stats::weighted.mean(log(x), weight)))
}
