fixes <- withr::with_seed(1, data.frame(
  time = cumsum(rexp(12)), east = rnorm(12, 10, 2), north = rnorm(12, -5, 3),
  major = runif(12, 1, 3), minor = runif(12, 0.2, 1), direction = runif(12, 0, 180)
))
home <- c(centre_x = 10, centre_y = -5, sigma_x = 2, sigma_y = 3, rho = 0.6, range_time = 4)
home_covariance <- rbind(c(4, 3.6), c(3.6, 9))
lags <- abs(outer(fixes$time, fixes$time, `-`))
readings <- function(fixes) c(t(fixes[c("east", "north")]))

test_that("the home-range models have their autocorrelations", {
  ou <- exp(-lags / 4) %x% home_covariance
  model <- movement_model(c("east", "north"), type = "ou")
  exact <- dense_loglik(readings(fixes), c(10, -5), ou + diag(0.25, 24))
  expect_equal(loglik_of(model, fixes, c(home, tau = 0.5)), exact)

  ouf <- ((4 * exp(-lags / 4) - 0.3 * exp(-lags / 0.3)) / 3.7) %x% home_covariance
  model <- movement_model(c("east", "north"), errors = 0, type = "ouf")
  exact <- dense_loglik(readings(fixes), c(10, -5), ouf)
  expect_equal(loglik_of(model, fixes, c(home, persistence = 0.3 / 4)), exact)
})

test_that("an error ellipse is its covariance, even where a coordinate is missing", {
  covariance <- exp(-lags / 4) %x% home_covariance
  for (i in 1:12) {
    angle <- fixes$direction[i] * pi / 180
    turn <- cbind(c(sin(angle), cos(angle)), c(cos(angle), -sin(angle)))
    axes <- turn %*% diag(c(fixes$major[i], fixes$minor[i]))
    at <- 2 * i - 1:0
    covariance[at, at] <- covariance[at, at] + 1.5^2 * tcrossprod(axes) / 2
  }
  fixes$east[3] <- NA
  ellipse <- c("major", "minor", "direction")
  model <- movement_model(c("east", "north"), type = "ou", ellipse = ellipse)
  exact <- dense_loglik(readings(fixes), c(10, -5), covariance)
  expect_equal(loglik_of(model, fixes, c(home, tau = 1.5)), exact)
  expect_identical(direct_readers(model), c(east = "x", north = "y"))
  expect_error(movement_model("east", ellipse = c("a", "b", "c")), "two coordinates")
  expect_error(movement_model(errors = 2), "`errors` must be")
})

test_that("a home range is found from its own start values, in any unit", {
  model <- movement_model(c("east", "north"), type = "ouf")
  truth <- c(home, persistence = 0.125, tau = 0.1) * c(1e5, 1e5, 1e3, 1e3, 1, 3600, 1, 1e3)
  track <- simulate(model, seed = 1, times = 900 * 1:400, parameters = truth)
  fit <- fit_of(model, track)
  expect_lt(max(abs(coef(fit) - truth[fit$term]) / fit$std.error), 4)
})

test_that("a map shows the smoothed path, its regions and the fixes", {
  model <- movement_model(c("east", "north"), type = "ou")
  fit <- fit_of(model, fixes, fixed = c(home[-1], tau = 1))
  map <- plot(fit, "map", level = 0.8, draws = 1000)
  expect_equal(ggplot2::layer_data(map, 3)$x, fixes$east)

  # At the first fix, from the joint normal law.
  prior <- exp(-lags / 4) %x% home_covariance
  gain <- prior[1:2, ] %*% solve(prior + diag(24))
  centre <- c(coef(fit), -5)
  law <- prior[1:2, 1:2] - gain %*% prior[, 1:2]
  mean <- centre + c(gain %*% (readings(fixes) - centre))
  outline <- subset(ggplot2::layer_data(map, 1), group == 1)[c("x", "y")]
  radii <- sqrt(mahalanobis(outline, mean, law))
  radius <- sqrt(qchisq(0.8, 2))
  expect_lt(max(abs(radii - radius)), 4 * sqrt((1 + radius^2 / 2) / 1000))

  swapped <- plot(fit, "phase", states = c("y", "x"), draws = 100)
  expect_identical(swapped$labels$x, "north")
  expect_error(plot(fit, "phase", states = c("x", "v")), "not a state")
  expect_error(plot(fit_of(ou_model(), Nile), "map"), "needs two states")
})
