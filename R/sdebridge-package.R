#' @keywords internal
#' @useDynLib sdebridge, .registration = TRUE
#' @importFrom Rcpp evalCpp
#' @importFrom rlang %||%
"_PACKAGE"
