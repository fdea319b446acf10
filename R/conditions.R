#' Signal one of the package's own conditions
#'
#' Every error has the classes `sdebridge_error_<kind>` and `sdebridge_error`, and every warning
#' likewise. The kinds are listed in `?sdebridge-conditions`.
#'
#' @param kind String: what went wrong.
#' @param message Character vector in cli's markup: the cause, then hints named `i`.
#' @param ... Named fields to keep in the condition.
#' @param .envir Environment in which `message` is interpolated.
#' @noRd
fail <- function(kind, message, ..., .envir = parent.frame()) {
  classes <- c(paste0("sdebridge_error_", kind), "sdebridge_error")
  cli::cli_abort(message, class = classes, ..., call = NULL, .envir = .envir)
}

#' @rdname fail
#' @noRd
caution <- function(kind, message, ..., .envir = parent.frame()) {
  classes <- c(paste0("sdebridge_warning_", kind), "sdebridge_warning")
  cli::cli_warn(message, class = classes, ..., .envir = .envir)
}

#' A warning with no markup, for one so common that cli would take a tenth of a small fit's time
#' @inheritParams fail
#' @noRd
caution_plainly <- function(kind, message, ...) {
  classes <- c(paste0("sdebridge_warning_", kind), "sdebridge_warning")
  lines <- strwrap(message, getOption("width") - 2, simplify = FALSE)
  bullets <- ifelse(names(message) == "i", paste0(cli::symbol$info, " "), "")
  text <- paste0(bullets, vapply(lines, paste, "", collapse = "\n  "), collapse = "\n")
  warning(warningCondition(text, ..., class = c(classes, "rlang_warning")))
}

#' Words as a list in a sentence
#' @param words Character vector.
#' @noRd
join_words <- function(words) {
  n <- length(words)
  if (n < 2) words else paste0(toString(words[-n]), if (n > 2) ",", " and ", words[n])
}

#' The value of some code, or `NULL` if it ends in one of the package's errors
#' @param code Code to run.
#' @noRd
unless_failed <- function(code) {
  tryCatch(code, sdebridge_error = function(error) NULL)
}

#' A warning that is shown at once, since long work follows that the user may want to stop
#' @inheritParams fail
#' @noRd
caution_now <- function(kind, message, ..., .envir = parent.frame()) {
  withr::local_options(warn = if (getOption("warn") == 0) 1 else getOption("warn"))
  caution(kind, message, ..., .envir = .envir)
}
