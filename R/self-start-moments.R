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
  places <- expand.grid(lapply(axes, function(axis) seq_along(axis$value)), KEEP.OUT.ATTRS = FALSE)
  along <- function(name) Map(function(axis, place) axis[[name]][place], axes, places)
  list2DF(c(along("value"), list(log_prior = Reduce(`+`, along("log_prior")))))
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

#' The observations of one state, on a scale where its noise is about additive
#'
#' @inheritParams start_ou
#' @param on_log_scale Flag: take logarithms?
#' @return "Readings", a list. `series`, `time` (since `t0`) and `value` have an element for each
#'   observation, in order. `level` is the mean on the original scale. `gap` is the mean time
#'   between distinct readings, and `span` the duration of the longest series.
#' @noRd
as_readings <- function(observed, columns, family, on_log_scale = TRUE) {
  cells <- t(observed$values[, columns, drop = FALSE])
  row <- col(cells)[!is.na(cells)]
  value <- cells[!is.na(cells)]
  level <- mean(value)
  if (on_log_scale) {
    least <- least_positive(value, family)
    level <- max(level, least / length(value))
    value <- log(pmax(value, least))
  }
  series <- observed$series[row]
  time <- observed$time[row] - observed$t0[series]
  gaps <- diff(time)[diff(series) == 0]
  gap <- Find(function(x) isTRUE(x > 0), list(mean(gaps[gaps > 0]), mean(time), 1))
  list(
    series = series, time = time, value = value, level = level, gap = gap, span = max(time, gap),
    family = family, on_log_scale = on_log_scale
  )
}

#' What stands in for zeros and negative values before logarithms are taken
#' @param value Numeric vector.
#' @inheritParams ou_model
#' @noRd
least_positive <- function(value, family) {
  positive <- value[value > 0]
  if (length(positive) == 0) {
    return(if (any(value < 0)) mean(abs(value)) / 2 else 1 / 2)
  }
  # Normal errors can come arbitrarily close to 0, where the logarithm would swamp the rest.
  if (family == "normal") mean(positive) / 10 else min(positive) / 2
}

#' The variance of readings, or a guess on their scale if they do not vary
#' @param readings A list from `as_readings()`.
#' @noRd
total_variance <- function(readings) {
  size <- if (readings$on_log_scale || readings$level == 0) 1 else abs(readings$level)
  variance <- mean((readings$value - mean(readings$value))^2)
  if (variance > (1e-12 * size)^2) variance else (size / 10)^2
}

#' The mean of each series' readings at its first time, averaged over series
#' @inheritParams total_variance
#' @noRd
first_value <- function(readings) {
  first <- match(readings$series, readings$series)
  mean(readings$value[readings$time == readings$time[first]])
}

#' The total change within series over their total duration
#' @inheritParams total_variance
#' @noRd
average_slope <- function(readings) {
  within <- diff(readings$series) == 0
  duration <- sum(diff(readings$time)[within])
  if (duration > 0) sum(diff(readings$value)[within]) / duration else 0
}

#' The variance, on the readings' scale, that counting adds by itself
#' @inheritParams total_variance
#' @noRd
counting_variance <- function(readings) {
  # The delta method gives 1 / mean, which is too much where zeros are common.
  1 / (readings$level + 2)
}

#' The factor that turns a standard deviation on the readings' scale into `tau`
#' @inheritParams total_variance
#' @noRd
tau_unit <- function(readings) {
  if (readings$family == "normal" && readings$on_log_scale) readings$level else 1
}

#' The variance of observation error that the user's values imply, or `NA`
#' @inheritParams total_variance
#' @inheritParams self_start_values
#' @noRd
given_error <- function(readings, given) {
  switch(readings$family,
    poisson = NA_real_,
    negbinomial = 1 / given_or(given, "size") + counting_variance(readings),
    (given_or(given, "tau") / tau_unit(readings))^2
  )
}

#' The family's own parameter, from the variance of observation error
#' @param error Number: that variance, on the readings' scale.
#' @inheritParams total_variance
#' @noRd
error_start <- function(error, readings) {
  switch(readings$family,
    poisson = numeric(),
    negbinomial = c(size = 1 / max(error - counting_variance(readings), error / 4)),
    c(tau = sqrt(error) * tau_unit(readings))
  )
}

#' One species' values, interpolated to the times of another's
#' @param from,to Readings.
#' @noRd
interpolate_readings <- function(from, to) {
  # The series go end to end on one clock, far enough apart not to affect each other.
  stride <- 100 * max(from$span, to$span)
  clock <- function(readings) readings$series * stride + readings$time
  if (all(clock(from) == clock(from)[1])) {
    return(rep(mean(from$value), length(to$value)))
  }
  stats::approx(clock(from), from$value, clock(to), rule = 2, ties = list("ordered", mean))$y
}

#' The angular speed at which prey and predator circle their means
#' @param prey,predator Readings.
#' @noRd
cycle_frequency <- function(prey, predator) {
  standardise <- function(value, readings) (value - mean(value)) / sqrt(total_variance(readings))
  position <- complex(
    real = standardise(prey$value, prey),
    imaginary = standardise(interpolate_readings(predator, prey), predator)
  )
  gaps <- diff(prey$time)
  steps <- which(diff(prey$series) == 0 & gaps > 0)
  turns <- position[steps + 1] * Conj(position[steps])
  # Turns near the centre are mostly noise, so each counts in proportion to its radii.
  speed <- sum(Mod(turns) * Arg(turns)) / sum(Mod(turns) * gaps[steps])
  max(speed, 1 / prey$span, na.rm = TRUE)
}

#' Take from one species' readings the growth that the other explains
#' @param own,other Readings.
#' @param rate Number: the growth rate when the other species is absent.
#' @noRd
without_growth <- function(own, other, rate) {
  growth <- rate * (1 - exp(interpolate_readings(other, own)) / other$level)
  midpoint <- (growth[-1] + growth[-length(growth)]) / 2
  own$value <- own$value - cumsum(c(0, midpoint * diff(own$time) * (diff(own$series) == 0)))
  own
}
