# Turn the design in peers.R into jobs for run_jobs().

# Needs children.R, which lintr cannot see.
# nolint start: object_usage_linter.

exact_jobs <- function(cases) {
  lapply(cases, function(case) {
    new_job(paste(case$name, "exact answer"), "exact.R", "exact_answer", case = case)
  })
}

sdebridge_jobs <- function(cases, design, seeds) {
  job <- function(case, tolerance) {
    new_job(
      paste(case$name, "sdebridge, tolerance", tolerance), c("fit-rows.R", "fit-sdebridge.R"),
      "fit_sdebridge",
      case = case, tolerance = tolerance, seeds = seq_len(seeds)
    )
  }
  unname(Map(job, cases[design$case], design$tolerance))
}

pomp_jobs <- function(cases, design, seeds) {
  job <- function(case, particles, longest) {
    new_job(
      paste(case$name, "pomp, particles", particles), c("fit-rows.R", "fit-pomp.R"), "fit_pomp",
      case = case, seeds = seq_len(seeds), particles = particles,
      iterations = intersect(c(5, 10, 25, 50), seq_len(longest))
    )
  }
  unname(Map(job, cases[design$case], design$particles, design$iterations))
}

tmb_compile_job <- function(folder, design) {
  new_job(
    "TMB, compiling", "fit-tmb.R", "compile_tmb",
    template = file.path(folder, "logistic.cpp"), folder = tempfile(), flags = design$flags
  )
}

tmb_jobs <- function(cases, design, repeats, compiled) {
  job <- function(case, steps) {
    new_job(
      paste(case$name, "TMB, steps per gap", steps), c("fit-rows.R", "fit-tmb.R"), "fit_tmb",
      case = case, steps = steps, repeats = repeats, compiled = compiled
    )
  }
  unname(Map(job, rep(cases, each = length(design$steps)), design$steps))
}

# nolint end
