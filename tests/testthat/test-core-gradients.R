# Two series with uneven gaps, ties, missing cells and a covariate; and one of a single row.
awkward_frame <- function() {
  data.frame(
    site = rep(c("a", "b", "c"), c(5, 3, 1)), time = c(0, 0.2, 0.2, 0.5, 0.55, 0.1, 0.3, 0.6, 0),
    u = c(0.5, 1.2, 1.2, 0.8, 1, 1.4, 0.3, 0.9, 1.1), y = c(1, 0.4, 0.6, NA, 1.2, NA, 0.8, 1, 0.7),
    n = c(2, NA, 1, NA, 0, 3, NA, 1, 4)
  )
}

gradient_models <- function() {
  seen <- list(y ~ dnorm(x + b * t, s), n ~ dpois(u * exp(a * x)))
  values <- c(a = 0.8, b = -0.3, s = 0.6)
  model <- function(dynamics, initial, ...) sde_model(dynamics, seen, initial, values, ...)
  list(
    seasonal = model(dx ~ (u * sin(3 * t) - a * x^3) * dt + s * u * dW, x ~ a + b * u),
    multiplicative = model(
      dx ~ a * (b - x) * dt + s * sqrt(1 + x^2 + t) * dW, x ~ dnorm(b * u, s),
      lower = c(s = 0), upper = c(b = 1)
    ),
    root = model(dx ~ a * (u - x) * dt + s * sqrt(x) * dW, x ~ 2 * a, lower = c(x = 0)),
    kinked = model(dx ~ (b * abs(x - 1) - pmax(x, a)) * dt + s * dW, x ~ 1),
    correlated = model(
      list(
        dx ~ x * (a - z) * dt + s * x * dW1 + b * x * dW2,
        dz ~ z * (1 - z) * (x + b) * dt + z * (1 - z) * (a * dW2 + s * dW3)
      ),
      list(x ~ dlnorm(b, s), z ~ a / 2),
      lower = c(x = 0, z = 0, a = 0), upper = c(z = 1, a = 2)
    ),
    entangled = model(
      list(
        dx ~ (z - a * x) * dt + s * (2 + sin(z)) * dW1 + b * w * dW2,
        dz ~ (b * x * w - z) * dt + a * dW2 + x / 4 * dW3,
        dw ~ (u - w) * dt + s * exp(b * x) * dW3 + b * dW4
      ),
      list(x ~ 1, z ~ dstudent(4, a), w ~ b)
    ),
    five = model(
      list(
        dx ~ (x2 - a * x) * dt + s * dW1, dx2 ~ (tanh(x3) - x2) * dt + b * dW1 + dW2,
        dx3 ~ (b * x4 - x3) * dt + a * dW3, dx4 ~ (x5 * x - x4) * dt + dW4 + s * dW2,
        dx5 ~ (u - a * x5) * dt + s * dW5 + b * dW3
      ),
      list(x ~ dnorm(a, 1), x2 ~ 0, x3 ~ b, x4 ~ dnorm(0, s), x5 ~ 1)
    )
  )
}

expect_gradients_at_levels <- function(case, levels, label) {
  n <- case$n_nodes
  # A Girsanov path holds states in place of noise.
  centre <- if (case$tuning$scheme == "girsanov") 0.8 else 0
  for (level in levels) {
    states <- matrix(stats::rnorm(n * case$n_states, 0.8, 0.1), n)
    noise <- matrix(stats::rnorm(n * case$n_states * (2^level - 1), centre, 0.1), n)
    expect_path_gradient(case, states, level, noise, paste(label, "at level", level))
  }
}

test_that("every bridge's gradients match finite differences", {
  withr::local_seed(1)
  models <- gradient_models()
  for (name in names(models)) {
    d <- length(models[[name]]$states)
    controls <- bridge_controls(list(slope = 0.3 - diag(d), intercept = 0.2))
    if (core_case(models[[name]], awkward_frame(), series = "site")$tuning$scheme == "euler") {
      controls$trapezoid <- NULL
    }
    if (name == "kinked") controls$linear <- NULL
    if (name == "five") controls[c("lognormal", "given")] <- NULL
    for (bridge in names(controls)) {
      t0 <- if (d %% 2 == 0) -0.2
      case <- core_case(models[[name]], awkward_frame(), controls[[bridge]], NULL, "site", t0)
      # Large guided bridges are slow to build. Level 2 has a first, a middle and a last step.
      levels <- if (d > 2 && controls[[bridge]]$bridge == "guided") 2 else 0:3
      expect_gradients_at_levels(case, levels, paste(name, "with", bridge))
    }
  }
})

test_that("gradients are right over many blocks of gaps, rows and series", {
  withr::local_seed(2)
  data <- data.frame(
    site = c(rep(0, 300), rep(1:300, each = 2)), time = c(sqrt(1:300), rep(c(0, 0.3), 300)),
    u = stats::runif(900, 0.5, 1), y = stats::rnorm(900), n = stats::rpois(900, 2)
  )
  case <- core_case(gradient_models()$seasonal, data, series = "site")
  expect_gradients_at_levels(case, 2, "A long path")
})

test_that("a path's density is Euler's, with covariates held and ties and series respected", {
  data <- awkward_frame()
  case <- core_case(gradient_models()$seasonal, data, ubmsa_control("euler"), series = "site")
  nodes <- unique(data[c("site", "time", "u")])
  is_start <- !duplicated(nodes$site)
  x <- ifelse(is_start, 0.8 - 0.3 * nodes$u, seq(0.2, 1.4, length.out = nrow(nodes)))

  to <- which(!is_start)
  from <- nodes[to - 1, ]
  gap <- nodes$time[to] - from$time
  drift <- from$u * sin(3 * from$time) - 0.8 * x[to - 1]^3
  at_rows <- x[cumsum(!duplicated(data[c("site", "time")]))]
  expected <- sum(
    stats::dnorm(x[to], x[to - 1] + drift * gap, 0.6 * from$u * sqrt(gap), log = TRUE),
    stats::dnorm(data$y, at_rows - 0.3 * data$time, 0.6, log = TRUE),
    stats::dpois(data$n, data$u * exp(0.8 * at_rows), log = TRUE),
    na.rm = TRUE
  )
  # What is handed over for a fixed start is ignored.
  expect_close(path_density(case, replace(x, is_start, 99))$log_density, expected, 1e-8)
})
