# A changed table no longer describes the run behind it, so every change drops the run.

#' The table of a fit, as a plain data frame. Anything else comes back as it is.
#' @param x Any object.
#' @noRd
plain_table <- function(x) {
  if (inherits(x, "ubmsa_fit")) {
    attributes(x) <- list(names = names(x), class = "data.frame", row.names = .row_names_info(x, 0))
  }
  x
}

#' @export
`[.ubmsa_fit` <- function(x, ...) {
  plain_table(NextMethod())
}

#' @export
`[<-.ubmsa_fit` <- function(x, ..., value) {
  plain_table(NextMethod())
}

#' @export
`[[<-.ubmsa_fit` <- function(x, ..., value) {
  plain_table(NextMethod())
}

#' @export
`$<-.ubmsa_fit` <- function(x, name, value) { # nolint: object_name_linter.
  plain_table(NextMethod())
}

#' @export
`names<-.ubmsa_fit` <- function(x, value) {
  plain_table(NextMethod())
}

#' @export
rbind.ubmsa_fit <- function(...) {
  do.call(rbind, lapply(list(...), plain_table))
}

# dplyr and vctrs bypass the methods above, and copy every attribute unless told otherwise.

#' @exportS3Method dplyr::dplyr_reconstruct
dplyr_reconstruct.ubmsa_fit <- function(data, template) { # nolint: object_name_linter.
  plain_table(data)
}

#' @exportS3Method vctrs::vec_restore
vec_restore.ubmsa_fit <- function(x, to, ...) { # nolint: object_name_linter.
  plain_table(NextMethod())
}
