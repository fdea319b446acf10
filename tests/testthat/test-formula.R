test_that("conveniences are rewritten in the core's language", {
  expect_identical(canonical_expression(quote(+(a + (1L)))), quote(a + 1))
  expect_identical(canonical_expression(quote(pi * TRUE)), call("*", pi, 1))
  expect_identical(canonical_expression(quote(pmin(a, b, 2))), quote(pmin(pmin(a, b), 2)))
  expect_identical(canonical_expression(quote(log(base = b, a))), quote(log(a) / log(b)))
  expect_identical(canonical_expression(quote(stats::plogis(q = a))), quote(plogis(a)))
  expect_identical(
    canonical_expression(quote(ifelse(no = 1, a, b))), quote(ifelse(a != 0, b, 1))
  )
})

test_that("random expressions keep R's own value", {
  withr::local_seed(1)
  arities <- c(
    "+" = 2, "+" = 1, "-" = 2, "-" = 1, "*" = 2, "/" = 2, "^" = 2, "(" = 1, "<" = 2, "&" = 2,
    "!" = 1, exp = 1, log = 1, log = 2, log2 = 1, log10 = 1, tan = 1, sqrt = 1, plogis = 1,
    pmax = 3, ifelse = 3
  )
  values <- list(a = 0.37, b = 1.9)
  for (i in 1:200) {
    expression <- random_call(3, list(quote(a), quote(b), quote(pi), 3L, 0.6), arities)
    canonical <- canonical_expression(expression)
    expect_true(is_canonical(canonical))
    expected <- as.double(suppressWarnings(eval(expression, values)))
    if (is.finite(expected)) {
      expect_equal(as.double(evaluate_expression(canonical, values)), expected)
    }
  }
})

test_that("any linear arrangement of differentials gives the coefficients that R finds", {
  arrangements <- expression(
    x * (a * dt + s * dW), dt * a - dW / 2, a * dt + s * dW - x * dt + dW * x,
    -(dt - (dW + dW2) * s) / a, 0 + s * dW, ifelse(t > 1, a * dt, 0) + dW,
    (a * dt + dW2) * x * s - (dW - dt) / x, ifelse(t < 1, dt + s * dW, s * dW - dW2)
  )
  values <- list(a = 0.3, s = 1.7, x = -2.1, t = 2)
  for (arrangement in arrangements) {
    terms <- parse_dynamics(arrangement)
    for (name in c("dt", "dW", "dW2")) {
      unit <- replace(list(dt = 0, dW = 0, dW2 = 0), name, 1)
      expect_equal(eval(coefficient(terms, name), values), eval(arrangement, c(values, unit)))
    }
  }
})

test_that("dynamics that are not linear in the differentials are refused", {
  expect_model_error(toy_model(dx ~ a * x + s * dW), "`a \\* x` has neither.*formula for `dx`")
  expect_model_error(toy_model(dx ~ a - x * dt + s * dW), "`a` has neither")
  expect_model_error(toy_model(dx ~ a * dt + s * dB), "`dB` is not a differential")
  expect_model_error(toy_model(dx ~ a * dt * s * dW), "multiplies `dt` by `dW`")
  expect_model_error(toy_model(dx ~ a * dt + s * sqrt(dt) * dW), "`sqrt\\(dt\\)` is not linear")
  expect_model_error(toy_model(dx ~ a / dt + s * dW), "not linear")
  expect_model_error(toy_model(dx ~ a * dt + s * dW^2), "not linear")
  expect_model_error(toy_model(dx ~ ifelse(dW, a, s) * dt), "not linear")
})

test_that("densities take their arguments as R's own do", {
  calls <- expression(
    dnorm(), dnorm(2), dnorm(sd = 3, 2), dnorm(s = 3), dlnorm(sdlog = 2), dpois(3),
    dnbinom(4, 0.3), dnbinom(mu = 2, 5), dbinom(prob = 0.2, 7), dgamma(2), dgamma(2, 3),
    dgamma(2, scale = 3), dbeta(shape2 = 2, 3), dexp(), dexp(2), dt(4)
  )
  for (call in calls) {
    law <- parse_observation(call)
    family <- density_families[[law$family]]
    expect_named(law$arguments, family$arguments)
    cdf <- match.fun(sub("^d", "p", as.character(call[[1]])))
    q <- c(0.4, 2)
    expect_equal(
      family$cdf(q, lapply(law$arguments, eval)), do.call(cdf, c(list(q), as.list(call)[-1]))
    )
  }
  expect_identical(
    parse_observation(quote((dstudent(4, scale = s)))),
    list(family = "student", arguments = list(df = 4, location = 0, scale = quote(s)))
  )
})

test_that("wrong densities and arguments are named", {
  observe <- function(formula) toy_model(observations = formula)
  expect_model_error(observe(y ~ dnrom(x, 1)), "Unknown density `dnrom\\(\\)`")
  expect_model_error(observe(y ~ rnorm(x, 1)), "Did you mean `dnorm`")
  expect_model_error(observe(y ~ Poisson(x)), "Did you mean `dpois`")
  expect_model_error(observe(y ~ dnorm(x, sigma = 1)), "no argument `sigma`.*`mean` and `sd`")
  expect_model_error(observe(y ~ dnorm(x, 1, log = TRUE)), "cannot take `log`")
  expect_model_error(observe(y ~ dnorm(y, x, 1)), "first argument")
  expect_model_error(observe(y ~ dnorm(y, x)), "first argument")
  expect_model_error(observe(y ~ dt(4, x)), "`ncp`.*dstudent")
  expect_model_error(observe(y ~ dnorm(sd = 1, sd = 2)), "repeated")
  expect_model_error(observe(y ~ dbeta(shape = 1, x)), "ambiguous")
  expect_model_error(observe(y ~ dpois(x, 1, 2)), "too many")
  expect_model_error(observe(y ~ dnbinom(mu = x)), "needs `size`")
  expect_model_error(observe(y ~ dnbinom(3, 0.5, mu = x)), "`prob` or `mu`, not both")
  expect_model_error(observe(y ~ dgamma(x, 1, scale = 2)), "`rate` or `scale`, not both")
  expect_model_error(observe(str2lang("y ~ dnorm(x, )")), "empty argument")
  expect_model_error(observe(y ~ 2 * x), "must be one density")
  expect_model_error(observe(y ~ dnorm(dexp(x))), "cannot be part of an expression")
  expect_model_error(toy_model(initial = x ~ dpois(3)), "cannot be an initial law")
  expect_model_error(toy_model(initial = x ~ log_density(-x^2)), "cannot be an initial law")
  expect_model_error(toy_model(initial = x ~ dunif(0, 1)), "Unknown density")
})

test_that("unknown functions and values are refused, and nothing is run", {
  path <- withr::local_tempfile()
  expect_model_error(toy_model(initial = bquote(x ~ file.create(.(path)))), "`file.create`")
  expect_false(file.exists(path))
  expect_model_error(toy_model(dx ~ a * dt + sqr(s) * dW), "Did you mean `sqrt`")
  expect_model_error(toy_model(dx ~ max(a, x) * dt + s * dW), "Use `pmax`")
  expect_model_error(toy_model(dx ~ a(1 - x) * dt + s * dW), "product needs")
  expect_model_error(toy_model(dx ~ "a" * dt + s * dW), "without quotes")
  expect_model_error(toy_model(dx ~ pmin(a, Inf) * dt + s * dW), "finite")
  expect_model_error(toy_model(dx ~ plogis(x, a) * dt + s * dW), "too many")
  expect_model_error(toy_model(dx ~ . * dt + s * dW), "cannot stand for")
})

test_that("formulas past the limits are refused, and those at the limits work", {
  nest <- function(name, times) Reduce(function(x, i) call(name, x), seq_len(times), quote(x))
  with_mean <- function(mean) toy_model(observations = call("~", quote(y), call("dnorm", mean)))
  expect_no_error(check_model(with_mean(nest("sin", limits$formula_depth - 2))))
  expect_model_error(with_mean(nest("sin", limits$formula_depth)), "nesting", "limit")
  expect_model_error(with_mean(nest("(", 1e4)), "nesting", "limit")
  # Each of these grows only when it is rewritten.
  expect_model_error(with_mean(nest("tan", 60)), "operations", "limit")
  expect_model_error(with_mean(as.call(c(quote(pmin), 1:1000))), "nesting", "limit")
  doubled <- Reduce(function(x, i) call("+", x, x), 1:13, quote(x))
  expect_model_error(with_mean(doubled), "operations", "limit")
})

test_that("random malformed formulas give only the package's own conditions", {
  withr::local_seed(2)
  leaves <- c(
    lapply(c("x", "a", "s", "y", "t", "dt", "dW", "dW2", "dx", "...", "{a}", "\u00e9 b"), as.name),
    list(0, 1, -2, 2L, NA, NaN, Inf, "text", TRUE, NULL, 1i, 1:3, sum, list(1), globalenv()),
    as.list(expression(function(x) x, (exp)(x), base::exp(x), a[, 1], stop())),
    list(str2lang("exp(, )"), str2lang("`(`(, )"), str2lang("`::`(, )(x)"))
  )
  names <- c(names(core_arities), names(conveniences), names(density_syntax), "~", "{", "$", "f")
  arities <- stats::setNames(rep(0:4, each = length(names)), rep(names, 5))
  sound <- list(
    dynamics = quote(dx ~ a * x * dt + s * exp(x) * dW),
    observations = quote(y ~ dnorm(x, sd = exp(a))), initial = quote(x ~ dnorm(a, 1))
  )
  damage <- function(node) {
    if (!is.call(node) || stats::runif(1) < 0.15) {
      return(random_call(sample(0:2, 1), leaves, arities))
    }
    parts <- as.list(node)
    at <- 1 + sample.int(length(parts) - 1, 1, prob = seq_along(parts[-1])^3)
    parts[at] <- list(damage(parts[[at]]))
    if (stats::runif(1) < 0.1) {
      names(parts) <- replace(character(length(parts)), at, sample(c("x", "sd", "log", "s"), 1))
    }
    as.call(parts)
  }
  outcomes <- vapply(1:300, function(i) {
    part <- sample(names(sound), 1)
    formulas <- replace(sound, part, list(damage(sound[[part]])))
    outcome_of(toy_model(formulas$dynamics, formulas$observations, formulas$initial))
  }, "")
  expect_setequal(outcomes, c("ok", "refused"))
})
