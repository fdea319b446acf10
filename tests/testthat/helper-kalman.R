# Exact answers for linear models, sharing no code with the package.
#
# A `system` describes dX = (A X + b) dt + S dW and y = H X + offset + noise as a list of
#   slope      A, states by states
#   intercept  b, by default 0; or a matrix with a row for each time, which holds until the next
#   noise      S, states by Brownian motions
#   loading    H, responses by states; by default the identity
#   offset     by default 0
#   sd         the standard deviation of each response; or a matrix with a row for each time
#   mean, variance  the law of X at `t0`; the variance is a matrix, and 0 for a fixed start
# With one state, plain numbers will do.

#' Kalman filter and smoother for one series
#' @param system List, as above.
#' @param time Sorted numeric vector. Ties are allowed.
#' @param y Vector, matrix or data frame with a row for each time. `NA` is missing.
#' @param t0 Number: the time of the initial law.
#' @param smooth Flag: run the smoother too?
#' @return A list of `loglik`, and of `predicted`, `filtered` and `smoothed`. Each of those has a
#'   `mean` and an `sd` (times by states) and a `covariance` (a list of matrices).
#' @noRd
kalman_filter <- function(system, time, y, t0 = time[1], smooth = TRUE) {
  y <- as.matrix(y)
  system <- kalman_system(system, length(time), ncol(y))
  gaps <- diff(c(t0, time))
  law <- list(mean = system$mean, covariance = system$variance)
  moves <- predicted <- filtered <- vector("list", length(time))
  for (i in seq_along(time)) {
    intercept <- system$intercept[max(i - 1, 1), ]
    alike <- match(gaps[i], gaps)
    move <- if (alike < i && identical(intercept, system$intercept[max(alike - 1, 1), ])) {
      moves[[alike]]
    } else {
      kalman_transition(system$slope, intercept, system$noise, gaps[i])
    }
    predicted[[i]] <- list(
      mean = drop(move$factor %*% law$mean) + move$shift,
      covariance = move$factor %*% law$covariance %*% t(move$factor) + move$covariance
    )
    law <- filtered[[i]] <- kalman_update(predicted[[i]], system, y[i, ], system$sd[i, ])
    moves[[i]] <- move
  }
  list(
    loglik = sum(vapply(filtered, `[[`, numeric(1), "loglik")),
    predicted = kalman_collect(predicted),
    filtered = kalman_collect(filtered),
    smoothed = if (smooth) kalman_collect(kalman_smooth(predicted, filtered, moves))
  )
}

#' The log-likelihood alone
#' @inheritParams kalman_filter
#' @noRd
kalman_loglik <- function(system, time, y, t0 = time[1]) {
  kalman_filter(system, time, y, t0, smooth = FALSE)$loglik
}

#' Fill in the defaults and the shapes of a system
#' @inheritParams kalman_filter
#' @param n_times,n_responses Counts.
#' @noRd
kalman_system <- function(system, n_times, n_responses) {
  n <- NROW(system$slope)
  system <- utils::modifyList(list(intercept = 0, loading = diag(n), offset = 0), system)
  by_time <- is.matrix(system$intercept)
  list(
    slope = matrix(system$slope, n, n),
    intercept = matrix(system$intercept, n_times, n, byrow = !by_time),
    noise = matrix(system$noise, nrow = n),
    loading = matrix(system$loading, n_responses, n),
    offset = rep_len(system$offset, n_responses),
    sd = matrix(system$sd, n_times, n_responses, byrow = !is.matrix(system$sd)),
    mean = rep_len(system$mean, n),
    variance = matrix(system$variance, n, n)
  )
}

#' The exact transition: X(t + gap) is normal, with mean `factor %*% X(t) + shift` and `covariance`
#'
#' Sums Taylor series over a short step, then doubles the step. That is stable for long gaps, and
#' for a singular slope.
#'
#' @param slope,noise Matrices A and S.
#' @param intercept Numeric vector b.
#' @param gap Number, 0 or more.
#' @noRd
kalman_transition <- function(slope, intercept, noise, gap) {
  slope <- as.matrix(slope)
  doublings <- max(0, ceiling(log2(8 * gap * sum(abs(slope)))))
  step <- gap / 2^doublings
  factor <- factor_term <- diag(nrow(slope))
  shift <- shift_term <- intercept * step
  covariance <- covariance_term <- tcrossprod(noise) * step
  for (k in 1:11) {
    factor_term <- slope %*% factor_term * step / k
    shift_term <- slope %*% shift_term * step / (k + 1)
    half <- slope %*% covariance_term * step / (k + 1)
    covariance_term <- half + t(half)
    factor <- factor + factor_term
    shift <- shift + shift_term
    covariance <- covariance + covariance_term
  }
  for (k in seq_len(doublings)) {
    shift <- shift + factor %*% shift
    covariance <- covariance + factor %*% covariance %*% t(factor)
    factor <- factor %*% factor
  }
  list(factor = factor, shift = drop(shift), covariance = covariance)
}

#' Condition a normal law on one row of observations
#' @param law List of `mean` and `covariance`.
#' @inheritParams kalman_filter
#' @param sd Numeric vector: the standard deviation of each response in this row.
#' @noRd
kalman_update <- function(law, system, y, sd) {
  seen <- !is.na(y)
  if (!any(seen)) {
    return(c(law, loglik = 0))
  }
  loading <- system$loading[seen, , drop = FALSE]
  residual <- y[seen] - system$offset[seen] - drop(loading %*% law$mean)
  variance <- loading %*% law$covariance %*% t(loading) + diag(sd[seen]^2, sum(seen))
  precision <- solve(variance)
  gain <- law$covariance %*% t(loading) %*% precision
  distance <- drop(residual %*% precision %*% residual)
  list(
    mean = law$mean + drop(gain %*% residual),
    covariance = law$covariance - gain %*% variance %*% t(gain),
    loglik = -(c(determinant(2 * pi * variance)$modulus) + distance) / 2
  )
}

#' The Rauch-Tung-Striebel smoother
#' @param predicted,filtered Lists with a law for each time.
#' @param moves List with the transition into each time.
#' @noRd
kalman_smooth <- function(predicted, filtered, moves) {
  smoothed <- filtered
  for (i in rev(seq_along(filtered)[-1])) {
    ahead <- predicted[[i]]
    before <- filtered[[i - 1]]
    # Over no time the state stays put, even where its covariance has no inverse.
    gain <- moves[[i]]$factor
    if (any(moves[[i]]$covariance != 0)) {
      gain <- before$covariance %*% t(gain) %*% solve(ahead$covariance)
    }
    change <- smoothed[[i]]$covariance - ahead$covariance
    smoothed[[i - 1]] <- list(
      mean = before$mean + drop(gain %*% (smoothed[[i]]$mean - ahead$mean)),
      covariance = before$covariance + gain %*% change %*% t(gain)
    )
  }
  smoothed
}

#' Stack the laws of all times
#' @param laws List of lists of `mean` and `covariance`.
#' @noRd
kalman_collect <- function(laws) {
  covariance <- lapply(laws, `[[`, "covariance")
  list(
    mean = do.call(rbind, lapply(laws, `[[`, "mean")),
    sd = sqrt(pmax(do.call(rbind, lapply(covariance, diag)), 0)),
    covariance = covariance
  )
}

#' Maximise a log-likelihood
#' @param loglik Function of a named numeric vector.
#' @param start Named numeric vector, of about the right size.
#' @param positive Character vector: the parameters that must stay above 0.
#' @return A data frame of `term`, `estimate`, `std.error` and `loglik`.
#' @noRd
kalman_mle <- function(loglik, start, positive = character()) {
  logged <- names(start) %in% positive
  scale <- ifelse(start == 0, 1, abs(start))
  natural <- function(z) stats::setNames(scale * ifelse(logged, exp(z), z), names(start))
  objective <- function(z) -loglik(natural(z))
  best <- stats::nlminb(ifelse(logged, 0, start / scale), objective)
  stopifnot(best$convergence == 0)
  estimate <- natural(best$par)
  spread <- sqrt(diag(solve(stats::optimHess(best$par, objective))))
  data.frame(
    term = names(start), estimate = unname(estimate),
    std.error = unname(spread * ifelse(logged, estimate, scale)), loglik = -best$objective
  )
}

#' The gradient of a log-likelihood, by central differences
#' @inheritParams kalman_mle
#' @param parameters Named numeric vector.
#' @noRd
kalman_score <- function(loglik, parameters) {
  vapply(names(parameters), function(term) {
    size <- 1e-5 * if (parameters[[term]] == 0) 1 else abs(parameters[[term]])
    step <- size * (names(parameters) == term)
    (loglik(parameters + step) - loglik(parameters - step)) / (2 * size)
  }, numeric(1))
}
