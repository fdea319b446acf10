two_walks <- function(initial, observations = list(a ~ dnorm(x, 0.5), b ~ dnorm(y, 0.5)), ...) {
  sde_model(list(dx ~ s * dW1, dy ~ s * dW2), observations, initial, c(s = 0.3, link = 0.8), ...)
}

# Readings by row, of walks that start with this covariance.
walks_covariance <- function(time, start, errors) {
  n <- length(time)
  steps <- outer(time, time, pmin) %x% diag(0.09, nrow(start))
  matrix(1, n, n) %x% start + steps + diag(n) %x% errors
}
pairs <- data.frame(time = 0:3, a = c(1.9, 2.4, NA, 1.2), b = c(2.2, NA, 3.1, 2.6))

test_that("an initial law may use the states before it in its list", {
  cases <- list(
    list(c(x ~ dnorm(1, 2), y ~ dnorm(link * x, 1)), c(1, 0.8), rbind(c(4, 3.2), c(3.2, 3.56))),
    list(c(y ~ dnorm(1, 2), x ~ dnorm(link * y, 1)), c(0.8, 1), rbind(c(3.56, 3.2), c(3.2, 4))),
    list(c(x ~ dnorm(1, 2), y ~ link * x), c(1, 0.8), rbind(c(4, 3.2), c(3.2, 2.56))),
    list(c(x ~ link, y ~ dnorm(2 * x, 1)), c(0.8, 1.6), diag(0:1))
  )
  n <- 4000
  for (case in cases) {
    model <- two_walks(case[[1]])
    covariance <- walks_covariance(0:3, case[[3]], diag(0.25, 2))
    expect_equal(loglik_of(model, pairs), dense_loglik(c(t(pairs[-1])), case[[2]], covariance))
    total <- rowSums(simulate(model, n, seed = 1, times = 0)[c("x", "y")])
    expect_lt(abs(var(total) / sum(case[[3]]) - 1), 4 * sqrt(2 / n))
  }
  expect_model_error(two_walks(c(x ~ dnorm(link * y, 1), y ~ 0)), "`x` cannot use `y`")
})

test_that("the particle filter and its score follow a start that uses another", {
  counts <- list(a ~ dpois(exp(x)), b ~ dpois(exp(y)))
  row <- data.frame(time = 0, a = 3, b = 6)
  grid <- seq(-6, 6, by = 0.02)
  first <- dnorm(grid, 1, 0.5) * dpois(3, exp(grid)) * 0.02
  exact <- list(
    fixed = function(link) log(sum(first * dpois(6, exp(link * grid)))),
    random = function(link) {
      log(0.02 * c(first %*% dnorm(outer(link * grid, grid, `-`), 0, 0.4) %*% dpois(6, exp(grid))))
    }
  )
  laws <- list(fixed = y ~ link * x, random = y ~ dnorm(link * x, 0.4))
  for (kind in names(laws)) {
    model <- two_walks(c(x ~ dnorm(1, 0.5), laws[[kind]]), counts)
    expect_filtered_loglik(model, row, exact[[kind]](0.8))
    score <- sde_score(model, row, c(link = 0.8), fixed = c(s = 0.3), threads = 1, seed = 1)
    slope <- (exact[[kind]](0.8001) - exact[[kind]](0.7999)) / 2e-4
    expect_lt(abs(score$estimate - slope), 4 * score$mc.error)
  }
})

# Three readings whose errors are in a chain, on every pattern of missing values.
chain <- local({
  patterns <- as.matrix(expand.grid(a = c(1, NA), b = c(1, NA), c = c(1, NA)))
  y <- patterns * withr::with_seed(1, rnorm(24))
  links <- solve(diag(3) - rbind(0, c(0.8, 0, 0), c(-0.5, 1.5, 0)))
  errors <- links %*% diag(c(0.5, 0.3, 0.2)^2) %*% t(links)
  list(y = y, covariance = outer(1:8, 1:8, pmin) %x% matrix(0.09, 3, 3) + diag(8) %x% errors)
})
chain_model <- sde_model(
  dx ~ s * dW,
  list(
    a ~ dnorm(x, 0.5), b ~ dlnorm(x + 0.8 * (a - x), 0.3),
    c ~ dnorm(x - (a - x) / 2 + 1.5 * (log(b) - x), 0.2)
  ),
  x ~ 0, c(s = 0.3), c(s = 0)
)
chain_data <- transform(data.frame(time = 1:8, chain$y), b = exp(b))

test_that("a missing reading that a later law uses is integrated out", {
  exact <- dense_loglik(c(t(chain$y)), 0, chain$covariance) - sum(chain$y[, "b"], na.rm = TRUE)
  expect_equal(loglik_of(chain_model, chain_data, t0 = 0), exact)
  guided <- ubmsa_control(bridge = "guided")
  expect_filtered_loglik(chain_model, chain_data, exact, t0 = 0, control = guided)
})

test_that("simulated readings use the ones drawn before them, and fitted values do not", {
  n <- 10000
  drawn <- simulate(chain_model, n, seed = 1, times = 1, t0 = 0)
  exact <- chain$covariance[1:3, 1:3]
  errors <- sqrt((tcrossprod(diag(exact)) + exact^2) / n)
  expect_lt(max(abs(cov(with(drawn, cbind(a, log(b), c))) - exact) / errors), 4)

  fit <- suppressWarnings(fit_of(chain_model, chain_data, t0 = 0))
  means <- subset(fitted(fit), variable == "c")
  states <- sde_states(fit, times = means$time)
  expect_lt(max(abs(means$fitted - states$estimate) / states$std.error), 4 * sqrt(2 / 4000))
})

test_that("a law may use an exact reading, or a count", {
  model <- two_walks(c(x ~ dnorm(), y ~ dnorm()), c(a ~ x, b ~ dnorm(y + link * a, 0.5)))
  plain <- two_walks(c(x ~ dnorm(), y ~ dnorm()), c(a ~ x, b ~ dnorm(y + link * x, 0.5)))
  expect_equal(loglik_of(model, pairs), loglik_of(plain, pairs))

  thinned <- toy_model(dx ~ a * dt, c(n ~ dpois(x), k ~ dbinom(n, s / 4)), x ~ 9)
  counts <- data.frame(time = 0:1, n = c(7, 10), k = c(2, 3))
  exact <- sum(dpois(counts$n, 9:8, log = TRUE), dbinom(counts$k, counts$n, 0.25, log = TRUE))
  expect_equal(loglik_of(thinned, counts), exact)
  counts$n[2] <- NA
  expect_data_error(loglik_of(thinned, counts), "`n`, which is missing at row 2")
})

test_that("a missing reading that cannot be integrated out names its row", {
  laws <- list(
    b ~ dnorm(y + link * a^2, 1), b ~ dnorm(y, link * abs(a)), b ~ dstudent(4, y + link * a, 1),
    b ~ dnorm(y + link * (a > 0), 1)
  )
  for (law in laws) {
    model <- two_walks(c(x ~ 0, y ~ 0), c(a ~ dnorm(x, 1), law))
    expect_data_error(loglik_of(model, pairs), "`b` uses `a`, which is missing at row 3")
  }
  model <- two_walks(c(x ~ 0, y ~ 0), c(a ~ dnorm(x, se), b ~ dnorm(y + link * a, 1)))
  data <- cbind(pairs, se = c(1, 1, NA, 1))
  expect_data_error(loglik_of(model, data), "`se` lacks a value at row 3")
})

# As for a model that is not linear and Gaussian.
residuals_by_draws <- function(fit, draws, seed = 1) {
  problem <- fit_problem(fit)
  drawn_residuals(fit, problem, observed_cells(problem$observed), draws, seed)
}

test_that("residuals are the innovations, one reading after another", {
  fit <- suppressWarnings(fit_of(chain_model, chain_data, t0 = 0))
  walk <- outer(1:8, 1:8, pmin) %x% matrix(coef(fit)^2 - 0.09, 3, 3)
  exact <- dense_innovations(c(t(chain$y)), 0, chain$covariance + walk)
  expect_equal(residuals(fit)$residual, exact, tolerance = 1e-6)

  # The far tails of those from draws are approximate.
  is_central <- abs(exact) < 2
  expect_gt(sum(is_central), 5)
  runs <- 16
  drawn <- vapply(seq_len(runs), residuals_by_draws, exact, fit = fit, draws = 10000)
  errors <- apply(drawn, 1, sd) / sqrt(runs)
  expect_lt(max((abs(rowMeans(drawn) - exact) / errors)[is_central]), 5)
})

test_that("the residual after an exact reading is conditional on it", {
  steps <- withr::with_seed(1, matrix(rnorm(60), 30))
  steps[c(5, 20), 1] <- c(6, -7)
  model <- sde_model(
    list(dx ~ s * dW1, dy ~ y * (s^2 / 2 * dt + s * (0.9 * dW1 + sqrt(0.19) * dW2))),
    list(east ~ x, north ~ y), list(x ~ 0, y ~ 1), c(s = 1), c(s = 0, y = 0)
  )
  data <- data.frame(
    time = 1:30, east = cumsum(steps[, 1]), north = exp(cumsum(steps %*% c(0.9, sqrt(0.19))))
  )
  fit <- fit_of(model, data, t0 = 0)
  scores <- steps / coef(fit)
  expect_equal(residuals(fit)$residual, c(t(scores)), tolerance = 1e-6)

  n <- 20000
  drawn <- residuals_by_draws(fit, n)[c(FALSE, TRUE)]
  # The errors of a sample quantile and of a regression's slope, and the blur's half a percent.
  z <- scores[, 2]
  errors <- sqrt((pnorm(z) * pnorm(-z) / dnorm(z)^2 + scores[, 1]^2) / n)
  expect_lt(max((abs(drawn - z) - 0.005 * abs(z)) / errors), 4)
})

test_that("exact residuals allow for effects, events, steps in time and linked starts", {
  model <- sde_model(
    list(dx ~ (slope + (t > 1.5)) * dt + s * dW1, dy ~ s * dW2), a ~ dnorm(x + y, 0.5),
    list(x ~ dnorm(1, 2), y ~ dnorm(0.8 * x, 1)), c(s = 0.3), c(s = 0),
    events = x ~ x + dose, random = slope ~ dnorm(0.2, 0.4)
  )
  data <- data.frame(id = 1, time = 0:4, a = c(2, 4.5, 6, 5.1, 12), dose = c(NA, 2, NA, NA, NA))
  fit <- suppressWarnings(fit_of(model, data, series = "id"))
  mean <- 1.8 + 0.2 * 0:4 + pmax(0:4 - 1.5, 0) + 2 * (0:4 > 1)
  covariance <- 1.8^2 * 4 + 1 + 0.16 * tcrossprod(0:4) + 2 * coef(fit)^2 * outer(0:4, 0:4, pmin)
  exact <- dense_innovations(data$a, mean, covariance + diag(0.25, 5))
  expect_equal(residuals(fit)$residual, exact, tolerance = 1e-6)
})

test_that("a large beta-binomial sample has the residual of its summed probabilities", {
  model <- sde_model(dx ~ 0, y ~ dbetabinom(5000, x * p, 40), x ~ 1, c(p = 0.5), c(p = 0), c(p = 1))
  data <- data.frame(time = 1:4, y = c(1100, 1500, 1700, 2100))
  fit <- fit_of(model, data)
  shapes <- 40 * c(coef(fit), 1 - coef(fit))
  k <- 0:5000
  masses <- exp(lchoose(5000, k) + lbeta(k + shapes[1], 5000 - k + shapes[2]))
  masses <- masses / sum(masses)
  exact <- cumsum(masses)[data$y + 1]
  errors <- sqrt(exact * (1 - exact) / 4000)
  expect_lt(max((abs(pnorm(residuals(fit)$residual) - exact) - masses[data$y + 1]) / errors), 4)
})
