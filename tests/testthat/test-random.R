# Random effects, against nlme and against quadrature over each series' effect.

# The log-likelihood of a panel. `conditional` gives a series' own, for a vector of normal scores.
marginal_loglik <- function(data, conditional, nodes = seq(-7, 7, by = 0.25)) {
  log_weights <- dnorm(nodes, log = TRUE) + log(diff(nodes)[1])
  sum(vapply(split(data, data$site), FUN.VALUE = 1, function(rows) {
    terms <- conditional(rows, nodes) + log_weights
    max(terms) + log(sum(exp(terms - max(terms))))
  }))
}

simulate_panel <- function(model, sites, times, ...) {
  design <- expand.grid(time = times, site = seq_len(sites))
  simulate(model, seed = 1, newdata = design, series = "site", ...)
}

growth <- sde_model(
  dx ~ slope * dt, distance ~ dnorm(x, tau), x ~ first,
  c(first0 = 20, first_sd = 2, slope0 = 0.5, link = 0, slope_sd = 0.2, tau = 1),
  lower = c(first_sd = 0, slope_sd = 0, tau = 0),
  random = list(
    first ~ dnorm(first0, first_sd), slope ~ dnorm(slope0 + link * (first - first0), slope_sd)
  )
)
jaws <- transform(as.data.frame(nlme::Orthodont), time = age - 8)
jaw_fit <- ubmsa(growth, jaws, series = "Subject", seed = 1)
jaw_lme <- nlme::lme(distance ~ time, jaws, random = ~ time | Subject, method = "ML")

test_that("a linear model with correlated effects gives nlme's fit", {
  p <- as.list(coef(jaw_fit))
  expect_equal(c(logLik(jaw_fit)), c(logLik(jaw_lme)), tolerance = 1e-6)
  expect_equal(c(p$first0, p$slope0), unname(nlme::fixef(jaw_lme)), tolerance = 1e-4)
  covariance <- tcrossprod(c(1, p$link)) * p$first_sd^2 + diag(c(0, p$slope_sd^2))
  expect_equal(c(covariance), c(nlme::getVarCov(jaw_lme)), tolerance = 2e-3)
  expect_equal(AIC(jaw_fit), AIC(jaw_lme), tolerance = 1e-6)
})

test_that("effects, states and forecasts of a known series are nlme's; a new one draws afresh", {
  effects <- ranef(jaw_fit, seed = 1)
  expect_named(effects, c("series", "term", "estimate", "std.error", "conf.low", "conf.high"))
  own <- as.matrix(coef(jaw_lme))[as.character(unique(effects$series)), ]
  # A series' two effects are correlated, so each series counts as one square.
  z <- (effects$estimate - c(t(own))) / effects$std.error * sqrt(4000)
  expect_lt(mean(z^2), 1 + 4 * sqrt(2 / nrow(own)))
  expect_s3_class(plot(effects), "ggplot")
  expect_identical(unique(sde_states(jaw_fit, draws = 100)$state), "x")

  later <- data.frame(Subject = c("M01", "new", "new"), time = c(10, 0, 10))
  forecast <- predict(jaw_fit, newdata = later, seed = 1)
  x <- forecast[forecast$variable == "x", ]
  means <- c(own["M01", ] %*% c(1, 10), cbind(1, c(0, 10)) %*% nlme::fixef(jaw_lme))
  expect_lt(max(abs(x$estimate - means) / x$std.error), 4 / sqrt(10000))
  spread <- sqrt(c(c(1, 10) %*% nlme::getVarCov(jaw_lme) %*% c(1, 10)))
  expect_lt(abs(x$std.error[3] / spread - 1), 4 / sqrt(2 * 10000))
  expect_s3_class(ggplot2::ggplot_build(plot(forecast)), "ggplot_built")
  expect_s3_class(ggplot2::ggplot_build(plot(forecast, series = "new")), "ggplot_built")

  firsts <- simulate(jaw_fit, nsim = 200, seed = 1)
  firsts <- firsts$x[firsts$time == 0 & firsts$Subject == "M10"]
  expect_lt(abs(mean(firsts) - coef(jaw_fit)[["first0"]]), 4 * sd(firsts) / sqrt(200))
})

test_that("short binary series get the exact maximum, where Laplace's approximation is far off", {
  model <- sde_model(
    dx ~ trend * dt, y ~ dbinom(1, plogis(x)), x ~ own, c(trend = 0.5, mean = -0.5, spread = 2.5),
    lower = c(spread = 0), random = own ~ dnorm(mean, spread)
  )
  data <- simulate_panel(model, 300, 0:2)
  conditional <- function(p) {
    function(rows, z) {
      logits <- outer(p$trend * rows$time, p$mean + p$spread * z, `+`)
      colSums(plogis((2 * rows$y - 1) * logits, log.p = TRUE))
    }
  }
  # Series with the same answers have the same likelihood.
  patterns <- tapply(data$y, data$site, paste, collapse = "")
  distinct <- lapply(match(sort(unique(patterns)), patterns), function(i) data[data$site == i, ])
  total <- function(of) sum(table(patterns) * vapply(distinct, of, 1))
  exact <- function(p) total(function(rows) marginal_loglik(rows, conditional(p)))
  fit <- ubmsa(model, data, series = "site", seed = 1, threads = 1)
  expect_exact_fit(fit, exact)
  height <- logLik(fit, threads = 1, tolerance = 0.05)
  expect_lt(abs(height - exact(as.list(coef(fit)))), 4 * attr(height, "mc.error"))

  laplace <- function(p) {
    total(function(rows) {
      joint <- function(z) conditional(as.list(p))(rows, z) + dnorm(z, log = TRUE)
      top <- optimize(joint, c(-7, 7), maximum = TRUE, tol = 1e-10)
      bend <- sum(c(-1, 2, -1) * joint(top$maximum + c(-1, 0, 1) / 100)) * 1e4
      top$objective + log(2 * pi / bend) / 2
    })
  }
  rough <- optim(coef(fit), laplace, control = list(fnscale = -1))$par
  expect_gt(max(abs(rough - coef(fit)) / fit$std.error), 0.5)
})

test_that("an effect may set the noise and the initial law, of a state that is read exactly", {
  model <- sde_model(
    dx ~ -rate * x * dt + sigma * dW, y ~ x, x ~ dnorm(0, sigma / sqrt(2 * rate)),
    c(rate = 0.7, typical = 1, spread = 0.5),
    lower = c(rate = 0, typical = 0, spread = 0), random = sigma ~ dlnorm(log(typical), spread)
  )
  data <- simulate_panel(model, 25, 0:11 / 2)
  fit <- loose_fit(model, data, series = "site")
  conditional <- function(p) {
    function(rows, z) {
      decay <- c(0, exp(-p$rate * diff(rows$time)))
      sds <- outer(sqrt((1 - decay^2) / (2 * p$rate)), p$typical * exp(p$spread * z))
      colSums(dnorm(sds * 0 + rows$y, decay * c(0, head(rows$y, -1)), sds, log = TRUE))
    }
  }
  exact <- function(p) marginal_loglik(data, conditional(p), seq(-6, 6, by = 0.1))
  expect_exact_fit(fit, exact)

  z <- seq(-6, 6, by = 0.01)
  p <- as.list(coef(fit))
  weights <- exp(conditional(p)(data[data$site == 1, ], z)) * dnorm(z)
  found <- ranef(fit, draws = 2000, seed = 1)[1, ]
  wanted <- weighted.mean(p$typical * exp(p$spread * z), weights)
  expect_lt(abs(found$estimate - wanted), 4 * 2 * found$std.error / sqrt(2000))
  expect_lt(abs(sd(residuals(fit, draws = 1000, seed = 1)$residual) - 1), 4 / sqrt(2 * 300))
})

test_that("an effect may multiply a hidden state, its noise or its reading's error", {
  for (name in c("rate", "sigma", "tau")) {
    # With a random error of 0.5 the standard errors would vary by 12% over seeds, and not by 3%.
    usual <- list(rate = 0.4, mean = 0, sigma = 1, tau = if (name == "tau") 1.5 else 0.5)
    model <- ou_model(random = name)
    truth <- c(usual[names(usual) != name], usual[name], 0.5)
    names(truth)[4:5] <- paste0(name, c("_typical", "_spread"))
    data <- simulate_panel(model, 20, 1:15, parameters = unlist(truth))
    exact <- function(p) {
      marginal_loglik(data, function(rows, z) {
        p[[name]] <- p[[names(truth)[4]]] * exp(p[[names(truth)[5]]] * z)
        mean <- total <- 0
        variance <- stationary <- p$sigma^2 / (2 * p$rate)
        for (y in rows$y) {
          total <- total + dnorm(y, mean, sqrt(variance + p$tau^2), log = TRUE)
          gain <- variance / (variance + p$tau^2)
          mean <- exp(-p$rate) * (mean + gain * (y - mean))
          variance <- stationary + exp(-2 * p$rate) * ((1 - gain) * variance - stationary)
        }
        total
      })
    }
    found <- sde_loglik(model, data, unlist(truth), series = "site", tolerance = 0.1, seed = 1)
    expect_lt(abs(found$estimate - exact(truth)), 4 * found$mc.error)
    fit <- ubmsa(model, data, series = "site", fixed = unlist(truth[1:3]), seed = 1, threads = 1)
    expect_exact_fit(fit, function(p) exact(modifyList(truth, p)))
  }
})

test_that("a gamma effect with a covariate may set a fixed start of a nonlinear model", {
  model <- sde_model(
    dx ~ r * x * (1 - x / 100) * dt, y ~ dpois(x), x ~ founders, c(r = 0.5, density = 5, shape = 4),
    lower = c(x = 0, r = 0, density = 0, shape = 0),
    random = founders ~ dgamma(shape, shape / (density * area))
  )
  design <- data.frame(site = rep(1:20, each = 5), time = 0:4, area = rep(1:2, each = 5))
  data <- simulate(model, seed = 1, newdata = design, series = "site")
  fit <- loose_fit(model, data, series = "site")
  expect_exact_fit(fit, function(p) {
    marginal_loglik(data, nodes = seq(-6, 6, by = 0.1), function(rows, z) {
      starts <- qgamma(pnorm(z), p$shape, p$shape / (p$density * rows$area[1]))
      means <- 100 / (1 + outer(exp(-p$r * rows$time), 100 / starts - 1))
      colSums(dpois(0 * means + rows$y, means, log = TRUE))
    })
  })
  data$area[7] <- 3
  expect_model_error(ubmsa(model, data, series = "site"), "`area` varies within a series", "data")
})

test_that("a spread of zero is a boundary fit, and its test is said to be on a boundary", {
  plain <- gompertz_model("y", "lognormal")
  one <- simulate(plain, seed = 1, times = 1:25)[c("time", "y")]
  twins <- merge(data.frame(site = 1:4), one)
  pooled <- ubmsa(plain, twins, series = "site", fixed = c(tau = 0.2), seed = 1)
  expect_warning(
    mixed <- update(pooled, gompertz_model("y", "lognormal", random = "K")),
    "`K_spread` goes to 0.*prior",
    class = "sdebridge_warning_boundary"
  )
  expect_equal(coef(mixed), c(coef(pooled), 0), tolerance = 1e-3, ignore_attr = TRUE)
  expect_gt(mixed$conf.high[4], 0)
  expect_message(test <- anova(pooled, mixed), "boundary", class = "sdebridge_message_boundary")
  expect_identical(test$boundary, c(NA, TRUE))
  inner <- update(pooled, fixed = c(tau = 0.2, r = 2))
  expect_false(expect_silent(anova(inner, pooled))$boundary[2])
})

test_that("every constructor takes any of its parameters as random", {
  constructors <- list(
    ou_model, cir_model, logistic_model, gompertz_model, theta_logistic_model, random_walk_model,
    lotka_volterra_model, movement_model, surplus_production_model,
    function(...) sir_model(population = 1000, ...)
  )
  for (constructor in constructors) {
    for (name in names(constructor()$parameters)) {
      model <- constructor(random = name)
      is_added <- paste0(name, c("_typical", "_spread")) %in% names(model$parameters)
      expect_true(all(is_added) && any(grepl("Random", format(model))))
    }
  }
  model <- sir_model(population = 1000, random = "seen")
  shares <- simulate(model, 2000, 1, times = 0, parameters = c(seen_typical = 0.2))$logit_seen
  expect_lt(abs(mean(shares) - qlogis(0.2)), 4 * 0.3 / sqrt(2000))
  expect_model_error(gompertz_model(random = "k"), "Did you mean `K`", "argument")
})

test_that("effects that cannot be meant are refused by name", {
  with_effects <- function(random, ...) toy_model(dx ~ a * b * dt + s * dW, random = random, ...)
  expect_model_error(with_effects(a ~ dnorm(0, 1)), "`a` is both random and a parameter")
  expect_model_error(with_effects(x ~ dnorm(0, 1)), "`x` is both random and a state")
  expect_model_error(with_effects(b ~ 2), "needs a density")
  expect_model_error(with_effects(b ~ dpois(2)), "dpois")
  expect_model_error(with_effects(b ~ dnorm(x, 1)), "`b` cannot use `x`")
  expect_model_error(with_effects(c(b ~ dnorm(u, 1), u ~ dnorm(0, 1))), "`b` cannot use `u`")
  expect_model_error(with_effects(b ~ dnorm(0, 1), events = b ~ 0), "not a state")
  expect_model_error(ubmsa(growth, jaws), "`series` is\\s+needed", "argument")
  expect_model_error(ranef(fit_counts()), "no random quantities", "argument")
})

test_that("a rare particle with a rate too fast for its gap does not stop the filters", {
  model <- sde_model(
    list(dgut ~ -ka * gut * dt, dbody ~ (ka * gut - 0.1 * body) * dt), y ~ dnorm(body, 0.1),
    list(gut ~ 10, body ~ 0), c(spread = 1.4),
    random = ka ~ dlnorm(0, spread), lower = c(spread = 0)
  )
  rates <- qlnorm(ppoints(1e5), 0, 1.4)
  body <- 10 * rates / (rates - 0.1) * (exp(-2.4) - exp(-24 * rates))
  data <- data.frame(id = 1, time = c(24, 24.01), y = c(0.95, NA))
  found <- sde_loglik(model, data, series = "id", t0 = 0, tolerance = 0.005, seed = 1)
  expect_lt(abs(found$estimate - log(mean(dnorm(0.95, body, 0.1)))), 4 * found$mc.error)
})
