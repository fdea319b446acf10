#' Where some values came from, for messages
#' @param name String: an argument's name.
#' @param column String: the column of that argument, or `NULL` if it is a vector.
#' @return A list of two strings: a `label` for the whole and the word for one `item` of it.
#' @noRd
value_source <- function(name, column = NULL) {
  if (is.null(column)) {
    return(list(label = paste0("`", name, "`"), item = "position"))
  }
  list(label = paste0("Column `", column, "` of `", name, "`"), item = "row")
}

#' Fail on the first bad value, if there is one
#' @param x Atomic vector.
#' @param bad Logical vector along `x`. `NA` counts as `FALSE`.
#' @param source List from `value_source()`.
#' @param problem String in cli's markup: the end of a sentence that starts "which".
#' @param hint String in cli's markup, or `NULL`.
#' @noRd
refuse_cells <- function(x, bad, source, problem, hint = NULL) {
  at <- which(bad)
  if (length(at) > 0) {
    fail("data", c(
      paste0(
        "{source$label} has {describe_value(x[[at[1]]])} in {source$item} {at[1]}, which ",
        problem, "."
      ),
      i = if (length(at) > 1) "There {?is/are} {length(at) - 1} more like it.",
      i = hint
    ))
  }
}

#' Is this a character vector or a factor?
#' @param x Any object.
#' @noRd
is_text <- function(x) {
  is.character(x) || is.factor(x)
}

#' Text as valid UTF-8 with no outer spaces, and `NA` for blanks
#' @param x Character vector or factor.
#' @noRd
clean_text <- function(x) {
  text <- iconv(enc2utf8(as.character(x)), "UTF-8", "UTF-8", sub = "byte")
  text <- trimws(text, whitespace = "[ \t\r\n\u00a0\u202f]")
  replace(text, !nzchar(text), NA)
}

#' Text without its case or its Unicode form, in any locale
#' @inheritParams clean_text
#' @noRd
fold_case <- function(x) {
  utf8::utf8_normalize(clean_text(x), map_case = TRUE)
}

#' Text that is safe and short enough to show
#' @inheritParams clean_text
#' @noRd
shorten <- function(x) {
  cli::ansi_strtrim(encodeString(clean_text(x)), 40)
}

#' Text with each of R's own ways to write a missing value as `NA`
#' @inheritParams clean_text
#' @noRd
cell_text <- function(x) {
  text <- clean_text(x)
  replace(text, text %in% c("NA", "NaN"), NA)
}

#' Read a column as finite numbers, with `NA` where it is missing
#' @inheritParams refuse_cells
#' @return A double vector with no attributes.
#' @noRd
read_numbers <- function(x, source) {
  if (is_text(x)) {
    x <- parse_numbers(cell_text(x), source)
  }
  # A class may give its numbers a unit, and the bits of an integer64 are a tiny, wrong double.
  if (!(is.numeric(x) || is.logical(x)) || length(own_classes(x)) > 0) {
    fail("data", c(
      "{source$label} must hold numbers, not values of class {.cls {class(x)[1]}}.",
      i = "Convert it with {.fn as.numeric}."
    ))
  }
  x <- as.double(x)
  refuse_cells(x, is.infinite(x), source, "is not finite", "Correct it, or mark it as {.code NA}.")
  replace(x, is.na(x), NA_real_)
}

#' Numbers from text, where nothing has to be guessed
#' @param text Character vector from `cell_text()`.
#' @inheritParams refuse_cells
#' @noRd
parse_numbers <- function(text, source) {
  if (all(toupper(text) %in% c("TRUE", "FALSE", NA))) {
    return(as.logical(toupper(text)))
  }
  text <- gsub("\u2212", "-", text, fixed = TRUE) # the typographic minus
  # Stricter than as.numeric(), which takes "0x1A" and "1e".
  pattern <- "^[-+]?(Inf|([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?)$"
  bad <- !is.na(text) & !grepl(pattern, text, perl = TRUE)
  refuse_cells(text, bad, source, "is not a number", number_hint(text[bad][1]))
  as.numeric(text)
}

#' What to do about text that is not a number
#' @param text String.
#' @return A string in cli's markup.
#' @noRd
number_hint <- function(text) {
  if (grepl("^[-+]?[0-9.]*,[0-9,.]+$", text)) {
    "For a decimal comma, read the file with {.code dec = \",\"}. Remove thousands separators."
  } else if (grepl("^[<>\u2264\u2265]", text)) {
    "A bound is not a measurement. Give a value, or mark it as {.code NA}."
  } else if (grepl("^[^#]*[0-9]", text)) {
    "Keep only the number, with no units, notes or thousands separators."
  } else {
    paste(
      "If it marks a missing value, read the file with {.arg na.strings}.",
      "If the row is a heading or a note, remove it."
    )
  }
}
