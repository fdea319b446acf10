sites <- data.frame(
  site = rep(c("a", "b", "c"), each = 4), time = c(1, 2, 4, 7),
  y = c(3, 9, 4, 6, 1, 2, 5, 2, 8, 7, 9, 12),
  rain = c(sin(1:11), NA), heat = cos(1:12), wet = c(0, 1, 1)
)
posed <- function(model, fixed = NULL, specific = NULL) {
  pose_problem(model, sites, NULL, fixed, "time", "site", NULL, NULL, specific = specific)
}
typed <- function(dynamics = dx ~ -k * x * dt + s * dW, observations = y ~ dnorm(x, tau),
                  initial = x ~ dnorm(0, 1), fixed = NULL, ...) {
  usual <- c(k = 1, s = 1, tau = 1, df = 5, zero = 0.1, theta = 1, b = 0, c = 0, m = 0)
  usual <- usual[names(usual) %in% variable_names(c(dynamics, observations, initial))]
  lower <- 0 * usual[usual > 0]
  posed(sde_model(dynamics, observations, initial, usual, lower, ...), fixed)
}
# Whether the smaller is "inside" the larger, on a "bound" of it, or "apart" from it.
relation <- function(small, large) {
  values <- if (share_design(small, large)) nesting_values(small, large)
  if (is.null(values)) {
    return("apart")
  }
  if (all(is_within_bounds(values[free_terms(large)], large$model))) "inside" else "bound"
}
expect_inside <- function(...) testthat::expect_identical(relation(...), "inside")
expect_on_bound <- function(...) testthat::expect_identical(relation(...), "bound")
expect_apart <- function(...) testthat::expect_identical(relation(...), "apart")

test_that("fits of one model are nested by what is fixed, shared, specific and random", {
  shared <- posed(ou_model())
  random <- posed(ou_model(random = "mean"))
  specific <- posed(ou_model(), specific = "mean")
  centred <- posed(ou_model(), c(mean = 0))
  expect_inside(centred, shared)
  expect_on_bound(posed(ou_model(), c(tau = 0)), shared)
  expect_inside(shared, specific)
  expect_on_bound(shared, random)
  expect_on_bound(centred, posed(ou_model(random = "mean"), c(mean_typical = 0)))
  expect_on_bound(random, posed(ou_model(random = c("rate", "mean"))))
  expect_inside(random, posed(ou_model(random = "mean"), specific = "tau"))
  expect_inside(posed(ou_model(random = "mean"), c(mean_spread = 0)), specific)
  seen <- function(...) posed(sir_model(population = 100, ...))
  expect_on_bound(seen(), seen(random = "seen"))

  expect_apart(random, specific)
  expect_apart(specific, posed(ou_model(random = c("mean", "rate", "tau"))))
  expect_apart(specific, posed(ou_model(), specific = c("rate", "tau")))
  expect_apart(random, posed(ou_model(random = c("rate", "sigma"))))
  expect_apart(centred, posed(ou_model(random = "mean"), c(mean_typical = 1)))
  expect_apart(shared, posed(ou_model(), c(tau = 1), "mean"))
  expect_apart(shared, posed(ou_model(), c("mean[a]" = 1), "mean"))
})

test_that("different models are nested if some values make the larger the smaller", {
  plain <- typed()
  rain <- typed(dx ~ (b * rain - k * x) * dt + s * dW)
  expect_inside(plain, rain)
  expect_on_bound(plain, typed(dx ~ -k * x * dt + s * dW1 + theta * dW2))
  expect_inside(plain, typed(dx ~ -ifelse(wet, k, theta) * x * dt + s * dW))
  expect_inside(plain, typed(observations = y ~ dnorm(theta * x + b, tau)))
  expect_on_bound(plain, typed(observations = y ~ dstudent(df, x, tau)))
  expect_on_bound(typed(observations = y ~ x), plain)
  expect_on_bound(typed(initial = x ~ m), typed(initial = x ~ dnorm(m, theta)))
  expect_on_bound(typed(dx ~ -k * x * dt), plain)
  driven <- typed(
    list(dx ~ (b * z - k * x) * dt + s * dW2, dz ~ dW1),
    initial = list(x ~ dnorm(0, 1), z ~ 0)
  )
  expect_inside(plain, driven)
  counts <- typed(observations = y ~ dpois(exp(x)))
  expect_on_bound(counts, typed(observations = y ~ dzinbinom(df, exp(x), zero)))
  trials <- function(law) typed(observations = eval(bquote(y ~ .(substitute(law)))))
  expect_on_bound(trials(dbinom(20, plogis(x))), trials(dbetabinom(20, plogis(x), theta)))
  expect_on_bound(posed(gompertz_model("y", "poisson")), posed(gompertz_model()))

  expect_apart(rain, typed(dx ~ (b * heat + c * wet - k * x) * dt + s * dW))
  expect_apart(rain, typed(dx ~ (b * rain + c - k * x) * dt + s * dW, fixed = c(b = 1)))
  expect_apart(plain, typed(dx ~ (b - k * pmin(x, 100)) * dt + s * dW))
  expect_apart(plain, typed(observations = y ~ dlnorm(x + b, tau)))
  expect_apart(plain, typed(observations = y ~ dnbinom(tau, mu = exp(x + b))))
  expect_apart(typed(observations = y ~ x), counts)
  expect_apart(plain, typed(initial = x ~ dnorm(m, 2)))
  expect_apart(posed(gompertz_model("y", "poisson")), posed(logistic_model()))
})

test_that("anova() refuses a random mean against one for each series", {
  fit <- function(...) suppressWarnings(ubmsa(..., sites, series = "site", seed = 1, threads = 1))
  random <- fit(ou_model(random = "mean"))
  expect_model_error(anova(random, fit(ou_model(), specific = "mean")), "are not nested", "nesting")
})
