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
#' identical results only with the same build. ARM processors have only the baseline. So has
#' Windows, whose compiler does not align the stack for wider vectors; fits take up to twice as long
#' there.
#'
#' `sdebridge.worker_threads` is the most threads that each worker of a `future` plan may use. By
#' default that is one, or all the cores of a scheduler's job. See `vignette("clusters")`.
#' @keywords internal
#' @useDynLib sdebridge, .registration = TRUE
#' @importFrom Rcpp evalCpp
#' @importFrom rlang %||%
"_PACKAGE"
