random_design <- function() {
  counts <- outer(runif(sample(2:5, 1), 2, 30), cumprod(c(1, runif(sample(1:3, 1)))))
  list(
    base = 1L, lengths = 2^seq_len(ncol(counts)), single_term = FALSE, top_weight = 1,
    counts = counts * ceiling(sum(counts[, 1])) / sum(counts[, 1])
  )
}

test_that("stratified draws fill each cell to within one of its expectation", {
  withr::local_seed(1)
  for (i in 1:50) {
    design <- random_design()
    draws <- core_draw_replicates(design, 1, i)
    cells <- draws$level + nrow(design$counts) * (draws$depth - 1)
    stopping <- design$counts - cbind(design$counts[, -1], 0)
    expect_lt(max(abs(tabulate(cells, length(stopping)) - stopping)), 1)
    expect_equal(anyDuplicated(replicate_streams(1, draws)), 0)
  }
})

test_that("the weights make the mean of a round that of its finest, longest run", {
  withr::local_seed(1)
  design <- random_design()
  # Reports without noise leave only the draw of the levels and lengths to vary.
  reports <- matrix(rnorm(length(design$counts)), nrow(design$counts))
  round <- list(
    design = design, centre = 0, unit = 1,
    plan = list(order = 1, coarsest_step = 1, burn_in = 0, sweep_cost = 1),
    pilot = list(base = 1, variances = cbind(1, 1), chains = c(8, 8), bias = 0)
  )
  for (is_single in c(FALSE, TRUE)) {
    round$design$single_term <- is_single
    means <- vapply(1:2000, function(stream) {
      round$tasks <- core_draw_replicates(round$design, 1, stream)
      report <- function(level, depth) reports[level, seq_len(depth)]
      round$reports <- Map(report, round$tasks$level, round$tasks$depth)
      core_combine(round)$mean
    }, 1)
    expect_lt(abs(mean(means) - sum(reports[, ncol(reports)])), 4 * sd(means) / sqrt(2000))
  }
})

test_that("a design meets the error asked for, and a smaller error costs more", {
  withr::local_seed(1)
  for (i in 1:30) {
    plan <- list(order = sample(1:2, 1), coarsest_step = 0.5, burn_in = 4, sweep_cost = 1000)
    pilot <- list(
      base = sample(0:3, 1), variances = cbind(runif(3, 1, 9), runif(3, 0, 1)), chains = c(8, 8),
      bias = runif(3, 0, 0.3)
    )
    designs <- lapply(c(0.02, 0.01), function(error) {
      design <- core_allocate(pilot, plan, list(
        error = error, n_levels = 0, lengths = integer(), level_law = numeric(), reach = numeric(),
        replicates = 0, single_term = FALSE, starts_near = TRUE
      ))
      expect_equal(sqrt(max(design$variance)) / error, 1, tolerance = 0.1)
      design
    })
    expect_gt(designs[[2]]$work, designs[[1]]$work)
  }
})

test_that("a round's size and weight do not depend on its own replicates", {
  run <- fit_run(fit_counts(tolerance = 0.01, control = ubmsa_control("euler")))
  expect_length(run$rounds, 2)
  expect_equal(sum(round_weights(run)), 1)
  first <- replace(run, "rounds", list(run$rounds[1]))
  first$rounds[[1]]$reports <- lapply(first$rounds[[1]]$reports, `*`, 3)
  noisier <- add_round(first)
  expect_equal(round_weights(noisier), round_weights(run))
  expect_gt(noisier$rounds[[2]]$design$work, run$rounds[[2]]$design$work)
})

test_that("the replicates' gain is the inverse of the information at their start", {
  truth <- list(rate = 0.3, mean = 0, sigma = 1, tau = 0.5)
  data <- withr::with_seed(1, draw_linear(stationary_system(truth), 1:60))
  control <- ubmsa_control("trapezoid", particles = 16)
  run <- fit_run(loose_fit(ou_model(), data, fixed = c(mean = 0, tau = 0.5), control = control))
  plan <- run$rounds[[1]]$plan
  information <- -stats::optimHess(plan$start, function(x) {
    values <- utils::modifyList(truth, list(rate = exp(x[1]), sigma = exp(x[2])))
    kalman_loglik(stationary_system(values), data$time, data$y)
  })
  # A Newton step from the pilot's error must leave a bias far below the tolerance.
  expect_lt(max(abs(plan$gain %*% information - diag(2))), gain_error)
})

test_that("rounds that start off the maximum, with a gain that is off too, still end at it", {
  truth <- list(rate = 0.3, mean = 0, sigma = 1, tau = 0.5)
  data <- withr::with_seed(1, draw_linear(stationary_system(truth), 1:60))
  fit <- loose_fit(
    ou_model(), data,
    fixed = unlist(truth[-2]), control = ubmsa_control("trapezoid", particles = 16)
  )
  exact <- stats::optimize(maximum = TRUE, interval = c(-3, 3), function(mean) {
    kalman_loglik(stationary_system(replace(truth, "mean", mean)), data$time, data$y)
  })$maximum

  run <- fit_run(fit)
  run[c("rounds", "optimum", "tolerance")] <- list(list(), NULL, 0.01)
  run$setup$plan$start <- exact + fit$std.error / 4
  run$setup$score <- NULL
  run$setup$plan$gain <- (1 + gain_error)^2 * run$setup$plan$gain
  # So noisy a pilot calls for two rounds.
  run$setup$pilot$variances[] <- 0.1
  run <- finish_run(run, compile_problem(run$problem), 1)
  expect_length(run$rounds, 2)
  expect_lt(abs(combine_run(run)$estimate - exact), 0.05 * fit$std.error)
})
