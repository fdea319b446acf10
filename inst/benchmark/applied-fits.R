# The jobs of applied.R. Each takes the name of a function in applied-cases.R.

# Needs meters.R and fit-rows.R, which lintr cannot see.
# nolint start: object_usage_linter.

applied_exact <- function(make_case, points) {
  case <- do.call(make_case, list())
  loss <- function(logs, points) -case$loglik(as.list(exp(logs)), points)
  best <- nlminb(log(case$start), loss, points = points, control = list(rel.tol = 1e-9))
  finer <- loss(best$par, 1.5 * points)
  stopifnot(
    "The grid found no maximum." = best$convergence == 0,
    "A finer grid moves the exact answer." = abs(finer - best$objective) < 1e-3
  )
  errors <- sqrt(diag(solve(optimHess(best$par, loss, points = points))))
  data.frame(
    case = case$name, term = names(case$start), estimate = exp(best$par),
    std.error = exp(best$par) * errors, loglik = -best$objective, row.names = NULL
  )
}

# Each method has one untimed fit, in which R loads the code that it needs.
applied_sdebridge <- function(make_case, intervals, seeds) {
  loadNamespace("sdebridge")
  case <- do.call(make_case, list())
  model <- timed(case$model())
  fit <- function(seed) {
    coef(sdebridge::ubmsa(
      model$value, case$data, case$start,
      series = case$series, intervals = intervals, threads = 1, seed = seed
    ))[names(case$start)]
  }
  fit(0)
  setting <- if (intervals) "with intervals" else "without intervals"
  fits <- lapply(seq_len(seeds), function(seed) fit_row(timed(fit(seed)), setting))
  method_rows("sdebridge", case, fits, model$seconds)
}

applied_tmb <- function(make_case, repeats, compiled) {
  loadNamespace("TMB")
  dyn.load(compiled$library)
  case <- do.call(make_case, list())
  fit <- function(steps) {
    inputs <- case$inputs(steps)
    objective <- TMB::MakeADFun(
      c(inputs$data, name = case$name),
      list(log_parameters = log(case$start), hidden = inputs$hidden),
      random = "hidden", DLL = "applied", silent = TRUE
    )
    setNames(exp(laplace_maximum(objective)), names(case$start))
  }
  fit(case$steps[1])
  fits <- lapply(rep(case$steps, repeats), function(steps) {
    fit_row(timed(fit(steps)), paste0(compiled$framework, ", ", steps))
  })
  method_rows("TMB", case, fits, compiled$seconds)
}

# nolint end
