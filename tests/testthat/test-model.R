pair_model <- function(dynamics, ...) {
  sde_model(dynamics, y ~ dnorm(u + v), list(v ~ 0, u ~ 0), parameters = NULL, ...)
}

test_that("a model holds its parts as plain data", {
  model <- sde_model(
    list(du ~ -k * u * dt + dW10 + s * dW2, dv ~ rain * dW2),
    list(y ~ dpois(effort * exp(u)), z ~ log_density(-(z - v - t)^2)),
    list(v ~ depth, u ~ dnorm(0, s)),
    parameters = list(k = 1L, s = 2), lower = c(s = 0), upper = c(k = 5)
  )
  expect_identical(unclass(model)[names(model) != "equations"], list(
    format_version = 3L, states = c("u", "v"), noises = c("dW2", "dW10"), responses = c("y", "z"),
    covariates = c("rain", "effort", "depth"), parameters = c(k = 1, s = 2),
    lower = c(u = -Inf, v = -Inf, k = -Inf, s = 0), upper = c(u = Inf, v = Inf, k = 5, s = Inf),
    drift = list(u = quote(-k * u), v = 0),
    noise = list(u = list(dW2 = quote(s), dW10 = 1), v = list(dW2 = quote(rain), dW10 = 0)),
    observations = list(
      y = list(family = "poisson", arguments = list(lambda = quote(effort * exp(u)))),
      z = list(
        family = "custom",
        arguments = list(log_density = call("-", call("^", quote(z - v - t), 2)))
      )
    ),
    initial = list(
      u = list(family = "normal", arguments = list(mean = 0, sd = quote(s))),
      v = list(family = "fixed", arguments = list(value = quote(depth)))
    ),
    self_start = NULL
  ))
  expect_identical(model_columns(model), list(
    dynamics = "rain", initial = "depth", random = character(), events = character(),
    observations = list(y = "effort", z = character())
  ))
  expect_true(identical(unserialize(serialize(model, NULL)), model))
})

test_that("printing shows the equations, values, bounds and covariates", {
  model <- toy_model(
    observations = `the count` ~ dpois(effort * x), lower = c(x = 0, s = 0), upper = c(a = 0, s = 9)
  )
  expect_identical(format(model), c(
    "<sde_model>", "Dynamics:", "  dx ~ a * x * dt + s * dW",
    "Observations:", "  `the count` ~ dpois(effort * x)", "Initial:", "  x ~ 1",
    "Parameters:", "  a = -1, s = 1", "Bounds:", "  x > 0, a < 0, 0 < s < 9",
    "Covariates:", "  effort"
  ))
  expect_output(expect_invisible(print(model)), "Dynamics")
  expect_false("Parameters:" %in% format(pair_model(list(du ~ dW1, dv ~ dW2))))
})

test_that("names of R functions, and names with spaces or accents, are ordinary names", {
  names <- c("mean", "rate", "beta", "gamma", "c", "T", "exp")
  model <- sde_model(
    str2lang("`dmy x` ~ mean * rate * beta * gamma * c * T * dt + exp(exp) * dW"),
    `my y` ~ dnorm(mean = `my x`, sd = `{sd}`), `my x` ~ 0, stats::setNames(1:7, names)
  )
  expect_identical(model$states, "my x")
  expect_identical(model$covariates, "{sd}")

  skip_if_not(l10n_info()[["UTF-8"]])
  model <- toy_model(
    str2lang("dx ~ \u03c3 * dW"), str2lang("`d\u00e9bit` ~ dnorm(x)"),
    parameters = stats::setNames(1, "\u03c3")
  )
  expect_identical(c(model$responses, model$covariates), "d\u00e9bit")
})

test_that("clashing names are refused", {
  expect_model_error(toy_model(dt ~ dW, initial = t ~ 1), "cannot be called `t`")
  expect_model_error(toy_model(dW ~ dW1, initial = W ~ 1), "cannot be called `W`")
  for (name in c("dt", "dW3", "t", "pi")) {
    parameters <- stats::setNames(1:3, c("a", "s", name))
    expect_model_error(toy_model(parameters = parameters), paste0("`", name, "` is reserved"))
  }
  expect_model_error(toy_model(parameters = c(a = 1, s = 1, x = 1)), "a state and a parameter")
  expect_model_error(toy_model(observations = x ~ dnorm(x)), "a state and an observed column")
  expect_model_error(toy_model(observations = y ~ dnorm(x, dt)), "cannot use `dt`")
  expect_model_error(pair_model(list(du ~ dW1, dv ~ du * dt + dW2)), "cannot use `du`")
})

test_that("formulas must pair off with states and responses", {
  expect_model_error(sde_model(dx ~ dW, y ~ dnorm(x)), "needs `initial` and `parameters`")
  expect_model_error(toy_model("dx ~ dW"), "must be a formula")
  expect_model_error(toy_model(list()), "at least one")
  expect_model_error(toy_model(~dW), "one name on the left")
  expect_model_error(toy_model(observations = log(y) ~ dnorm(x)), "one name on the left")
  expect_model_error(toy_model(x ~ a * dt + s * dW), "`dx ~ ...`")
  expect_model_error(toy_model(list(dx ~ a * dW1, dz ~ s * dW2)), "`z` has no initial law")
  expect_model_error(toy_model(initial = X ~ 1), "Did you mean `x`")
  expect_model_error(toy_model(initial = x ~ dnorm(x)), "`x` cannot use `x`")
  expect_model_error(toy_model(observations = c(y ~ dnorm(x), y ~ dexp())), "more than one")
  expect_model_error(toy_model(dx ~ a * y * dt + s * dW), "`dx` cannot use `y`")
  expect_model_error(toy_model(initial = x ~ y), "`x` cannot use `y`")
  expect_model_error(toy_model(observations = c(z ~ dnorm(y), y ~ dnorm(x))), "`z` cannot use `y`")
})

test_that("parameters and bounds are checked", {
  expect_model_error(toy_model(parameters = c(1, 1)), "needs a name")
  expect_model_error(toy_model(parameters = c(a = NA, s = 1)), "`a` must be one number")
  expect_model_error(toy_model(parameters = c(a = Inf, s = 1)), "must be finite")
  expect_model_error(toy_model(dx ~ sigm * dW, parameters = c(sigma = 1)), "`sigma`.*`sigm`")
  expect_model_error(toy_model(lower = c(S = 0)), "Did you mean `s`")
  expect_model_error(toy_model(lower = c(s = 1)), "`s`, the start value is 1.*`s > 1`")
  expect_model_error(toy_model(lower = c(x = 2), upper = c(x = 2)), "not below")
  expect_model_error(toy_model(initial = x ~ -1, lower = c(x = 0)), "initial value is -1")
  expect_model_error(toy_model(initial = x ~ log(a)), "must be finite")
  expect_model_error(toy_model(observations = y ~ dnorm(x, a)), "`sd` must be above 0.*`lower`")
  expect_model_error(toy_model(observations = y ~ dbinom(x, 0.5)), "number of trials")
})

test_that("an initial law must cover its state's range", {
  expect_model_error(toy_model(initial = x ~ dgamma(2)), "`lower = c\\(x = 0\\)`")
  expect_model_error(toy_model(initial = x ~ dbeta(2, 2), lower = c(x = 0)), "upper = c\\(x = 1\\)")
  expect_no_error(toy_model(initial = x ~ dbeta(2, 2), lower = c(x = 0), upper = c(x = 1)))
})

test_that("jumps are allowed only where the gradient does not miss them", {
  expect_no_error(toy_model(dx ~ ifelse(t > 2 & !wet, a, x) * dt + s * dW))
  expect_no_error(toy_model(observations = y ~ dnorm(x > 0)))
  expect_model_error(toy_model(dx ~ a * (x > 0) * dt + s * dW), "jumps with `x`")
  expect_model_error(toy_model(dx ~ ifelse(t < a, s, 1) * dW), "jumps with `a`")
  expect_model_error(toy_model(dx ~ ifelse(x, a, 1) * dt + s * dW), "jumps with `x`")
  expect_model_error(toy_model(dx ~ (!a) * dt + s * dW), "jumps with `a`")
  expect_model_error(toy_model(observations = y ~ dnorm(x > a)), "jumps with `a`")
  expect_model_error(toy_model(observations = y ~ dnorm(x > 0), initial = x ~ a), "jumps with `x`")
  expect_model_error(toy_model(initial = x ~ dnorm(a > 0)), "jumps with `a`")
})

test_that("`where` is written out, in any order, and a cycle or a clash is refused", {
  define <- function(where, dynamics = dx ~ drift * dt + s * dW) toy_model(dynamics, where = where)
  model <- define(list(drift ~ a * growth, growth ~ x + 1))
  expect_identical(model$drift, toy_model(dx ~ a * (x + 1) * dt + s * dW)$drift)
  expect_output(print(model), "Where:\n  drift ~ a * growth", fixed = TRUE)
  expect_model_error(define(list(drift ~ a * b, b ~ c, c ~ b)), "cycle: b uses c uses b")
  expect_model_error(define(list(drift ~ a, s ~ 1)), "`s` has another meaning|parameter `s`")
  expect_model_error(define(list(drift ~ a, spare ~ 1)), "No formula uses `spare`")
})

test_that("events and exact readings must be of states", {
  expect_model_error(toy_model(events = z ~ 0), "`z`, which is not a state")
  expect_model_error(toy_model(events = x ~ ifelse(x > 1, 0, x)), "jumps with `x`")
  expect_model_error(toy_model(observations = y ~ s), "neither a density nor the name of a state")
  expect_model_error(toy_model(dx ~ a * s * dt, y ~ x), "No noise reaches `x`")
})

test_that("models past the limits are refused", {
  formulas <- function(pattern, n) lapply(sprintf(pattern, seq_len(n + 1)), str2lang)
  sum_of <- function(...) str2lang(paste("dx ~", paste(formulas(...), collapse = "+")))
  expect_model_error(toy_model(formulas("dx%d ~ dW", limits$states)), "states", "limit")
  expect_model_error(toy_model(sum_of("dW%d", limits$noises)), "increments", "limit")
  many <- stats::setNames(seq_len(limits$parameters + 1), formulas("p%d", limits$parameters))
  expect_model_error(toy_model(parameters = many), "parameters", "limit")
  columns <- formulas("y%1$d ~ dnorm(x, z%1$d)", limits$columns / 2)
  expect_model_error(toy_model(observations = columns), "columns", "limit")
})

test_that("a damaged model gives the package's own error", {
  model <- logistic_model("count")
  expect_identical(check_model(model), model)
  expect_model_error(check_model(logistic_model), "must be a model")
  expect_model_error(check_model(structure(1, class = "sde_model")), "damaged")

  paths <- c(as.list(names(model)), list(
    c("drift", "x"), c("noise", "x"), c("noise", "x", "dW"), c("observations", "count", "family"),
    c("observations", "count", "arguments", "mu"), c("initial", "x"), c("self_start", "rule")
  ))
  wrecks <- list(NULL, NA, "wreck", list(1), 1:2, sum, quote(stop()), quote(exp(1, 2)), quote(z))
  for (path in paths) {
    outcomes <- vapply(wrecks, function(wreck) {
      model[[path]] <- wreck
      outcome_of(check_model(model))
    }, "")
    expect_setequal(outcomes, "refused")
  }
  model$parameters[["r"]] <- -1
  expect_model_error(check_model(model), "outside its bounds")
})

test_that("a newer format is refused", {
  model <- toy_model()
  model$format_version <- current_format_version + 1L
  expect_model_error(check_model(model), "newer sdebridge", "format")
  expect_no_error(check_format_version(structure(data.frame(), format_version = 1L), "fit"))
  expect_model_error(check_format_version(list(), "checkpoint"), "checkpoint has no", "format")
})
