abundances <- withr::with_seed(1, {
  logs <- matrix(rnorm(24, 3, 0.4), 8, dimnames = list(NULL, c("a", "b", "c")))
  replace(logs, c(2, 11, 12, 21), NA)
})
interacting <- c(
  drift_a = 1, drift_b = 2, drift_c = 0.5, b_a_a = -0.5, b_a_b = 0.2, b_b_a = -0.3, b_b_b = -0.4,
  b_c_b = 0.1, b_c_c = -0.3, sigma_a = 0.3, sigma_b_a = 0.1, sigma_b = 0.2, sigma_c_a = -0.1,
  sigma_c_b = 0.05, sigma_c = 0.25, tau_a = 0.1, tau_b = 0.2, tau_c = 0.3
)
slope <- rbind(c(-0.5, 0.2, 0), c(-0.3, -0.4, 0), c(0, 0.1, -0.3))
root <- rbind(c(0.3, 0, 0), c(0.1, 0.2, 0), c(-0.1, 0.05, 0.25))

test_that("linear interactions are the Kalman filter's, in logarithms or not", {
  exact <- kalman_loglik(time = 1:8, y = abundances, list(
    slope = slope, intercept = c(1, 2, 0.5), noise = root, sd = 1:3 / 10,
    mean = -solve(slope, c(1, 2, 0.5)), variance = lyapunov(slope, root)
  ))
  make <- function(family, absent) {
    community_model(colnames(abundances), family,
      noise = "correlated", errors = "separate", interactions = "linear", absent = absent,
      initial = "stationary"
    )
  }
  logs <- make("normal", slope == 0)
  expect_setequal(names(logs$parameters), names(interacting))
  expect_equal(loglik_of(logs, ts(abundances), interacting), exact)
  counts <- make("lognormal", c("b_a_c", "b_b_c", "b_c_a"))
  expect_equal(
    loglik_of(counts, ts(exp(abundances)), interacting), exact - sum(abundances, na.rm = TRUE)
  )

  logs$parameters[names(interacting)] <- interacting
  matrices <- lapply(community_matrices(logs), unname)
  expected <- list(interactions = slope, noise = tcrossprod(root), errors = diag(1:3 / 10)^2)
  expect_equal(matrices, expected)
  expect_match(format(logs), "^ +c +0 +b_c_b +b_c_c$", all = FALSE)
})

test_that("columns may share a state, with offsets and correlated errors", {
  values <- c(
    drift = 0.1, sigma = 0.2, tau_a = 0.5, link_b_a = 0.8, tau_b = 0.3, link_c_a = -0.5,
    link_c_b = 1.5, tau_c = 0.2, offset_c = 0.4, x0_north = 3, x0_south = 2.5
  )
  links <- solve(diag(3) - rbind(0, c(0.8, 0, 0), c(-0.5, 1.5, 0)))
  errors <- links %*% diag(c(0.5, 0.3, 0.2)^2) %*% t(links)
  shared <- outer(c(1, 2, 1), c(1, 2, 1), `==`)
  exact <- dense_loglik(
    c(t(abundances)), c(outer(c(3, 2.5, 3.4), 0.1 * 1:8, `+`)),
    outer(1:8, 1:8, pmin) %x% (0.04 * shared) + diag(8) %x% errors
  )
  make <- function(family) {
    community_model(colnames(abundances), family,
      states = c("north", "south", "north"), drift = "equal", noise = "equal", errors = "correlated"
    )
  }
  model <- make("normal")
  expect_equal(loglik_of(model, ts(abundances), values, t0 = 0), exact)
  model$parameters[names(values)] <- values
  expect_equal(unname(community_matrices(model)$errors), errors)
  values[c("x0_north", "x0_south")] <- exp(c(3, 2.5))
  expect_equal(
    loglik_of(make("lognormal"), ts(exp(abundances)), values, t0 = 0),
    exact - sum(abundances, na.rm = TRUE)
  )
})

test_that("Lotka-Volterra interactions follow the equations", {
  model <- community_model(c("n", "p"), "poisson",
    noise = "equal", interactions = "lotka_volterra", absent = diag(2) == 1
  )
  values <- c(drift_n = 1, drift_p = -0.8, b_n_p = -0.02, b_p_n = 0.01, x0_n = 150, x0_p = 40)
  path <- simulate(model, seed = 1, times = 0:6, parameters = values, fixed = c(sigma = 0))
  conserved <- with(path, 0.01 * latent_n - 0.8 * log(latent_n) + 0.02 * latent_p - log(latent_p))
  expect_lt(diff(range(conserved)), 1e-3)
  expect_gt(max(path$latent_p), 80)
})

test_that("groups share terms, and the start values suit the data", {
  model <- community_model(c("a", "b", "c"), drift = "zero", noise = c(c = "y", a = "x", b = "x"))
  expect_named(model$parameters, c("sigma_x", "sigma_y", "size", "x0_a", "x0_b", "x0_c"))
  expect_identical(diag(model$community$noise), c(a = "sigma_x", b = "sigma_x", c = "sigma_y"))

  for (interactions in c("none", "linear", "lotka_volterra")) {
    model <- community_model(c("a", "b"), states = c("s", "s"), interactions = interactions)
    counts <- ts(cbind(a = Nile * 100, b = Nile * 300))
    start <- pose_problem(model, counts, NULL, NULL, "time", NULL, NULL, NULL)$values
    expect_equal(start[c("x0_s", "offset_b")], c(x0_s = 112000, offset_b = log(3)))
    drift <- evaluate_expression(model$drift$s, c(start, s = 90000))
    expect_lt(abs(drift / 90000), 0.05)
  }
})

test_that("a fit gives its matrices, and readings with no error give the closed form", {
  stocks <- log(window(EuStockMarkets[, 1:2], end = 1992))
  model <- community_model(c("DAX", "SMI"), "normal", noise = "correlated", errors = "zero")
  fit <- fit_of(model, stocks)
  steps <- diff(stocks)
  expect_equal(
    community_matrices(fit)$noise, cov(steps) * (1 - 1 / nrow(steps)) * 260,
    tolerance = 1e-3
  )
})

test_that("a structure that makes no sense is refused", {
  refuse <- function(pattern, ...) {
    expect_model_error(community_model(c("a", "b"), ...), pattern, "argument")
  }
  refuse("Did you mean `separate`", noise = "seperate")
  refuse("a group for each of a, b", drift = c("x", "y", "z"))
  refuse("`states` must be", states = "one")
  refuse("`errors` must be one of", errors = "correlated")
  refuse("Poisson", "poisson", errors = "separate")
  refuse("needs some `interactions`", absent = "b_a_b")
  refuse("not an interaction", interactions = "linear", absent = "b_a_c")
  refuse("logical matrix", interactions = "linear", absent = diag(2))
  refuse("`initial` must be", initial = "stationary")
  refuse("`interactions` must be", "normal", interactions = "lotka_volterra")
  refuse("errors` of zero", "normal", c("s", "s"), errors = "zero")
  expect_model_error(community_matrices(ou_model()), "community_model", "argument")
})
