# sdebridge beside glmmTMB, on the Gompertz model for each of some series of counts. On an idle
# machine with both installed:
#
#   Rscript inst/benchmark/populations.R FOLDER [output folder]
#
# FOLDER has series.csv, with the columns id, time and y. Series that are not counts are left out.
# It writes populations.csv, by default in inst/benchmark/results.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
stopifnot("Run this with Rscript." = length(script) == 1)
folder <- normalizePath(dirname(gsub("~+~", " ", script, fixed = TRUE)))
for (file in c("session.R", "meters.R")) {
  source(file.path(folder, file))
}
require_packages(c("sdebridge", "glmmTMB"))
arguments <- commandArgs(trailingOnly = TRUE)
stopifnot("Name the folder of series." = length(arguments) %in% 1:2)

model <- sdebridge::gompertz_model("y")
# A fit this close to the higher of the two has reached the maximum.
allowed_loss <- 0.05

methods <- list(
  sdebridge = function(series) {
    stats::coef(sdebridge::ubmsa(model, series, seed = 1, threads = 1))
  },
  # Its time includes standard errors, but no likelihood intervals.
  glmmTMB = function(series) {
    frame <- data.frame(y = series$y, time = glmmTMB::numFactor(series$time), all = factor(1))
    fit <- glmmTMB::glmmTMB(y ~ ou(time + 0 | all), frame, family = glmmTMB::nbinom2)
    p <- exp(unname(fit$fit$par))
    c(r = p[4], K = p[1], sigma = p[3] * sqrt(2 * p[4]), size = p[2])
  }
)

# The true log-likelihood, just inside any bound.
true_loglik <- function(estimate, series) {
  inside <- pmin(pmax(estimate, 1e-8), 1e10)
  sdebridge::sde_loglik(model, series, inside, tolerance = 0.01, seed = 1, threads = 1)$estimate
}

compare <- function(series) {
  attempt <- function(code, otherwise) tryCatch(suppressWarnings(code), error = \(e) otherwise)
  fits <- lapply(methods, function(method) timed(attempt(method(series), NULL))) # nolint
  logliks <- vapply(fits, function(fit) attempt(true_loglik(fit$value, series), -Inf), 1)
  data.frame(
    method = names(methods), seconds = vapply(fits, `[[`, 1, "seconds"),
    reaches = logliks > max(logliks) - allowed_loss
  )
}

rows <- utils::read.csv(file.path(arguments[1], "series.csv"))
counts <- Filter(function(series) all(series$y == round(series$y)), split(rows, rows$id))
# R loads the code that each method needs.
invisible(compare(counts[[1]]))
results <- do.call(rbind, lapply(counts, compare))
summary <- do.call(rbind, lapply(split(results, results$method)[names(methods)], function(fits) {
  data.frame(
    method = fits$method[1], series = nrow(fits), median_seconds = stats::median(fits$seconds),
    total_seconds = sum(fits$seconds), at_maximum = sum(fits$reaches)
  )
}))
save_table(summary, c(arguments[-1], file.path(folder, "results"))[1], "populations.csv")
