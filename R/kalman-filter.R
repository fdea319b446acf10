#' The Kalman filter for one state
#' @param form List from `ou_form()`.
#' @inheritParams take_rows
#' @param parameters Named numeric vector with every parameter.
#' @return Each row's log-density given the rows before it: `NaN` if an `sd` is negative.
#' @noRd
ou_filter <- function(form, observed, parameters) {
  move <- ou_transitions(form, observed, parameters)
  evaluate <- row_evaluator(observed, parameters, seq_along(observed$time), observed$time)
  by_response <- function(name) {
    do.call(cbind, lapply(form$observations, function(law) evaluate(law[[name]])))
  }
  y <- observed$values[, names(form$observations), drop = FALSE]
  seen <- !is.na(y)
  y <- y - by_response("intercept")
  loading <- by_response("slope")
  error <- variance_of(by_response("sd"))

  loglik <- numeric(nrow(y))
  mean <- variance <- 0
  for (i in seq_along(loglik)) {
    mean <- move$factor[i] * mean + move$shift[i]
    variance <- move$factor[i]^2 * variance + move$variance[i]
    for (j in which(seen[i, ])) {
      residual <- y[i, j] - loading[i, j] * mean
      spread <- loading[i, j]^2 * variance + error[i, j]
      loglik[i] <- loglik[i] - (log(2 * pi * spread) + residual^2 / spread) / 2
      mean <- mean + variance * loading[i, j] * residual / spread
      variance <- variance * error[i, j] / spread
    }
  }
  loglik
}

#' The exact move into each row: normal, with mean `factor * previous + shift` and `variance`
#' @inheritParams ou_filter
#' @noRd
ou_transitions <- function(form, observed, parameters) {
  first <- !duplicated(observed$series)
  before <- seq_along(first) - !first
  gap <- observed$time - replace(observed$time[before], first, observed$t0)
  # Over no time nothing moves, and the covariates may be missing.
  moving <- which(gap > 0)
  evaluate <- row_evaluator(observed, parameters, before[moving], observed$time[before[moving]])
  growth <- evaluate(form$drift$slope) * gap[moving]
  intensity <- Reduce(`+`, lapply(form$noise, function(noise) evaluate(noise)^2))
  spread_out <- function(x) replace(numeric(length(gap)), moving, x)
  factor <- exp(spread_out(growth))
  shift <- spread_out(evaluate(form$drift$intercept) * gap[moving] * relative_expm1(growth))
  variance <- spread_out(intensity * gap[moving] * relative_expm1(2 * growth))

  # A first row forgets the series before it, and moves on from the initial law.
  at_start <- row_evaluator(observed, parameters, which(first), observed$t0)
  shift[first] <- shift[first] + factor[first] * at_start(form$initial$mean)
  variance[first] <- variance[first] + factor[first]^2 * variance_of(at_start(form$initial$sd))
  list(factor = replace(factor, first, 0), shift = shift, variance = variance)
}

#' `expm1(x) / x`, and its limit at 0
#' @param x Numeric vector.
#' @noRd
relative_expm1 <- function(x) {
  ifelse(x == 0, 1, expm1(x) / x)
}

#' The square of a standard deviation, or `NaN` for a negative one
#' @param sd Numeric vector or matrix.
#' @noRd
variance_of <- function(sd) {
  replace(sd^2, which(sd < 0), NaN)
}
