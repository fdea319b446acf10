#' Start values from the data, by the model's rule
#'
#' @inheritParams resolve_parameters
#' @param given Named numeric vector: the values that the user set, which the others should suit.
#' @return A named numeric vector, without any value that is unusable.
#' @noRd
self_start_values <- function(model, observed, given) {
  values <- observed$values[, model$responses, drop = FALSE]
  if (all(is.na(values))) {
    return(numeric())
  }
  # A value fixed on its bound, such as `b = 0`, would drag the others onto theirs.
  inside <- given[is_within_bounds(given, model)]
  found <- if (!is.null(model$specific)) {
    start_specific(model, observed, inside)
  } else if (!is.null(model$predictors)) {
    shared <- inside[names(inside) %in% names(model$base$parameters)]
    with_coefficients(self_start_values(model$base, observed, shared), model)
  } else if (!is.null(model$base)) {
    start_effects(model, observed, inside)
  } else {
    rule <- self_start_rules[[model$self_start$rule]]
    rule(observed, model$responses, model$self_start$family, inside, model = model)
  }
  found <- found[names(found) %in% names(model$parameters)]
  found[!is.na(found) & is_within_bounds(found, model)]
}

#' The start values that some series suggest, each on its own
#'
#' Pooled, their differences would pass for a slow and noisy process.
#'
#' @inheritParams self_start_values
#' @param series Whole numbers.
#' @return A matrix with a row for each parameter, a column for each series, and perhaps `NA`s.
#' @noRd
starts_by_series <- function(model, observed, given, series) {
  terms <- names(model$parameters)
  given <- given[names(given) %in% terms]
  starts <- lapply(series, function(one) {
    self_start_values(model, keep_series(observed, one), given)[terms]
  })
  matrix(unlist(starts), length(terms), dimnames = list(terms, NULL))
}

start_specific <- function(model, observed, given) {
  starts <- starts_by_series(model$base, observed, given, seq_along(observed$t0))
  shared <- apply(starts, 1, stats::median, na.rm = TRUE)
  own <- unlist(lapply(names(model$specific), function(name) {
    values <- starts[name, ]
    stats::setNames(replace(values, is.na(values), shared[name]), model$specific[[name]])
  }))
  c(shared, own)
}

start_effects <- function(model, observed, given) {
  most_series <- 12
  n <- length(observed$t0)
  base <- model$base
  series <- round(seq(1, n, length.out = min(n, most_series)))
  starts <- starts_by_series(base, observed, given, series)
  found <- apply(starts, 1, stats::median, na.rm = TRUE)
  for (name in setdiff(names(base$parameters), names(model$parameters))) {
    bounds <- lapply(base[c("lower", "upper")], function(bound) rep(bound[[name]], ncol(starts)))
    working <- core_coordinate("working", starts[name, ], bounds$lower, bounds$upper)
    least <- usual_spread * if (has_bound(name, base)) 1 else abs(found[[name]]) / 10
    found[paste0(name, c("_typical", "_spread"))] <-
      c(found[[name]], max(stats::mad(working, na.rm = TRUE), least, na.rm = TRUE))
  }
  found
}

#' Is this a known rule with its settings?
#' @inheritParams is_name_set
#' @noRd
is_self_start <- function(x) {
  rlang::is_bare_list(x) && rlang::is_string(x[["rule"]], names(self_start_rules)) &&
    rlang::is_string(x[["family"]], names(error_parameters))
}

#' The user's value of a parameter if there is one, or else an estimate
#' @inheritParams self_start_values
#' @param name String: the parameter.
#' @param estimate Number.
#' @noRd
given_or <- function(given, name, estimate = NA_real_) {
  if (name %in% names(given)) given[[name]] else estimate
}

#' Self-start rules, one for each constructor
#' @inheritParams self_start_values
#' @inheritParams ou_model
#' @return A named numeric vector.
#' @noRd
start_ou <- function(observed, columns, family, given, ...) {
  readings <- as_readings(observed, columns, family, on_log_scale = family != "normal")
  moments <- stationary_moments(readings, given, rate = given_or(given, "rate"))
  is_count <- density_families[[family]]$discrete
  c(
    rate = moments$rate,
    mean = if (is_count) log(readings$level) - moments$variance / 2 else mean(readings$value),
    sigma = sqrt(2 * moments$rate * moments$variance),
    error_start(moments$error, readings)
  )
}

start_cir <- function(observed, columns, family, given, ...) {
  readings <- as_readings(observed, columns, family)
  level <- given_or(given, "mean", readings$level)
  log_sigma <- given_or(given, "sigma") / sqrt(level)
  moments <- stationary_moments(readings, given, given_or(given, "rate"), log_sigma)
  # A shape of 2 or more keeps the paths well clear of 0.
  shape <- max(gamma_shape(moments$variance), 2)
  sigma <- given_or(given, "sigma", sqrt(2 * moments$rate * level / shape))
  rate <- max(moments$rate, sigma^2 / level)
  c(rate = rate, mean = level, sigma = sigma, error_start(moments$error, readings))
}

start_logistic <- function(observed, columns, family, given, ...) {
  readings <- as_readings(observed, columns, family)
  r <- given_or(given, "r", given_or(given, "b") * readings$level)
  moments <- stationary_moments(readings, given, rate = r)
  c(
    r = moments$rate,
    b = moments$rate / readings$level,
    sigma = sqrt(2 * moments$rate / gamma_shape(moments$variance)),
    error_start(moments$error, readings)
  )
}

start_gompertz <- function(observed, columns, family, given, ...) {
  readings <- as_readings(observed, columns, family)
  moments <- stationary_moments(readings, given, rate = given_or(given, "r"))
  c(
    r = moments$rate,
    K = readings$level * exp(-moments$variance / 2),
    sigma = sqrt(2 * moments$rate * moments$variance),
    error_start(moments$error, readings)
  )
}

start_theta_logistic <- function(observed, columns, family, given, ...) {
  readings <- as_readings(observed, columns, family)
  theta <- given_or(given, "theta", 1)
  moments <- stationary_moments(readings, given, rate = given_or(given, "r") * theta)
  c(
    r = moments$rate / theta,
    # The stationary mean of (x / K)^theta is 1.
    K = readings$level * exp((theta - 1) * moments$variance / 2),
    theta = theta,
    sigma = sqrt(2 * moments$rate * moments$variance),
    error_start(moments$error, readings)
  )
}

start_random_walk <- function(observed, columns, family, given, ...) {
  readings <- as_readings(observed, columns, family, on_log_scale = family != "normal")
  drift <- given_or(given, "drift", average_slope(readings))
  readings$value <- readings$value - drift * readings$time
  moments <- walk_moments(readings, given, given_or(given, "sigma"))
  origin <- first_value(readings)
  c(
    drift = drift,
    sigma = moments$sigma,
    x0 = if (readings$on_log_scale) exp(origin) else origin,
    error_start(moments$error, readings)
  )
}

start_lotka_volterra <- function(observed, columns, family, given, ...) {
  if (length(columns) != 2 || any(colSums(!is.na(observed$values[, columns, drop = FALSE])) == 0)) {
    return(numeric())
  }
  prey <- as_readings(observed, columns[1], family)
  predator <- as_readings(observed, columns[2], family)
  # About the equilibrium, the logarithms circle at the frequency sqrt(alpha * gamma), with
  # amplitudes in the ratio sqrt(alpha / gamma). Over a cycle, each species averages its
  # equilibrium.
  frequency <- cycle_frequency(prey, predator)
  ratio <- sqrt(total_variance(prey) / total_variance(predator))
  alpha <- given_or(given, "alpha", given_or(given, "beta") * predator$level)
  gamma <- given_or(given, "gamma", given_or(given, "delta") * prey$level)
  if (is.na(alpha)) alpha <- if (is.na(gamma)) frequency * ratio else frequency^2 / gamma
  if (is.na(gamma)) gamma <- frequency^2 / alpha

  prey_rest <- without_growth(prey, predator, alpha)
  predator_rest <- without_growth(predator, prey, -gamma)
  n <- walk_moments(prey_rest, given, given_or(given, "sigma_n"))
  p <- walk_moments(predator_rest, given, given_or(given, "sigma_p"))
  c(
    alpha = alpha, beta = alpha / predator$level, gamma = gamma, delta = gamma / prey$level,
    sigma_n = n$sigma, sigma_p = p$sigma,
    n0 = exp(first_value(prey)), p0 = exp(first_value(predator)),
    sqrt(error_start(n$error, prey) * error_start(p$error, predator))
  )
}

start_sir <- function(observed, columns, family, given, model) {
  rows <- take_rows(observed, which(!is.na(observed$values[, columns]) & observed$series == 1))
  counts <- rows$values[, columns] + 0.5
  since <- rows$time - observed$t0[1]
  rising <- seq_len(max(which(counts >= max(counts) / 2)[1], 2))
  slope <- stats::cov(since[rising], log(counts[rising])) / stats::var(since[rising])
  growth <- max(slope, 1 / max(since))
  # A reproduction number of 2.5 infects 89% in all, and 23% at the peak.
  gamma <- given_or(given, "gamma", growth / 1.5)
  population <- model$upper[["I0"]]
  is_incidence <- length(model$events) > 0
  share <- if (is_incidence) sum(counts) / 0.89 else max(counts) / 0.23
  seen <- given_or(given, "seen", min(share / population, 0.9))
  per_person <- seen * if (is_incidence) (growth + gamma) * stats::median(diff(since)) else 1
  first <- exp(mean(log(counts[rising]) - growth * since[rising])) / per_person
  c(beta = growth + gamma, gamma = gamma, seen = seen, I0 = min(max(first, 2), population / 10))
}

start_surplus_production <- function(observed, columns, family, given, model) {
  r <- given_or(given, "r", 0.4)
  catches <- observed$values[, model_columns(model)$dynamics]
  # A stock this large can bear the largest catch for ever.
  capacity <- given_or(given, "K", 5 * max(catches, na.rm = TRUE) / r)
  c(r = r, K = capacity, q = max(observed$values[, columns], na.rm = TRUE) / capacity)
}

#' The shape of the gamma law whose logarithm has about this variance
#' @param variance Number.
#' @noRd
gamma_shape <- function(variance) {
  1 / variance + 1 / 2
}

self_start_rules <- list(
  ou = start_ou, cir = start_cir, logistic = start_logistic, gompertz = start_gompertz,
  theta_logistic = start_theta_logistic, random_walk = start_random_walk,
  lotka_volterra = start_lotka_volterra, movement = start_movement, sir = start_sir,
  surplus_production = start_surplus_production, home_range = start_home_range,
  community = start_community
)
