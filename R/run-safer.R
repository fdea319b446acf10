#' Finish a run, and begin it again with safer settings if a replicate diverges
#'
#' To drop or redraw that one replicate would bias the mean. Settings that the user chose are
#' never overruled.
#'
#' @inheritParams finish_run
#' @noRd
finish_run_safely <- function(run, work_off) {
  chosen <- changed_settings(run$control, except = c("max_work", "replicates"))
  finish_run(run, function(run) {
    if (length(chosen) > 0 || isTRUE(run$plan$is_safer)) {
      return(work_off(run))
    }
    tryCatch(work_off(run), sdebridge_error_diverged = function(error) work_off(safer_run(run)))
  })
}

#' A run with none of its replicates done, calmer first steps and more particles
#' @inheritParams wanted_design
#' @noRd
safer_run <- function(run) {
  run$plan$is_safer <- TRUE
  run$plan$recipe$offset <- 4 * run$plan$recipe$offset
  run$plan$engine$setting$particles <- 2L * run$plan$engine$setting$particles
  design <- run$design
  run[c("design", "tasks", "reports", "costs", "rounds")] <-
    list(matrix(0, 0, 0), NULL, list(), numeric(), 0)
  add_round(run, design)
}
