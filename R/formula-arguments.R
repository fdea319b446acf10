#' Match a call's arguments as R does: by full name, then by partial name, then by position
#'
#' @param name String: the function called.
#' @param arguments List of expressions, named as in the call.
#' @param formals Character vector: the function's argument names, in order.
#' @param required Character vector: those that have no default.
#' @return The arguments given, under their full names and in the order of `formals`.
#' @noRd
match_arguments <- function(name, arguments, formals, required = formals) {
  given <- rlang::names2(arguments)
  is_named <- nzchar(given)
  position <- pmatch(given, formals)
  usage <- c(i = "Its {cli::qty(offered)}argument{?s} {?is/are} {.arg {offered}}.")
  offered <- setdiff(formals, c("log", "ncp"))

  unmatched <- given[is_named & is.na(position)]
  if (length(unmatched) > 0) {
    culprit <- unmatched[1]
    if (sum(startsWith(formals, culprit)) > 0) {
      fail("model", c("In {.fn {name}}, {.arg {culprit}} is repeated or ambiguous.", usage))
    }
    hint <- near_match_hint(culprit, offered)
    fail("model", c("{.fn {name}} has no argument {.arg {culprit}}.", hint, usage))
  }
  if (length(arguments) > length(formals)) {
    fail("model", c("{.fn {name}} has too many arguments.", usage))
  }
  position[!is_named] <- setdiff(seq_along(formals), position)[seq_len(sum(!is_named))]
  absent <- setdiff(required, formals[position])
  if (length(absent) > 0) {
    fail("model", c("{.fn {name}} needs {.arg {absent}}.", usage))
  }
  stats::setNames(arguments, formals[position])[order(position)]
}
