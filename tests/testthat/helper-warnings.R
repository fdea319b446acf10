# The value of some code, after expecting exactly one warning from it, of a kind and a wording.
warned_once <- function(code, kind, pattern) {
  said <- list()
  value <- withCallingHandlers(code, warning = function(warning) {
    said <<- c(said, list(warning))
    invokeRestart("muffleWarning")
  })
  testthat::expect_length(said, 1)
  testthat::expect_s3_class(said[[1]], paste0("sdebridge_warning_", kind))
  testthat::expect_match(gsub("\\s+", " ", conditionMessage(said[[1]])), pattern)
  value
}
