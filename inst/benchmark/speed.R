# How speed depends on threads, vector kernels and size, and how it compares with KFAS's on a linear
# model and JAGS's on a posterior. With sdebridge, callr, KFAS, posterior and rjags installed, on an
# idle machine:
#
#   Rscript inst/benchmark/speed.R [output folder] [--quick]
#
# It takes about six minutes, and writes speed.csv and speed-machine.txt, by default in
# inst/benchmark/results. --quick only shows that everything runs.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
stopifnot("Run this with Rscript." = length(script) == 1)
folder <- normalizePath(dirname(gsub("~+~", " ", script, fixed = TRUE)))
for (file in c("session.R", "children.R")) {
  source(file.path(folder, file))
}
require_packages(c("sdebridge", "callr", "KFAS", "posterior", "rjags"))
command <- read_command_line(folder)

design <- if (command$quick) {
  list(tolerance = 0.02, particle_steps = 2e6, rows = 100, species = 2)
} else {
  list(tolerance = 0.003, particle_steps = 1e7, rows = 10^(2:5), species = 12)
}

job <- function(name, ...) {
  new_job(paste(name, toString(list(...))), "speed-measures.R", name, ...) # nolint
}
jobs <- c(
  list(
    job("measure_threads", design$tolerance, min(max(design$rows), 1e4)),
    job("measure_kernels", particles = 16, level = 1, design$particle_steps),
    job("measure_kernels", particles = 128, level = 3, 4 * design$particle_steps)
  ),
  lapply(design$rows, function(rows) job("measure_counts", rows)),
  lapply(utils::head(design$rows, 3), function(rows) job("measure_linear", rows)),
  lapply(c("gompertz", "lotka"), function(growth) job("measure_food_web", design$species, growth)),
  list(job("measure_posterior"), job("measure_methods"))
)
measures <- do.call(rbind, run_jobs(jobs, folder))

machine <- describe_machine(c("sdebridge", "KFAS", "rjags"))
writeLines(machine, file.path(command$output, "speed-machine.txt"))
save_table(measures, command$output, "speed.csv")
