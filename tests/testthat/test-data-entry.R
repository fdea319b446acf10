# The data layer and the model's rules have their own tests. These check that they reach the user.

walk <- data.frame(time = 1:8, y = c(0.2, -0.4, 0.9, 1.1, 0.3, -0.2, 0.5, 0.1), n = 3)

test_that("every function that takes data refuses bad data in the same words", {
  takes_data <- function(name) all(c("model", "data") %in% names(formals(get(name))))
  entries <- Filter(takes_data, getNamespaceExports("sdebridge"))
  expect_true(all(c("ubmsa", "msa", "cpf", "sde_score", "sde_loglik", "ou_mle") %in% entries))
  faults <- list(
    "Did you mean `tiem`" = list(data = stats::setNames(walk, c("tiem", "y", "n"))),
    "\"n/a\" in row 3" = list(data = `[<-`(walk, 3, "y", "n/a")),
    "`t0` is after row 1" = list(data = walk, t0 = 2),
    "no column `site`" = list(data = walk, series = "site"),
    "no column `day`" = list(data = walk, time = "day"),
    "`data` is missing" = list()
  )
  for (entry in entries) {
    needed <- list(model = ou_model(), level = 1, iterations = 2)
    needed <- needed[names(needed) %in% names(formals(get(entry)))]
    for (pattern in names(faults)) {
      expect_data_error(do.call(entry, c(needed, faults[[pattern]])), pattern)
    }
    expect_model_error(do.call(entry, c(needed[-1], list(data = walk))), "`model` is missing")
  }
})

test_that("ubmsa() names the column and row of an impossible or missing value", {
  counts <- function(value) ubmsa(logistic_model("n"), `[<-`(walk, 4, "n", value))
  expect_data_error(counts(-1), "`n` has -1 in row 4 \\(time 4\\)")
  expect_data_error(counts(2.5), "whole number")
  expect_data_error(counts(Inf), "not finite")
  expect_data_error(counts("<5"), "A bound is not a measurement")
  expect_data_error(ubmsa(one_response_model(n ~ dbinom(2, plogis(x))), walk), "more successes")
  expect_data_error(ubmsa(ou_model(), `[<-`(walk, 4, "time", NA)), "row 4")
  expect_data_error(ubmsa(ou_model(), transform(walk, time = "03/04/1980")), "day and month")
  expect_data_error(ubmsa(ou_model(), walk[0, ]), "no usable rows")
  expect_data_error(ubmsa(ou_model(), walk$y), "`ts\\(\\)`")
  gappy <- `[<-`(covariate_frame(), 2, "rain", NA)
  expect_data_error(ubmsa(covariate_model(), gappy, series = "site"), "`rain` lacks .* row 2")
})

test_that("a name that is neither in the model nor in the data is explained", {
  expect_data_error(
    ubmsa(toy_model(observations = y ~ dnorm(x, tau)), walk), "no column `tau`.*in `parameters`"
  )
  expect_data_error(ubmsa(toy_model(dx ~ a * X * dt + s * dW), walk), "Did you mean `x`")
  expect_data_error(ubmsa(logistic_model(), kangaroo), "no column `y`.*argument `columns`")
})

test_that("the column of times in the dynamics, where `t` was probably meant, gives a warning", {
  stepped <- toy_model(dx ~ a * sin(time) * dt + s * dW)
  expect_warning(prepare_data(stepped, walk), "Write `t`", class = "sdebridge_warning_data")
  expect_no_warning(prepare_data(toy_model(observations = y ~ dnorm(x + time, 1)), walk))
})

test_that("faults that show only once the model runs name the row and the remedy", {
  fit <- function(...) ubmsa(toy_model(...), walk, seed = 1, threads = 1)
  expect_model_error(fit(observations = y ~ dnorm(x, s * (3 - t))), "row 3.*`lower`", "undefined")
  expect_model_error(fit(observations = n ~ dpois(x^2), initial = x ~ 0), "row 1", "impossible")
  twins <- list(dx ~ a * x * dt + s * (dW1 + dW2), dz ~ dW1 + dW2)
  twins <- toy_model(twins, initial = list(x ~ 0, z ~ 0))
  euler <- ubmsa_control("euler")
  expect_model_error(ubmsa(twins, walk, control = euler), "`z` has no noise", "singular")
  expect_model_error(ubmsa(ou_model(), walk, start = c(rate = -1)), "`rate > 0`", "argument")
})
