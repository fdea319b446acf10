#' Add replicates to a fit, or finish one that was stopped
#'
#' Carries a run on until it meets a tolerance. The pilot and the finished replicates are reused,
#' and only the work that the new tolerance needs is done, also if the run was stopped on its way to
#' a tighter one. Longer runs and finer levels are added as the tolerance calls for them, unless
#' [ubmsa_control()] capped those.
#'
#' @param fit The result of [ubmsa()], the result of [last_run()], or a string: a checkpoint.
#' @param tolerance `NULL` to keep the run's own aim, or a positive number: the largest
#'   `mc.error / std.error` aimed at. It takes the place of `replicates` in [ubmsa_control()].
#' @param max_work `NULL` to keep the run's limit, or a positive number: a new limit on the
#'   particle-steps, those already taken included.
#' @param seed `NULL` to go on with the run's own random streams, or a whole number: the seed of
#'   the replicates to be added. R's generator is left alone.
#' @param checkpoint `NULL`, or a string: a file in which to keep finished work. If it exists, the
#'   run carries on from it. If `fit` is a checkpoint, `NULL` keeps that one up to date.
#' @inheritParams ubmsa
#' @return A fit, as from [ubmsa()].
#' @seealso `vignette("clusters")`.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' fit$mc.error
#' refine(fit, tolerance = 0.01)$mc.error
#' @export
refine <- function(fit, tolerance = NULL, max_work = NULL, threads = NULL, seed = NULL,
                   checkpoint = NULL) {
  threads <- resolve_threads(threads)
  checkpoint <- resolve_checkpoint(checkpoint)
  source <- if (is.character(fit)) resolve_checkpoint(fit, "fit")
  record <- aim_record(reseed_record(as_record(fit, source), seed), tolerance, max_work)

  saved <- if (!identical(checkpoint, source)) read_checkpoint(checkpoint)
  if (!is.null(saved)) {
    resumed <- resume_record(saved, record$run, checkpoint)
    # The file may date from an earlier stage than the fit does.
    is_behind <- !identical(resumed$run, saved$run) && run_work(saved$run) < run_work(record$run)
    record <- if (is_behind) record else resumed
  }
  finish_record(record, threads, checkpoint %||% source)
}

#' The record behind whatever `refine()` was given
#' @inheritParams refine
#' @param path `NULL`, or a string: the full path, if `fit` names a checkpoint.
#' @noRd
as_record <- function(fit, path) {
  if (!is.null(path)) {
    read_checkpoint(path) %||% fail("checkpoint", "There is no checkpoint {.file {path}}.")
  } else if (inherits(fit, "ubmsa_run")) {
    migrate_record(check_format_version(fit, "run"))
  } else {
    run <- attr(current_fit(fit), "run", exact = TRUE)
    if (!is.list(run) || !is.list(run$problem)) fail_damaged_fit()
    new_record(run, attr(fit, "call"))
  }
}

#' A record whose further replicates have another seed
#' @inheritParams write_checkpoint
#' @inheritParams refine
#' @noRd
reseed_record <- function(record, seed) {
  if (is.null(seed) || resolve_seed(seed) == record$run$seed) {
    return(record)
  }
  if (anyNA(run_costs(record$run))) {
    fail("argument", "An unfinished run keeps its own seed. Leave {.arg seed} out.")
  }
  record$run$seed <- resolve_seed(seed)
  record
}

#' A record with a new tolerance or limit on work
#'
#' If neither is new it stays just as it was, and so ends as an unbroken run would.
#'
#' @inheritParams write_checkpoint
#' @inheritParams refine
#' @noRd
aim_record <- function(record, tolerance, max_work) {
  run <- record$run
  if (!is.null(max_work) && ubmsa_control(max_work = max_work)$max_work != run$control$max_work) {
    run$control$max_work <- max_work
    run$is_limited <- FALSE
  }
  if (!is.null(tolerance)) {
    record$call$tolerance <- check_positive(tolerance, "tolerance")
    is_on_its_way <- anyNA(run_costs(run)) && is.null(run$control$replicates)
    if (tolerance != run$tolerance || !is_on_its_way) run <- aim_run(run, tolerance)
  }
  if (identical(run, record$run)) record else new_record(run, record$call)
}
