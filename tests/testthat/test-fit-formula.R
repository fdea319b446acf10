test_that("formula() gives what makes the model again", {
  models <- list(
    toy_model(observations = list(`wet mass` ~ dnorm(x, 1), n ~ dpois(exp(x)))),
    sir_model(population = 100, type = "incidence", random = "seen"), movement_model()
  )
  for (model in models) {
    formulas <- formula(model)
    again <- do.call(sde_model, c(
      split(formulas, names(formulas)), model[c("parameters", "lower", "upper")]
    ))
    expect_equal(model_expressions(again), model_expressions(model))
  }
  expect_equal(formula(models[[1]])$initial, x ~ 1, ignore_attr = ".Environment")
})

test_that("a fit gives its formulas and its call, which makes it again", {
  flows <- data.frame(time = 1:40, y = datasets::Nile[1:40])
  fit <- ubmsa(ou_model(), flows, seed = 1, threads = 1)
  expect_identical(formula(fit), formula(ou_model()))
  expect_identical(getCall(fit)$data, quote(flows))
  held <- update(fit, fixed = c(tau = 100))
  expect_identical(coef(eval(getCall(held))), coef(held))
})
