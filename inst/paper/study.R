# The runs behind vignette("ou") and vignette("kangaroo"). With the package installed, and from the
# top of its sources:
#
#   Rscript inst/paper/study.R all                             # about ten minutes of one core
#   Rscript inst/paper/study.R                                 # the parts not yet in the file
#   Rscript inst/paper/study.R ou_defaults kangaroo_defaults   # the parts named
#
# Each part is saved to inst/paper/results.rds as it finishes. Only those two parts depend on the
# package's own tuning. The others fix their settings, or measure what no tuning changes.

library(sdebridge)

sizes <- list(pool = 2048, fits = 20, chains = 4, iterations = 1000, sweeps = 500, samples = 1200)

ou <- list(
  name = "ou",
  model = sde_model(
    dx ~ a * x * dt + sigma * dW, y ~ dnorm(x, tau), x ~ 1,
    parameters = c(a = -0.3, sigma = 0.8, tau = 0.8), lower = c(sigma = 0, tau = 0)
  ),
  data = data.frame(time = 1:10, y = c(
    2.0345, 0.25421, 1.5521, 1.4869, 0.54337, 0.031725, -0.12617, -0.73437, -0.36071, -1.1397
  )),
  t0 = 0, start = c(a = -0.3, sigma = 0.8, tau = 0.8)
)
ou$exact <- ou_mle(ou$model, ou$data, t0 = 0)

# The exact answers are from a spectral grid filter, which has neither particles nor time steps.
kangaroos <- list(
  name = "kangaroo", model = logistic_model(c("count1", "count2")), data = kangaroo,
  start = c(r = 2, b = 2 / 522.8, sigma = 0.8, size = 10),
  exact = data.frame(
    term = c("r", "b", "sigma", "size"), estimate = c(1.257259, 0.002511184, 0.657033, 18.56409),
    std.error = c(0.76534, 0.0014203, 0.15471, 4.2971)
  ),
  point = c(r = 2.397, b = 0.004429, size = 17.631), fixed = c(sigma = 0.84),
  score = c(r = -1.9593, b = 660.428, size = 0.128298)
)

# Call one of the package's functions on a case.
run_on <- function(case, f, ...) f(case$model, case$data, t0 = case$t0, ...)

# The paper's estimate can be too noisy to have standard errors, which are not wanted here.
paper_fit <- function(case, ...) {
  suppressWarnings(run_on(case, ubmsa, threads = 1, ...), classes = "sdebridge_warning_flat")
}

# A row per replicate and a column per parameter.
value_matrix <- function(fit) {
  values <- replicates(fit)$value
  signif(matrix(values, ncol = nrow(fit), byrow = TRUE, dimnames = list(NULL, fit$term)), 5)
}

# Single estimators with the paper's settings.
paper_pool <- function(case) {
  control <- paper_control(case$name, replicates = sizes$pool)
  fit <- paper_fit(case, start = case$start, seed = 1, control = control)
  list(
    data = case$data, exact = case$exact, values = value_matrix(fit),
    cost = mean(replicates(fit)$cost)
  )
}

# Whole fits with the default settings, from the paper's start. Their cost includes the pilot's.
default_fits <- function(case) {
  fits <- lapply(seq_len(sizes$fits), function(seed) {
    run_on(case, ubmsa, start = case$start, threads = 1, seed = seed)
  })
  runs <- lapply(fits, sdebridge:::fit_run)
  first <- replicates(fits[[1]])
  list(
    values = do.call(rbind, lapply(fits, coef)),
    cost = mean(vapply(runs, sdebridge:::run_work, numeric(1))),
    settings = list(
      bridge = runs[[1]]$plan$engine$bridge, particles = runs[[1]]$plan$engine$setting$particles,
      levels = range(first$level), iterations = range(first$length),
      replicates = max(first$replicate)
    )
  )
}

chain_end <- function(chain) {
  last <- chain[chain$iteration == max(chain$iteration), ]
  stats::setNames(last$value, last$term)
}

# Where the longest and finest run that the paper allows ends.
longest_run <- function(case) {
  control <- paper_control(case$name)
  chain_end(run_on(
    case, msa,
    level = max(control$levels), iterations = max(control$iterations), start = case$start,
    seed = 1, control = control
  ))
}

# Each level's own maximiser less the exact one, in standard errors. NA if any chain diverges.
level_bias <- function(case) {
  auxiliary <- paper_control(case$name)$auxiliary
  measure <- function(bridge, level) {
    control <- ubmsa_control(bridge, auxiliary, cuts = FALSE)
    ends <- vapply(seq_len(sizes$chains), function(seed) {
      tryCatch(
        chain_end(run_on(case, msa, level, sizes$iterations, seed = seed, control = control)),
        sdebridge_error_diverged = function(error) NA * case$start
      )
    }, case$start)
    errors <- (ends - case$exact$estimate) / case$exact$std.error
    data.frame(
      bridge, level,
      term = case$exact$term, bias = unname(rowMeans(errors)),
      mc.error = unname(apply(errors, 1, stats::sd)) / sqrt(sizes$chains)
    )
  }
  grid <- expand.grid(level = 0:6, bridge = c("guided", "euler", "trapezoid"))
  table <- do.call(rbind, Map(measure, as.character(grid$bridge), grid$level, USE.NAMES = FALSE))
  list(table = table, chains = sizes$chains, iterations = sizes$iterations)
}

# The share of sweeps that change the state at each time.
renewal_rates <- function(case) {
  particles <- 10
  measure <- function(level, backward) {
    draws <- run_on(
      case, cpf, stats::setNames(case$exact$estimate, case$exact$term), level, sizes$sweeps,
      seed = level, control = paper_control(case$name, particles = particles, backward = backward)
    )
    rate <- tapply(draws$value, draws$time, function(value) mean(diff(value) != 0))
    data.frame(level, backward, time = case$data$time, rate = as.vector(rate))
  }
  grid <- expand.grid(level = 2:8, backward = c(TRUE, FALSE))
  table <- do.call(rbind, Map(measure, grid$level, grid$backward))
  list(table = table, particles = particles, sweeps = sizes$sweeps)
}

# The replicates of sde_score(), which itself returns only their mean.
score_samples <- function(case, control) {
  problem <- sdebridge:::pose_problem(
    case$model, case$data, case$point, case$fixed, "time", NULL, NULL, NULL
  )
  run <- sdebridge:::new_run(problem, control, "score", 0.05, 1, 1L)
  signif(sdebridge:::replicate_values(sdebridge:::work_off_run(run, 1L)), 5)
}

# The errors of the score and of the estimator, for the bridge and for Girsanov.
comparison <- function(case) {
  step <- paper_control("comparison")$step
  # The estimator's target: its two steps, taken with the true score.
  first <- case$point * exp(step * case$point * case$score)
  score <- run_on(case, sde_score, first, fixed = case$fixed, threads = 1, seed = 1)$estimate
  target <- first * exp(step / 2 * first * score)
  errors <- function(example, burn_in) {
    control <- paper_control(example, replicates = sizes$samples, burn_in = burn_in)
    fit <- paper_fit(case, start = case$point, fixed = case$fixed, seed = 2, control = control)
    less <- function(values, truth) {
      structure(signif(t(t(values) - truth), 3), dimnames = list(NULL, names(truth)))
    }
    list(
      method = if (example == "girsanov") "Girsanov" else "Bridge", burn_in = burn_in,
      score = less(score_samples(case, control), case$score),
      estimator = less(value_matrix(fit), target)
    )
  }
  Map(errors, c("comparison", "girsanov"), rep(c(0, 8), each = 2), USE.NAMES = FALSE)
}

parts <- alist(
  ou_paper = paper_pool(ou), ou_defaults = default_fits(ou), ou_bias = level_bias(ou),
  ou_renewal = renewal_rates(ou), kangaroo_paper = paper_pool(kangaroos),
  kangaroo_defaults = default_fits(kangaroos), kangaroo_longest = longest_run(kangaroos),
  kangaroo_bias = level_bias(kangaroos), kangaroo_renewal = renewal_rates(kangaroos),
  kangaroo_comparison = comparison(kangaroos)
)

run_parts <- function(wanted, file = "inst/paper/results.rds") {
  stopifnot("Run this from the top of the package's sources." = dir.exists(dirname(file)))
  results <- if (file.exists(file)) readRDS(file) else list()
  if (length(wanted) == 0) {
    wanted <- setdiff(names(parts), names(results))
  } else if (identical(wanted, "all")) {
    wanted <- names(parts)
  }
  if (!all(wanted %in% names(parts))) {
    stop("The parts are: ", toString(names(parts)), call. = FALSE)
  }
  for (name in wanted) {
    seconds <- system.time(results[[name]] <- eval(parts[[name]]))[["user.self"]]
    saveRDS(results, file, compress = "xz")
    message(name, ": ", round(seconds), " s")
  }
}

if (sys.nframe() == 0) {
  run_parts(commandArgs(trailingOnly = TRUE))
}
