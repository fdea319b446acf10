ou <- paper_ou()
case <- paper_kangaroo()

last_iterate <- function(chain) chain$value[chain$iteration == max(chain$iteration)]

test_that("a chain ends at its own level's maximiser", {
  loglik <- function(theta) {
    kalman_loglik(euler_ou_system(c(theta, tau = 0.5), 0), ou$data$time, ou$data$y, 0)
  }
  exact <- kalman_mle(loglik, c(a = -0.2, sigma = 0.5), "sigma")
  control <- ubmsa_control("euler", cuts = FALSE)
  chain <- msa(ou$model, ou$data, 0, 4000, NULL, c(tau = 0.5), t0 = 0, seed = 1, control = control)
  expect_equal(chain$iteration, rep(1:4000, each = 2))
  expect_equal(chain$term, rep(c("a", "sigma"), 4000))
  # The continuous-time maximiser is 0.2 standard errors away.
  expect_lt(max(abs(last_iterate(chain) - exact$estimate) / exact$std.error), 0.02)
})

test_that("one Euler step per gap is 0.66 standard errors off, and random levels remove that", {
  chain <- msa(case$model, kangaroo, 0, 2000, seed = 1, control = ubmsa_control("euler"))
  expect_lt(abs(max(abs(last_iterate(chain) - case$estimate) / case$std_error) - 0.66), 0.04)

  control <- ubmsa_control("euler", levels = c(0, 8))
  fit <- ubmsa(case$model, kangaroo, seed = 1, control = control)
  expect_unbiased(fit, case$estimate, 0.06 * case$std_error)
})

test_that("random run lengths remove the pull of a distant start", {
  fit <- function(iterations) {
    control <- ubmsa_control(pilot = FALSE, iterations = iterations, replicates = 1000)
    ubmsa(case$model, kangaroo, case$estimate + case$std_error, seed = 1, control = control)
  }
  short <- fit(2)
  expect_gt(max(abs(short$estimate - case$estimate) / short$mc.error), 8)
  expect_unbiased(fit(c(2, 1024)), case$estimate, 0.06 * case$std_error)
})

test_that("the Girsanov estimator finds the Kalman maximiser", {
  loglik <- function(theta) {
    kalman_loglik(paper_ou_system(c(theta, sigma = 0.5)), ou$data$time, ou$data$y, 0)
  }
  exact <- kalman_mle(loglik, c(a = -0.2, tau = 0.5), "tau")
  fit <- ubmsa(ou$model, ou$data,
    fixed = c(sigma = 0.5), t0 = 0, tolerance = 0.03, seed = 1, control = ubmsa_control("girsanov")
  )
  by_term <- function(x) setNames(x, exact$term)
  expect_unbiased(fit, by_term(exact$estimate), by_term(0.06 * exact$std.error))
})

test_that("without the pilot, a chain leaves from the start with the gains given", {
  control <- ubmsa_control(pilot = FALSE, step = 1e-9)
  chain <- msa(ou$model, ou$data, 1, 3, c(a = -2), t0 = 0, seed = 1, control = control)
  expect_equal(last_iterate(chain), c(-2, 0.8, 0.8), tolerance = 1e-6)
})

test_that("bad levels and lengths are refused", {
  expect_model_error(msa(ou$model, ou$data, 0.5, 10), "`level` must be", "argument")
  expect_model_error(msa(ou$model, ou$data, 1, NA), "`iterations` must be", "argument")
  expect_model_error(msa(ou$model, ou$data, 1, 1e8), "at most 33,333,333", "limit")
})
