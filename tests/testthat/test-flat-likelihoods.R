# Likelihoods that level off far from their maximum, where the objective's errors would mislead.

presence <- sde_model(
  dx ~ -k * x * dt + s * sqrt(2 * k) * dW, y ~ dbinom(1, plogis(a + x)), x ~ dnorm(0, s),
  c(a = 0, k = 0.3, s = 1),
  lower = c(k = 0, s = 0)
)

test_that("a count at the end of its range is approximated well under any variance", {
  laws <- list(
    list(y ~ dbinom(1, plogis(a + x)), 1, function(u) plogis(u)),
    list(y ~ dbinom(6, plogis(a + x)), 0, function(u) plogis(-u)^6),
    list(y ~ dpois(exp(a + x)), 0, function(u) exp(-exp(u))),
    list(y ~ dnbinom(mu = exp(a + x), size = 2), 0, function(u) (1 + exp(u) / 2)^-2)
  )
  withr::local_seed(1)
  for (law in laws) {
    for (s in c(0.5, 3, 10, 100, 1e4)) {
      values <- c(a = s * runif(1, -1, 1), s = s)
      model <- sde_model(dx ~ dW, law[[1]], x ~ dnorm(0, s), values, lower = c(s = 0))
      problem <- pose_problem(
        model, data.frame(time = 0, y = law[[2]]), values, NULL, "time", NULL, NULL, NULL
      )
      working <- unname(working_values(problem))
      objective <- new_objective(compile_problem(problem), problem, working, new_effort(1))
      exact <- log(mean(law[[3]](values[["a"]] + s * qnorm(ppoints(1e5)))))
      expect_lt(abs(objective_value(objective, working) - exact), 0.03)
    }
  }
})

test_that("presences that a threshold would explain leave the latent spread no upper end", {
  # Long runs of each kind, with no stray reading, are what an infinite spread gives.
  runs <- data.frame(time = 1:60, y = rep(rep(0:1, 4), c(9, 6, 4, 11, 7, 5, 10, 8)))
  fit <- suppressWarnings(loose_fit(presence, runs))
  expect_identical(fit$conf.high[fit$term == "s"], Inf)
  expect_gt(fit$conf.low[fit$term == "s"], 1)
})

test_that("a ridge with no memory is held where it begins, and not followed to any rate", {
  # Independent counts, from the limit of the logistic model: a gamma law under a negative binomial.
  withr::local_seed(1)
  counts <- data.frame(time = 1:20, y = rnbinom(20, 4, mu = rgamma(20, 3, 0.2)))
  fit <- suppressWarnings(loose_fit(logistic_model(), counts))
  expect_lt(coef(fit)[["r"]], 30)
  expect_identical(fit$conf.high[fit$term == "r"], Inf)
  levels <- ppoints(400)
  limit <- nlminb(c(log(15), 1, 1), lower = -5, upper = 12, function(p) {
    means <- qgamma(levels, exp(p[2]), exp(p[2] - p[1]))
    -sum(log(rowMeans(outer(counts$y, means, function(y, mu) dnbinom(y, exp(p[3]), mu = mu)))))
  })
  loglik <- logLik(fit, seed = 1, threads = 1)
  expect_gt(c(loglik), -limit$objective - 0.05 - 4 * attr(loglik, "mc.error"))
})

test_that("states with the uncertainty of a rate that has no upper end stay near their counts", {
  withr::local_seed(1)
  counts <- data.frame(time = 1:30, y = rpois(30, rgamma(30, 8, 8 / 400)))
  fit <- rough_fit(logistic_model("y", "poisson"), counts)
  found <- sde_states(fit, draws = 100, uncertainty = TRUE)
  # A count so large says far more of its state than the rest do.
  expect_lt(max(abs(found$estimate - counts$y) / sqrt(counts$y)), 1)
  expect_lt(max(abs(found$std.error / sqrt(counts$y) - 1)), 0.1 + 4 / sqrt(2 * 100))
})

test_that("the replicates do not step off a narrow ridge that bends", {
  # Many large counts fix the sum of two rates. One rough count a row hints at their shares.
  model <- sde_model(
    dx ~ -x * dt + 0.02 * dW,
    list(both ~ dpois(1e4 * (a + b) * exp(x)), first ~ dpois(a * exp(x) / 60)),
    x ~ dnorm(0, 0.014), c(a = 1, b = 1),
    lower = c(a = 0, b = 0)
  )
  data <- simulate(model, seed = 1, times = 1:60)
  data$first <- rep(c(1, 0), c(1, 59))
  problem <- pose_problem(model, data, NULL, NULL, "time", NULL, NULL, NULL)
  peak <- find_optimum(compile_problem(problem), problem, new_effort(1))[[1]]
  expect_equal(sum(is_on_ridge(peak)), 1)
  fit <- suppressWarnings(loose_fit(model, data))
  expect_lt(abs(sum(fit$estimate) / mean(data$both / 1e4) - 1), 0.002)
})

test_that("moves along a ridge that shows itself late are no simulation error", {
  fit <- loose_fit(logistic_model(c("count1", "count2")), kangaroo, intervals = FALSE)
  run <- attr(fit, "run")
  is_ridge <- fit$term == "r"
  before <- combine_run(without_ridge_moves(run, is_ridge))$mc.error
  withr::local_seed(1)
  run$rounds <- lapply(run$rounds, function(round) {
    along <- round$plan$gain[, is_ridge]
    round$reports <- lapply(round$reports, function(x) x + outer(along, rnorm(ncol(x))))
    round
  })
  expect_gt(combine_run(run)$mc.error[2], 10 * fit$mc.error[2])
  expect_equal(combine_run(without_ridge_moves(run, is_ridge))$mc.error[2], before[2])
})

test_that("peaks that are the approximation's own error give way to a true one", {
  # A large `theta` is a wall, which no linear drift can follow. The true profile is nearly level
  # from 4 to 16, and at 40, where the approximation is highest, it has fallen.
  model <- theta_logistic_model(c("count1", "count2"))
  fit <- suppressWarnings(ubmsa(model, kangaroo, seed = 1, threads = 1, intervals = FALSE))
  expect_lt(coef(fit)[["theta"]], 16)
  logistic <- logLik(loose_fit(model, kangaroo, fixed = c(theta = 1), intervals = FALSE))
  expect_gt(logLik(fit), logistic)
})
