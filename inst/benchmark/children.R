# Run each job in a fresh R process, so that none inherits another's memory or warm caches.

# A call of the function `name` from the benchmark's `files`.
new_job <- function(label, files, name, ...) {
  list(label = label, files = files, name = name, arguments = list(...))
}

start_job <- function(job, folder) {
  work <- function(files, name, arguments) {
    options(warn = 1)
    # Or R would byte-compile the benchmark's own functions in the middle of a timed fit.
    compiler::enableJIT(0)
    lapply(files, source)
    do.call(name, arguments)
  }
  callr::r_bg(
    work, list(file.path(folder, c("meters.R", job$files)), job$name, job$arguments),
    stdout = tempfile(), stderr = "2>&1", supervise = TRUE, user_profile = FALSE,
    env = c(callr::rcmd_safe_env(), OMP_NUM_THREADS = "1", OPENBLAS_NUM_THREADS = "1")
  )
}

# What the child printed is passed on, so that no warning is lost.
collect_job <- function(child, job) {
  printed <- readLines(child$get_output_file(), warn = FALSE)
  if (length(printed) > 0) {
    message(paste0(job$label, ": ", printed, collapse = "\n"))
  }
  tryCatch(child$get_result(), error = function(error) {
    stop(job$label, " failed: ", conditionMessage(error), call. = FALSE)
  })
}

# The jobs' results, in the jobs' order.
run_jobs <- function(jobs, folder, at_once = 1) {
  results <- vector("list", length(jobs))
  children <- list()
  running <- integer()
  on.exit(for (child in children[running]) child$kill_tree())
  while (length(children) < length(jobs) || length(running) > 0) {
    while (length(children) < length(jobs) && length(running) < at_once) {
      index <- length(children) + 1
      message(format(Sys.time(), "%T "), jobs[[index]]$label)
      children[[index]] <- start_job(jobs[[index]], folder)
      running <- c(running, index)
    }
    Sys.sleep(0.1)
    finished <- Filter(function(index) !children[[index]]$is_alive(), running)
    results[finished] <- Map(collect_job, children[finished], jobs[finished])
    running <- setdiff(running, finished)
  }
  setNames(results, names(jobs))
}
