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

#' The coefficients of an Ornstein-Uhlenbeck model, as expressions free of the state
#' @inheritParams model_columns
#' @return A list: `drift` has a `slope` and an `intercept`; `noise` is a list; `initial` has a
#'   `mean` and an `sd`; and `observations` has a `slope`, `intercept` and `sd` for each response.
#' @noRd
ou_form <- function(model) {
  state <- model$states
  require_ou(length(state) == 1, "one state")
  require_ou(all(is.infinite(c(model$lower[state], model$upper[state]))), "no bounds on the state")
  drift <- split_linear(model$drift[[1]], state)
  require_ou(!is.null(drift), "a drift that is linear in the state")
  require_ou(!state %in% variable_names(model$noise), "noise that does not depend on the state")
  require_ou(!"t" %in% variable_names(list(model$drift, model$noise)), "no `t` in the dynamics")
  initial <- model$initial[[1]]
  require_ou(initial$family %in% c("normal", "fixed"), "a normal or a fixed start")
  if (initial$family == "fixed") {
    initial$arguments <- list(mean = initial$arguments$value, sd = 0)
  }
  list(
    drift = drift, noise = model$noise[[1]], initial = initial$arguments,
    observations = Map(ou_observation, model$observations, model$responses, state)
  )
}

#' The coefficients of one response
#' @param law List: the response's `family` and `arguments`.
#' @param response,state Strings.
#' @noRd
ou_observation <- function(law, response, state) {
  name <- paste0("`", response, "`")
  require_ou(law$family == "normal", paste("a normal density for", name))
  mean <- split_linear(law$arguments$mean, state)
  require_ou(!is.null(mean), paste("a mean for", name, "that is linear in the state"))
  require_ou(
    !state %in% variable_names(law$arguments$sd),
    paste("an sd for", name, "that does not depend on the state")
  )
  c(mean, list(sd = law$arguments$sd))
}

#' Refuse a model that the Kalman filter does not solve
#' @param holds Flag.
#' @param wanted String: what the model must have.
#' @noRd
require_ou <- function(holds, wanted) {
  if (!holds) {
    fail("model", c(
      "An exact answer needs {wanted}.",
      i = "For this model, use {.fn ubmsa}, {.fn sde_loglik} or {.fn sde_score}."
    ))
  }
}

#' Write an expression as `slope * state + intercept`
#' @inheritParams expression_levels
#' @param state String.
#' @return A list of the two expressions, or `NULL` if the expression is not linear.
#' @noRd
split_linear <- function(expression, state) {
  fold_expression(expression, function(node, parts) {
    if (any(vapply(parts, is.null, logical(1)))) {
      return(NULL)
    }
    if (identical(node, as.symbol(state))) {
      return(list(slope = 1, intercept = 0))
    }
    varies <- !vapply(parts, function(part) is_zero(part$slope), logical(1))
    if (any(varies)) {
      combine_linear(operator(node), parts, varies)
    } else {
      list(slope = 0, intercept = rebuild_call(node, parts, "intercept"))
    }
  })
}

#' Apply an operator to linear operands, if the result is linear
#' @param name String: the operator.
#' @param parts List of results of `split_linear()`.
#' @param varies Logical vector: which of `parts` depend on the state.
#' @noRd
combine_linear <- function(name, parts, varies) {
  # These operands scale or select the others, so both coefficients take their whole value.
  constant <- switch(name,
    "+" = ,
    "-" = integer(),
    "*" = if (varies[1]) 2L else 1L,
    "/" = 2L,
    ifelse = 1L
  )
  if (is.null(constant) || any(varies[constant])) {
    return(NULL)
  }
  parts[constant] <- lapply(parts[constant], function(part) {
    list(slope = part$intercept, intercept = part$intercept)
  })
  lapply(rlang::set_names(c("slope", "intercept")), rebuild_call, node = call(name), parts = parts)
}

#' A node with one coefficient of each operand in that operand's place
#' @inheritParams operands
#' @inheritParams combine_linear
#' @param which String: `"slope"` or `"intercept"`.
#' @noRd
rebuild_call <- function(node, parts, which) {
  if (is.call(node)) as.call(c(node[[1]], lapply(parts, `[[`, which))) else node
}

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

#' Steps over which a log-likelihood changes a little, whatever the units of its parameters
#'
#' A change of about 1e-4 is far above rounding error, and small enough for finite differences.
#'
#' @param height Function of a numeric vector.
#' @param point Numeric vector.
#' @param longest Numeric vector along `point`: the longest step allowed.
#' @noRd
probe_steps <- function(height, point, longest) {
  centre <- height(point)
  probe <- function(i) {
    step <- min(1e-3 * if (point[i] == 0) 1 else abs(point[i]), longest[i])
    for (attempt in 1:30) {
      shift <- step * (seq_along(point) == i)
      change <- abs(height(point + shift) - centre) + abs(height(point - shift) - centre)
      ratio <- if (is.finite(change)) min(sqrt(1e-4 / change), 10) else 0.1
      proposed <- min(step * ratio, longest[i])
      if (abs(log(proposed / step)) < log(2)) {
        break
      }
      step <- proposed
    }
    step
  }
  vapply(seq_along(point), probe, numeric(1))
}

#' Steps for finite differences that keep well inside the bounds
#' @param surface List from `ou_surface()`.
#' @noRd
surface_steps <- function(surface) {
  room <- pmin(surface$point - surface$lower, surface$upper - surface$point)
  probe_steps(surface$height, surface$point, room / 100)
}

#' The gradient, by central differences of the fourth order
#' @inheritParams surface_steps
#' @noRd
surface_gradient <- function(surface) {
  steps <- surface_steps(surface)
  vapply(seq_along(steps), function(i) {
    at <- function(k) surface$height(surface$point + k * steps[i] * (seq_along(steps) == i))
    (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * steps[i])
  }, numeric(1))
}

#' Standard errors at a maximum, with a warning and `NA` for those that are undefined
#' @inheritParams surface_steps
#' @noRd
surface_std_errors <- function(surface) {
  std_error <- rep(NA_real_, length(surface$point))
  inner <- which(!on_boundary(surface))
  if (length(inner) == 0) {
    return(std_error)
  }
  steps <- surface_steps(surface)[inner]
  depth <- function(z) {
    -surface$height(replace(surface$point, inner, surface$point[inner] + z * steps))
  }
  information <- stats::optimHess(0 * steps, depth, control = list(ndeps = rep(0.2, length(steps))))
  # In units of the steps, a parameter that the data determine has information of about 1e-4.
  spectrum <- eigen(information, symmetric = TRUE)
  flat <- spectrum$values < 1e-10
  vectors <- spectrum$vectors
  variance <- drop(vectors[, !flat, drop = FALSE]^2 %*% (1 / spectrum$values[!flat]))
  std_error[inner] <- steps * sqrt(variance)
  loose <- inner[rowSums(vectors[, flat, drop = FALSE]^2) > 1e-3]
  if (length(loose) > 0) {
    caution("identifiability", c(
      "The data do not determine {.code {names(surface$point)[loose]}}.",
      i = "Hold a parameter with {.arg fixed}, or use more data."
    ))
  }
  replace(std_error, loose, NA)
}

#' Which parameters have their maximum on a bound? Warns of any.
#' @inheritParams surface_steps
#' @noRd
on_boundary <- function(surface) {
  point <- surface$point
  bound <- ifelse(point - surface$lower < surface$upper - point, surface$lower, surface$upper)
  peak <- surface$height(point)
  stuck <- vapply(seq_along(point), function(i) {
    nearer <- replace(point, i, (point[i] + bound[i]) / 2)
    is.finite(bound[i]) && isTRUE(surface$height(nearer) > peak - 1e-7)
  }, logical(1))
  if (any(stuck)) {
    caution("boundary", c(
      "The likelihood is highest with {.code {names(point)[stuck]}} at {?its/their} bound{?s}.",
      i = "Hold {cli::qty(sum(stuck))}{?it/them} with {.arg fixed}."
    ))
  }
  stuck
}

#' Move a point within bounds: on the log scale for one bound, and the logit scale for two
#' @inheritParams surface_steps
#' @param shift Numeric vector along the point.
#' @noRd
shift_point <- function(surface, shift) {
  above <- surface$point - surface$lower
  below <- surface$upper - surface$point
  share <- stats::plogis(log(above / below) + shift)
  ifelse(
    is.finite(above),
    surface$lower + ifelse(is.finite(below), (above + below) * share, above * exp(shift)),
    ifelse(is.finite(below), surface$upper - below * exp(-shift), surface$point + shift)
  )
}

#' The nearest maximum
#'
#' The scales at a poor start do not suit the peak, so each round measures them again.
#'
#' @inheritParams surface_steps
#' @return `surface` with its `point` moved, and a flag `settled`.
#' @noRd
climb_surface <- function(surface) {
  origin <- numeric(length(surface$point))
  bounded <- is.finite(surface$lower) | is.finite(surface$upper)
  depth <- function(shift) {
    point <- shift_point(surface, shift)
    inside <- isTRUE(all(point > surface$lower & point < surface$upper))
    height <- if (inside) surface$height(point) else NaN
    if (is.finite(height)) -height else Inf
  }
  # Near its bound, a scale has no effect on the surface. Short rounds keep it from overshooting to
  # there, and leaps bring it back.
  reach <- ifelse(bounded, 1, Inf)
  leaps <- asplit(diag(length(origin))[bounded, , drop = FALSE] %x% c(-2^(1:4), 2^(1:4)), 1)
  for (round in 1:200) {
    steps <- probe_steps(depth, origin, reach / 100)
    best <- stats::nlminb(origin, depth, scale = 0.01 / steps, lower = -reach, upper = reach)
    shifts <- c(list(best$par), leaps)
    gains <- depth(origin) - vapply(shifts, depth, numeric(1))
    if (!isTRUE(max(gains) > 1e-9)) {
      return(c(surface, settled = TRUE))
    }
    surface$point[] <- shift_point(surface, shifts[[if (gains[1] > 1e-6) 1 else which.max(gains)]])
  }
  c(surface, settled = FALSE)
}

#' The highest of the maxima reached from several starts
#' @inheritParams surface_steps
#' @param starts List of named numeric vectors.
#' @return `surface`, with its `point` at the maximum.
#' @noRd
highest_peak <- function(surface, starts) {
  starts <- Filter(function(start) is.finite(surface$height(start)), starts)
  peaks <- lapply(starts, function(start) climb_surface(replace(surface, "point", list(start))))
  best <- peaks[[which.max(vapply(peaks, function(peak) peak$height(peak$point), numeric(1)))]]
  if (!best$settled) {
    fail("convergence", c(
      "The likelihood keeps rising, and no maximum was found.",
      i = "Try another {.arg start}, or hold a parameter with {.arg fixed}."
    ))
  }
  best
}
