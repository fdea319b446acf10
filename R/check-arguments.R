#' Check a scalar argument
#'
#' Each check returns its argument invisibly, or fails with a message that names the argument.
#'
#' @param x Any object: the value that the user gave.
#' @param name String: the argument's name.
#' @param min,max Numbers: the smallest and the largest value allowed.
#' @noRd
check_count <- function(x, name, min = 1, max = .Machine$integer.max) {
  if (!is_number(x) || x != round(x) || x < min || x > max) {
    ends <- format(c(min, max), scientific = FALSE, big.mark = ",", trim = TRUE)
    fail_argument(x, name, paste("a whole number from", ends[1], "to", ends[2]))
  }
  invisible(x)
}

check_positive <- function(x, name) {
  if (!is_number(x) || x <= 0) {
    fail_argument(x, name, "a finite number above 0")
  }
  invisible(x)
}

check_probability <- function(x, name) {
  if (!is_number(x) || x <= 0 || x >= 1) {
    fail_argument(x, name, "a number above 0 and below 1")
  }
  invisible(x)
}

check_flag <- function(x, name) {
  if (!rlang::is_bool(x)) {
    fail_argument(x, name, "TRUE or FALSE")
  }
  invisible(x)
}

check_string <- function(x, name) {
  if (!rlang::is_string(x) || !nzchar(x)) {
    fail_argument(x, name, "a single string")
  }
  invisible(x)
}

#' @rdname check_count
#' @inheritParams check_count
#' @param choices Character vector: the values allowed. `x` must equal one of them in full.
#' @noRd
check_choice <- function(x, name, choices) {
  if (!rlang::is_string(x, choices)) {
    wanted <- paste("one of", toString(encodeString(choices, quote = "\"")))
    fail_argument(x, name, wanted, if (rlang::is_string(x)) near_match_hint(x, choices))
  }
  invisible(x)
}

#' Is this one finite number?
#' @inheritParams check_count
#' @noRd
is_number <- function(x) {
  is.numeric(x) && length(x) == 1 && is.finite(x)
}

#' Say what an argument should have been, and what it was
#' @inheritParams check_count
#' @param wanted String: what is allowed.
#' @param hint `NULL`, or a named string in cli's markup.
#' @noRd
fail_argument <- function(x, name, wanted, hint = NULL) {
  fail("argument", c("{.arg {name}} must be {wanted}, not {describe_value(x)}.", hint))
}

#' Describe a value in a few words
#' @inheritParams check_count
#' @noRd
describe_value <- function(x) {
  if (is.null(x)) {
    "NULL"
  } else if (is.object(x) || !is.vector(x)) {
    paste0("an object of class <", class(x)[1], ">")
  } else if (is.list(x) || length(x) != 1) {
    paste0("a ", mode(x), if (!is.list(x)) " vector", " of length ", length(x))
  } else if (is.character(x)) {
    cli::ansi_strtrim(encodeString(x, quote = "\""), 40)
  } else {
    format(unname(x), digits = 15)
  }
}

#' The candidate that a name is probably a slip for
#' @param name String.
#' @param candidates Character vector.
#' @return A string, or `NULL` if no candidate is near.
#' @noRd
near_match <- function(name, candidates) {
  candidates <- candidates[!is.na(candidates) & validEnc(candidates)]
  if (length(candidates) == 0 || !validEnc(name)) {
    return(NULL)
  }
  distance <- drop(utils::adist(tolower(name), tolower(candidates)))
  # Two letters that have changed places are one slip.
  sorted <- function(x) vapply(strsplit(tolower(x), ""), function(s) toString(sort(s)), "")
  distance <- distance - (distance == 2 & sorted(candidates) == sorted(name))
  # Any two one-letter names are one edit apart, so the allowance grows with the length.
  allowed <- pmin(pmax(nchar(name), nchar(candidates)) %/% 3, 2)
  near <- which(distance <= allowed)
  if (length(near) > 0) candidates[near[which.min(distance[near])]]
}

#' A "Did you mean" line for `fail()`, or `NULL`
#' @inheritParams near_match
#' @noRd
near_match_hint <- function(name, candidates) {
  match <- near_match(name, candidates)
  # Doubled braces keep cli from evaluating a name that holds some.
  if (!is.null(match)) c(i = paste0("Did you mean `", gsub("([{}])", "\\1\\1", match), "`?"))
}

#' Refuse arguments that a method would otherwise ignore
#' @param ... What the method was left with.
#' @noRd
check_no_dots <- function(...) {
  if (...length() > 0) {
    name <- rlang::names2(rlang::enexprs(...))[1]
    if (!nzchar(name)) {
      fail("argument", "There are too many arguments without a name.")
    }
    known <- setdiff(names(formals(sys.function(sys.parent()))), "...")
    fail("argument", c("There is no argument {.arg {name}}.", near_match_hint(name, known)))
  }
}
