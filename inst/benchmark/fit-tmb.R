# TMB's Laplace approximation, on Euler steps of the log state. A fit is the taping, the search and
# the parameters' standard errors.

# Needs meters.R and fit-rows.R, which lintr cannot see.
# nolint start: object_usage_linter.

compile_tmb <- function(template, folder, ...) {
  loadNamespace("TMB")
  dir.create(folder)
  file.copy(template, folder)
  withr::local_dir(folder)
  seconds <- timed(TMB::compile(basename(template), ...))$seconds
  name <- tools::file_path_sans_ext(basename(template))
  list(library = file.path(folder, TMB::dynlib(name)), seconds = seconds)
}

laplace_maximum <- function(objective) {
  best <- nlminb(objective$par, objective$fn, objective$gr)
  # The other methods give no errors for the states, so TMB is spared most of their cost.
  report <- TMB::sdreport(objective, best$par, ignore.parm.uncertainty = TRUE)
  stopifnot("TMB found no maximum." = best$convergence == 0 && report$pdHess)
  best$par
}

laplace_estimate <- function(case, steps) {
  counts <- as.matrix(case$data[c("count1", "count2")])
  observed_at <- steps * (seq_len(nrow(counts)) - 1)
  step <- rep(diff(case$data$time) / steps, each = steps)
  path <- approx(observed_at, log(rowMeans(counts) + 0.5), seq(0, length(step)))$y
  objective <- TMB::MakeADFun(
    data = list(counts = counts, observed_at = observed_at, step = step),
    parameters = list(log_parameters = log(case$start), log_state = path),
    random = "log_state", DLL = "logistic", silent = TRUE
  )
  setNames(exp(laplace_maximum(objective)), names(case$start))
}

# The estimate is not random: the repeats only steady the time.
fit_tmb <- function(case, steps, repeats, compiled) {
  loadNamespace("TMB")
  dyn.load(compiled$library)
  laplace_estimate(case, steps)
  fits <- lapply(seq_len(repeats), function(i) fit_row(timed(laplace_estimate(case, steps)), steps))
  method_rows("TMB", case, fits, compiled$seconds)
}

# nolint end
