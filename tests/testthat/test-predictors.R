# With a state that stays at 0 or 1, a model is a regression.
regression <- function(reading, parameters, ...) sde_model(dx ~ 0, reading, x ~ 1, parameters, ...)
counts_model <- regression(y ~ dpois(rate * x), c(rate = 3), c(rate = 0))
plots <- withr::with_seed(1, {
  plots <- data.frame(
    time = 1:60, soil = sample(c("sand", "clay", "loam"), 60, TRUE), rain = runif(60),
    is_cut = runif(60) < 0.5, grade = ordered(sample(3, 60, TRUE)), area = runif(60, 1, 3)
  )
  transform(plots, y = rpois(60, area * exp(1 + rain + (soil == "sand") - is_cut / 2)))
})

expect_regression <- function(fit, name, exact, errors) {
  at <- match(paste0(name, ".", names(exact)), fit$term)
  testthat::expect_lt(max(abs(fit$estimate[at] - exact) / errors), 0.01)
  testthat::expect_equal(fit$std.error[at], unname(errors), tolerance = 0.01)
}

test_that("coefficients and forecasts are glm()'s", {
  knot <- 0.4
  contrasts(plots$grade) <- contr.helmert(3)
  halve <- function(x) x / 2
  predictors <- list(
    ~ soil * rain + offset(log(area)), ~ 0 + is_cut + grade + halve(area),
    ~ splines::ns(rain, knots = knot) + poly(area, 2) + C(factor(soil), contr.sum)
  )
  later <- data.frame(
    time = 61:62, soil = c("sand", "clay"), rain = 1:2 / 3, is_cut = TRUE, grade = 2, area = 2
  )
  for (predictor in predictors) {
    exact <- glm(update(predictor, y ~ .), poisson, plots)
    fit <- fit_of(counts_model, plots, covariates = update(predictor, rate ~ .))
    expect_regression(fit, "rate", coef(exact), sqrt(diag(vcov(exact))))
    expect_equal(c(logLik(fit)), c(logLik(exact)), tolerance = 1e-5)
    # glm() warns that it sets the contrasts of C() again.
    expected <- suppressWarnings(predict(exact, transform(later, grade = ordered(2)), "response"))
    reopened <- unserialize(serialize(fit, NULL))
    expect_equal(augment(reopened, newdata = later)$.fitted, unname(expected), tolerance = 2e-3)
  }
  knot <- 0.9
  expect_equal(coef(update(fit)), coef(fit))
})

test_that("the link follows the bounds", {
  trials <- transform(plots, n = 50)
  exact <- glm(cbind(y, n - y) ~ rain, binomial, trials)
  percent <- regression(y ~ dbinom(n, x * (p - 100) / 100), c(p = 150), c(p = 100), c(p = 200))
  fit <- fit_of(percent, trials, covariates = p ~ rain)
  expect_regression(fit, "p", coef(exact), sqrt(diag(vcov(exact))))

  exact <- glm(y ~ rain, poisson, plots)
  below <- regression(y ~ dpois(x * (2 - q)), c(q = 0), upper = c(q = 2))
  fit <- fit_of(below, plots, covariates = q ~ rain)
  expect_regression(fit, "q", -coef(exact), sqrt(diag(vcov(exact))))
})

test_that("with a random effect, the coefficients are nlme's", {
  teeth <- as.data.frame(nlme::Orthodont)
  model <- sde_model(
    dx ~ growth * dt, distance ~ dnorm(x, tau), x ~ own,
    c(growth = 0.5, start = 20, spread = 1, tau = 1), c(spread = 0, tau = 0),
    random = own ~ dnorm(start, spread)
  )
  fit <- fit_of(
    model, teeth,
    time = "age", series = "Subject", covariates = list(start ~ Sex, growth ~ Sex, tau ~ 0 + Sex)
  )
  exact <- nlme::lme(
    distance ~ Sex * I(age - 8), teeth, ~ 1 | Subject,
    weights = nlme::varIdent(form = ~ 1 | Sex), method = "ML"
  )
  terms <- c("start.(Intercept)", "start.SexFemale", "growth.(Intercept)", "growth.SexFemale")
  expect_lt(max(abs(coef(fit)[terms] - nlme::fixef(exact)) / sqrt(diag(vcov(exact)))), 0.01)
  expect_equal(c(logLik(fit)), c(logLik(exact)), tolerance = 1e-6)

  girl <- data.frame(Subject = "new", age = c(8, 12), Sex = "Female")
  states <- sde_states(fit, newdata = girl)
  expected <- predict(exact, girl, level = 0)
  expect_lt(max(abs(states$estimate - expected) / states$std.error), 4 / sqrt(2000))
})

test_that("a season in a predictor flows between the rows", {
  model <- sde_model(dx ~ rate * dt, y ~ dnorm(x, 0.1), x ~ 0, c(rate = 0))
  time <- c(0, 0.3, 1, 1.6, 2.2, 3, 3.9, 4.5)
  data <- data.frame(time, y = withr::with_seed(1, rnorm(8, time + sin(2 * pi * time), 0.1)))
  exact <- lm(y ~ 0 + time + I(sin(2 * pi * time) / (2 * pi)), data)
  fit <- fit_of(model, data, covariates = rate ~ cos(2 * pi * t))
  expect_lt(max(abs(coef(fit) - coef(exact)) / fit$std.error), 0.05)
  expect_error(fit_of(model, data, covariates = rate ~ poly(t, 2)), "known only at the rows")

  exact <- glm(y ~ poly(time, 2), poisson, plots)
  fit <- fit_of(counts_model, plots, covariates = rate ~ poly(t, 2))
  expect_lt(max(abs(coef(fit) - coef(exact)) / fit$std.error), 0.01)
})

test_that("terms take starts, fixed values and priors, and update() keeps them", {
  fit <- fit_of(
    counts_model, plots,
    covariates = rate ~ soil + rain, start = c(rate = 9), fixed = c(rate.rain = 1)
  )
  exact <- glm(y ~ soil + offset(rain), poisson, plots)
  expect_regression(fit, "rate", coef(exact), sqrt(diag(vcov(exact))))
  held <- update(fit, prior = rate.soilsand ~ dnorm(0, 1e-3))
  expect_lt(abs(coef(held)[["rate.soilsand"]]), 1e-3)
  wider <- regression(y ~ dnbinom(mu = rate * x, size = k), c(rate = 3, k = 5), c(rate = 0, k = 0))
  expect_identical(update(fit, wider)$term, c(fit$term, "k"))
  expect_identical(update(fit, covariates = NULL, fixed = NULL)$term, "rate")
  expect_identical(simulate(fit)$soil, plots$soil)
  expect_data_error(update(fit, covariates = rate ~ area), "did not use `area`")
  expect_error(update(fit, fixed = c(rate = 1)), "follows a predictor")

  drawn <- simulate(counts_model,
    nsim = 200, seed = 1, newdata = plots, covariates = rate ~ is_cut,
    parameters = c(rate = 20, rate.is_cutTRUE = -1)
  )
  means <- c(20, 20 / exp(1))
  errors <- sqrt(means / table(drawn$is_cut))
  expect_lt(max(abs(tapply(drawn$y, drawn$is_cut, mean) - means) / errors), 4)
})

test_that("a predictor of the series gives the fit of `specific`, and the two work together", {
  sites <- data.frame(site = rep(c("a", "b"), each = 50), time = 1:50, y = c(Nile), wet = 0:1)
  model <- ou_model()
  specific <- fit_of(model, sites, series = "site", specific = "mean", covariates = sigma ~ wet)
  predicted <- update(specific, specific = NULL, covariates = c(sigma ~ wet, mean ~ 0 + site))
  expect_equal(c(logLik(predicted)), c(logLik(specific)), tolerance = 1e-6)
})

test_that("a checkpoint knows its predictors", {
  path <- withr::local_tempfile()
  run <- function(formula) fit_of(counts_model, plots, covariates = formula, checkpoint = path)
  first <- run(rate ~ poly(rain, 2))
  expect_identical(coef(run(rate ~ poly(rain, 2))), coef(first))
  expect_error(run(rate ~ poly(rain, 3)), "covariates", class = "sdebridge_error_checkpoint")
})

test_that("a predictor that cannot work is refused by name", {
  refuse <- function(covariates, pattern, kind, data = plots, model = counts_model) {
    expect_model_error(fit_of(model, data, covariates = covariates), pattern, kind)
  }
  refuse(rate ~ rain + I(2 * rain), "`rate.I\\(2 \\* rain\\)` is aliased", "identifiability")
  refuse(rate ~ soil, "`soil` lacks a value at row 4", "data", within(plots, soil[4] <- NA))
  dry <- within(plots, rain[5] <- 0)
  refuse(rate ~ log(rain), "`log\\(rain\\)` has no finite value at row 5", "data", dry)
  refuse(rate ~ soil, "only the level \"sand\"", "data", subset(plots, soil == "sand"))
  refuse(rate ~ rian, "no column `rian`", "data")
  refuse(rat ~ rain, "Did you mean `rate`", "argument")
  refuse(rate ~ x, "cannot use `x`", "argument")
  refuse(rate ~ (1 | soil), "random effects", "argument")
  refuse(rate ~ 0, "no coefficient", "argument")
  refuse(rate ~ unknown(rain), "could not find function", "argument")
  refuse(c(rate ~ rain, rate ~ soil), "more than once", "argument")
  refuse("rain", "must be a formula", "model")

  dosed <- sde_model(dx ~ 0, y ~ dnorm(x, 1), x ~ 0, c(f = 1), events = x ~ x + f * area)
  refuse(f ~ soil, "`soil` lacks a value at row 4", "data", within(plots, soil[4] <- NA), dosed)

  fit <- fit_of(counts_model, plots, covariates = rate ~ soil + I(rain - mean(rain)))
  later <- data.frame(time = 61, soil = "peat", rain = mean(plots$rain))
  expect_data_error(predict(fit, newdata = later), "`soil` is \"peat\" at time 61")
  expect_data_error(predict(fit, newdata = transform(later, rain = 5)), "New rows change")
  expect_data_error(predict(fit, times = 61), "lacks a value at time 61")
  expect_s3_class(plot(fit), "ggplot")
})

test_that("a level that only rows with no reading have is dropped", {
  data <- within(plots, y[soil == "clay"] <- NA)
  exact <- glm(y ~ soil, poisson, data)
  fit <- fit_of(counts_model, data, covariates = rate ~ soil)
  expect_regression(fit, "rate", coef(exact), sqrt(diag(vcov(exact))))
  expect_identical(is.na(simulate(fit)$y), is.na(data$y))
})
