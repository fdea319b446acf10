# sdebridge beside pomp's mif2 and TMB's Laplace approximation: error against processor time.
# With sdebridge, callr, pomp and TMB installed:
#
#   Rscript inst/benchmark/peers.R [output folder] [--quick]
#
# It takes about six minutes on two cores, and writes peers.csv, peers-exact.csv, peers-machine.txt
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

# pomp's smaller runs are read off the trace of its longest.
design <- list(
  seeds = 20,
  sdebridge = expand.grid(
    case = c("kangaroo", "low_count"), tolerance = c(0.05, 0.01), stringsAsFactors = FALSE
  ),
  pomp = data.frame(
    case = c("kangaroo", "low_count", "low_count", "kangaroo", "kangaroo"),
    particles = c(5000, 2000, 500, 2000, 500), iterations = c(25, 25, 50, 25, 50)
  ),
  tmb = list(steps = c(1, 4, 16, 64), flags = "")
)
if (command$quick) {
  design <- list(
    seeds = 2, sdebridge = design$sdebridge[1:2, ],
    pomp = transform(design$pomp[1:2, ], particles = 100, iterations = 5),
    tmb = list(steps = c(1, 4), flags = "-O0 -g0")
  )
}

cases <- list(kangaroo = kangaroo_case(), low_count = low_count_case())
exact <- do.call(rbind, unname(run_jobs(exact_jobs(cases), folder, at_once)))
# The longest jobs go first, so that both cores finish together.
fits <- run_jobs(
  c(
    pomp_jobs(cases, design$pomp, design$seeds),
    list(compiled = tmb_compile_job(folder, design$tmb)),
    rev(sdebridge_jobs(cases, design$sdebridge, design$seeds))
  ),
  folder, at_once
)
laplace_fits <- run_jobs(tmb_jobs(cases, design$tmb, design$seeds, fits$compiled), folder, at_once)
fits$compiled <- NULL
scores <- score_methods(c(fits, laplace_fits), exact)

write.csv(exact, file.path(command$output, "peers-exact.csv"), row.names = FALSE)
writeLines(describe_machine(packages), file.path(command$output, "peers-machine.txt"))
save_table(scores, command$output, "peers.csv")
ggplot2::ggsave(
  file.path(command$output, "peers.png"), plot_peers(scores),
  width = 8, height = 4.2, dpi = 120
)
