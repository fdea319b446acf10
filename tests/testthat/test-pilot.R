exact <- paper_kangaroo()

test_that("a fit recovers from a start a hundred times off", {
  # The model has no start values of its own to fall back on.
  model <- exact$model
  model["self_start"] <- list(NULL)
  for (term in c(as.list(names(exact$estimate)), list(names(exact$estimate)))) {
    for (factor in c(0.01, 100)) {
      model$parameters <- replace(exact$estimate, term, factor * exact$estimate[term])
      expect_unbiased(loose_fit(model, kangaroo), exact$estimate, 0.15 * exact$std_error)
    }
  }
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
  error <- expect_error(fit_counts(data = kangaroo[1, ]), class = "sdebridge_error_identifiability")
  expect_true("r" %in% error$terms)
})

test_that("a step that is too large is named as the cause", {
  control <- ubmsa_control(step = 1e4, replicates = 8)
  said <- tryCatch(fit_counts(control = control), condition = conditionMessage)
  expect_match(said, "`step` is too large")
})

test_that("a count of a million among counts near ten is pointed out before any work", {
  counts <- data.frame(time = 1:15, y = replace(10 + round(4 * sin(1:15)), 7, 1e6))
  local_replacement("compile_problem", function(...) stop("The work began."))
  warning <- tryCatch(loose_fit(cir_model("y", "poisson"), counts), warning = identity)
  expect_s3_class(warning, "sdebridge_warning_outlier")
  expect_match(conditionMessage(warning), "row 7 (time 7)", fixed = TRUE)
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
  tuning <- tune_filters(
    compile_problem(problem), problem, working_values(problem), ubmsa_control(), new_effort(1)
  )
  expect_no_warning(warn_about_mixing(tuning, problem))
  tuning[c("renewal", "stickiest_row")] <- list(0, 5L)
  expect_warning(warn_about_mixing(tuning, problem), "row 5", class = "sdebridge_warning_mixing")
})
