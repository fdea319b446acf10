# R's own log-densities, and those that it lacks from their definitions.
inflated <- function(x, zero, others) {
  log(zero * stats::dpois(x, 0) + (1 - zero) * others) + ifelse(zero >= 0 & zero <= 1, 0, NaN)
}
definitions <- list(
  dstudent = function(x, df, location, scale, log) {
    stats::dt((x - location) / scale, df, log = TRUE) - base::log(scale)
  },
  # A size of 0 is a point at 0, where some versions of R give NaN.
  dnbinom = function(x, size, ..., log = FALSE) {
    is_point <- size == 0 & c(...) >= 0
    ifelse(is_point, stats::dpois(x, 0, log), stats::dnbinom(x, size, ..., log = log))
  },
  dzipois = function(x, lambda, zero, log) inflated(x, zero, stats::dpois(x, lambda)),
  dzinbinom = function(x, size, mu, zero, log) {
    inflated(x, zero, definitions$dnbinom(x, size, mu = mu))
  },
  dbetabinom = Vectorize(function(x, size, prob, theta, log) {
    binomial <- stats::dbinom(x, size, prob, log = TRUE)
    if (theta <= 0 || !is.finite(binomial)) {
      return(if (theta <= 0) NaN else binomial)
    }
    # Polya's urn.
    rising <- function(from, n) sum(base::log(from + (seq_len(round(n)) - 1)))
    lchoose(size, round(x)) + rising(theta * prob, x) + rising(theta * (1 - prob), size - x) -
      rising(theta, size)
  })
)

test_that("within log_density(), each density is R's over its whole range, edges included", {
  withr::local_seed(1)
  ranges <- list(
    y = c(-40, -3, -1, -0.5, -1e-300, 0, 1e-300, 0.5, 1 - 1e-4, 1, 1 + 1e-12, 2, 2.5, 7, 8, 40),
    real = c(-2, 0, 1, stats::rnorm(2)), n = c(-1, 0, 1, 7, 40),
    a = c(-0.5, 0, 1, 2, 16, exp(stats::rnorm(4, sd = 2))), p = c(-0.1, 0, 1, 1.1, stats::runif(3)),
    positive = c(1, exp(stats::rnorm(3, sd = 2))), chance = c(1, stats::runif(3))
  )
  ranges$y <- c(ranges$y, stats::rnorm(10, sd = 3), stats::runif(5))
  ranges$b <- ranges$a
  densities <- expression(
    dnorm(y, real, a), dlnorm(y, real, a), dexp(y, a), dgamma(y, a, b), dbeta(y, a, b),
    dgamma(y, a, scale = positive), dt(y, a), dstudent(y, a, real, positive), dpois(y, a),
    dnbinom(y, a, mu = b), dnbinom(y, a, chance), dbinom(y, n, p), dbetabinom(y, n, p, a),
    dzipois(y, a, p), dzinbinom(y, a, b, p), dexp(y - real, a), dbeta(y / positive, a, b)
  )
  for (density in densities) {
    points <- expand.grid(ranges[all.vars(density)])
    density$log <- TRUE
    expected <- suppressWarnings(eval(density, c(points, definitions), asNamespace("stats")))
    canonical <- canonical_expression(density, has_densities = TRUE)
    in_core <- lapply(core_kernels(), function(k) kernel_values(canonical, points, kernels = k))
    for (actual in in_core) {
      is_close <- actual == expected | abs(actual - expected) < 1e-9 * (1 + abs(actual))
      wrong <- ifelse(is.na(expected), !is.na(actual), !is_close %in% TRUE)
      first <- format_values(unlist(cbind(points, actual, expected)[which(wrong)[1], ]))
      expect_false(any(wrong), label = paste(deparse(density), "is wrong at", first))
    }
    # R's side of the package takes the logarithm last, so it is compared before that.
    in_r <- evaluate_expression(canonical[[2]], points)
    is_valid <- !is.na(expected)
    expect_close(in_r[is_valid], exp(expected[is_valid]), 1e-9, deparse(density))
  }
})

test_that("a mixture has R's value and gradient where one of its parts is impossible", {
  data <- data.frame(time = 0, y = c(-3, 0, 0.4, 1, 2, 2.5), effort = c(1, 1, 1, 0, 1, 1))
  parts <- expression(
    dexp(y, a * x), dlnorm(y, x, a), dgamma(y, 1 + a, x), dbeta(y, 1 + x, 1 + a),
    dpois(y, a * x * effort), dnbinom(y, a, mu = x), dbinom(y, 1, a / (1 + x))
  )
  for (part in parts) {
    mixture <- bquote(log(a * .(part) + (1 - a) * dnorm(y, x, 2 * a)))
    expected <- function(z) sum(suppressWarnings(eval(mixture, c(data, x = z[1], a = z[2]))))
    reading <- eval(bquote(y ~ log_density(.(mixture))))
    model <- sde_model(dx ~ dW, reading, x ~ dnorm(0, 1), c(a = 0.6))
    case <- core_case(model, data)
    actual <- path_density(case, 1.3)
    expect_close(actual$log_density - dnorm(1.3, log = TRUE), expected(c(1.3, 0.6)), 1e-11)
    slopes <- c(actual$observed, actual$parameters)
    expect_close(slopes, numeric_gradient(expected, c(1.3, 0.6)), 1e-6, deparse(part))
    expect_true(core_describe(case$core)$smooth_observations)
  }
})

test_that("an end of a support that moves counts as a jump, unless the density is 0 there", {
  is_smooth <- function(density) {
    model <- toy_model(observations = eval(bquote(y ~ log_density(log(.(substitute(density)))))))
    core_describe(core_case(model, data.frame(time = 1, y = 2))$core)$smooth_observations
  }
  expect_false(is_smooth(dexp(y - x, s)))
  expect_false(is_smooth(dgamma(y - x, s)))
  expect_true(is_smooth(dgamma(y - x - s, 3)))
  expect_true(is_smooth(dlnorm(y - s, x)))
  expect_true(is_smooth(dexp(y / s, exp(x))))
  expect_model_error(is_smooth(dexp(y - x - s)), "jumps with `s`")
  expect_model_error(is_smooth(dbeta(y / s, 2, 1)), "jumps with `s`")
})
