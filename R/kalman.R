#' Exact answers for Ornstein-Uhlenbeck models
#'
#' The log-likelihood, its gradient and its maximiser in continuous time, from the Kalman filter.
#' They have no simulation error, so use them to check the package's Monte Carlo answers.
#'
#' The model must have:
#' * one state, with no bounds and no events;
#' * a drift that is linear in the state, and noise that does not depend on it. Both may use
#'   covariates, but not `t`;
#' * normal observations, whose mean is linear in the state and whose `sd` does not depend on it;
#' * a normal or a fixed start.
#'
#' That covers [ou_model()] and Brownian motion with drift. Any other model is refused.
#'
#' They share no filter and no search with [ubmsa()]. Derivatives are central differences of the
#' log-likelihood. `ou_mle()` climbs from `start` and from the model's own values, and keeps the
#' higher peak. It warns if that is on a bound or if the data do not determine a parameter, and
#' gives `NA` for the standard errors that are then undefined.
#'
#' @param model A model from [sde_model()] or [ou_model()].
#' @param data A data frame, matrix or `ts`. See [sdebridge-data].
#' @param parameters,start Named numeric vector: values for any of the parameters. The others take
#'   the model's start values.
#' @param fixed Named numeric vector: parameters to hold at known values.
#' @param time String: the column of times.
#' @param series `NULL`, or a string: the column that tells independent series apart.
#' @param t0 The time of the initial law: one value, or a vector named by series. By default, the
#'   first row of each series.
#' @param time_unit `NULL`, or a string: the model's unit of time when times are dates.
#' @return A data frame.
#' * `ou_loglik()`: one row, with `estimate` and an `mc.error` of 0.
#' * `ou_score()`: `term`, `estimate` and an `mc.error` of 0, for each free parameter.
#' * `ou_mle()`: `term`, `estimate` and `std.error`, for each free parameter. The standard errors
#'   come from the observed information.
#' @export
#' @examples
#' model <- sde_model(
#'   dx ~ sigma * dW, flow ~ dnorm(x, tau), x ~ dnorm(1100, 300),
#'   parameters = c(sigma = 100, tau = 100), lower = c(sigma = 0, tau = 0)
#' )
#' ou_mle(model, Nile)
#' ou_loglik(model, Nile, c(sigma = 38, tau = 123))
#' ou_score(model, Nile, c(sigma = 38, tau = 123))
ou_mle <- function(model, data, start = NULL, fixed = NULL, time = "time", series = NULL,
                   t0 = NULL, time_unit = NULL) {
  exact <- ou_likelihood(model, data, start, fixed, time, series, t0, time_unit, "start")
  if (length(exact$at) == 0) {
    fail("argument", "{.arg fixed} leaves no parameter to estimate. Use {.fn ou_loglik}.")
  }
  # A poor start can sit on a plateau, where the state looks like white noise.
  starts <- unique(list(exact$at, model$parameters[names(exact$at)]))
  peaks <- lapply(Filter(function(at) exact$loglik(at) > -Inf, starts), ou_peak, exact)
  peak <- peaks[[which.max(vapply(peaks, `[[`, 1, "loglik"))]]
  if (!peak$is_reached) {
    fail("convergence", c(
      "The likelihood keeps rising, and no maximum was found.",
      i = "Try another {.arg start}, or hold a parameter with {.arg fixed}."
    ))
  }
  at <- peak$at
  data.frame(term = names(at), estimate = unname(at), std.error = ou_std_errors(at, exact))
}

#' @rdname ou_mle
#' @export
ou_loglik <- function(model, data, parameters = NULL, fixed = NULL, time = "time", series = NULL,
                      t0 = NULL, time_unit = NULL) {
  exact <- ou_likelihood(model, data, parameters, fixed, time, series, t0, time_unit, "parameters")
  data.frame(estimate = exact$loglik(exact$at), mc.error = 0)
}

#' @rdname ou_mle
#' @export
ou_score <- function(model, data, parameters = NULL, fixed = NULL, time = "time", series = NULL,
                     t0 = NULL, time_unit = NULL) {
  exact <- ou_likelihood(model, data, parameters, fixed, time, series, t0, time_unit, "parameters")
  steps <- ou_steps(exact$at, exact)
  score <- vapply(seq_along(steps), function(i) {
    along <- function(k) exact$loglik(replace(exact$at, i, exact$at[i] + k * steps[i]))
    (8 * (along(1) - along(-1)) - (along(2) - along(-2))) / (12 * steps[i])
  }, 1)
  data.frame(term = names(exact$at), estimate = score, mc.error = 0 * steps)
}

#' The function `loglik` of the free parameters, the values it starts `at`, `lower` and `upper`
#' @inheritParams ou_mle
#' @inheritParams resolve_parameters
#' @noRd
ou_likelihood <- function(model, data, start, fixed, time, series, t0, time_unit, start_name) {
  check_ou(check_model(model))
  observed <- prepare_data(model, data, time, series, t0, time_unit)
  parameters <- resolve_parameters(model, observed, start, fixed, start_name)
  free <- names(which(parameters$free))
  by_row <- function(at) ou_filter(model, observed, replace(parameters$values, free, at))
  undefined <- which(!is.finite(by_row(parameters$values[free])))[1]
  if (!is.na(undefined)) {
    fail("argument", c(
      "At these parameters, the likelihood is not finite at {describe_row(observed, undefined)}.",
      i = "Choose {.arg {start_name}} so that each {.arg sd} is positive and nothing overflows."
    ))
  }
  lower <- model$lower[free]
  upper <- model$upper[free]
  loglik <- function(at) {
    max(if (isTRUE(all(at > lower & at < upper))) sum(by_row(at)), -Inf, na.rm = TRUE)
  }
  list(loglik = loglik, at = parameters$values[free], lower = lower, upper = upper)
}

#' Refuse a model that the Kalman filter of one state does not solve
#' @inheritParams model_columns
#' @noRd
check_ou <- function(model) {
  state <- model$states
  is_linear <- function(expression) degree_in(expression, state) <= 1
  all_laws <- function(holds) all(vapply(model$observations, holds, TRUE))
  has <- c(
    "one state" = length(state) == 1,
    "no bounds on the state" = all(is.infinite(c(model$lower[state], model$upper[state]))),
    "a drift that is linear in the state" = is_linear(model$drift[[1]]),
    "noise that does not depend on the state" = !any(state %in% variable_names(model$noise)),
    "no `t` in the dynamics" = !"t" %in% variable_names(list(model$drift, model$noise)),
    "no events" = length(model$events) == 0,
    "a normal or a fixed start" = model$initial[[1]]$family %in% c("normal", "fixed"),
    "a normal density for each response" = all_laws(function(law) law$family == "normal"),
    "each mean to be linear in the state" = all_laws(function(law) is_linear(law$arguments[[1]])),
    "no sd to depend on the state" = all_laws(function(law) degree_in(law$arguments$sd, state) == 0)
  )
  if (!all(has)) {
    fail("model", c(
      "An exact answer needs {names(which(!has))[1]}.",
      i = "For this model, use {.fn ubmsa}, {.fn sde_loglik} or {.fn sde_score}."
    ))
  }
}

#' Each row's log-density given the rows before it: `NaN` if an `sd` is negative
#' @inheritParams check_support
#' @param parameters Named numeric vector with every parameter.
#' @noRd
ou_filter <- function(model, observed, parameters) {
  # With the state at i, a linear expression has its intercept and its slope as its two parts.
  values <- c(as.list(parameters), stats::setNames(list(1i), model$states))
  rows <- seq_along(observed$time)
  first <- !duplicated(observed$series)
  since <- replace(observed$time[rows - !first], first, observed$t0)
  at_row <- row_evaluator(observed, values, rows, observed$time)
  before <- row_evaluator(observed, values, rows - !first, since)
  variance_of <- function(sd) replace(sd^2, which(sd < 0), NaN)
  of_laws <- function(name) {
    do.call(cbind, lapply(model$observations, function(law) at_row(law$arguments[[name]])))
  }
  start <- lapply(c(model$initial[[1]]$arguments, 0)[1:2], before)
  start_variance <- variance_of(start[[2]])
  gap <- observed$time - since
  drift <- before(model$drift[[1]])
  intensity <- Reduce(`+`, lapply(model$noise[[1]], function(noise) before(noise)^2), 0 * gap)
  growth <- function(slope, gap) if (isTRUE(slope == 0)) gap else expm1(slope * gap) / slope
  y <- observed$values[, names(model$observations), drop = FALSE]
  means <- of_laws("mean")
  errors <- variance_of(of_laws("sd"))

  loglik <- 0 * gap
  for (i in rows) {
    if (first[i]) {
      mean <- start[[1]][i]
      variance <- start_variance[i]
    }
    if (gap[i] > 0) {
      slope <- Im(drift[i])
      mean <- exp(slope * gap[i]) * mean + Re(drift[i]) * growth(slope, gap[i])
      variance <- exp(2 * slope * gap[i]) * variance + intensity[i] * growth(2 * slope, gap[i])
    }
    for (j in which(!is.na(y[i, ]))) {
      loading <- Im(means[i, j])
      residual <- y[i, j] - Re(means[i, j]) - loading * mean
      spread <- loading^2 * variance + errors[i, j]
      loglik[i] <- loglik[i] - (log(2 * pi * spread) + residual^2 / spread) / 2
      mean <- mean + variance * loading * residual / spread
      variance <- variance * errors[i, j] / spread
    }
  }
  loglik
}

#' Steps that change the log-likelihood by about 1e-4, whatever the units of the parameters
#'
#' That is far above rounding error, and small enough for differences.
#'
#' @param at Named numeric vector of the free parameters.
#' @param exact List from `ou_likelihood()`.
#' @noRd
ou_steps <- function(at, exact) {
  centre <- exact$loglik(at)
  longest <- pmin(at - exact$lower, exact$upper - at) / 100
  vapply(seq_along(at), function(i) {
    change <- function(step) abs(exact$loglik(replace(at, i, at[i] + step)) - centre)
    step <- min(1e-3 * (abs(at[i]) + (at[i] == 0)), longest[i])
    for (attempt in 1:30) {
      ratio <- min(max(sqrt(1e-4 / (change(step) + change(-step))), 0.1), 10, longest[i] / step)
      if (!isTRUE(abs(log2(ratio)) > 1)) break
      step <- step * ratio
    }
    step
  }, 1)
}

#' The nearest maximum. The scales at a poor start do not suit it, so each round measures them.
#' @inheritParams ou_steps
#' @noRd
ou_peak <- function(at, exact) {
  is_bounded <- is.finite(exact$lower) | is.finite(exact$upper)
  # Near its bound a scale has no gradient. Short rounds keep it away, and leaps bring it back.
  reach <- ifelse(is_bounded, 1, Inf)
  leaps <- diag(length(at))[is_bounded, , drop = FALSE] %x% c(-2^(1:4), 2^(1:4))
  moved <- function(move) {
    working <- core_coordinate("working", at, exact$lower, exact$upper)
    replace(at, TRUE, core_coordinate("natural", working + move, exact$lower, exact$upper))
  }
  local <- list(loglik = function(move) exact$loglik(moved(move)), lower = -reach, upper = reach)
  for (round in 1:200) {
    best <- stats::nlminb(
      0 * at, function(move) -local$loglik(move),
      scale = 0.01 / ou_steps(0 * at, local), lower = -reach, upper = reach
    )
    moves <- rbind(best$par, leaps)
    gains <- apply(moves, 1, local$loglik) - exact$loglik(at)
    at <- moved(moves[if (gains[1] > 1e-6) 1 else which.max(gains), ])
    if (max(gains) < 1e-9) break
  }
  list(at = at, loglik = exact$loglik(at), is_reached = max(gains) < 1e-9)
}

#' Standard errors at a maximum, with a warning and `NA` for those that are undefined
#' @inheritParams ou_steps
#' @noRd
ou_std_errors <- function(at, exact) {
  bound <- ifelse(at - exact$lower < exact$upper - at, exact$lower, exact$upper)
  at_bound <- is.finite(bound) & vapply(seq_along(at), function(i) {
    exact$loglik(replace(at, i, (at[i] + bound[i]) / 2)) > exact$loglik(at) - 1e-7
  }, TRUE)
  if (any(at_bound)) {
    caution("boundary", c(
      "The likelihood is highest with {.code {names(at)[at_bound]}} at {?its/their} bound{?s}.",
      i = "Hold {cli::qty(sum(at_bound))}{?it/them} with {.arg fixed}."
    ))
  }
  # In units of the steps, a parameter that the data determine has information of about 1e-4.
  steps <- unname(ou_steps(at, exact) * !at_bound)
  information <- function(by) {
    loss <- function(z) -exact$loglik(at + z * steps)
    stats::optimHess(0 * steps, loss, control = list(ndeps = rep(by, length(at))))
  }
  # Extrapolated, or the error of the differences would hide a ridge that curves.
  spectrum <- eigen((4 * information(0.2) - information(0.4)) / 3, symmetric = TRUE)
  is_flat <- spectrum$values < 1e-10
  undefined <- drop(spectrum$vectors^2 %*% is_flat) > 1e-3
  if (any(undefined & !at_bound)) {
    caution("identifiability", c(
      "The data do not determine {.code {names(at)[undefined & !at_bound]}}.",
      i = "Hold a parameter with {.arg fixed}, or use more data."
    ))
  }
  variance <- drop(spectrum$vectors^2 %*% ifelse(is_flat, 0, 1 / spectrum$values))
  replace(steps * sqrt(variance), undefined, NA)
}
