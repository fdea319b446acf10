# sdebridge, as a user calls it: its own start values, pilot and standard errors included.

# Needs meters.R and fit-rows.R, which lintr cannot see.
# nolint start: object_usage_linter.

fit_sdebridge <- function(case, tolerance, seeds) {
  loadNamespace("sdebridge")
  model <- timed(sdebridge::logistic_model(c("count1", "count2"), case$family))
  fit <- function(seed, tolerance) {
    coef(sdebridge::ubmsa(model$value, case$data, tolerance = tolerance, threads = 1, seed = seed))
  }
  # Each method has one untimed fit, in which R loads the code that it needs.
  fit(seed = 0, tolerance = 0.5)
  fits <- lapply(seeds, function(seed) fit_row(timed(fit(seed, tolerance)), tolerance))
  method_rows("sdebridge", case, fits, model$seconds)
}

# nolint end
