# Tests the installed package, and ends with a count of the tests.

Sys.setenv(TESTTHAT_PARALLEL = "true")
results <- as.data.frame(testthat::test_dir(
  "tests/testthat",
  package = "sdebridge", load_package = "installed", reporter = "summary", stop_on_failure = FALSE
))
failed <- results$failed > 0 | results$error
passed <- !failed & !results$skipped
cat(sprintf("%d passed, %d failed\n", sum(passed), sum(failed)))
quit(status = as.integer(any(failed) || !any(passed)))
