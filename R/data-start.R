#' The time of the initial law in each series
#' @inheritParams check_support
#' @param t0 `NULL`, one time, or a vector of times named by series.
#' @return A numeric vector in the model's unit.
#' @noRd
start_times <- function(model, observed, t0) {
  first <- which(!duplicated(observed$series))
  if (is.null(t0)) {
    return(observed$time[first])
  }
  start <- to_model_time(observed$clock, t0, "t0")[match_t0(observed, t0)]
  late <- first[start > observed$time[first]]
  if (length(late) > 0) {
    fail("data", c(
      "{.arg t0} is after {describe_row(observed, late[1])}.",
      i = "Give an earlier {.arg t0}, or remove the rows before it."
    ))
  }
  early <- first[start < observed$time[first]]
  covariates <- model_columns(model)$dynamics
  if (length(early) > 0 && length(covariates) > 0) {
    fail("data", c(
      "The dynamics need {.var {covariates}} from {.arg t0} to {describe_row(observed, early[1])}.",
      i = "Add a row at {.arg t0} that gives {.var {covariates}} and has no response."
    ))
  }
  start
}

#' Which element of `t0` belongs to each series
#' @inheritParams start_times
#' @noRd
match_t0 <- function(observed, t0) {
  if (length(t0) == 1 && (is.null(names(t0)) || is.null(observed$series_name))) {
    return(rep(1L, max(observed$series)))
  }
  if (is.null(observed$series_name) || is.null(names(t0)) || anyDuplicated(names(t0))) {
    fail("data", "{.arg t0} must be one time, or one time for each series, named by its label.")
  }
  at <- match(series_key(observed$series_labels), clean_text(names(t0)))
  if (anyNA(at)) {
    fail("data", c(
      "{.arg t0} has no time for {describe_series(observed, which(is.na(at))[1])}.",
      i = "Name a time for each series, or give one time with no name."
    ))
  }
  at
}
