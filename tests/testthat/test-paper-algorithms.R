ou <- paper_ou()

test_that("cpf() and ccpf() equal Algorithms 2 to 4 on the same random numbers", {
  for (backward in c(TRUE, FALSE)) {
    for (levels in list(3, c(3, 2), c(2, 1))) {
      chain <- if (length(levels) == 1) cpf else ccpf
      theta <- c(a = -1.2, sigma = 0.8, tau = 0.5)
      draws <- chain(ou$model, ou$data, theta, levels[1], 6,
        t0 = 0, seed = 1, control = paper_control("ou", particles = 11, backward = backward)
      )
      stream <- plain_stream(1, stream_for("smoothing"))
      sides <- lapply(levels, function(level) list(theta = theta, level = level))
      sides <- plain_sweep(sides, ou$data$y, 11, stream, backward)
      states <- list()
      for (iteration in 1:6) {
        sides <- plain_sweep(sides, ou$data$y, 11, stream, backward)
        states[[iteration]] <- lapply(sides, function(side) side$path$x[-1])
      }
      expect_equal(draws$value, unlist(states), tolerance = 1e-10)
      if (length(levels) == 2) {
        # The sides must have parted somewhere, or half of Algorithm 3 has gone untried.
        expect_false(identical(draw_matrix(draws, levels[1]), draw_matrix(draws, levels[2])))
      }
    }
  }
})

test_that("msa() equals the paper's recursion on the same random numbers", {
  chain <- msa(ou$model, ou$data, 2, 8, t0 = 0, seed = 1, control = paper_control("ou"))
  plain <- plain_iterates(ou$model$parameters, 2, 8, ou$data$y, 50, plain_stream(1, 1))
  expect_equal(chain$value, as.vector(t(plain)), tolerance = 1e-6)
})

test_that("ubmsa() equals Algorithm 5 on the same random numbers", {
  control <- paper_control("ou",
    particles = 6, levels = c(2, 4), iterations = c(1, 4), replicates = 24
  )
  fit <- suppressWarnings(
    ubmsa(ou$model, ou$data, t0 = 0, threads = 1, seed = 1, control = control),
    classes = "sdebridge_warning_flat"
  )
  law <- proportions((4:6) * log(4:6)^2 / 2^(0:2))
  single_term <- function(level, p, stream) {
    levels <- if (level == 2) level else c(level, level - 1)
    theta <- plain_iterates(ou$model$parameters, levels, 2^p, ou$data$y, 6, plain_stream(1, stream))
    (theta[2^p, ] - if (p > 0) theta[2^(p - 1), ] else 0) / (law[level - 1] * law[p + 1])
  }
  tasks <- fit_run(fit)$rounds[[1]]$tasks
  expect_equal(nrow(unique(cbind(tasks$level == 2, tasks$depth == 1))), 4)
  values <- mapply(single_term, tasks$level, tasks$depth - 1, tasks$stream)
  expect_equal(fit$estimate, rowMeans(values), tolerance = 1e-5)
  expect_equal(fit$mc.error, apply(values, 1, sd) / sqrt(24), tolerance = 1e-5)
})
