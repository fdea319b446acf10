# What .ci/sanitize runs: the core's work on threads and, under "address", the core's tests.

library(sdebridge)

model <- logistic_model(c("count1", "count2"))
# Instrumented code is tens of times slower, so every run is short.
control <- ubmsa_control(replicates = 12)
fit <- suppressWarnings(ubmsa(model, kangaroo, threads = 3, seed = 1, control = control))
estimate <- coef(fit)

# Each bridge, in coupled chains and in the ordinary filter.
controls <- list(
  list(bridge = "trapezoid", proposal = "blind"),
  list(bridge = "euler", backward = FALSE),
  list(bridge = "guided", auxiliary = "linear"),
  list(bridge = "guided", auxiliary = "lognormal", proposal = "auxiliary"),
  list(bridge = "guided", auxiliary = list(slope = -1, intercept = 6), proposal = "auxiliary"),
  list(bridge = "girsanov")
)
short_run <- list(
  levels = c(3, 4), iterations = c(2, 4), replicates = 6, particles = 13, max_work = 1e6
)
for (settings in controls) {
  message("The ", settings$bridge, " bridge")
  control <- do.call(ubmsa_control, c(settings, short_run))
  # Runs this short warn that they are inaccurate.
  for (measure in list(sde_score, sde_loglik)) {
    suppressWarnings(measure(
      model, kangaroo[1:12, ], estimate,
      fixed = estimate["sigma"], threads = 3, seed = 1, control = control
    ))
  }
}

message("The smoothers, the filter and the simulator")
draws <- list(
  ccpf(model, kangaroo, estimate, level = 2, iterations = 5, seed = 1),
  sde_states(fit, "smoothed", draws = 100, seed = 1),
  sde_states(fit, "filtered", draws = 100, seed = 1),
  simulate(fit, nsim = 11, seed = 1)
)

message("A start that is far too fast")
fast <- estimate * c(100, 100, 10, 1)
fit <- ubmsa(model, kangaroo, fast, threads = 3, seed = 1, control = ubmsa_control(replicates = 4))

message("Many series, side by side in the lanes")
for (random in list(NULL, "r")) {
  panel <- gompertz_model("y", "poisson", random = random)
  surveys <- expand.grid(time = 1:10, site = 1:if (is.null(random)) 600 else 40)
  counts <- simulate(panel, seed = 1, newdata = surveys, series = "site")[c("site", "time", "y")]
  suppressWarnings(sde_score(
    panel, counts, panel$parameters,
    series = "site", threads = 3, seed = 1, control = ubmsa_control(replicates = 2, max_work = 1e5)
  ))
}

message("The objective, on exact and on forward steps")
fit_simulated <- function(model, design, ...) {
  data <- simulate(model, seed = 1, newdata = design, ...)
  suppressWarnings(ubmsa(model, data, ..., tolerance = 0.5, threads = 3, seed = 1))
}
dosed <- sde_model(
  dx ~ -k * x * dt, y ~ dstudent(4, x, 0.3), x ~ 10, c(k0 = 0.3, spread = 0.3),
  lower = c(k0 = 0, spread = 0), random = k ~ dlnorm(log(k0), spread)
)
dying <- sde_model(
  dx ~ -k * x * dt + sqrt(x) * dW, y ~ dpois(x + 0.1), x ~ 8, c(k = 0.4),
  lower = c(x = 0, k = 0)
)
fits <- list(
  fit_simulated(dosed, expand.grid(time = 1:4, subject = 1:5), series = "subject"),
  fit_simulated(dying, data.frame(time = 0:9)),
  fit_simulated(random_walk_model("y", "lognormal"), data.frame(time = 1:15)),
  fit_simulated(movement_model(c("east", "north"), type = "ou"), data.frame(time = 1:20))
)
checks <- lapply(fits, residuals, seed = 1)

message("Failures in the pilot")
expect_refusal <- function(...) {
  testthat::expect_error(ubmsa(..., threads = 3, seed = 1), class = "sdebridge_error")
}
walk <- function(observation) sde_model(dx ~ s * dW, observation, x ~ 1, c(s = 1))
expect_refusal(walk(y ~ dnorm(0, x)), data.frame(time = 0:9, y = 0.1))
expect_refusal(
  sde_model(dx ~ -a * b * x * dt + dW, y ~ dnorm(x, 1), x ~ 1, c(a = 1, b = 1)),
  data.frame(time = 0:19, y = 3 * sin(0:19 / 2))
)
expect_refusal(walk(y ~ dpois(0 * x)), data.frame(time = 0:9, y = 1))

# The core's other tests take long averages over code that has run above.
tests <- c(
  address = "^core-(densities|formulas|gradients|kernels|validation)", thread = "^core-validation"
)[[commandArgs(trailingOnly = TRUE)]]
testthat::test_dir(
  "tests/testthat", tests,
  package = "sdebridge", load_package = "installed", reporter = "summary"
)
cat("The sanitizer found nothing.\n")
