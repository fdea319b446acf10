ou <- paper_ou()
case <- paper_kangaroo()

test_that("the chain leaves the Kalman smoother invariant, with few particles", {
  theta <- ou$model$parameters
  exact <- kalman_filter(paper_ou_system(theta), ou$data$time, ou$data$y, t0 = 0)$smoothed
  controls <- list(
    ubmsa_control(particles = 2), ubmsa_control("euler", particles = 3, proposal = "blind"),
    paper_control("ou", particles = 4), paper_control("ou", particles = 32, backward = FALSE),
    ubmsa_control("girsanov", particles = 32)
  )
  for (control in controls) {
    draws <- cpf(ou$model, ou$data, theta, 5, 5000, t0 = 0, seed = 1, control = control)
    expect_moments(draw_matrix(draws), exact$mean, exact$sd)
  }
})

test_that("each side of the coupled chain has its own level's law", {
  # A steep slope sets the two levels' laws well apart.
  theta <- c(a = -0.9, sigma = 0.8, tau = 0.8)
  for (backward in c(TRUE, FALSE)) {
    control <- ubmsa_control("euler", particles = 16, backward = backward, cuts = FALSE)
    draws <- ccpf(ou$model, ou$data, theta, 1, 5000, t0 = 0, seed = 1, control = control)
    for (level in 0:1) {
      exact <- kalman_filter(euler_ou_system(theta, level), ou$data$time, ou$data$y, 0)$smoothed
      expect_moments(draw_matrix(draws, level), exact$mean, exact$sd)
    }
  }
})

test_that("the kangaroo draws have the exact smoothed means and variances", {
  for (backward in c(TRUE, FALSE)) {
    control <- ubmsa_control(backward = backward)
    single <- cpf(case$model, kangaroo, case$estimate, 2, 2000, seed = 1, control = control)
    pairs <- ccpf(case$model, kangaroo, case$estimate, 3, 2000, seed = 2, control = control)
    for (chain in list(draw_matrix(single), draw_matrix(pairs, 3), draw_matrix(pairs, 2))) {
      expect_moments(chain, case$smoothed_mean, case$smoothed_sd)
    }
  }
})

test_that("backward sampling renews the early states at a steady rate from level 2 to 8", {
  renewal <- function(level, backward) {
    control <- paper_control("kangaroo", particles = 16, backward = backward)
    draws <- cpf(case$model, kangaroo, case$estimate, level, 301, seed = level, control = control)
    chain_means(matrix(rowMeans(diff(draw_matrix(draws)[, 1:5]) != 0)))
  }
  rates <- do.call(rbind, lapply(2:8, function(level) as.data.frame(renewal(level, TRUE))))
  expect_gt(min(rates$estimate), 0.5)
  expect_lt(max(abs(rates$estimate - mean(rates$estimate)) / rates$error), 4)
  expect_lt(renewal(5, FALSE)$estimate, 0.05)
})

test_that("the two sides draw together as the level rises", {
  distance <- function(level, control) {
    pairs <- ccpf(ou$model, ou$data, c(a = -0.9), level, 1000, t0 = 0, seed = 1, control = control)
    chain_means(matrix(rowMeans((draw_matrix(pairs, level) - draw_matrix(pairs, level - 1))^2)))
  }
  controls <- list(ubmsa_control(), ubmsa_control("euler"), paper_control("ou", particles = 16))
  for (control in controls) {
    coarse <- distance(2, control)
    fine <- distance(6, control)
    expect_lt(fine$estimate + 3 * fine$error, (coarse$estimate - 3 * coarse$error) / 2)
  }
})

test_that("draws are labelled by series, time and state, once for tied rows", {
  model <- sde_model(
    list(du ~ dW1, dv ~ s * dW2), list(y ~ dnorm(u, 0.01), z ~ dnorm(v, 0.01)),
    list(u ~ dnorm(0, 10), v ~ dnorm(0, 10)), c(s = 1)
  )
  data <- data.frame(
    site = c("b", "a", "a", "a"), day = as.Date("2020-01-01") + c(9, 9, 0, 0), y = c(3, 2, 1, 1)
  )
  data$z <- -data$y
  draws <- ccpf(model, data, c(s = 2), 1, 3,
    time = "day", series = "site", seed = 1, time_unit = "days"
  )
  expect_named(draws, c("iteration", "level", "site", "time", "state", "value"))
  expect_equal(draws$iteration, rep(1:3, each = 12))
  expect_equal(draws$level, rep(1:0, each = 6, times = 3))
  expect_equal(draws$site[1:6], c("a", "a", "a", "a", "b", "b"))
  expect_equal(draws$time[1:6], data$day[c(3, 3, 2, 2, 1, 1)])
  expect_equal(draws$state[1:2], c("u", "v"))
  expect_equal(round(draws$value), rep(c(1, -1, 2, -2, 3, -3), 6))
})

test_that("a seed fixes the draws and leaves R's generator alone", {
  draw <- function(seed) cpf(ou$model, ou$data, NULL, 1, 2, t0 = 0, seed = seed)
  withr::local_seed(1)
  before <- .Random.seed
  expect_identical(draw(3), draw(3))
  expect_identical(.Random.seed, before)
  expect_identical(withr::with_seed(2, draw(NULL)), withr::with_seed(2, draw(NULL)))
  expect_false(identical(draw(NULL), draw(NULL)))
})

test_that("bad levels and lengths are refused", {
  expect_model_error(ccpf(ou$model, ou$data, NULL, 0, 5), "`level` must be", "argument")
  expect_model_error(cpf(ou$model, ou$data, NULL, 1, 0), "`iterations` must be", "argument")
  expect_model_error(cpf(ou$model, ou$data, NULL, 1, 1e8), "at most 10,000,000", "limit")
})
