# sdebridge beside TMB, on a stock assessment and on a drug's kinetics with random effects. With
# sdebridge, callr and TMB installed, on an idle machine:
#
#   Rscript inst/benchmark/applied.R [output folder] [--quick]
#
# It writes applied.csv and applied-machine.txt, by default in inst/benchmark/results. --quick only
# shows that everything runs.
#
# Both start from the same values. TMB's times have the taping, the search and the parameters'
# standard errors. They leave out compiling, likelihood intervals, any search for other peaks, and
# the work of solving the drug's equations by hand.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
stopifnot("Run this with Rscript." = length(script) == 1)
folder <- normalizePath(dirname(gsub("~+~", " ", script, fixed = TRUE)))
for (file in c("session.R", "children.R", "score.R")) {
  source(file.path(folder, file))
}
require_packages(c("sdebridge", "TMB", "callr"))
command <- read_command_line(folder)
seeds <- if (command$quick) 1 else 10

cases <- c("stock_case", "theophylline_case")
for_each_case <- function(name, ...) {
  files <- c("fit-rows.R", "fit-tmb.R", "applied-cases.R", "applied-fits.R")
  jobs <- lapply(cases, function(case) new_job(paste(case, name), files, name, case, ...)) # nolint
  run_jobs(jobs, folder) # nolint: object_usage_linter.
}

exact <- do.call(rbind, for_each_case("applied_exact", points = 100))
# Either of TMB's two libraries of derivatives may be the faster, so both are tried.
laplace_fits <- lapply(c("CppAD", "TMBad"), function(framework) {
  compiling <- new_job(
    paste("TMB, compiling with", framework), "fit-tmb.R", "compile_tmb",
    template = file.path(folder, "applied.cpp"), folder = tempfile(), framework = framework,
    flags = if (command$quick) "-O0 -g0" else "", safebounds = FALSE
  )
  compiled <- c(run_jobs(list(compiling), folder)[[1]], framework = framework)
  for_each_case("applied_tmb", seeds, compiled)
})
fits <- c(
  do.call(c, laplace_fits),
  for_each_case("applied_sdebridge", intervals = TRUE, seeds),
  for_each_case("applied_sdebridge", intervals = FALSE, seeds)
)

machine <- describe_machine(c("sdebridge", "TMB"))
writeLines(machine, file.path(command$output, "applied-machine.txt"))
save_table(score_methods(fits, exact), command$output, "applied.csv")
