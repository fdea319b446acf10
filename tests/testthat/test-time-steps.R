pushed <- function(push) {
  dynamics <- substitute(dx ~ a * push * dt + s * dW, list(push = push))
  sde_model(dynamics, y ~ dnorm(x, 0.5), x ~ 0, c(a = 1, s = 0.2))
}
hours <- data.frame(
  time = c(-30, -1, 6, 7.5, 24, 55.25, 100), y = c(0, 3, 5, 4, 9, 12, 20), on = 1:7
)

test_that("gaps are cut where the dynamics jump with time", {
  pushes <- alist(
    t %% 24 < 8, floor(t / 12) / 10, (t - 3) %/% 7 %% 2, t >= 10.3, ceiling(-t / 50),
    floor(t / 6) %in% c(1, 4), t > 9 * on - 15
  )
  # Every jump is at a multiple of this step.
  step <- 0.05
  middles <- seq(-30 + step / 2, 100, by = step)
  row <- findInterval(middles, hours$time)
  covariance <- 0.04 * outer(hours$time + 30, hours$time + 30, pmin) + diag(0.25, 7)
  for (push in pushes) {
    rates <- eval(push, list(t = middles, on = hours$on[row]))
    mean <- c(0, cumsum(rowsum(rates * step, row)))
    expect_equal(loglik_of(pushed(push), hours), dense_loglik(hours$y, mean, covariance))
    path <- simulate(pushed(push), seed = 1, newdata = hours, fixed = c(s = 0))$x
    expect_equal(path, mean)
  }
})

test_that("a remainder still flows between its jumps", {
  sawtooth <- function(t) (t %/% 24) * 288 + (t %% 24)^2 / 2
  mean <- (sawtooth(hours$time) - sawtooth(-30)) / 100
  model <- pushed(quote(t %% 24))
  expect_equal(simulate(model, newdata = hours, fixed = c(a = 0.01, s = 0))$x, mean)
  covariance <- 0.04 * outer(hours$time + 30, hours$time + 30, pmin) + diag(0.25, 7)
  found <- sde_loglik(model, hours, c(a = 0.01), threads = 1, seed = 1)
  exact <- dense_loglik(hours$y, mean, covariance)
  expect_lt(abs(found$estimate - exact), 4 * found$mc.error + 1e-8)
})

test_that("rounding a column, or time in an observation, is as in R", {
  data <- data.frame(time = 0:7 * 1.5, z = c(-2.5, -2, -0.5, 0, 0.5, 2.5, 3, 1e17), y = 0)
  for (term in alist(floor(z) / (1 + abs(z)), ceiling(z) - z, t %% 2, -t %% 4, t %/% -2)) {
    model <- toy_model(dx ~ a * s * dt, substitute(y ~ dnorm(term, 1), list(term = term)))
    mean <- eval(term, list(z = data$z, t = data$time))
    expect_equal(loglik_of(model, data), sum(dnorm(0, mean, log = TRUE)))
  }
})

test_that("jumps that cannot be followed are refused", {
  expect_model_error(pushed(quote(floor(x))), "jumps with `x`")
  expect_model_error(toy_model(observations = y ~ dnorm(floor(x), 1)), "jumps with `x`")
  expect_model_error(pushed(quote(t %% s)), "jumps with `s`")
  expect_model_error(pushed(quote(floor(t^2))), "not linear in `t`")
  expect_model_error(loglik_of(pushed(quote(t %% 1e-6)), hours), "jump with time over", "limit")
  expect_model_error(pushed(quote(lag(x, 2))), "delays are not supported")
})
