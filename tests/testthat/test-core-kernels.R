# The distance between doubles, in units of the last place of the second.
ulps <- function(actual, expected) {
  unit <- pmax(2^(floor(log2(abs(expected))) - 52), 2^-1074)
  ifelse(actual == expected, 0, abs(actual - expected) / unit)
}

# Numbers of both signs and every size, with extra where the kernels change their method.
spread_of_numbers <- function(n) {
  near <- function(centres) rep(centres, each = 50) * (1 + stats::runif(50, -1, 1) * 2^-(1:50))
  sizes <- c(
    2^stats::runif(n, -1074, 1024), 2^stats::runif(n, -60, 10), stats::runif(n, 0, 3),
    stats::runif(n, 700, 750), near(c(log(2) / 2, sqrt(0.5), 1, sqrt(2), 20, 40, 2^-1022))
  )
  c(sizes, -sizes)
}

edge_values <- c(
  outer(c(0, 2^-1074, 2^-1022, 0.5, 1, 2, 709.78, 709.79, 745.1, 746, 1.7e308, Inf), c(1, -1)), NaN
)

expect_like_r <- function(expression, points, kernels, most_ulps) {
  expected <- as.double(suppressWarnings(eval(expression, points)))
  actual <- kernel_values(expression, points, kernels = kernels)
  label <- paste(deparse(expression), "on", kernels)
  testthat::expect_identical(is.na(actual), is.na(expected), label = label)
  testthat::expect_lte(max(ulps(actual, expected)[!is.na(expected)]), most_ulps, label = label)
}

draws <- function(distribution, n, seed = 1, stream = 1, kernels = core_kernels()[1]) {
  core_draw(match(distribution, c("unif", "norm", "logis")) - 1L, n, seed, stream, kernels)
}

test_that("the baseline build is always there, as the last resort", {
  expect_identical(utils::tail(core_kernels(), 1), "baseline")
  withr::local_options(sdebridge.kernels = "abacus")
  expect_error(chosen_kernels(), class = "sdebridge_error_argument")
})

test_that("elementary functions are within a few ulp of libm, and of the baseline", {
  withr::local_seed(1)
  points <- data.frame(x = c(edge_values, spread_of_numbers(2000)))
  for (name in c("exp", "expm1", "log", "log1p", "tanh", "sqrt", "abs", "sin", "cos", "-")) {
    expression <- call(name, quote(x))
    baseline <- kernel_values(expression, points, kernels = "baseline")
    for (kernels in core_kernels()) {
      expect_like_r(expression, points, kernels, 4)
      errors <- ulps(kernel_values(expression, points, kernels = kernels), baseline)
      expect_lte(max(errors[!is.na(baseline)]), 4, label = paste(name, "on", kernels))
    }
  }
})

test_that("arithmetic and comparisons are exact on every pair of edge values", {
  points <- expand.grid(x = edge_values, y = edge_values)
  for (kernels in core_kernels()) {
    for (name in c("+", "-", "*", "/", "pmin", "pmax", comparisons)) {
      expect_like_r(call(name, quote(x), quote(y)), points, kernels, 0)
    }
    expect_like_r(quote(ifelse(x < 1, y, 2)), points, kernels, 0)
    expect_like_r(quote(x^y), points[which(points$x >= 0 & 1 / points$x >= 0), ], kernels, 1)
  }
})

test_that("lgamma and its derivative match R's", {
  points <- data.frame(x = c(10^seq(-8, 12, by = 0.25), -0.3 - 0:5))
  for (kernels in core_kernels()) {
    actual <- kernel_values(quote(lgamma(x)), points, TRUE, kernels)
    expect_close(actual, cbind(lgamma(points$x), digamma(points$x)), 1e-13)
  }
})

test_that("a result does not depend on its lane or on the number of lanes", {
  points <- data.frame(x = seq(0.1, 9, length.out = 1100))
  expression <- quote(log(x) * exp(-x) + sin(x))
  for (kernels in core_kernels()) {
    all <- kernel_values(expression, points, kernels = kernels)
    for (n in c(1:9, 63:65, 127:129, 255:257)) {
      rows <- n + seq_len(n)
      some <- kernel_values(expression, points[rows, , drop = FALSE], kernels = kernels)
      expect_identical(some, all[rows])
    }
  }
})

test_that("long sums of products are right for every number of lanes", {
  withr::local_seed(1)
  sums <- call("*", quote(x * y + y * z + z * x + x * x), quote(z - x * z - y * y - z * z))
  for (lanes in c(1, 8 * 1:9 - 3, 64)) {
    points <- as.data.frame(lapply(c(x = lanes, y = lanes, z = lanes), stats::runif, -2, 2))
    for (kernels in core_kernels()) {
      expect_close(kernel_values(sums, points, kernels = kernels), eval(sums, points), 1e-13)
    }
  }
})

test_that("every build makes the same draws", {
  uniforms <- draws("unif", 999, kernels = "baseline")
  for (kernels in core_kernels()) {
    expect_identical(draws("unif", 999, kernels = kernels), uniforms)
    for (name in c("norm", "logis")) {
      baseline <- draws(name, 999, kernels = "baseline")
      expect_close(draws(name, 999, kernels = kernels), baseline, 1e-13)
    }
  }
  expect_identical(draws("norm", 300), draws("norm", 999)[1:300])
})

test_that("the draws have the right distributions, tails included", {
  n <- 1e6
  breaks <- c(0, 10^(-5:-2), 1:19 / 20, 1 - 10^(-2:-5), 1)
  for (name in c("unif", "norm", "logis")) {
    uniforms <- match.fun(paste0("p", name))(draws(name, n))
    expect_true(all(uniforms > 0 & uniforms < 1))
    counts <- tabulate(findInterval(uniforms, breaks), length(breaks) - 1)
    expect_gt(stats::chisq.test(counts, p = diff(breaks))$p.value, 1e-4, label = name)
  }
})

test_that("the draws of one stream are independent", {
  n <- 1e5
  for (name in c("unif", "norm", "logis")) {
    centred <- match.fun(paste0("p", name))(draws(name, n)) - 0.5
    # The two normals of a pair share a radius, which only their sizes could betray.
    for (series in list(centred, abs(centred))) {
      correlations <- stats::acf(series, lag.max = 40, plot = FALSE)$acf[-1]
      expect_lt(max(abs(correlations)) * sqrt(n), 4.5, label = name)
    }
  }
})

test_that("streams, seeds and distributions are independent of each other", {
  n <- 5000
  keys <- expand.grid(
    distribution = c("unif", "logis"), seed = c(-1, 0, 1, 2),
    stream = c(0, 1, 2, 2^32 + 1, stream_for("pilot"), stream_for("smoothing")),
    stringsAsFactors = FALSE
  )
  correlations <- stats::cor(mapply(draws, keys$distribution, n, keys$seed, keys$stream))
  expect_lt(max(abs(correlations[upper.tri(correlations)])) * sqrt(n), 5)

  firsts <- vapply(seq_len(n), function(stream) draws("unif", 1, stream = stream), numeric(1))
  expect_gt(stats::ks.test(firsts, "punif")$p.value, 1e-4)
  expect_lt(abs(stats::cor(firsts[-1], firsts[-n])) * sqrt(n), 4)
})

test_that("a whole fit on the baseline kernels finds the exact maximum", {
  withr::local_options(sdebridge.kernels = "baseline")
  data <- data.frame(time = 1:40, y = as.numeric(datasets::Nile)[1:40] / 100)
  model <- sde_model(
    dx ~ a * (10 - x) * dt + s * dW, y ~ dnorm(x, 1), x ~ dnorm(10, 1), c(a = 1, s = 1),
    lower = c(a = 0, s = 0)
  )
  exact <- stats::optim(c(0, 0), function(z) {
    system <- list(
      slope = -exp(z[1]), intercept = 10 * exp(z[1]), noise = exp(z[2]), sd = 1, mean = 10,
      variance = 1
    )
    -kalman_loglik(system, data$time, data$y)
  }, method = "BFGS", control = list(reltol = 1e-14))
  fit <- ubmsa(model, data, seed = 1, threads = 1, control = ubmsa_control("trapezoid"))
  expect_lt(max(abs(fit$estimate - exp(exact$par)) / fit$mc.error), 4)
})
