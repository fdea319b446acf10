levels <- c(north = -2, south = 1, west = 6)
panel <- withr::with_seed(1, do.call(rbind, lapply(names(levels), function(site) {
  p <- list(rate = 0.6, mean = levels[[site]], sigma = 1, tau = 0.3)
  cbind(site, draw_linear(stationary_system(p), uneven_times(30)))
})))
panel_loglik <- function(p) {
  sum(vapply(split(panel, panel$site), FUN.VALUE = 1, function(rows) {
    own <- c(p, mean = p[[paste0("mean[", rows$site[1], "]")]])
    kalman_loglik(stationary_system(own), rows$time, rows$y)
  }))
}
fit_panel <- function(..., data = panel) loose_fit(ou_model(), data, series = "site", ...)
own_means <- fit_panel(specific = "mean")

test_that("a specific parameter has a term for each series, at the exact maximum", {
  expect_identical(own_means$term, c("rate", "sigma", "tau", paste0("mean[", names(levels), "]")))
  expect_exact_fit(own_means, panel_loglik)
  expect_equal(c(logLik(own_means)), panel_loglik(as.list(coef(own_means))))
})

test_that("forecasts and simulations use each series' own term", {
  means <- coef(own_means)[4:6]
  later <- data.frame(site = c("west", "north"), time = 100)
  forecast <- predict(own_means, newdata = later, seed = 1)
  errors <- forecast$estimate - rep(means[c(1, 3)], each = 2)
  expect_lt(max(abs(errors) / forecast$std.error), 4 / sqrt(10000))
  firsts <- subset(simulate(own_means, nsim = 400, seed = 1), time == 0)
  errors <- tapply(firsts$x, firsts$site, mean) - means
  expect_lt(max(abs(errors) / tapply(firsts$x, firsts$site, sd)), 4 / sqrt(400))
  unknown <- data.frame(site = "east", time = 1)
  expect_model_error(predict(own_means, newdata = unknown), "east", "data")
})

test_that("`start` and `fixed` take the parameter or a term, and so do updates and tests", {
  one <- update(own_means, fixed = c("mean[west]" = 6), start = c(mean = 0))
  expect_equal(summary(one)$fixed, c("mean[west]" = 6))
  all <- update(own_means, fixed = c(mean = 0, "mean[west]" = 6))
  expect_equal(unname(summary(all)$fixed), c(0, 0, 6))
  shared <- update(own_means, specific = NULL)
  expect_equal(coef(shared), coef(fit_panel()))
  expect_equal(anova(all, one, own_means)$df, c(NA, 2, 1))
  expect_identical(anova(shared, own_means)$boundary, c(NA, FALSE))
})

test_that("a specific parameter that cannot be meant is refused", {
  expect_model_error(fit_panel(specific = "men"), "Did you mean `mean`", "argument")
  expect_model_error(ubmsa(ou_model(), panel, specific = "mean"), "`series` is", "argument")
  expect_model_error(fit_panel(specific = "mean", fixed = c("mean[est]" = 1)), "west", "argument")
  many <- data.frame(site = 1:200, time = 1, y = sin(1:200))
  expect_model_error(fit_panel(specific = "mean", data = many), "random", "limit")
  expect_model_error(
    ubmsa(ou_model(random = "mean"), panel, series = "site", specific = "mean"), "is random",
    "argument"
  )
})

test_that("a prior gives the posterior mode on the parameter's own scale, and says so", {
  priors <- list(tau ~ dlnorm(log(0.5), 0.2), mean ~ log_density(-mean^2 / 8))
  fit <- update(own_means, prior = priors)
  expect_exact_fit(fit, function(p) {
    panel_loglik(p) + dlnorm(p$tau, log(0.5), 0.2, log = TRUE) - sum(unlist(p[4:6])^2) / 8
  })
  expect_equal(c(logLik(fit)), panel_loglik(as.list(coef(fit))))
  expect_output(print(fit), "posterior mode")
  expect_output(print(summary(fit)), "Posterior mode")
  expect_warning(AIC(fit), class = "sdebridge_warning_prior")
  smaller <- update(fit, fixed = c(rate = 1))
  expect_warning(anova(smaller, fit), class = "sdebridge_warning_prior")

  ends <- profile(fit, "tau", values = c(fit$conf.low[3], fit$conf.high[3]))$loglik
  expect_equal(ends[2] - ends[-2], rep(qchisq(0.95, 1) / 2, 2), tolerance = 0.01)
})

test_that("a checkpoint belongs to its prior", {
  path <- withr::local_tempfile()
  first <- fit_panel(prior = tau ~ dexp(1), checkpoint = path)
  expect_same_fit(fit_panel(prior = tau ~ dexp(1), checkpoint = path), first)
  expect_model_error(fit_panel(prior = tau ~ dexp(2), checkpoint = path), "prior", "checkpoint")
})

test_that("a prior that cannot be meant is refused", {
  expect_model_error(fit_panel(prior = taus ~ dexp(1)), "Did you mean `tau`", "argument")
  expect_model_error(fit_panel(prior = mean ~ dexp(1)), "covers only 0 to Inf", "argument")
  expect_model_error(fit_panel(prior = tau ~ dgamma(0.5, 1)), "no mode", "argument")
  expect_model_error(fit_panel(prior = tau ~ dnorm(guess, 1)), "cannot use `guess`")
  expect_model_error(fit_panel(prior = tau ~ dnorm(1, -1)), "`sd` must be above 0")
  expect_model_error(fit_panel(prior = tau ~ 1), "continuous density")
})
