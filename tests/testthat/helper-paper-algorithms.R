# The paper's Algorithms 2 to 5 in plain R, for its OU example: unit gaps, a start at 1, and an
# auxiliary process of slope -0.1 that is also the proposal. They share nothing with the package
# but its random numbers, which they take in the same order.
#
# A `side` is a list of `theta`, `level` and `path`. A path has a state `x` for each of the times
# 0 to T, and for each gap a row of `w`, the Brownian increments of every step but the last.

plain_stream <- function(seed, number) {
  sequence <- function(distribution) {
    values <- core_draw(distribution, 5e4, seed, number, chosen_kernels())
    used <- 0
    function(n = 1) {
      used <<- used + n
      values[used - n + seq_len(n)]
    }
  }
  normal <- sequence(1)
  # The core draws for a multiple of 8 particles.
  list(uniform = sequence(0), normal = function(n) normal(8 * ceiling(n / 8))[seq_len(n)])
}

auxiliary_mean <- function(x, span) exp(-0.1 * span) * x
auxiliary_sd <- function(theta, span) theta[["sigma"]] * sqrt((1 - exp(-0.2 * span)) / 0.2)

log_proposal <- function(theta, from, to) {
  stats::dnorm(to, auxiliary_mean(from, 1), auxiliary_sd(theta, 1), log = TRUE)
}

# log R(C(from, w, to)), with a row of `w` per particle. The auxiliary's density cancels.
log_bridge_weight <- function(theta, from, w, to) {
  h <- 1 / (ncol(w) + 1)
  w <- cbind(w, 0)
  x <- from
  total <- 0
  for (step in seq_len(ncol(w))) {
    span <- 1 - (step - 1) * h
    pull <- auxiliary_mean(1, span) * (to - auxiliary_mean(x, span)) / auxiliary_sd(theta, span)^2
    total <- total + (theta[["a"]] + 0.1) * x * pull * h
    x <- x + (theta[["a"]] * x + theta[["sigma"]]^2 * pull) * h + theta[["sigma"]] * w[, step]
  }
  total
}

# One categorical draw, or Algorithm 3 if there are two sets of weights.
draw_indices <- function(log_weights, stream) {
  draw <- function(mass) sum(cumsum(mass) < stream$uniform() * sum(mass)) + 1
  masses <- lapply(log_weights, function(x) proportions(exp(x - max(x))))
  if (length(masses) == 1) {
    return(draw(masses[[1]]))
  }
  shared <- pmin(masses[[1]], masses[[2]])
  if (stream$uniform() < sum(shared)) {
    return(rep(draw(shared), 2))
  }
  c(draw(masses[[1]] - shared), draw(masses[[2]] - shared))
}

# One side's particles at time k. If it has a path, the last particle is held to it.
move_particles <- function(side, before, ancestors, shocks, w, y, k) {
  n <- length(ancestors)
  from <- before$x[ancestors]
  x <- auxiliary_mean(from, 1) + auxiliary_sd(side$theta, 1) * shocks
  if (ncol(w) > 2^side$level) {
    w <- w[, c(TRUE, FALSE), drop = FALSE] + w[, c(FALSE, TRUE), drop = FALSE]
  }
  w <- w[, -ncol(w), drop = FALSE]
  if (!is.null(side$path)) {
    x[n] <- side$path$x[k + 1]
    w[n, ] <- side$path$w[k, ]
  }
  log_alpha <- stats::dnorm(y[k], x, side$theta[["tau"]], log = TRUE) +
    log_bridge_weight(side$theta, from, w, x)
  list(x = x, w = w, ancestors = ancestors, log_alpha = log_alpha)
}

# Steps 2 and 3. The result has an entry for each of the times 0 to T, and in it one per side.
plain_forward <- function(sides, y, n, stream) {
  steps <- 2^sides[[1]]$level
  n_drawn <- n - !is.null(sides[[1]]$path)
  history <- list(lapply(sides, function(side) list(x = rep(1, n), log_alpha = rep(0, n))))
  for (k in seq_along(y)) {
    ancestors <- matrix(n, length(sides), n)
    for (i in seq_len(n_drawn)) {
      ancestors[, i] <- draw_indices(lapply(history[[k]], `[[`, "log_alpha"), stream)
    }
    shocks <- stream$normal(n)
    w <- cbind(matrix(replicate(steps - 1, stream$normal(n)), n) / sqrt(steps), 0)
    history[[k + 1]] <- lapply(seq_along(sides), function(s) {
      move_particles(sides[[s]], history[[k]][[s]], ancestors[s, ], shocks, w, y, k)
    })
  }
  history
}

# Algorithm 2 for one side and Algorithm 4 for two; with steps (F) and (FC) unless `backward`.
plain_sweep <- function(sides, y, n, stream, backward = TRUE) {
  history <- plain_forward(sides, y, n, stream)
  log_beta <- function(side, now, after, j) {
    now$log_alpha + log_proposal(side$theta, now$x, after$x[j]) +
      log_bridge_weight(side$theta, now$x, after$w[rep(j, n), , drop = FALSE], after$x[j])
  }
  chosen <- draw_indices(lapply(history[[length(history)]], `[[`, "log_alpha"), stream)
  paths <- lapply(sides, function(side) list(x = NULL, w = NULL))
  for (k in rev(seq_along(y))) {
    paths <- Map(function(path, particles, j) {
      list(x = c(particles$x[j], path$x), w = rbind(particles$w[j, ], path$w))
    }, paths, history[[k + 1]], chosen)
    chosen <- if (backward) {
      draw_indices(Map(log_beta, sides, history[[k]], history[[k + 1]], chosen), stream)
    } else {
      mapply(function(particles, j) particles$ancestors[j], history[[k + 1]], chosen)
    }
  }
  Map(function(side, path) {
    side$path <- list(x = c(1, path$x), w = path$w)
    side
  }, sides, paths)
}

# theta + gain * H, with sigma and tau on the log scale and H by central differences.
plain_update <- function(side, y, gain) {
  x <- side$path$x
  from <- x[-length(x)]
  move <- function(by) c(a = side$theta[["a"]] + by[1], side$theta[-1] * exp(by[-1]))
  log_density <- function(theta) {
    sum(
      stats::dnorm(y, x[-1], theta[["tau"]], log = TRUE), log_proposal(theta, from, x[-1]),
      log_bridge_weight(theta, from, side$path$w, x[-1])
    )
  }
  step <- gain * apply(diag(1e-6, 3), 1, function(by) {
    (log_density(move(by)) - log_density(move(-by))) / 2e-6
  })
  side$theta <- move(step / max(1, abs(step[-1])))
  side
}

# The iterates of Algorithm 5, as a row each: at one level, or the difference between two.
plain_iterates <- function(theta, levels, iterations, y, n, stream) {
  sides <- lapply(levels, function(level) list(theta = theta, level = level))
  sides <- plain_sweep(sides, y, 1, stream)
  iterates <- matrix(0, iterations, length(theta))
  for (i in seq_len(iterations)) {
    sides <- lapply(plain_sweep(sides, y, n, stream), plain_update, y, 0.2 / i)
    iterates[i, ] <- Reduce(`-`, lapply(sides, `[[`, "theta"))
  }
  iterates
}
