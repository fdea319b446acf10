# The form in which every method reports: a row per fit, with a column per parameter.

# Needs meters.R, which lintr cannot see.
# nolint start: object_usage_linter.

fit_row <- function(timing, setting) {
  data.frame(setting = as.character(setting), seconds = timing$seconds, as.list(timing$value))
}

method_rows <- function(method, case, fits, compile_seconds) {
  data.frame(
    case = case$name, method = method, do.call(rbind, fits), compile_seconds = compile_seconds,
    peak_mb = peak_megabytes()
  )
}

# nolint end
