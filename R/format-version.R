# The layout of saved models, fits and checkpoints. Raise it when older code could misread them,
# and add a migration.
current_format_version <- 2L

#' Refuse a saved object that this version of the package cannot read
#' @param object A list with a `format_version` field, or any object with that attribute.
#' @param what String: what the object is, such as `"model"`, `"fit"` or `"checkpoint"`.
#' @noRd
check_format_version <- function(object, what) {
  version <- attr(object, "format_version", exact = TRUE)
  if (is.null(version) && is.list(object)) {
    version <- .subset2(object, "format_version")
  }
  if (!is_format_version(version)) {
    fail("format", c(
      "This {what} has no valid format version.",
      i = "It is damaged, or was not made by sdebridge. Make it again."
    ))
  }
  if (version > current_format_version) {
    fail("format", c(
      "This {what} was saved by a newer sdebridge, in format {version}.",
      i = "This version reads formats up to {current_format_version}. Update the package."
    ))
  }
  invisible(object)
}

#' Could this be a format version?
#' @param version Any object.
#' @noRd
is_format_version <- function(version) {
  is_number(version) && version >= 1 && version == round(version)
}
