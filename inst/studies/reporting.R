# Do the intervals of derived quantities and of states cover, and is the posterior calibrated?
# Usage: Rscript reporting.R coverage|calibration [sets]. It writes reporting-<part>.csv here.
library(sdebridge)
arguments <- commandArgs(trailingOnly = TRUE)
part <- match.arg(arguments[1], c("coverage", "calibration"))
sets <- as.integer(c(arguments[-1], 200)[1])

quiet_fit <- function(...) suppressWarnings(ubmsa(..., intervals = FALSE, threads = 1))

# One state, read with error; counts of a nonlinear population; and a hidden velocity.
designs <- list(
  ou = list(
    model = ou_model("y"), truth = c(rate = 0.5, mean = 2, sigma = 1, tau = 0.4), times = 1:100,
    derived = list(half_life ~ log(2) / rate, variance ~ sigma^2 / (2 * rate)),
    of_states = anomaly ~ x - mean
  ),
  logistic = list(
    model = logistic_model(c("y1", "y2")), truth = c(r = 1, b = 0.005, sigma = 0.4, size = 30),
    times = 1:40 / 2, derived = list(capacity ~ r / b, doubling ~ log(2) / r),
    of_states = status ~ b * x / r
  ),
  velocity = list(
    model = sde_model(
      list(dx ~ v * dt, dv ~ -beta * v * dt + sigma * dW), y ~ dnorm(x, tau),
      list(x ~ dnorm(0, 1), v ~ dnorm(0, 1)), c(beta = 0.5, sigma = 1, tau = 0.5),
      lower = c(beta = 0, sigma = 0, tau = 0)
    ),
    truth = c(beta = 0.5, sigma = 1, tau = 0.5), times = 1:60,
    derived = list(speed ~ sigma / sqrt(2 * beta), diffusion ~ sigma^2 / beta^2),
    of_states = goal ~ x + v / beta
  )
)

# Whether each interval holds the truth. States are judged at the last time.
cover_once <- function(design, seed) {
  data <- simulate(design$model, seed = seed, times = design$times, parameters = design$truth)
  fit <- quiet_fit(design$model, data, seed = seed)
  last <- c(as.list(design$truth), data[nrow(data), ])
  formulas <- c(design$derived, design$of_states)
  for (formula in formulas) last[[all.vars(formula)[1]]] <- eval(formula[[3]], last)
  holds <- function(table, names, kind) {
    truth <- unlist(last[names])
    data.frame(kind, quantity = names, covers = table$conf.low <= truth & truth <= table$conf.high)
  }
  states <- function(uncertainty, kind) {
    found <- sde_states(
      fit,
      times = max(design$times), draws = 1000, uncertainty = uncertainty,
      derived = design$of_states
    )
    holds(found, found$state, kind)
  }
  derived <- sde_derived(fit, design$derived, threads = 1)
  rbind(
    holds(derived, derived$term, "derived"), states(TRUE, "state"),
    states(FALSE, "state at the estimate")
  )
}

# Simulation-based calibration: the truth is drawn from the prior, so its rank is uniform.
# Each prior is lognormal, with this median and this standard deviation of the logarithm.
priors <- list(
  logistic = list(
    model = logistic_model(c("y1", "y2")), times = 1:20 / 2,
    laws = rbind(r = c(1, 0.3), b = c(0.005, 0.5), sigma = c(0.4, 0.3), size = c(20, 0.7))
  ),
  double_well = list(
    model = sde_model(
      dx ~ (a * x - x^3) * dt + sigma * dW, y ~ dnorm(x, tau), x ~ dnorm(0, 1),
      c(a = 1, sigma = 0.8, tau = 0.3),
      lower = c(a = 0, sigma = 0, tau = 0)
    ),
    times = 1:20 / 2, laws = rbind(a = c(1, 0.5), sigma = c(0.8, 0.3), tau = c(0.3, 0.4))
  )
)

rank_once <- function(design, seed) {
  laws <- design$laws
  truth <- withr::with_seed(seed, stats::rlnorm(nrow(laws), log(laws[, 1]), laws[, 2]))
  names(truth) <- rownames(laws)
  prior <- sprintf("%s ~ dlnorm(log(%g), %g)", rownames(laws), laws[, 1], laws[, 2])
  data <- simulate(design$model, seed = seed, times = design$times, parameters = truth)
  fit <- quiet_fit(design$model, data, prior = lapply(prior, stats::as.formula), seed = seed)
  draws <- posterior::as_draws_df(sde_posterior(fit, draws = 200, threads = 1))
  ranks <- vapply(names(truth), function(term) mean(draws[[term]] < truth[[term]]), 1)
  data.frame(quantity = names(truth), rank = ranks)
}

# Every set counts: an error stops the study, and warnings are counted.
over_sets <- function(design, once) {
  do.call(rbind, lapply(seq_len(sets), function(seed) {
    warned <- FALSE
    found <- withCallingHandlers(once(design, seed), warning = function(warning) {
      warned <<- TRUE
      invokeRestart("muffleWarning")
    })
    cbind(found, warned)
  }))
}

summarise <- list(
  coverage = function(design) {
    found <- over_sets(design, cover_once)
    stats::aggregate(cbind(coverage = covers, warned) ~ quantity + kind, found, mean)
  },
  calibration = function(design) {
    found <- over_sets(design, rank_once)
    do.call(rbind, lapply(split(found, found$quantity), function(each) {
      counts <- tabulate(pmin(floor(10 * each$rank), 9) + 1, 10)
      data.frame(
        quantity = each$quantity[1], coverage = mean(abs(each$rank - 0.5) < 0.475),
        mean_rank = mean(each$rank), uniform_p = stats::chisq.test(counts)$p.value,
        warned = mean(each$warned)
      )
    }))
  }
)[[part]]
chosen <- if (part == "coverage") designs else priors
results <- do.call(rbind, lapply(names(chosen), function(model) {
  found <- cbind(model, sets, summarise(chosen[[model]]))
  print(found, digits = 3, row.names = FALSE)
  found
}))
figures <- vapply(results, is.double, TRUE)
results[figures] <- round(results[figures], 3)
utils::write.csv(results, paste0("reporting-", part, ".csv"), row.names = FALSE)
