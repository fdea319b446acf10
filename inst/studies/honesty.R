# Is mc.error a true standard error? Over seeds, z = (estimate - exact) / mc.error should have a
# mean within 0.3 of 0, and a spread between 0.75 and 1.25.
#
#   Rscript inst/studies/honesty.R [seeds [case ...]]
#
# It uses the installed package, rewrites honesty.csv beside this file, and fails on a miss. With
# arguments it is a trial, which only prints.

folder <- dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
source(file.path(folder, "cases.R"))

# By default a linear Gaussian model is fitted exactly, with no simulation for z to judge. So the
# two species are given a bridge.
studies <- data.frame(
  case = c("kangaroo", "kangaroo", "pearson", "double_well", "two_species"),
  bridge = c("auto", "auto", "auto", "auto", "trapezoid"),
  tolerance = c(0.05, 0.01, 0.05, 0.05, 0.05),
  seeds = 150,
  # The second study has seeds of its own, so that it repeats none of the first's replicates.
  first_seed = c(1, 151, 1, 1, 1)
)

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) > 0) {
  studies$seeds <- as.integer(arguments[1])
  stopifnot("Give two seeds or more." = studies$seeds >= 2, arguments[-1] %in% studies$case)
  if (length(arguments) > 1) studies <- studies[studies$case %in% arguments[-1], ]
}

#' One row per parameter
#' @param study One row of `studies`.
#' @param case List of `model` and `data`.
#' @param exact Data frame of that case's exact answers.
run_study <- function(study, case, exact) {
  fits <- parallel::mclapply(study$first_seed - 1 + seq_len(study$seeds), function(seed) {
    sdebridge::ubmsa(case$model, case$data,
      tolerance = study$tolerance, intervals = FALSE, threads = 1, seed = seed,
      control = sdebridge::ubmsa_control(study$bridge)
    )
  }, mc.cores = if (.Platform$OS.type == "unix") parallelly::availableCores() else 1)
  exact <- exact[match(fits[[1]]$term, exact$term), ]
  errors <- sapply(fits, `[[`, "estimate") - exact$estimate
  z <- errors / sapply(fits, `[[`, "mc.error")
  data.frame(
    study[c("case", "tolerance", "seeds")],
    term = exact$term, mean = round(rowMeans(z), 2), spread = round(apply(z, 1, stats::sd), 2),
    largest = round(apply(abs(z), 1, max), 1),
    rmse = signif(sqrt(rowMeans(errors^2)) / exact$std.error, 2), row.names = NULL
  )
}

cases <- study_cases(folder)
exact <- utils::read.csv(file.path(folder, "exact.csv"))
results <- do.call(rbind, lapply(seq_len(nrow(studies)), function(i) {
  name <- studies$case[i]
  print(run_study(studies[i, ], cases[[name]], exact[exact$case == name, ]), row.names = FALSE)
}))
if (length(arguments) == 0) {
  utils::write.csv(results, file.path(folder, "honesty.csv"), row.names = FALSE, quote = FALSE)
  stopifnot(abs(results$mean) <= 0.3, results$spread >= 0.75, results$spread <= 1.25)
}
