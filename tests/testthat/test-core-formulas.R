smooth_arities <- c(
  "+" = 2, "-" = 2, "*" = 2, "/" = 2, "+" = 2, "*" = 2, "^" = 2, "-" = 1,
  stats::setNames(rep(1, length(unary_functions)), names(unary_functions))
)
kinked_arities <- c(smooth_arities, pmin = 2, pmax = 2)

# The numbers are those that the simplifier has rules for, and one that it has none for.
random_formula <- function(names, arities = kinked_arities, depth = 4) {
  leaves <- c(rep(lapply(names, as.symbol), 4), list(0, 1, -1, 2, 0.5, 3, -2, 1.7))
  random_call(depth, leaves, arities)
}

# Where every step of R's own evaluation is of moderate size, so that rounding stays small.
is_tame <- function(expression, points) {
  tame <- lapply(expression_nodes(expression), function(node) {
    value <- suppressWarnings(eval(node, points))
    is_constant <- length(all.vars(node)) == 0
    is.finite(value) & abs(value) < 100 & (abs(value) > 1e-2 | is_constant)
  })
  rep_len(Reduce(`&`, tame), nrow(points))
}

# A formula that uses one of `needed`, and is tame at all the points.
tame_formula <- function(points, needed, ...) {
  repeat {
    expression <- random_formula(names(points), ...)
    is_useful <- is.call(expression) && any(needed %in% all.vars(expression))
    if (is_useful && all(is_tame(expression, points))) {
      return(expression)
    }
  }
}

test_that("random formulas give R's values and finite-difference derivatives", {
  withr::local_seed(1)
  points <- as.data.frame(lapply(c(x = 20, y = 20, z = 20), stats::runif, -1, 2.5))
  compared <- 0
  for (trial in 1:400) {
    expression <- random_formula(names(points))
    if (trial %% 4 == 0) {
      test <- call(sample(comparisons, 1), quote(x), quote(y))
      test <- call(sample(c("&", "|"), 1), test, quote(!z > 1))
      expression <- call("ifelse", test, expression, random_formula(names(points), depth = 2))
    }
    at <- points[is_tame(expression, points), ]
    if (nrow(at) < 2) next
    value <- function(at) rep_len(eval(expression, at), nrow(at))
    slopes <- vapply(names(at), function(name) {
      central_difference(function(step) value(replace(at, name, at[name] + step)), 1e-7)
    }, numeric(nrow(at)))
    actual <- kernel_values(expression, at, TRUE, sample(core_kernels(), 1))
    expect_close(actual[, 1], value(at), 1e-10, deparse1(expression))
    expect_close(actual[, -1], slopes, 1e-5, deparse1(expression))
    compared <- compared + 1
  }
  expect_gt(compared, 200)
})

test_that("random drifts, noises and observations give R's density and its derivatives", {
  withr::local_seed(2)
  data <- data.frame(time = c(0.3, 0.8, 1.2), u = c(0.6, 1.4, 0.9), y = c(0.2, 1.1, 0.7))
  x <- c(0.7, 1.3, 0.45)
  gaps <- diff(data$time)
  for (trial in 1:40) {
    values <- c(a = stats::runif(1, 0.2, 2), b = stats::runif(1, -2, -0.2))
    points <- data.frame(x = x, a = values[["a"]], b = values[["b"]], u = data$u, t = data$time)
    terms <- replicate(3, tame_formula(points, c("x", "a", "b"), depth = 3))
    is_positive <- trial %% 2 == 0
    model <- sde_model(
      eval(bquote(dx ~ .(terms[[1]]) * dt + .(terms[[2]]) * dW)),
      eval(bquote(y ~ dnorm(.(terms[[3]]), 2))), x ~ dnorm(a, b^2), values,
      lower = c(a = 0, x = if (is_positive) 0)
    )
    # Euler's density in working coordinates, of the end points and then the parameters.
    expected <- function(z) {
      natural <- if (is_positive) exp(z[1:3]) else z[1:3]
      at <- list(x = natural, a = exp(z[4]), b = z[5], u = data$u, t = data$time)
      term <- function(i) rep_len(eval(terms[[i]], at), 3)
      slope <- if (is_positive) natural else rep(1, 3)
      sd <- abs(term(2) / slope)[-3]
      drift <- (term(1) / slope)[-3] - is_positive * sd^2 / 2
      sum(
        stats::dnorm(diff(z[1:3]), drift * gaps, sd * sqrt(gaps), log = TRUE), log(slope[1]),
        stats::dnorm(data$y, term(3), 2, log = TRUE), stats::dnorm(natural[1], at$a, at$b^2, TRUE)
      )
    }
    # A fixed parameter is folded in as a number.
    fixed <- if (trial %% 3 == 0) values["b"]
    case <- core_case(model, data, ubmsa_control("euler"), fixed)
    if (core_describe(case$core)$square_root) next
    z <- c(if (is_positive) log(x) else x, log(values[["a"]]), values[["b"]])
    actual <- path_density(case, z[1:3])
    slopes <- c(state_gradient(actual), actual$parameters)
    label <- toString(terms)
    expect_close(actual$log_density, expected(z), 1e-6, label)
    expect_close(slopes, numeric_gradient(expected, z)[seq_along(slopes)], 1e-4, label)
  }
})

test_that("a drift with lgamma() in it can be approximated, which takes its third derivative", {
  # Two ways to write log(abs(x)).
  drifts <- list(quote(lgamma(x + 1) - lgamma(x)), quote(log(x^2) / 2))
  for (x in c(-2.6, 0.3, 0.8, 40)) {
    logliks <- vapply(drifts, function(drift) {
      model <- toy_model(eval(bquote(dx ~ a * .(drift) * dt + s * dW)),
        initial = eval(bquote(x ~ .(x))), parameters = c(a = -0.1, s = 0.1)
      )
      case <- core_case(model, data.frame(time = 0:2 / 10, y = x))
      objective <- new_objective(case$core, case$problem, case$parameters, new_effort(1))
      objective_value(objective, case$parameters)
    }, 1)
    expect_equal(logliks[1], logliks[2], tolerance = 1e-9)
  }
})

test_that("random smooth drifts have the right second derivatives", {
  withr::local_seed(3)
  data <- data.frame(time = c(0.3, 0.31), u = 0.6, y = 1)
  x <- c(0.7, 0.75)
  points <- data.frame(x = x, a = 1.3, u = data$u, t = data$time)
  for (trial in 1:25) {
    drift <- tame_formula(points, "x", smooth_arities[names(smooth_arities) != "abs"], depth = 3)
    model <- sde_model(
      eval(bquote(dx ~ .(drift) * dt + dW)), y ~ dnorm(x, 1), x ~ dnorm(a, 1), c(a = 1.3)
    )
    expect_path_gradient(core_case(model, data), x, label = deparse1(drift))
  }
})

test_that("a branch that is not taken leaks nothing into the derivatives", {
  points <- data.frame(x = c(-1, 0, 4), y = 3)
  actual <- kernel_values(quote(ifelse(x > 0, y * sqrt(x) + log(x), y)), points, TRUE)
  expect_close(actual, cbind(c(3, 3, 6 + log(4)), c(0, 0, 1), c(1, 1, 2)), 1e-14)

  nested <- kernel_values(quote(ifelse(x > 0, y * ifelse(log(x) > 1, x, 2), y)), points, TRUE)
  expect_close(nested, cbind(c(3, 3, 12), c(0, 0, 3), c(1, 1, 4)), 1e-14)
})

test_that("nor does a term that random branches share, wherever none of them is taken", {
  withr::local_seed(2)
  points <- as.data.frame(lapply(c(x = 40, y = 40, z = 40), stats::runif, -1, 2))
  tests <- alist(x > 0, x > 1, y > 0, y > 1, z > 0.5)
  leaves <- alist(x, y, z, log(x), sqrt(y), log(x) * sqrt(y))
  branching <- function(depth) {
    if (depth == 0) {
      return(sample(leaves, 1)[[1]])
    }
    kind <- sample(c("ifelse", "+", "*", "pmax", "pmin"), 1, prob = c(6, 1, 1, 1, 1))
    parts <- lapply(1:2, function(i) branching(sample.int(depth, 1) - 1))
    as.call(c(as.symbol(kind), if (kind == "ifelse") sample(tests, 1), parts))
  }
  for (trial in 1:200) {
    expression <- branching(5)
    value <- function(at) suppressWarnings(eval(expression, at))
    at <- points[!is.na(value(points)), ]
    slopes <- vapply(names(at), function(name) {
      central_difference(function(step) value(replace(at, name, at[name] + step)), 1e-7)
    }, numeric(nrow(at)))
    expect_close(kernel_values(expression, at, TRUE)[, -1], slopes, 1e-5, deparse1(expression))
  }
})

test_that("a parameter of zero inside a branch has the right derivative", {
  model <- toy_model(dx ~ ifelse(u > 0, a * sin(x), 0) * dt + s * dW, parameters = c(a = 0, s = 1))
  expect_path_gradient(core_case(model, data.frame(time = 0:1, y = 1, u = 1)), c(1, 0.3))
})

test_that("a steep switch has finite derivatives far from its middle", {
  points <- data.frame(x = c(-1e4, -710, -30, 0, 30, 710, 1e4))
  expected <- cbind(stats::plogis(points$x), stats::dlogis(points$x))
  expect_close(kernel_values(quote(plogis(x)), points, TRUE), expected, 1e-14)

  model <- toy_model(dx ~ (a * plogis(100 * (x - 10)) - x) * dt + s * dW)
  expect_path_gradient(core_case(model, data.frame(time = 0:1, y = 1)), c(1, 0.3))
})

test_that("a covariate of zero under a power or a root has finite derivatives", {
  observations <- list(
    y ~ dnorm(x + 1 / (1 + (dose / s)^a), 1), y ~ dnorm(x + sqrt(dose * a), 1),
    y ~ dnorm((dose * exp(x))^a, 1)
  )
  for (observation in observations) {
    model <- toy_model(observations = observation, parameters = c(a = 0.7, s = 2))
    expect_path_gradient(core_case(model, data.frame(time = 0:1, y = 1, dose = 1:0)), c(1, 0.3))
  }
})

test_that("noise counts as additive only if it is, at every value of the state", {
  is_additive <- function(noise, ...) {
    dynamics <- eval(bquote(dx ~ a * dt + s * .(noise) * dW))
    model <- toy_model(dynamics, initial = x ~ 0.5, ...)
    core_describe(core_case(model, data.frame(time = 0:1, y = 1))$core)$additive_noise
  }
  expect_true(is_additive(quote(x), lower = c(x = 0)))
  expect_true(is_additive(quote(sqrt(x + 1)), lower = c(x = -1)))
  expect_true(is_additive(quote(2 - x), upper = c(x = 2)))
  expect_true(is_additive(quote(x * (1 - x)), lower = c(x = 0), upper = c(x = 1)))

  varying <- expression(
    1 + x^2, 1 + plogis(x - 40), 2 + tanh(x - 30), 1 + exp(-(x - 20)^2), sqrt(1 + (x / 1e6)^2),
    exp(x / 1e12)
  )
  for (noise in varying) {
    expect_false(is_additive(noise), label = deparse(noise))
  }
})
