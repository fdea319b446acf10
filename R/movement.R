#' Animal movement
#'
#' The track of an animal, from fixes in one to three projected coordinates. Each coordinate has a
#' position, named `x`, `y` or `z`, and unless the type is `"ou"` a velocity, `v_x` and so on. The
#' model finds its start values from the data, and is fitted exactly.
#'
#' @section The correlated random walk:
#' The velocity reverts to zero, and the position is its integral (Johnson, London, Lea and Durban,
#' 2008, *Ecology* 89). `beta` is the rate at which the velocity relaxes, and `sigma` its noise. The
#' velocity starts from its stationary law. The position starts anywhere, with a standard deviation
#' of `extent`, so log-likelihoods can be compared only at one `extent`.
#'
#' @section Home ranges:
#' The position reverts to `centre_x`, `centre_y` over the time `range_time`. In the long run it is
#' normal, with the standard deviations `sigma_x` and `sigma_y`, and the correlation `rho` between
#' those two. The area that holds 95% of it is
#' \code{-2 * log(0.05) * pi * sigma_x * sigma_y * sqrt(1 - rho^2)}.
#'
#' With `"ouf"` the track is smooth too: the velocity lasts for `persistence * range_time`, where
#' `persistence` is between 0 and 1. Both types start from their stationary law.
#'
#' @section Errors:
#' By default each coordinate of a fix has a normal error, `tau`. For one that differs by class of
#' fix, fit with `covariates = tau ~ 0 + class`.
#'
#' An `ellipse`, as Argos reports it, has semi-axes that are `sqrt(2)` standard deviations. `tau`
#' then multiplies both; hold it at 1 with `fixed` to take them as given.
#'
#' @param columns Character vector: the columns of one to three projected coordinates, east first
#'   and then north.
#' @param errors `NULL` to estimate `tau`; 0 for fixes with no error; or a character vector: the
#'   column of each fix's known standard error, one for all coordinates or one for each.
#' @param extent Positive number, well above the size of any coordinate. The default suits metres.
#' @param type String: `"crw"` for the correlated random walk, or `"ou"` or `"ouf"` for a home
#'   range.
#' @param ellipse `NULL`, or a character vector of three columns: each fix's semi-major and
#'   semi-minor axes, in the unit of the coordinates, and the direction of the major axis, in
#'   degrees clockwise from north.
#' @inheritParams ou_model
#' @inherit ou_model return
#' @seealso `vignette("track")`
#' @export
#' @examples
#' movement_model(c("east", "north"))
#' movement_model(c("east", "north"), errors = "accuracy", type = "ouf")
#' movement_model(c("east", "north"), ellipse = c("major", "minor", "direction"))
movement_model <- function(columns = c("x", "y"), errors = NULL, extent = 1e7, random = NULL,
                           type = "crw", ellipse = NULL) {
  if (!is_name_set(columns) || !length(columns) %in% 1:3) {
    fail_argument(columns, "columns", "one to three distinct column names")
  }
  check_fix_errors(errors, length(columns))
  if (!is.null(ellipse)) check_ellipse(ellipse, errors, length(columns))
  check_positive(extent, "extent")
  check_choice(type, "type", c("crw", "ou", "ouf"))
  axes <- c("x", "y", "z")[seq_along(columns)]
  positions <- ifelse(axes %in% c(columns, errors, ellipse), paste0("latent_", axes), axes)
  symbols <- Map(function(position, axis, column, error, i) {
    names <- c(
      x = position, dx = paste0("d", position), v = paste0("v_", axis), dv = paste0("dv_", axis),
      fix = column, tau = error, dW = paste0("dW", i), centre = paste0("centre_", axis),
      spread = paste0("sigma_", axis)
    )
    c(lapply(names, as.symbol), extent = extent)
  }, positions, axes, columns, if (is.character(errors)) errors else "tau", seq_along(columns))
  if (type != "crw" && length(axes) > 1) {
    symbols[[2]][["dW"]] <- quote(rho * dW1 + sqrt(1 - rho^2) * dW2)
  }
  for_each_axis <- function(...) {
    unlist(lapply(symbols, rename_formulas, c(...)), recursive = FALSE, use.names = FALSE)
  }

  parts <- if (type == "crw") walk_parts(for_each_axis) else range_parts(for_each_axis, type, axes)
  fixes <- if (is.null(ellipse)) {
    list(laws = for_each_axis(if (is.numeric(errors)) fix ~ x else fix ~ dnorm(x, tau)))
  } else {
    ellipse_parts(columns, positions, ellipse)
  }
  parameters <- c(parts$parameters, tau = if (is.null(errors)) 1)
  present <- function(bounds) bounds[names(bounds) %in% names(parameters)]
  model <- sde_model(
    parts$dynamics, fixes$laws, parts$initial, parameters,
    lower = c(0 * parameters[parameters > 0], present(c(rho = -1))),
    upper = present(c(rho = 1, persistence = 1)), where = c(parts$where, fixes$where)
  )
  model$self_start <- list(rule = parts$rule, family = "normal")
  with_random(model, random)
}

#' @inheritParams movement_model
#' @param n_axes Whole number.
#' @noRd
check_fix_errors <- function(errors, n_axes) {
  is_named <- is.character(errors) && !anyNA(errors) && length(errors) %in% c(1, n_axes)
  if (!is.null(errors) && !is_named && !(is_number(errors) && errors == 0)) {
    fail_argument(errors, "errors", "`NULL`, 0, one column name, or one for each coordinate")
  }
}

check_ellipse <- function(ellipse, errors, n_axes) {
  if (!is_name_set(ellipse) || length(ellipse) != 3) {
    fail_argument(ellipse, "ellipse", "`NULL`, or the columns of two semi-axes and a direction")
  }
  if (n_axes != 2 || !is.null(errors)) {
    fail("argument", "An {.arg ellipse} needs two coordinates, and no {.arg errors}.")
  }
}

#' The arguments of `sde_model()` that say how an animal moves, and the `rule` for start values
#'
#' A parameter that starts above 0 is bounded there.
#'
#' @param for_each_axis Function that writes some formulas once for each coordinate.
#' @noRd
walk_parts <- function(for_each_axis) {
  list(
    dynamics = for_each_axis(dx ~ v * dt, dv ~ -beta * v * dt + sigma * dW),
    initial = for_each_axis(x ~ dnorm(0, extent), v ~ dnorm(0, sigma / sqrt(2 * beta))),
    parameters = c(beta = 1, sigma = 1), rule = "movement"
  )
}

range_parts <- function(for_each_axis, type, axes) {
  each <- function(prefix, value) stats::setNames(rep(value, length(axes)), paste0(prefix, axes))
  parameters <- c(
    each("centre_", 0), each("sigma_", 1),
    rho = if (length(axes) > 1) 0, range_time = 1
  )
  if (type == "ou") {
    return(list(
      dynamics = for_each_axis(
        dx ~ (centre - x) / range_time * dt + spread * sqrt(2 / range_time) * dW
      ),
      initial = "stationary", parameters = parameters, rule = "home_range"
    ))
  }
  list(
    dynamics = for_each_axis(
      dx ~ v * dt,
      dv ~ (attraction * (centre - x) - drag * v) * dt + spread * sqrt(2 * attraction * drag) * dW
    ),
    where = c(
      # The two times enter alike, so only a bound on their ratio tells them apart.
      velocity_time ~ persistence * range_time, attraction ~ 1 / (range_time * velocity_time),
      drag ~ 1 / range_time + 1 / velocity_time
    ),
    initial = "stationary", parameters = c(parameters, persistence = 0.1), rule = "home_range"
  )
}

#' The laws of a fix with an error ellipse: of east, and of north given east
#' @inheritParams movement_model
#' @param positions Character vector: the two states.
#' @noRd
ellipse_parts <- function(columns, positions, ellipse) {
  symbols <- lapply(c(columns, positions, ellipse), as.symbol)
  names(symbols) <- c("east", "north", "x", "y", "major", "minor", "direction")
  list(
    laws = rename_formulas(symbols, c(
      east ~ dnorm(x, tau * error_east),
      north ~ dnorm(y + error_slope * (east - x), tau * major * minor / (2 * error_east))
    )),
    where = rename_formulas(symbols, c(
      error_angle ~ direction * pi / 180,
      error_east ~ sqrt(((major * sin(error_angle))^2 + (minor * cos(error_angle))^2) / 2),
      error_slope ~ (major^2 - minor^2) * sin(2 * error_angle) / (4 * error_east^2)
    ))
  )
}

#' @inheritParams start_community
#' @noRd
start_movement <- function(observed, columns, family, given, model) {
  steps <- track_steps(observed, columns)
  # The velocity is taken to last a few fixes.
  beta <- given_or(given, "beta", 0.5 / steps$gap)
  speed <- steps$size / steps$gap
  c(beta = beta, sigma = speed * sqrt(2 * beta), tau = start_fix_error(steps, model))
}

start_home_range <- function(observed, columns, family, given, model) {
  if (any(colSums(!is.na(observed$values[, columns, drop = FALSE])) == 0)) {
    return(numeric())
  }
  axes <- c("x", "y", "z")[seq_along(columns)]
  readings <- lapply(columns, function(column) as_readings(observed, column, family, FALSE))
  rates <- vapply(readings, function(one) stationary_moments(one, numeric(), NA_real_)$rate, 1)
  range_time <- given_or(given, "range_time", 1 / mean(rates))
  steps <- track_steps(observed, columns)
  c(
    stats::setNames(vapply(readings, `[[`, 1, "level"), paste0("centre_", axes)),
    stats::setNames(sqrt(vapply(readings, total_variance, 1)), paste0("sigma_", axes)),
    range_time = range_time, persistence = min(steps$gap / range_time, 1 / 4),
    tau = start_fix_error(steps, model)
  )
}

#' The typical `gap` between fixes, and the `size` of a step over it
#' @inheritParams start_ou
#' @noRd
track_steps <- function(observed, columns) {
  steps <- lapply(columns, function(column) {
    rows <- take_rows(observed, which(!is.na(observed$values[, column])))
    is_step <- diff(rows$series) == 0 & diff(rows$time) > 0
    cbind(gap = diff(rows$time), move = diff(rows$values[, column]))[is_step, , drop = FALSE]
  })
  steps <- do.call(rbind, steps)
  gap <- stats::median(steps[, "gap"])
  long <- steps[steps[, "gap"] >= gap, , drop = FALSE]
  list(gap = gap, size = sqrt(mean(long[, "move"]^2 * gap / long[, "gap"])))
}

#' An error that is a small part of a step or, if it multiplies an ellipse, 1
#' @param steps List from `track_steps()`.
#' @inheritParams model_columns
#' @noRd
start_fix_error <- function(steps, model) {
  if (length(used_responses(model)) > 0) 1 else steps$size / 4
}
