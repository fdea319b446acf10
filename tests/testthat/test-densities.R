family_examples <- list(
  normal = list(mean = 1, sd = 2), lognormal = list(meanlog = 1, sdlog = 0.5),
  poisson = list(lambda = 3), negbinomial = list(size = 2, mu = 5),
  binomial = list(size = 9, prob = 0.3), gamma = list(shape = 2, rate = 4),
  beta = list(shape1 = 2, shape2 = 5), exponential = list(rate = 3),
  student = list(df = 6, location = 2, scale = 3)
)

test_that("each family's draws, mean, quantiles and distribution function agree", {
  withr::local_seed(1)
  n <- 1e4
  for (name in names(family_examples)) {
    family <- density_families[[name]]
    arguments <- family_examples[[name]]
    expect_named(arguments, family$arguments)
    draws <- family$draw(n, arguments)
    expect_identical(all(draws == round(draws)), family$discrete)
    expect_true(all(draws >= family$support[1] & draws <= family$support[2]))

    # Both within four standard errors.
    expect_lt(abs(mean(draws) - family$mean(arguments)), 4 * stats::sd(draws) / sqrt(n))
    q <- family$quantile(0.7, arguments)
    p <- family$cdf(q, arguments)
    expect_lt(abs(mean(draws <= q) - p), 4 * sqrt(p * (1 - p) / n))

    expect_true(p > 0.7 - 1e-9 && family$cdf(q - 1e-3, arguments) < 0.7)
    expect_equal(family$cdf(q, arguments, lower.tail = FALSE, log.p = TRUE), log1p(-p))
  }
})

test_that("each family recycles any one of its arguments", {
  examples <- c(family_examples, list(fixed = list(value = 2)))
  for (name in names(examples)) {
    family <- density_families[[name]]
    for (argument in family$arguments) {
      arguments <- examples[[name]]
      arguments[[argument]] <- rep(arguments[[argument]], 3)
      expect_length(family$mean(arguments), 3)
      expect_length(family$quantile(0.5, arguments), 3)
      expect_length(family$cdf(1, arguments), 3)
    }
  }
})

test_that("a fixed value is a point mass, and a Cauchy law has no mean", {
  expect_identical(density_families$fixed$draw(2, list(value = 3)), c(3, 3))
  expect_identical(density_families$fixed$cdf(2:4, list(value = 3)), c(0, 1, 1))
  expect_true(is.na(density_families$student$mean(list(df = 1, location = 0, scale = 1))))
})
