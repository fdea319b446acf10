# Fits to simulated panels with a random capacity: how often the 95% intervals cover the truth, and
# how time and memory grow with the number of series, beside glmmTMB.
#
#   Rscript inst/studies/panels.R coverage [panels]
#   Rscript inst/studies/panels.R scaling [series ...]
#
# Each writes a table to inst/studies/, which vignette("sites") shows.

library(sdebridge)

model <- gompertz_model("count", "poisson", random = "K")
truth <- c(r = 0.4, K_typical = 30, sigma = 0.3, K_spread = 0.6)

simulate_panel <- function(series, seed) {
  surveys <- expand.grid(time = 1:12, site = seq_len(series))
  simulate(model, seed = seed, newdata = surveys, series = "site", parameters = truth)
}

fit_panel <- function(counts, seed) {
  suppressWarnings(ubmsa(model, counts, series = "site", seed = seed, threads = 1))
}

coverage <- function(panels = 200) {
  covers <- vapply(seq_len(panels), FUN.VALUE = logical(length(truth)), function(seed) {
    fit <- fit_panel(simulate_panel(40, seed), seed)
    fit$conf.low <= truth[fit$term] & truth[fit$term] <= fit$conf.high
  })
  data.frame(term = rownames(covers), panels = panels, coverage = rowMeans(covers))
}

# On evenly spaced times, ar1() is the same model as ou(), and is the faster.
fit_glmmtmb <- function(counts, seed) {
  counts$year <- factor(counts$time)
  glmmTMB::glmmTMB(count ~ 1 + (1 | site) + ar1(year + 0 | site), counts, family = "poisson")
}

# In a forked process, so that its peak memory is its own.
measure <- function(fit, counts) {
  parallel::mccollect(parallel::mcparallel({
    seconds <- sum(system.time(fit(counts, 1))[1:2])
    peak <- grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)
    c(seconds = round(seconds, 2), megabytes = round(as.numeric(gsub("\\D", "", peak)) / 1024))
  }))[[1]]
}

scaling <- function(...) {
  sizes <- if (...length() > 0) c(...) else c(50, 500, 5000)
  methods <- list(sdebridge = fit_panel, glmmTMB = fit_glmmtmb)
  # Loading code is no part of a fit.
  for (fit in methods) fit(simulate_panel(10, 1), 1)
  cases <- expand.grid(method = names(methods), series = sizes, stringsAsFactors = FALSE)
  figures <- Map(function(method, series) {
    measure(methods[[method]], simulate_panel(series, 1))
  }, cases$method, cases$series)
  cbind(cases, do.call(rbind, unname(figures)))
}

arguments <- commandArgs(trailingOnly = TRUE)
study <- match.arg(arguments[1], c("coverage", "scaling"))
table <- do.call(study, as.list(as.numeric(arguments[-1])))
print(table, row.names = FALSE)
utils::write.csv(table, sprintf("inst/studies/panels-%s.csv", study), row.names = FALSE)
