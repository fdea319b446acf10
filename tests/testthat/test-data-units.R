test_that("a covariate or a response with a unit is refused, since another table's may differ", {
  skip_if_not_installed("lubridate")
  skip_if_not_installed("units")
  millimetres <- function(x) units::set_units(x, "mm")
  for (with_unit in list(lubridate::dhours, lubridate::hours, millimetres)) {
    for (column in c("rain", "y")) {
      data <- covariate_frame()
      data[[column]] <- with_unit(1:5)
      expect_data_error(
        prepare_data(covariate_model(), data, series = "site"),
        paste0("`", column, "` of `data` .* class <", class(with_unit(1)), ">")
      )
    }
  }
})

test_that("update() keeps a `t0` whose order of day and month came from the data", {
  data <- data.frame(time = c("11/02/2020", "13/02/2020"), y = c(10, 12))
  model <- sde_model(dx ~ b * dt, y ~ dnorm(x, 1), x ~ 0, c(b = 2))
  fit <- ubmsa(model, data, t0 = "01/02/2020", time_unit = "days", threads = 1)
  expect_equal(coef(update(fit, threads = 1)), c(b = 1), tolerance = 1e-4)
})
