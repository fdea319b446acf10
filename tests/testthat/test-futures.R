direct <- fit_counts()

# Workers are sent `work_off_batch()`, so they run its replacement. One that gets a `batch` for
# which the expression `is_fatal` holds dies of SIGKILL.
local_fatal_batches <- function(is_fatal, .envir = parent.frame()) {
  fatal <- work_off_batch
  die <- rlang::expr(if (!!rlang::enexpr(is_fatal)) tools::pskill(Sys.getpid(), tools::SIGKILL))
  body(fatal) <- call("{", die, body(fatal))
  skip_on_os("windows")
  local_replacement("work_off_batch", fatal, .envir)
}

test_that("one thread, two threads and two socket workers agree exactly", {
  expect_same_fit(fit_counts(threads = 2), direct)
  refined <- refine(direct, 0.01, threads = 1)
  local_workers()
  withr::local_seed(1)
  before <- .Random.seed
  expect_same_fit(fit_counts(), direct)
  expect_same_fit(refine(direct, 0.01), refined)
  expect_identical(.Random.seed, before)
})

test_that("workers that share a machine take a thread each, and report batch by batch", {
  local_workers("cluster")
  expect_equal(worker_pool()[c("size", "threads")], list(size = 2, threads = 1))
  done <- numeric()
  note <- function(run) done <<- c(done, sum(!is.na(run_costs(run))))
  finished <- work_off_run(undo_last_round(fit_run(direct)), NULL, 1, note)
  expect_identical(finished, fit_run(direct))
  expect_gte(length(unique(done)), 9)

  withr::local_options(sdebridge.worker_threads = 0)
  expect_error(worker_pool(), "worker_threads", class = "sdebridge_error_argument")
})

test_that("every due task is in one batch, and the longest are in different ones", {
  round <- fit_run(direct)$rounds[[1]]
  due <- seq(1, nrow(round$tasks), by = 2)
  round$costs[due] <- NA
  for (size in c(1, 3, 1000)) {
    batches <- deal_batches(round, list(size = size, is_scheduled = FALSE))
    expect_equal(sort(unlist(batches)), due)
    firsts <- task_times(round)[vapply(batches, `[`, 1, 1)]
    expect_equal(firsts, sort(task_times(round)[due], decreasing = TRUE)[seq_along(batches)])
  }
})

test_that("a run that loses a worker equals an unbroken one", {
  local_workers()
  flag <- file.path(withr::local_tempdir(), "died")
  local_fatal_batches(suppressWarnings(dir.create(!!flag)))
  broken <- evaluate_promise(fit_counts())
  expect_match(broken$messages, "A worker was lost")
  expect_same_fit(broken$result, direct)
  expect_same_fit(suppressMessages(fit_counts()), direct)
})

test_that("the survivor carries on in a cluster that the user made", {
  skip_unless_installed()
  workers <- parallelly::makeClusterPSOCK(2, rscript_libs = .libPaths())
  # stopCluster() would give up at the dead worker.
  withr::defer(lapply(workers, function(worker) try(close(worker$con), silent = TRUE)))
  local_workers("cluster", workers)
  flag <- file.path(withr::local_tempdir(), "died")
  local_fatal_batches(suppressWarnings(dir.create(!!flag)))
  expect_same_fit(suppressMessages(fit_counts()), direct)
  expect_true(dir.exists(flag))
})

test_that("a batch that kills every worker is an error, and the other batches are kept", {
  local({
    local_workers()
    local_fatal_batches(!!fit_run(direct)$rounds[[1]]$tasks$stream[2] %in% batch$tasks$stream)
    expect_error(suppressMessages(fit_counts()), "in a row", class = "sdebridge_error_worker")
  })
  costs <- run_costs(last_run()$run)
  expect_true(is.na(costs[2]))
  expect_lt(mean(is.na(costs)), 0.2)
  expect_same_fit(refine(last_run(), threads = 1), direct)
})

test_that("an error on a worker keeps its class, and another version there is refused", {
  local_workers()
  run <- fit_run(direct)
  last <- length(run$rounds)
  run$rounds[[last]]$costs[1] <- NA
  broken <- run
  broken$rounds[[last]]$plan$gain <- 1
  expect_error(work_off_run(broken, NULL, 1), "damaged", class = "sdebridge_error_model")

  older <- work_off_batch
  body(older) <- call("{", quote(batch$version <- "0.0.1"), body(older))
  local_replacement("work_off_batch", older)
  expect_error(work_off_run(run, NULL, 1), "not 0.0.1", class = "sdebridge_error_worker")
})

test_that("a worker has the threads that the option allows, whatever future sets there", {
  skip_if(resolve_threads(NULL) < 2)
  local_workers()
  telling <- work_off_batch
  body(telling) <- quote(stop("It has ", worker_threads(batch$threads), " threads."))
  local_replacement("work_off_batch", telling)
  expect_error(fit_counts(), "has 1 threads")
  withr::local_options(sdebridge.worker_threads = 2)
  expect_error(fit_counts(), "has 2 threads")
})

test_that("a scheduler that is silent for a while is asked again, ever less often", {
  local_workers()
  real <- batch_result
  asked <- 0
  pauses <- numeric()
  local_replacement("pause", function(seconds) pauses <<- c(pauses, seconds))
  local_replacement("batch_result", function(future) {
    if ((asked <<- asked + 1) <= 10) stop("Listing of jobs failed (exit code 1)")
    real(future)
  })
  expect_same_fit(expect_silent(fit_counts()), direct)
  expect_true(all(diff(pauses[1:5]) > 0))

  local_replacement("batch_result", function(future) stop("Socket timed out"))
  expect_error(fit_counts(), "not answered.*Socket timed out", class = "sdebridge_error_worker")
})

test_that("a batch that cannot start stops the fit at once, with the cause", {
  local_workers()
  tries <- 0
  local_replacement("launch_batch", function(...) {
    tries <<- tries + 1
    stop(errorCondition("Invalid partition name", class = c("FutureLaunchError", "FutureError")))
  })
  error <- expect_error(fit_counts(), "Invalid partition", class = "sdebridge_error_worker")
  expect_no_match(conditionMessage(error), "memory|installed")
  expect_identical(tries, 1)
})

test_that("the Slurm template gives flags with and without values, and runs the site's commands", {
  skip_if_not_installed("brew")
  resources <- list(
    mem = 1e5, exclusive = TRUE, requeue = FALSE, exclude = c("n1", "n22"), comment = "a b",
    asis = c("-p long", "--hint=nomultithread"), modules = c("gcc", "R/4.4"), envs = c(A = "b c")
  )
  job <- list2env(list(resources = resources, job.name = "j", log.file = "l", uri = "u"))
  template <- system.file("slurm", "sdebridge.tmpl", package = "sdebridge")
  lines <- utils::capture.output(brew::brew(template, envir = job))
  expect_identical(sub("#SBATCH ", "", grep("^#SBATCH", lines, value = TRUE))[-(1:4)], c(
    "--cpus-per-task=1", "--time=01:00:00", "--mem=100000", "--exclusive", "--exclude=n1,n22",
    '--comment="a b"', "-p long", "--hint=nomultithread"
  ))
  commands <- utils::tail(lines, 4)
  expect_identical(commands[1:3], c("module load gcc", "module load R/4.4", "export A='b c'"))
  expect_match(commands[4], "^Rscript -e")
})
