#' Draw one series of responses from a linear system
#' @inheritParams kalman_filter
#' @param responses Character vector: a name for each response.
#' @return A data frame of `time` and the responses.
#' @noRd
draw_linear <- function(system, time, responses = "y", t0 = time[1]) {
  system <- kalman_system(system, length(time), length(responses))
  normal <- function(variance) {
    parts <- eigen(variance, symmetric = TRUE)
    root <- parts$vectors %*% (sqrt(pmax(parts$values, 0)) * t(parts$vectors))
    drop(root %*% stats::rnorm(nrow(variance)))
  }
  gaps <- diff(c(t0, time))
  state <- system$mean + normal(system$variance)
  y <- matrix(0, length(time), length(responses), dimnames = list(NULL, responses))
  for (i in seq_along(time)) {
    move <- kalman_transition(
      system$slope, system$intercept[max(i - 1, 1), ], system$noise, gaps[i]
    )
    state <- drop(move$factor %*% state) + move$shift + normal(move$covariance)
    y[i, ] <- stats::rnorm(ncol(y), system$offset + system$loading %*% state, system$sd[i, ])
  }
  data.frame(time, y)
}

#' Sorted times from 0, with uneven gaps that are exact in binary
#' @param n Count.
#' @noRd
uneven_times <- function(n) {
  cumsum(c(0, sample(c(0.25, 0.5, 1), n - 1, replace = TRUE)))
}

#' The maximum of a log-likelihood by Newton's method, which takes few evaluations from nearby
#' @inheritParams kalman_mle
#' @param scale Numeric vector: rough standard errors.
#' @return A list of `estimate` and `std.error`.
#' @noRd
nearby_maximum <- function(loglik, start, scale) {
  steps <- diag(scale / 100, length(start))
  index <- seq_along(start)
  bend <- function(step) loglik(start + step) + loglik(start - step) - 2 * height
  for (iteration in 1:20) {
    if (iteration <= 2) {
      height <- loglik(start)
      curvature <- diag(apply(steps, 2, bend), length(start))
      for (i in index) {
        for (j in seq_len(i - 1)) {
          both <- bend(steps[, i] + steps[, j])
          curvature[i, j] <- curvature[j, i] <- (both - curvature[i, i] - curvature[j, j]) / 2
        }
      }
      covariance <- steps %*% solve(-curvature) %*% steps
    }
    move <- drop(covariance %*% kalman_score(loglik, start))
    start <- start + move
    if (all(abs(move) < 1e-4 * scale)) {
      return(list(estimate = start, std.error = sqrt(diag(covariance))))
    }
  }
  stop("Newton's method did not converge.")
}

#' Expect a fit to be at the maximum of an exact log-likelihood, and to have its curvature
#'
#' A linear Gaussian model needs no particles, so it is fitted once more with them.
#'
#' @param fit An `ubmsa_fit`.
#' @param loglik Function of a named list of the free parameters.
#' @param bridge String: that of the second fit.
#' @noRd
expect_exact_fit <- function(fit, loglik, bridge = "trapezoid") {
  exact <- nearby_maximum(function(p) loglik(as.list(p)), stats::coef(fit), fit$std.error)
  is_exact <- summary(fit)$settings$bridge == "exact"
  control <- ubmsa_control(bridge, particles = 16)
  simulated <- if (is_exact) stats::update(fit, control = control, threads = 1)
  for (fit in c(list(fit), if (is_exact) list(simulated))) {
    testthat::expect_lt(max(abs(fit$estimate - exact$estimate) / fit$mc.error), 4)
    # The information is measured to a few percent, at a level whose bias is a few percent more.
    testthat::expect_lt(max(abs(log(fit$std.error / exact$std.error))), 0.15)
  }
}

#' A fit with the default settings, but a looser tolerance
#' @param ... Arguments of `ubmsa()`.
#' @noRd
loose_fit <- function(...) {
  ubmsa(..., tolerance = 0.1, seed = 1, threads = 1)
}

#' The system of `ou_model()`
#' @param p Named list of its parameters.
#' @noRd
stationary_system <- function(p) {
  list(
    slope = -p$rate, intercept = p$rate * p$mean, noise = p$sigma, sd = p$tau,
    mean = p$mean, variance = p$sigma^2 / (2 * p$rate)
  )
}
