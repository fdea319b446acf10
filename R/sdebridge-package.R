#' @section Where to start:
#' * Write a model with [sde_model()], or take one such as [logistic_model()] or [ou_model()].
#' * Fit it with [ubmsa()]. [sdebridge-data] says what the data may look like.
#' * Go on with [sde_states()], [predict()][predict.ubmsa_fit], [residuals()][residuals.ubmsa_fit],
#'   [profile()][profile.ubmsa_fit] and [plot()][plot.ubmsa_fit].
#' * Look up a warning in [sdebridge-conditions].
#' * Study the method with [sdebridge-paper].
#'
#' @section Options:
#' `sdebridge.kernels` names the build of the vector kernels: `"baseline"`, `"avx2"` or `"avx512"`.
#' By default it is the fastest that the processor has. Builds round differently, so one seed gives
#' identical results only with the same build.
#' @keywords internal
#' @useDynLib sdebridge, .registration = TRUE
#' @importFrom Rcpp evalCpp
#' @importFrom rlang %||%
"_PACKAGE"
