test_that("`fixed` overrides `start`, which overrides the model, in the model's order", {
  model <- ou_model()
  expect_identical(resolve_parameters(model, NULL, NULL, NULL)$values, model$parameters)
  expect_identical(
    resolve_parameters(model, NULL, list(tau = 3, mean = 2L), c(tau = 0, rate = 4))[1:2],
    list(
      values = c(rate = 4, mean = 2, sigma = 1, tau = 0),
      free = c(rate = FALSE, mean = TRUE, sigma = TRUE, tau = FALSE)
    )
  )
})

test_that("bad values are refused by name", {
  refused <- function(pattern, ...) {
    expect_model_error(resolve_parameters(ou_model(), NULL, ...), pattern, "argument")
  }
  refused("`start` names `sigm`.*Did you mean `sigma`", start = c(sigm = 1))
  refused("`fixed` names `x`", fixed = c(x = 1))
  refused("needs a name", start = c(tau = 1, 2))
  refused("needs a name", fixed = "tau")
  refused("`tau` more than once", fixed = c(tau = 1, tau = 2))
  refused("`tau` must be one number", start = c(tau = NA))
  refused("`tau` must be one number", start = list(tau = 1:2))
  refused("`tau` must be one number", start = c(tau = "1"))
  refused("named vector", start = sum)
  refused("`tau > 0`", start = c(tau = -1))
  refused("`fixed` is -1", fixed = c(tau = -1))
  refused("must be finite", fixed = c(mean = Inf))
  refused("`parameters` names", start = c(z = 1), start_name = "parameters")
})
