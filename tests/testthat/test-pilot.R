exact <- paper_kangaroo()

# The search alone, without the model's own start values to fall back on.
search_from <- function(model, data, start = NULL) {
  problem <- pose_problem(model, data, start, NULL, "time", NULL, NULL, NULL)
  problem$model$self_start <- NULL
  problem$model$parameters <- problem$values
  locate_maximum(problem, ubmsa_control(), 1)
}

noisy_walk <- function() {
  sde_model(
    dx ~ sigma * dW, y ~ dnorm(x, tau), x ~ dnorm(0, 1), c(sigma = 1, tau = 1),
    lower = c(sigma = 0, tau = 0)
  )
}

test_that("the search recovers from a start a hundred times off", {
  for (term in c(as.list(names(exact$estimate)), list(names(exact$estimate)))) {
    for (factor in c(0.01, 100)) {
      start <- replace(exact$estimate, term, factor * exact$estimate[term])
      found <- search_from(exact$model, kangaroo, start)$values
      # It stops within 0.3 standard errors, and then takes one more step.
      expect_lt(max(abs(found - exact$estimate) / exact$std_error), 0.3)
    }
  }
})

test_that("a maximum without observation noise is held there", {
  lake <- data.frame(time = seq_along(LakeHuron), y = as.numeric(LakeHuron))
  expect_warning(
    fit <- loose_fit(ou_model("y"), lake), "`tau` goes to 0",
    class = "sdebridge_warning_boundary"
  )
  expect_equal(is.na(fit$std.error), c(FALSE, FALSE, FALSE, TRUE))
  # Without that noise, the model is an autoregression.
  ar <- arima(lake$y, c(1, 0, 0), method = "ML")
  rate <- -log(ar$coef[[1]])
  expected <- c(rate, ar$coef[[2]], sqrt(2 * rate * ar$sigma2 / (1 - ar$coef[[1]]^2)))
  expect_lt(max(abs(fit$estimate[1:3] - expected) / fit$std.error[1:3]), 0.05)
})

test_that("a maximum without process noise is held there", {
  zigzag <- data.frame(time = 1:20, y = rep(c(-1, 1), 10) * (1 + sin(1:20) / 4))
  expect_warning(
    fit <- loose_fit(noisy_walk(), zigzag), "`sigma` goes to 0",
    class = "sdebridge_warning_boundary"
  )
  loglik <- function(tau) {
    variance <- 1 + diag(tau^2, 20)
    -(determinant(variance)$modulus + sum(zigzag$y * solve(variance, zigzag$y))) / 2
  }
  tau <- optimize(loglik, c(0.1, 10), maximum = TRUE)$maximum
  expect_lt(abs(fit$estimate[2] - tau) / fit$std.error[2], 0.05)
})

test_that("a likelihood without an upper limit names its parameter", {
  expect_error(
    loose_fit(random_walk_model(family = "lognormal"), uspop), "`tau` goes to 0",
    class = "sdebridge_error_boundary"
  )
})

test_that("parameters that enter only together are named", {
  data <- withr::with_seed(1, draw_linear(
    stationary_system(list(rate = 0.3, mean = 0, sigma = 1, tau = 0.5)), 1:80
  ))
  scales <- c(sigma = 0, tau = 0)
  cases <- list(
    list(dx ~ -a * b * x * dt + sigma * dW, c(scales, a = 0, b = 0)),
    list(dx ~ -a * b * x * dt + sigma * dW, scales),
    list(dx ~ -(a + b) * x * dt + sigma * dW, scales)
  )
  for (case in cases) {
    start <- c(a = 1, b = 0.5, sigma = 1, tau = 1)
    model <- sde_model(case[[1]], y ~ dnorm(x, tau), x ~ dnorm(0, 1), start, lower = case[[2]])
    error <- expect_error(loose_fit(model, data), class = "sdebridge_error_identifiability")
    expect_equal(error$terms, c("a", "b"))
  }
})

test_that("parameters that the path does not enter are not taken for tied", {
  data <- withr::with_seed(1, data.frame(time = 1:30, y = cumsum(rnorm(30)), z = rnorm(30, 3)))
  model <- sde_model(
    dx ~ sigma * dW, list(y ~ dnorm(x, 0.3), z ~ dnorm(m, s)), x ~ dnorm(0, 1),
    c(sigma = 1, m = 1, s = 2),
    lower = c(sigma = 0, s = 0)
  )
  fit <- loose_fit(model, data)
  expected <- c(mean(data$z), sqrt(mean((data$z - mean(data$z))^2)))
  expect_lt(max(abs(fit$estimate[2:3] - expected) / fit$std.error[2:3]), 0.01)
})

test_that("too few rows are refused, with the parameters that they leave open", {
  for (rows in c(1, 3)) {
    error <- expect_error(
      fit_counts(data = kangaroo[seq_len(rows), ]),
      class = "sdebridge_error_identifiability"
    )
    expect_true("r" %in% error$terms)
  }
})

test_that("replicates that wander along a ridge are not topped up without end", {
  problem <- pose_problem(exact$model, kangaroo[1:6, ], NULL, NULL, "time", NULL, NULL, NULL)
  problem <- locate_maximum(problem, ubmsa_control(), 1)
  run <- work_off_run(new_run(problem, ubmsa_control(), "estimate", 0.05, 1, 1L), 1L)
  expect_length(straying_terms(run, combine_replicates(run)), 0)
  run$reports[[1]][1, ] <- 1e3
  expect_equal(sum(shortfall(run)), 0)
  expect_warning(warn_about_run(run, combine_replicates(run)), "in `r`, so the tolerance")
})

test_that("a count of a million among counts near ten is pointed out", {
  counts <- data.frame(time = 1:15, y = replace(10 + round(4 * sin(1:15)), 7, 1e6))
  expect_warning(
    try(loose_fit(cir_model("y", "poisson"), counts), silent = TRUE), "row 7 \\(time 7\\)",
    class = "sdebridge_warning_outlier"
  )
})

test_that("an observation that cannot happen is named", {
  model <- sde_model(
    dx ~ sigma * dW, y ~ dpois(effort * exp(x)), x ~ dnorm(0, 1), c(sigma = 1),
    lower = c(sigma = 0)
  )
  data <- data.frame(time = 11:16, y = c(1, 2, 1, 3, 2, 1), effort = c(1, 1, 1, 0, 1, 1))
  expect_error(loose_fit(model, data), "row 4 \\(time 14\\)", class = "sdebridge_error")
})

test_that("a scale that goes negative asks for a bound", {
  model <- sde_model(dx ~ dW, y ~ dnorm(0, x), x ~ x0, c(x0 = 0.1))
  data <- data.frame(time = 1:20, y = sin(1:20) / 10)
  expect_error(loose_fit(model, data), "lower", class = "sdebridge_error_undefined")
})

test_that("a chain that hardly moves is reported", {
  problem <- pose_problem(exact$model, kangaroo, NULL, NULL, "time", NULL, NULL, NULL)
  engine <- new_engine(problem, ubmsa_control(), 1)
  expect_no_warning(warn_about_mixing(engine, problem))
  engine$setting[c("renewal", "stickiest_row")] <- list(0, 5L)
  expect_warning(warn_about_mixing(engine, problem), "row 5", class = "sdebridge_warning_mixing")
})
