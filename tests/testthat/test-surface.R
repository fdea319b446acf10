random_symmetric <- function(n) {
  half <- matrix(rnorm(n * n), n)
  half + t(half)
}

test_that("a correction's derivatives are those of its values, near its centre and far off", {
  withr::local_seed(1)
  for (n in 1:5) {
    correction <- list(
      at = rnorm(n), gradient = rnorm(n), hessian = random_symmetric(n),
      information = crossprod(matrix(rnorm(n * n), n))
    )
    value <- function(at) {
      move <- at - correction$at
      form <- function(matrix) sum(move * matrix %*% move)
      bend <- exp(-(form(correction$information) / 16)^2) * form(correction$hessian) / 2
      exp(-(sum(move^2) / 9)^2) * (sum(correction$gradient * move) + bend)
    }
    for (distance in c(0, 0.5, 1.5)) {
      at <- correction$at + distance * rnorm(n)
      found <- correction_at(correction, at)
      expect_close(found$value, value(at), 1e-12)
      expect_close(found$gradient, numeric_gradient(value, at), 1e-7)
      expect_close(found$hessian, stats::optimHess(at, value), 1e-4)
    }
  }
})

test_that("a point of an exact surface has the Kalman filter's value and derivatives", {
  truth <- list(rate = 0.3, mean = 2, sigma = 1, tau = 0.5)
  data <- withr::with_seed(1, draw_linear(stationary_system(truth), 1:40))
  problem <- pose_problem(ou_model(), data, unlist(truth), NULL, "time", NULL, NULL, NULL)
  point <- point_of_problem(compile_problem(problem), problem)
  exact <- function(at) {
    values <- map_parameters(problem, to_working(point$surface$coordinates, at), "natural")
    kalman_loglik(stationary_system(as.list(values)), data$time, data$y)
  }
  expect_close(point$value, exact(point$at), 1e-9)
  expect_close(point$gradient, numeric_gradient(exact, point$at), 1e-4)
  expect_close(point$hessian, stats::optimHess(point$at, exact), 1e-3)
})

test_that("a covariance is the inverse of an information that is made positive", {
  withr::local_seed(1)
  for (n in 1:6) {
    information <- random_symmetric(n)
    parts <- eigen(information)
    positive <- parts$vectors %*% (pmax(abs(parts$values), 0.5) * t(parts$vectors))
    covariance <- point_covariance(list(hessian = -information), 0.5, logical(n))
    expect_close(covariance %*% positive, diag(n), 1e-10)
    expect_close(core_solve_definite(positive, 1:n), solve(positive, 1:n), 1e-10)
    expect_null(core_solve_definite(-positive, 1:n))
  }
})

test_that("a long move is taken only if the gain that a correction promises is there", {
  model <- gompertz_model("y", "poisson")
  truth <- c(r = 0.3, K = 20, sigma = 0.3)
  data <- simulate(model, seed = 1, times = 1:60, parameters = truth)[c("time", "y")]
  problem <- pose_problem(model, data, truth, NULL, "time", NULL, NULL, NULL)
  top <- search_surface(compile_problem(problem), problem)$peaks[[1]]
  effort <- new_effort(1)

  misled <- top$surface
  misled$correction <- tilt_correction(top, c(-top$hessian %*% c(0, 0, 1.5)))
  away <- maximise(misled, top$at, top$held)
  refused <- try_move(top, away, effort)
  expect_false(refused$is_taken)
  expect_equal(refused$peak$at, top$at)

  taken <- try_move(surface_point(top$surface, away$at), top, effort)
  expect_gt(taken$distance, trusted_move)
  expect_true(taken$is_taken)
  expect_equal(taken$peak$at, top$at)
})

test_that("threads change no bit of the approximation or of its guides", {
  withr::local_seed(1)
  design <- expand.grid(time = 1:15, site = 1:200)
  for (random in list(NULL, "r")) {
    model <- gompertz_model("y", "poisson", random = random)
    data <- simulate(model, newdata = design, series = "site")[c("site", "time", "y")]
    problem <- pose_problem(model, data, NULL, NULL, "time", "site", NULL, NULL)
    working <- working_values(problem)
    points <- working + matrix(rnorm(20 * length(working), sd = 0.01), length(working))
    found <- lapply(c(1, 3), function(threads) {
      core <- compile_problem(problem, threads = threads)
      tuning <- tune_filters(core, problem, working, usual_control, new_effort(1), FALSE)
      list(
        core_approximate(core, tuning$pieces, points),
        core_approximate_by_node(core, tuning$pieces, points),
        core_log_likelihoods(core, at_level(tuning, 0), working, 2, 1, 1, 1)
      )
    })
    expect_true(all(is.finite(unlist(found))))
    expect_identical(found[[2]], found[[1]])
  }
})
