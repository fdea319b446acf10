# The mean scores of independent chains, with a row for each. Every call draws the same paths.
chain_scores <- function(case, setting, variates, chains = 100, sweeps = 20L) {
  scores <- matrix(NA_real_, chains, length(case$parameters))
  tasks <- data.frame(level = setting$level, coupled = FALSE, depth = 1, stream = seq_len(chains))
  keep <- function(numbers, values, costs) {
    for (i in seq_along(numbers)) scores[numbers[i], ] <<- values[[i]]
  }
  recipe <- score_recipe(case, variates)
  checked(core_replicates(case$encoded, setting, recipe, sweeps, tasks, 1, 1L, keep), case$problem)
  scores
}

# The scores of the same paths without and with control variates.
paired_scores <- function(case, level) {
  setting <- surveyed_setting(case, level)
  variates <- core_variates(case$encoded, setting, case$parameters, 48L, 2, 1)
  list(
    plain = chain_scores(case, setting, list(strength = 0)),
    adjusted = chain_scores(case, setting, checked(variates, case$problem))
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

test_that("an observation density that jumps with the state gets no variates", {
  model <- toy_model(observations = y ~ dnorm(ifelse(x > 1, 2, 0), 1))
  case <- core_case(model, data.frame(time = 0:4, y = c(0, 2, 1, 0, 0)))
  variates <- core_variates(case$encoded, surveyed_setting(case, 0L), case$parameters, 16L, 1, 1)
  expect_identical(variates$strength, 0)
})
