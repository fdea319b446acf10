# How sdebridge's own speed depends on threads, vector kernels and the number of rows. With
# sdebridge and callr installed, on an idle machine:
#
#   Rscript inst/benchmark/speed.R [output folder] [--quick]
#
# It takes two or three minutes, and writes speed.csv and speed-machine.txt, by default in
# inst/benchmark/results. --quick only shows that everything runs.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
stopifnot("Run this with Rscript." = length(script) == 1)
folder <- normalizePath(dirname(gsub("~+~", " ", script, fixed = TRUE)))
for (file in c("session.R", "children.R")) {
  source(file.path(folder, file))
}
require_packages(c("sdebridge", "callr"))
command <- read_command_line(folder)

design <- if (command$quick) {
  list(
    tolerance = 0.02, particle_steps = 2e6, row_sweeps = 2e5, sweep_rows = c(100, 1000),
    fit_rows = 100
  )
} else {
  list(
    tolerance = 0.0015, particle_steps = 1e7, row_sweeps = 2e6, sweep_rows = 10^(3:5),
    fit_rows = 10^(2:4)
  )
}

job <- function(name, ...) {
  new_job(paste(name, toString(list(...))), "speed-measures.R", name, ...) # nolint
}
jobs <- c(
  list(
    job("measure_threads", design$tolerance),
    job("measure_kernels", particles = 16, level = 1, design$particle_steps),
    job("measure_kernels", particles = 128, level = 3, 4 * design$particle_steps)
  ),
  lapply(design$sweep_rows, function(rows) job("measure_sweep", rows, design$row_sweeps)),
  lapply(design$fit_rows, function(rows) job("measure_fit", rows)),
  lapply(c("kangaroo", "two_species"), function(model) job("measure_definition", model))
)
measures <- do.call(rbind, run_jobs(jobs, folder))

writeLines(describe_machine("sdebridge"), file.path(command$output, "speed-machine.txt"))
save_table(measures, command$output, "speed.csv")
