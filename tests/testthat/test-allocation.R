random_design <- function() {
  outer(runif(sample(2:5, 1), 0.2, 30), cumprod(c(1, runif(sample(1:3, 1)))))
}

test_that("stratified draws fill each cell to within one of its expectation", {
  withr::local_seed(1)
  for (i in 1:50) {
    design <- random_design()
    n <- ceiling(sum(design[, 1]))
    design <- design * n / sum(design[, 1])
    cells <- draw_cells(design, (seq_len(n) - runif(1)) / n)
    counts <- tabulate(cells$row + nrow(design) * (cells$depth - 1), length(design))
    expect_lt(max(abs(counts - stopping_counts(design))), 1)
  }
})

test_that("a top-up reaches the wanted design, and can be drawn", {
  withr::local_seed(1)
  for (i in 1:50) {
    wanted <- random_design()
    done <- random_design()
    missing <- missing_design(wanted, done)
    expect_true(all(missing + widen_design(done, wanted) > widen_design(wanted, done) - 1e-9))
    expect_true(all(stopping_counts(missing) >= 0))
  }
})

test_that("the counts meet the target at the cost that Lagrange's rule gives", {
  variances <- cbind(c(3, 1, 0.25))
  times <- c(1, 3, 7)
  counts <- optimal_counts(variances, times, 0.01, list(engine = list(setting = list(nodes = 10))))
  expect_equal(sum(variances / counts), 0.01^2)
  expect_equal(sum(counts * times), sum(sqrt(variances * times))^2 / 0.01^2)
})
