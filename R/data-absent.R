#' The likely cause of absent columns
#' @inheritParams take_column
#' @inheritParams as_table
#' @param absent Character vector: the needed columns that `table` lacks.
#' @return Hints in cli's markup.
#' @noRd
explain_absence <- function(table, absent, needed, time, model) {
  others <- setdiff(clean_text(as.character(names(table))), c(needed, NA))
  cause <- misread_cause(table, others, absent)
  if (!is.null(cause)) {
    return(c(i = cause))
  }
  hints <- lapply(absent, near_match_hint, candidates = others)
  unexplained <- absent[lengths(hints) == 0]
  c(
    unlist(hints),
    i = if (time %in% absent) "Name the column of times with the argument {.arg time}.",
    i = if (!is.null(model$self_start) && any(unexplained %in% model$responses)) {
      "Name the observed column in the constructor's argument {.arg columns}."
    },
    explain_unknown_names(intersect(unexplained, model$covariates), model)
  )
}

#' Hints for names in the formulas that may never have been meant as columns
#' @param unknown Character vector: covariates that the data lack.
#' @inheritParams as_table
#' @noRd
explain_unknown_names <- function(unknown, model) {
  if (length(unknown) == 0) {
    return(NULL)
  }
  c(
    i = "A name in a formula is read as a column unless it is a state or in {.arg parameters}.
         Variables in your R session are not looked up.",
    unlist(lapply(unknown, near_match_hint, c(model$states, names(model$parameters), "t")))
  )
}

#' Signs that a file was read with the wrong settings
#' @inheritParams explain_absence
#' @param others Character vector: the names of the columns that the model does not use.
#' @return A string in cli's markup, or `NULL`.
#' @noRd
misread_cause <- function(table, others, absent) {
  # A byte-order mark, as it is and as make.names() mangles it in various locales.
  utf8_mark <- "^(\ufeff|\u00ef\u00bb\u00bf|\u00ef[.]{2}|X[.]U[.]FEFF[.]|X[.]{3})"
  utf16_mark <- "^(X[.]ff[.]{2}fe|X[.]fe[.]{2}ff|<ff><fe>|<fe><ff>|\u00ff\u00fe|\u00fe\u00ff)"
  top <- lapply(Filter(is_text, unclass(table)), function(x) as.character(utils::head(x, 20)))
  top <- c(attr(table, "row.names")[1:20], unlist(top, use.names = FALSE))
  if (any(grepl(utf16_mark, others))) {
    "The file looks like UTF-16. Read it with {.code fileEncoding = \"UTF-16\"}."
  } else if (any(sub(utf8_mark, "", others) %in% absent)) {
    "The file starts with a byte-order mark. Read it with {.code fileEncoding = \"UTF-8-BOM\"}."
  } else if (length(absent) > 1 && holds_names(others, absent)) {
    "The file seems to have another separator. Read it with {.fn read.csv2}, or set {.arg sep}."
  } else if (holds_names(clean_text(as.character(top)), absent)) {
    "The names are in a row of the data. Read the file with {.arg skip} or {.code header = TRUE}."
  } else if (length(others) > 0 && all(grepl("^(V|X[.]?)?[0-9]", others))) {
    "The columns have no names. Set {.fn colnames}, or read the file with {.arg col.names}."
  } else if (any(make.names(absent) %in% others)) {
    "The names were changed on reading. Read the file with {.code check.names = FALSE}."
  }
}

#' Does one string hold all the names, or is each name a string of its own?
#' @param text Character vector.
#' @param wanted Character vector of names.
#' @noRd
holds_names <- function(text, wanted) {
  split <- function(x) strsplit(x, "[^[:alnum:]_]+")
  words <- unlist(split(wanted))
  holds_all <- vapply(split(text), function(pieces) all(words %in% pieces), logical(1))
  any(holds_all) || all(wanted %in% text)
}
