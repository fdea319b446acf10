#' A checkpoint's record, aimed as a call asks, after checking that it belongs to that call
#'
#' A call may ask for more than the checkpoint did. It may not ask for less: the replicates cannot
#' be taken back, and the result would not be that call's.
#'
#' @param saved List from `read_checkpoint()`.
#' @inheritParams new_run
#' @inheritParams write_checkpoint
#' @noRd
resume_record <- function(saved, request, path) {
  run <- saved$run
  is_same <- mapply(identical, run_identity(run), run_identity(request))
  if (!all(is_same)) {
    refuse_checkpoint(path, paste("is the checkpoint of a run with", names(which(!is_same))[1]))
  }
  if (request$tolerance > run$tolerance) {
    refuse_checkpoint(path, paste("was made with the smaller `tolerance`", run$tolerance))
  }
  if (request$control$max_work < run$control$max_work) {
    refuse_checkpoint(path, paste("was made with the higher `max_work`", run$control$max_work))
  }
  tolerance <- if (request$tolerance < run$tolerance) request$tolerance
  aim_record(saved, tolerance, request$control$max_work)
}

#' What two runs must share to be one, each part named as a message would call a difference
#'
#' Only what the user gave is compared. What is computed from it may vary with the processor.
#'
#' @inheritParams new_run
#' @noRd
run_identity <- function(request) {
  problem <- request$problem
  start <- as_parameter_values(request$given$start, "start", problem$model)
  list(
    "another model" = problem$model[!names(problem$model) %in% c("equations", "format_version")],
    "other data" = problem$observed,
    "another `prior`" = problem$prior$laws,
    "other values in `fixed`" = problem$fixed,
    "other values in `start`" = unname(start[names(problem$values)]),
    "another `control`" = changed_settings(request$control, except = "max_work"),
    "another `seed`" = request$seed,
    # Beside a number of replicates, the tolerance only sets their length.
    "another `tolerance`" = if (!is.null(request$control$replicates)) as.double(request$tolerance)
  )
}
