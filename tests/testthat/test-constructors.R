test_that("logistic_model() is the kangaroo model", {
  written <- sde_model(
    dx ~ (sigma^2 / 2 + r - b * x) * x * dt + sigma * x * dW,
    list(count1 ~ dnbinom(mu = x, size = size), count2 ~ dnbinom(mu = x, size = size)),
    x ~ dgamma(shape = 2 * r / sigma^2, rate = 2 * b / sigma^2),
    parameters = c(r = 2, b = 0.004, sigma = 0.8, size = 10),
    lower = c(x = 0, r = 0, b = 0, sigma = 0, size = 0)
  )
  built <- logistic_model(c("count1", "count2"))
  built["self_start"] <- list(NULL)
  expect_identical(built, written)
})

test_that("stationary initial laws carry no probability flux", {
  # At stationarity, drift * density = d(noise^2 * density / 2) / dx.
  densities <- list(normal = stats::dnorm, lognormal = stats::dlnorm, gamma = stats::dgamma)
  values <- list(rate = 0.7, mean = 3, sigma = 0.6, r = 0.9, b = 0.2, K = 4)
  x <- c(1.5, 3.5, 5)
  for (model in list(ou_model(), cir_model(), logistic_model(), gompertz_model())) {
    at <- function(expression, x) eval(expression, c(values, list(x = x)))
    law <- model$initial$x
    density <- function(x) {
      do.call(densities[[law$family]], c(list(x), lapply(law$arguments, eval, values)))
    }
    spread <- function(x) at(model$noise$x$dW, x)^2 * density(x) / 2
    slope <- (spread(x + 1e-5) - spread(x - 1e-5)) / 2e-5
    expect_equal(at(model$drift$x, x) * density(x), slope, tolerance = 1e-6)
  }
})

test_that("log abundance has the documented growth rate", {
  growth <- function(model, state, values) {
    noise <- vapply(model$noise[[state]], eval, 1, values) / values[[state]]
    eval(model$drift[[state]], values) / values[[state]] - sum(noise^2) / 2
  }
  values <- list(x = 3, drift = 0.1, r = 2, K = 6, theta = 2, sigma = 0.7)
  expect_equal(growth(random_walk_model(), "x", values), 0.1)
  expect_equal(growth(theta_logistic_model(), "x", values), 1.5)
  values <- list(n = 2, p = 3, alpha = 7, beta = 1, gamma = 5, delta = 4, sigma_n = 1, sigma_p = 2)
  expect_equal(growth(lotka_volterra_model(), "n", values), 4)
  expect_equal(growth(lotka_volterra_model(), "p", values), 3)
})

test_that("families set the link and the parameters", {
  expect_named(ou_model()$parameters, c("rate", "mean", "sigma", "tau"))
  expect_identical(ou_model("y", "poisson")$observations$y$arguments$lambda, quote(exp(x)))
  expect_identical(ou_model("y", "lognormal")$observations$y$arguments$meanlog, quote(x))
  expect_identical(cir_model("y", "lognormal")$observations$y$arguments$meanlog, quote(log(x)))
  expect_identical(random_walk_model("y", "normal")$lower[["x"]], -Inf)
  expect_identical(lotka_volterra_model(c("a", "b"))$observations$b$arguments$mu, quote(p))
  for (make in list(logistic_model, gompertz_model, random_walk_model, theta_logistic_model)) {
    expect_identical(make()$observations$y$family, "negbinomial")
  }
})

test_that("a column may have a state's name, and bad arguments are refused", {
  expect_identical(logistic_model("x")$lower[1], c(latent_x = 0))
  expect_identical(lotka_volterra_model(c("p", "z"))$states, c("n", "latent_p"))
  expect_model_error(logistic_model("size"), "a parameter of this model.*Rename the column")
  for (columns in list(1, NA_character_, "", character(), c("a", "a"), data.frame(y = 1))) {
    expect_model_error(ou_model(columns), "`columns`", "argument")
  }
  expect_model_error(ou_model("y", "Poisson"), "Did you mean `poisson`", "argument")
  expect_model_error(lotka_volterra_model("y"), "two column names", "argument")
})
