# sdebridge beside pomp's mif2 and TMB's Laplace approximation: error against processor time.
# With sdebridge, callr, pomp and TMB installed:
#
#   Rscript inst/benchmark/peers.R [output folder] [--quick]
#
# It takes about nine minutes on two cores, and writes peers.csv, peers-exact.csv, peers-machine.txt
# and peers.png, by default in inst/benchmark/results. --quick only shows that everything runs.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
stopifnot("Run this with Rscript." = length(script) == 1)
folder <- normalizePath(dirname(gsub("~+~", " ", script, fixed = TRUE)))
for (file in c("session.R", "children.R", "cases.R", "peers-jobs.R", "score.R", "plot-peers.R")) {
  source(file.path(folder, file))
}
packages <- c("sdebridge", "pomp", "TMB")
require_packages(c(packages, "callr"))
command <- read_command_line(folder)
at_once <- min(2, parallelly::availableCores())

# The counts of seeds are what fits the time. Tolerance 0.002 on the low counts would take minutes
# for each fit.
design <- list(
  sdebridge = data.frame(
    case = c("kangaroo", "kangaroo", "low_count", "kangaroo", "low_count"),
    tolerance = c(0.05, 0.01, 0.05, 0.002, 0.01),
    seeds = c(20, 20, 20, 10, 5)
  ),
  pomp = list(
    seeds = c(low_count = 3, kangaroo = 5), iterations = c(25, 50, 100, 200), particles = 5000
  ),
  tmb = list(steps = c(1, 4, 16, 64), repeats = 3, flags = "")
)
if (command$quick) {
  design <- list(
    sdebridge = transform(design$sdebridge[1:3, ], seeds = 2),
    pomp = list(seeds = c(low_count = 1, kangaroo = 2), iterations = c(2, 4), particles = 500),
    tmb = list(steps = c(1, 4), repeats = 1, flags = "-O0 -g0")
  )
}

cases <- list(kangaroo = kangaroo_case(), low_count = low_count_case())
exact <- do.call(rbind, unname(run_jobs(exact_jobs(cases), folder, at_once)))
# The longest jobs go first, so that both cores finish together.
fits <- run_jobs(
  c(
    pomp_jobs(cases, design$pomp), list(compiled = tmb_compile_job(folder, design$tmb)),
    rev(sdebridge_jobs(cases, design$sdebridge))
  ),
  folder, at_once
)
laplace_fits <- run_jobs(tmb_jobs(cases, design$tmb, fits$compiled), folder, at_once)
fits$compiled <- NULL
scores <- score_methods(c(fits, laplace_fits), exact)

write.csv(exact, file.path(command$output, "peers-exact.csv"), row.names = FALSE)
writeLines(describe_machine(packages), file.path(command$output, "peers-machine.txt"))
save_table(scores, command$output, "peers.csv")
ggplot2::ggsave(
  file.path(command$output, "peers.png"), plot_peers(scores),
  width = 8, height = 4.2, dpi = 120
)
