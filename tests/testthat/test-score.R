ou <- paper_ou()
case <- paper_kangaroo()

test_that("each bridge gives the exact kangaroo score at the paper's two points", {
  short <- function(...) {
    ubmsa_control(..., particles = 8, levels = c(4, 9), iterations = c(4, 8), replicates = 64)
  }
  controls <- list(ubmsa_control(), short("euler"), short("guided"), short("guided", "lognormal"))
  for (point in case[c("start", "comparison")]) {
    for (control in controls) {
      score <- sde_score(case$model, kangaroo, point$parameters, seed = 1, control = control)
      expect_unbiased(score, point$score, c(r = 0.1, b = 60, sigma = 0.4, size = 0.02))
    }
  }
})

test_that("the Girsanov estimator gives it for the parameters outside the noise", {
  control <- ubmsa_control("girsanov", levels = c(3, 5), iterations = c(32, 64), replicates = 120)
  for (point in case[c("start", "comparison")]) {
    score <- sde_score(case$model, kangaroo, point$parameters,
      fixed = point$parameters["sigma"], seed = 1, control = control
    )
    expect_equal(score$term, c("r", "b", "size"))
    expect_unbiased(score, point$score, c(r = 0.3, b = 200, size = 0.1))
  }
})

test_that("the paper's bridge, proposal and single-term draws give the Kalman score", {
  theta <- c(a = -0.6, sigma = 0.8, tau = 0.8)
  loglik <- function(theta) kalman_loglik(paper_ou_system(theta), ou$data$time, ou$data$y, 0)
  control <- paper_control("ou",
    particles = 16, levels = c(3, 6), iterations = c(8, 32), replicates = 1200
  )
  score <- sde_score(ou$model, ou$data, theta, t0 = 0, seed = 1, control = control)
  expect_unbiased(score, kalman_score(loglik, theta), c(a = 1, sigma = 1, tau = 1.5))
})

test_that("a level's score is that of its own likelihood", {
  loglik <- function(theta) kalman_loglik(euler_ou_system(theta, 0), ou$data$time, ou$data$y, 0)
  theta <- c(a = -0.6, sigma = 0.8, tau = 0.8)
  control <- ubmsa_control("euler", cuts = FALSE)
  score <- sde_score(ou$model, ou$data, theta,
    level = 0, t0 = 0, tolerance = 0.01, seed = 1, control = control
  )
  expect_unbiased(score, kalman_score(loglik, theta), c(a = 0.05, sigma = 0.05, tau = 0.05))
})

test_that("the score does not depend on the threads, and needs a free parameter", {
  score <- function(...) sde_score(ou$model, ou$data, NULL, t0 = 0, seed = 1, ...)
  expect_identical(score(threads = 1), score(threads = 2))
  expect_model_error(score(fixed = ou$model$parameters), "no free parameter", "argument")
  expect_model_error(score(level = -1), "`level` must be", "argument")
})
