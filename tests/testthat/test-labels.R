growth <- function(rate, error = 0.5) {
  formulas <- lapply(alist(dx ~ rate * dt + s * dW, y ~ dnorm(x, error)), function(formula) {
    do.call(substitute, list(formula, list(rate = rate, error = error)))
  })
  sde_model(formulas[[1]], formulas[[2]], x ~ 0, c(a = 1, s = 0.3), c(s = 0))
}
animals <- data.frame(
  id = rep(1:3, each = 4), time = 0:3, sex = rep(c("M", "F", "unknown"), each = 4),
  y = c(0.1, 0.4, -0.2, 0.9, 0, 1.2, 1.7, 3.4, 0.3, -0.5, 0.6, 0.1)
)

test_that("a test against labels is that column of zeros and ones", {
  tests <- alist(sex == "F", "F" != sex, sex %in% c("F", "unknown"), !sex %in% "M")
  for (test in tests) {
    numbers <- cbind(animals, z = eval(test, animals))
    exact <- loglik_of(growth(quote(a * z), quote(1 + z)), numbers, series = "id")
    model <- growth(bquote(a * .(test)), bquote(1 + .(test)))
    expect_equal(loglik_of(model, animals, series = "id"), exact)
    reordered <- transform(animals, sex = factor(sex, c("unknown", "X", "M", "F")))[12:1, ]
    expect_equal(loglik_of(model, reordered, series = "id"), exact)
  }
})

test_that("labels come back in results, and serve in new data", {
  fit <- fit_of(growth(quote(a * (sex == "F")), 0.1), animals, series = "id")
  expect_identical(simulate(fit)$sex, animals$sex)
  expect_identical(augment(fit)$sex, animals$sex)
  expect_equal(coef(update(fit)), coef(fit))
  ahead <- function(sex) {
    states <- sde_states(fit, newdata = data.frame(id = 2, time = c(3, 13), sex = c(sex, NA)))
    diff(states$estimate)
  }
  expect_error(ahead("M"), "It is F at row 8", class = "sdebridge_error_data")
  expect_lt(abs(ahead("F") - 10 * coef(fit)[["a"]]), 4 * coef(fit)[["s"]] * sqrt(11 / 4000))
  later <- data.frame(id = 2, time = 4, sex = "f")
  expect_warning(sde_states(fit, newdata = later), "\"f\"", class = "sdebridge_warning_data")
})

test_that("a label that cannot be meant is pointed out", {
  expect_warning(
    loglik_of(growth(quote(a * (sex == "female"))), animals, series = "id"), "never \"female\"",
    class = "sdebridge_warning_data"
  )
  gap <- transform(animals, sex = replace(sex, 2, " "))
  expect_data_error(
    loglik_of(growth(quote(a * (sex == "F"))), gap, series = "id"), "`sex` lacks a value at row 2"
  )
  expect_model_error(growth(quote(a * (x == "F"))), "`x` is a number")
  expect_model_error(growth(quote(a * sex * (sex == "F"))), "`sex` is a number")
  expect_model_error(growth(quote(a * (sex > "F"))), "only be compared with a column")
})

test_that("levels of a predictor that differ only in how they are typed are warned of", {
  model <- sde_model(dx ~ dW, y ~ dnorm(x + b, 1), x ~ 0, c(b = 0))
  for (typo in c("NET", "net.", "\uff4e\uff45\uff54")) {
    data <- data.frame(time = 1:6, y = c(1, 3, 2, 5, 4, 6), gear = c(typo, "net", "trap"))
    expect_warning(
      ubmsa(model, data, covariates = b ~ gear, seed = 1), "different\\s+levels",
      class = "sdebridge_warning_data"
    )
  }
})
