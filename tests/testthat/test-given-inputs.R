walk <- function(reading = y ~ dnorm(x, 1), initial = x ~ dnorm(5, 3), parameters = c(s = 1), ...) {
  sde_model(dx ~ s * dW, reading, initial, parameters, c(s = 0), ...)
}
six <- data.frame(time = 0:5, y = c(5, 6, 2, 7, 11, 8))

test_that("a dose that is tied with a reading is given once", {
  model <- sde_model(dx ~ -k * x * dt, y ~ dnorm(x, 1), x ~ 0, c(k = 1), events = x ~ x + dose)
  fit <- fit_of(model, data.frame(time = c(0, 0, 1), dose = c(10, NA, NA), y = c(NA, 0, 5)))
  expect_equal(coef(update(fit)), c(k = log(2)), tolerance = 0.01)
  again <- simulate(fit)
  expect_identical(sum(again$dose, na.rm = TRUE), 10)
  expect_s3_class(suppressWarnings(update(fit, data = again)), "ubmsa_fit")
})

test_that("update() holds what the user fixed, and not a start that was read", {
  make <- function(reading) walk(reading, x ~ x0, c(s = 1, x0 = 0))
  exact <- fit_of(make(y ~ x), six)
  expect_identical(update(exact, make(y ~ dnorm(x, 1)))$term, c("s", "x0"))
  expect_equal(coef(update(exact, data = transform(six, y = y + 1))), coef(exact), tolerance = 1e-3)
  held <- fit_of(make(y ~ x), six, fixed = c(x0 = 5))
  expect_identical(update(held, make(y ~ dnorm(x, 1)))$term, "s")
})

test_that("a new series starts at the fit's t0, if that covers it", {
  model <- sde_model(
    dx ~ rate * dt, y ~ dnorm(x, 0.1), x ~ 0, c(typical = 1),
    random = rate ~ dnorm(typical, 0.5)
  )
  data <- data.frame(id = 1:3, time = 10, y = c(10, 20, 30))
  new_state <- function(t0) {
    sde_states(fit_of(model, data, series = "id", t0 = t0), newdata = data.frame(id = 4, time = 10))
  }
  expect_lt(abs(new_state(0)$estimate - 20), 4 * 5 / sqrt(4000))
  own <- c("1" = 0, "2" = 0, "3" = 0)
  expect_lt(abs(new_state(c(own, "4" = 5))$estimate - 10), 4 * 2.5 / sqrt(4000))
  expect_identical(new_state(own)$estimate, 0)
})

test_that("a forecast says if it is a total over another span, or ignores readings", {
  model <- sde_model(
    list(dx ~ s * dW, dtotal ~ x * dt), y ~ dnorm(total, 1), list(x ~ dnorm(5, 3), total ~ 0),
    c(s = 1), c(s = 0),
    events = total ~ 0
  )
  fit <- fit_of(model, six, t0 = -1)
  expect_no_warning(predict(fit, times = c(3, 6, 7), draws = 100))
  expect_warning(predict(fit, times = 9, draws = 100), "span\\s+of\\s+4,")
  expect_warning(predict(fit, times = 2.5, draws = 100), "span\\s+of\\s+0.5,")

  expect_no_warning(predict(fit, newdata = rbind(six, c(6, NA)), draws = 100))
  expect_warning(predict(fit, newdata = rbind(six, c(6, 20)), draws = 100), "readings of `y`")
})

test_that("zoo and xts series give their own times", {
  skip_if_not_installed("xts")
  days <- as.Date("2020-01-01") + c(0, 40, 90, 200, 210, 400)
  exact <- loglik_of(walk(), data.frame(time = days, y = six$y))
  expect_identical(loglik_of(walk(), zoo::zoo(six$y, days)), exact)
  expect_identical(loglik_of(walk(), xts::xts(cbind(other = 0, y = six$y), days)), exact)
  expect_identical(loglik_of(walk(), zoo::zoo(factor(six$y), days)), exact)
  months <- zoo::zoo(six$y, zoo::as.yearmon(2020 + 0:5 / 12))
  expect_equal(loglik_of(walk(), months), loglik_of(walk(), transform(six, time = time / 12)))
})

test_that("a zero that is an error or a divisor is named", {
  data <- cbind(six, z = c(1, 2, 0, 1, 1, 1))
  expect_data_error(loglik_of(walk(y ~ dnorm(x, s * z)), data), "`z` is 0 at row 3 .* `sd` of")
  expect_data_error(loglik_of(walk(y ~ dnorm(x / z, 1)), data), "`mean` of `y` infinite")
  expect_data_error(loglik_of(toy_model(dx ~ a / z * dt + s * dW), data), "row 3 .* `dx` infinite")
  guarded <- walk(y ~ dnorm(ifelse(z > 0, x / z, x), 1 + z))
  expect_true(is.finite(loglik_of(guarded, data)))
  expect_true(is.finite(loglik_of(walk(y ~ dnorm(x, z)), within(data, y[3] <- NA))))
})

test_that("labels that differ only in markup or unseen characters give a warning", {
  with_label <- function(label) {
    loglik_of(walk(), cbind(six, site = c("Bay", label)), series = "site")
  }
  for (label in c("<b>Bay</b>", "\033[31mBay\033[39m", "Bay\u200b", "B\001ay", "**Bay**")) {
    expect_warning(with_label(label), "different\\s+series", class = "sdebridge_warning_data")
  }
  expect_no_warning(with_label("Bay <5 m"))
})
