# The mean scores of independent chains, with a row for each.
chain_scores <- function(case, level, ..., chains = 100, sweeps = 20L, base = level) {
  batch <- list(
    problem = case$problem, plan = guided_plan(case, ...), seed = 1, base = base, lengths = sweeps,
    tasks = data.frame(level = level, depth = 1, stream = seq_len(chains))
  )
  t(do.call(cbind, run_on_threads(batch, case$core, 1L)$reports))
}

paired_scores <- function(case, level) {
  list(
    plain = chain_scores(case, level, control_variates = FALSE),
    adjusted = chain_scores(case, level, control_variates = TRUE)
  )
}

standard_errors <- function(scores) apply(scores, 2, stats::sd) / sqrt(nrow(scores))

expect_same_mean_less_variance <- function(scores, most_variance) {
  change <- scores$adjusted - scores$plain
  testthat::expect_lt(max(abs(colMeans(change)) / standard_errors(change)), 4)
  ratios <- (standard_errors(scores$adjusted) / standard_errors(scores$plain))^2
  testthat::expect_lt(max(ratios), most_variance)
}

test_that("for a Gaussian smoother, the variates give the exact score and next to no variance", {
  data <- data.frame(time = c(0, 0.5, 2, 2, 3, 4.5, 5), y = c(0.3, 1, NA, 1.8, 1.1, 2.9, 2.4))
  model <- sde_model(
    dx ~ a * dt + s * dW, y ~ dnorm(x, tau), x ~ dnorm(m, 1), c(a = 0.2, s = 0.7, tau = 0.5, m = 1)
  )
  exact <- numeric_gradient(function(p) {
    system <- list(slope = 0, intercept = p[1], noise = p[2], sd = p[3], mean = p[4], variance = 1)
    kalman_loglik(system, data$time, data$y)
  }, unname(model$parameters))
  scores <- paired_scores(core_case(model, data), 0L)
  expect_same_mean_less_variance(scores, 1e-3)
  expect_lt(max(abs(colMeans(scores$plain) - exact) / standard_errors(scores$plain)), 4)
  expect_close(colMeans(scores$adjusted), exact, 1e-3)
})

test_that("for counts, the variates keep the mean score and cut its variance", {
  case <- core_case(logistic_model(c("count1", "count2")), kangaroo)
  expect_same_mean_less_variance(paired_scores(case, 1L), 0.5)
})

test_that("they do so with a fixed start, a hidden state, series and state-dependent noise", {
  withr::local_seed(1)
  data <- data.frame(site = rep(1:2, each = 8), time = 0:7 / 4, n = stats::rpois(16, 20))
  model <- sde_model(
    list(dx ~ (z - a * x) * dt + s * sqrt(1 + x^2) * dW1, dz ~ -z * dt + 0.3 * dW1 + 0.5 * dW2),
    n ~ dpois(20 * exp(x)), list(x ~ x0, z ~ dnorm(0, 0.5)), c(a = 1, s = 0.4, x0 = 0.1),
    lower = c(s = 0)
  )
  expect_same_mean_less_variance(paired_scores(core_case(model, data, series = "site"), 1L), 0.7)
})

test_that("an observation density that jumps with the state keeps its mean score", {
  model <- toy_model(observations = y ~ dnorm(ifelse(x > 1, 2, 0), 1))
  case <- core_case(model, data.frame(time = 0:4, y = c(0, 2, 1, 0, 0)))
  scores <- paired_scores(case, 2L)
  errors <- sqrt(standard_errors(scores$plain)^2 + standard_errors(scores$adjusted)^2)
  expect_lt(max(abs(colMeans(scores$adjusted - scores$plain)) / errors), 4)
})

test_that("steps that run forward give the score that bridges do", {
  case <- core_case(logistic_model(c("count1", "count2")), kangaroo)
  bridged <- chain_scores(case, 3L)
  forward <- chain_scores(case, 3L, scheme = "forward")
  errors <- sqrt(standard_errors(bridged)^2 + standard_errors(forward)^2)
  expect_lt(max(abs(colMeans(forward) - colMeans(bridged)) / errors), 4)
})

test_that("coupled steps that run forward differ as separate ones do", {
  # A precise total makes the two levels weigh their particles very differently.
  model <- sde_model(
    list(dx ~ -a * x * dt + s * dW, dz ~ sin(x) * dt), y ~ dnorm(z, 0.1),
    list(x ~ dnorm(0, 1), z ~ 0), c(a = 0.5, s = 1),
    lower = c(a = 0, s = 0)
  )
  case <- core_case(model, data.frame(time = 1:4, y = c(0.5, 0.9, 0.7, 0.1)), t0 = 0)
  scores <- function(level, ...) {
    chain_scores(case, level, scheme = "forward", particles = 64L, chains = 400, ...)
  }
  apart <- lapply(0:1, scores)
  together <- scores(1L, base = 0L)
  errors <- sqrt(rowSums(vapply(c(apart, list(together)), standard_errors, c(1, 1))^2))
  expect_lt(max(abs(colMeans(together) - colMeans(apart[[2]] - apart[[1]])) / errors), 4)
})
