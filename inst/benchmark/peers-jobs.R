# Turn the design in peers.R into jobs for run_jobs().

# Needs children.R, which lintr cannot see.
# nolint start: object_usage_linter.

exact_jobs <- function(cases) {
  lapply(cases, function(case) {
    new_job(paste(case$name, "exact answer"), "exact.R", "exact_answer", case = case)
  })
}

sdebridge_jobs <- function(cases, design) {
  job <- function(case, tolerance, seeds) {
    new_job(
      paste(case$name, "sdebridge, tolerance", tolerance), c("fit-rows.R", "fit-sdebridge.R"),
      "fit_sdebridge",
      case = case, tolerance = tolerance, seeds = seq_len(seeds)
    )
  }
  unname(Map(job, cases[design$case], design$tolerance, design$seeds))
}

pomp_jobs <- function(cases, design) {
  job <- function(case, seed) {
    new_job(
      paste(case$name, "pomp, seed", seed), c("fit-rows.R", "fit-pomp.R"), "fit_pomp",
      case = case, seed = seed, iterations = design$iterations, particles = design$particles
    )
  }
  unname(Map(job, cases[rep(names(design$seeds), design$seeds)], sequence(design$seeds)))
}

tmb_compile_job <- function(folder, design) {
  new_job(
    "TMB, compiling", "fit-tmb.R", "compile_tmb",
    template = file.path(folder, "logistic.cpp"), folder = tempfile(), flags = design$flags
  )
}

tmb_jobs <- function(cases, design, compiled) {
  job <- function(case, steps) {
    new_job(
      paste(case$name, "TMB, steps per gap", steps), c("fit-rows.R", "fit-tmb.R"), "fit_tmb",
      case = case, steps = steps, repeats = design$repeats, compiled = compiled
    )
  }
  unname(Map(job, rep(cases, each = length(design$steps)), design$steps))
}

# nolint end
