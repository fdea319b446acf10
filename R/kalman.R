#' Exact answers for Ornstein-Uhlenbeck models
#'
#' The log-likelihood, its gradient and its maximiser in continuous time, from the Kalman filter.
#' They have no simulation error, so use them to check the package's Monte Carlo answers.
#'
#' The model must have:
#' * one state, with no bounds;
#' * a drift that is linear in the state, and noise that does not depend on it. Both may use
#'   covariates, but not `t`;
#' * normal observations, whose mean is linear in the state and whose `sd` does not depend on it;
#' * a normal or a fixed start.
#'
#' That covers [ou_model()] and Brownian motion with drift. Any other model is refused.
#'
#' Derivatives are extrapolated central differences of the exact log-likelihood. `ou_mle()` climbs
#' from `start` and from the model's own values, and keeps the higher peak. It warns if that is on a
#' bound or if the data do not determine a parameter, and gives `NA` for the standard errors that
#' are then undefined.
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
  surface <- ou_surface(model, data, start, fixed, time, series, t0, time_unit, "start")
  if (length(surface$point) == 0) {
    fail("argument", "{.arg fixed} leaves no parameter to estimate. Use {.fn ou_loglik}.")
  }
  # A poor start can sit on a plateau, where the state looks like white noise.
  starts <- unique(list(surface$point, model$parameters[names(surface$point)]))
  surface <- highest_peak(surface, starts)
  data.frame(
    term = names(surface$point), estimate = unname(surface$point),
    std.error = surface_std_errors(surface)
  )
}

#' @rdname ou_mle
#' @export
ou_loglik <- function(model, data, parameters = NULL, fixed = NULL, time = "time", series = NULL,
                      t0 = NULL, time_unit = NULL) {
  surface <- ou_surface(model, data, parameters, fixed, time, series, t0, time_unit, "parameters")
  data.frame(estimate = surface$height(surface$point), mc.error = 0)
}

#' @rdname ou_mle
#' @export
ou_score <- function(model, data, parameters = NULL, fixed = NULL, time = "time", series = NULL,
                     t0 = NULL, time_unit = NULL) {
  surface <- ou_surface(model, data, parameters, fixed, time, series, t0, time_unit, "parameters")
  score <- surface_gradient(surface)
  data.frame(term = names(surface$point), estimate = score, mc.error = numeric(length(score)))
}

#' The log-likelihood as a surface over the free parameters
#' @inheritParams ou_mle
#' @inheritParams resolve_parameters
#' @return A list: the function `height`, and the named vectors `point`, `lower` and `upper`.
#' @noRd
ou_surface <- function(model, data, start, fixed, time, series, t0, time_unit, start_name) {
  form <- ou_form(check_model(model))
  observed <- prepare_data(model, data, time, series, t0, time_unit)
  parameters <- resolve_parameters(model, observed, start, fixed, start_name)
  free <- names(which(parameters$free))
  by_row <- function(point) ou_filter(form, observed, replace(parameters$values, free, point))

  undefined <- which(!is.finite(by_row(parameters$values[free])))[1]
  if (!is.na(undefined)) {
    fail("argument", c(
      "At these parameters, the likelihood is not finite at {describe_row(observed, undefined)}.",
      i = "Choose {.arg {start_name}} so that each {.arg sd} is positive and nothing overflows."
    ))
  }
  list(
    height = function(point) sum(by_row(point)),
    point = parameters$values[free], lower = model$lower[free], upper = model$upper[free]
  )
}
