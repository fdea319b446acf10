direct <- fit_counts()

test_that("SIGINT stops the pilot inside the core, and the same process then fits as usual", {
  skip_on_os("windows")
  flag <- withr::local_tempfile()
  child <- local_child(flag = flag, {
    outcome <- local({
      pilot <- asNamespace("sdebridge")$core_pilot
      local_replacement("core_pilot", function(core, plan, ...) {
        list(...)
        file.create(flag)
        pilot(core, replace(plan, "burn_in", 1e9), ...)
        stop("The pilot was not stopped.")
      })
      tryCatch(fit_counts(), interrupt = class)
    })
    list(outcome = outcome, kept = try(last_run(), silent = TRUE), fit = fit_counts(threads = 2))
  })
  wait_for(child, function() file.exists(flag))
  Sys.sleep(0.3)
  child$interrupt()
  result <- wait_for(child)$get_result()
  expect_true("interrupt" %in% result$outcome)
  expect_match(result$kept, "no unfinished run")
  expect_same_fit(result$fit, direct)
})

test_that("SIGINT stops an endless replicate, and the same process picks up the rest", {
  skip_on_os("windows")
  path <- withr::local_tempfile()
  child <- local_child(path = path, {
    outcome <- local({
      local_half_round(function(run_for_ever) run_for_ever())
      tryCatch(fit_counts(threads = 2, checkpoint = path), interrupt = class)
    })
    list(outcome = outcome, kept = last_run(), fit = refine(last_run(), threads = 2))
  })
  wait_for(child, function() count_done(path) >= 1)
  child$interrupt()
  result <- wait_for(child)$get_result()
  expect_true("interrupt" %in% result$outcome)
  expect_output(print(result$kept), "unfinished run, with [1-9][0-9]* of")
  expect_identical(read_checkpoint(path), result$kept)
  expect_same_fit(result$fit, direct)
})

test_that("the progress bar shows the time left when interactive, and nothing otherwise", {
  withr::local_options(cli.progress_show_after = 0, cli.progress_handlers_only = "cli")
  # cli redraws on a timer of its own, so the replicates are handed in slowly until it has.
  bars <- character()
  local_replacement("run_on_threads", function(batch, core, threads, on_done) {
    half <- seq_len(nrow(batch$tasks) %/% 2)
    on_done(half, vector("list", length(half)), rep(1, length(half)))
    for (wait in seq_len(if (rlang::is_interactive()) 600 else 5)) {
      if (any(grepl("ETA", bars))) break
      Sys.sleep(0.05)
      on_done(integer(), list(), numeric())
    }
  })
  run <- undo_last_round(fit_run(direct))
  note <- function(message) {
    bars <<- c(bars, conditionMessage(message))
    invokeRestart("muffleMessage")
  }
  withCallingHandlers(rlang::with_interactive(work_off_run(run, NULL, 1), FALSE), message = note)
  expect_length(bars, 0)
  withCallingHandlers(rlang::with_interactive(work_off_run(run, NULL, 1)), message = note)
  expect_match(bars, "Replicates.* [1-9][0-9]?% .*ETA: +[0-9]", all = FALSE)
})
