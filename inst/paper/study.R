# The runs behind vignette("ou") and vignette("kangaroo"). With the package installed, and from the
# top of its sources:
#
#   Rscript inst/paper/study.R                                 # everything, on one core
#   Rscript inst/paper/study.R ou_defaults kangaroo_defaults   # the parts named
#
# Each part is saved in inst/paper/results as it finishes, with its processor time. Only those two
# parts depend on the package's own tuning. The others fix their settings, or measure what no tuning
# changes.

folder <- file.path("inst", "paper")
stopifnot("Run this from the top of the package's sources." = dir.exists(folder))
for (file in c("cases.R", "run-fits.R", "run-chains.R", "run-comparison.R")) {
  source(file.path(folder, file))
}

ou <- ou_case()
kangaroos <- kangaroo_case()
tolerances <- c(0.05, 0.01, 0.004)

parts <- alist(
  ou_renewal = renewal_rates(ou, particles = 10, sweeps = 500),
  ou_bias = level_bias(ou, chains = 4, iterations = 1000),
  # Without a bridge named, this model would be fitted exactly.
  ou_defaults = default_fits(ou, tolerances, seeds = 10, bridge = "trapezoid"),
  ou_paper = paper_pool(ou, size = 1000),
  kangaroo_renewal = renewal_rates(kangaroos, particles = 10, sweeps = 500),
  kangaroo_bias = level_bias(kangaroos, chains = 4, iterations = 500),
  kangaroo_comparison = comparison_errors(kangaroos, samples = 1200),
  kangaroo_longest = longest_run(kangaroos, level = 6),
  kangaroo_defaults = default_fits(kangaroos, tolerances, seeds = 10),
  kangaroo_paper = paper_pool(kangaroos, size = 600)
)

wanted <- commandArgs(trailingOnly = TRUE)
if (!all(wanted %in% names(parts))) {
  stop("The parts are: ", toString(names(parts)), call. = FALSE)
}
dir.create(file.path(folder, "results"), showWarnings = FALSE)
for (name in if (length(wanted) > 0) wanted else names(parts)) {
  seconds <- system.time(result <- eval(parts[[name]]))[["user.self"]]
  result$seconds <- seconds
  saveRDS(result, file.path(folder, "results", paste0(name, ".rds")), compress = "xz")
  message(name, ": ", round(seconds), " s")
}
