#' The full path of a checkpoint, or `NULL` for none
#' @param path `NULL`, or a string.
#' @param name String: the argument's name.
#' @noRd
resolve_checkpoint <- function(path, name = "checkpoint") {
  if (is.null(path)) {
    return(NULL)
  }
  check_string(path, name)
  if (dir.exists(path) || grepl("[/\\\\]$", path)) {
    fail("checkpoint", "{.arg {name}} must name a file, not the folder {.file {path}}.")
  }
  follow_links(path.expand(path))
}

#' The full path of the file that a path leads to, which need not exist yet
#' @inheritParams write_checkpoint
#' @noRd
follow_links <- function(path) {
  most_links <- 40
  for (link in seq_len(most_links)) {
    target <- Sys.readlink(path)
    if (is.na(target) || !nzchar(target)) {
      return(file.path(normalizePath(dirname(path), "/", mustWork = FALSE), basename(path)))
    }
    path <- if (startsWith(target, "/")) target else file.path(dirname(path), target)
  }
  fail("checkpoint", "The symbolic link {.file {path}} leads round in a circle.")
}

#' The record in a checkpoint, or `NULL` if there is no such file
#' @inheritParams resolve_checkpoint
#' @noRd
read_checkpoint <- function(path) {
  if (is.null(path) || !file.exists(path)) {
    return(NULL)
  }
  sealed <- tryCatch(readRDS(path), error = identity, warning = identity)
  is_checkpoint <- inherits(sealed, "sdebridge_checkpoint") && is.list(sealed)
  if (is_checkpoint) {
    check_format_version(sealed, "checkpoint")
  }
  if (!is_checkpoint || !is.raw(sealed$bytes) || !identical(checksum(sealed$bytes), sealed$md5)) {
    refuse_checkpoint(path, "is damaged, or is not a checkpoint")
  }
  migrate_record(unserialize(sealed$bytes))
}

#' Save a record so that the file is always whole: the old one or the new
#'
#' `readRDS()` does not notice a changed byte, so the record is kept as bytes with their checksum.
#'
#' @param record List from `new_record()`.
#' @param path String.
#' @return Flag: was it saved?
#' @noRd
write_checkpoint <- function(record, path) {
  bytes <- serialize(record, NULL)
  sealed <- structure(
    list(format_version = current_format_version, md5 = checksum(bytes), bytes = bytes),
    class = "sdebridge_checkpoint"
  )
  draft <- local_draft(path)
  # Before it has any content, since the file may be private.
  if (file.exists(path) && file.create(draft, showWarnings = FALSE)) {
    Sys.chmod(draft, file.mode(path), use_umask = FALSE)
  }
  write_bytes(serialize(sealed, NULL), draft) && suppressWarnings(file.rename(draft, path))
}

#' @param bytes Raw vector.
#' @noRd
checksum <- function(bytes) {
  cli::hash_raw_md5(bytes)
}

#' A temporary name beside a file, since a rename is atomic only within one file system
#' @inheritParams write_checkpoint
#' @param .envir Environment whose exit removes the temporary file.
#' @noRd
local_draft <- function(path, .envir = parent.frame()) {
  draft <- paste0(path, ".", Sys.getpid(), ".tmp")
  withr::defer(unlink(draft, expand = FALSE), .envir)
  draft
}

#' Write a file, and say whether all of it arrived
#' @inheritParams checksum
#' @inheritParams write_checkpoint
#' @noRd
write_bytes <- function(bytes, path) {
  suppressWarnings(try(writeBin(bytes, path), silent = TRUE))
  isTRUE(file.size(path) == length(bytes))
}

#' Fail now, and not after the work, if a checkpoint could not be saved
#' @inheritParams resolve_checkpoint
#' @noRd
check_writable <- function(path) {
  if (is.null(path)) {
    return(invisible())
  }
  draft <- local_draft(path)
  is_read_only <- file.exists(path) && file.access(path, 2) != 0
  if (is_read_only || !write_bytes(raw(1), draft)) {
    fail("checkpoint", c(
      "The checkpoint {.file {path}} cannot be written.",
      i = "Check that its folder exists, and that you may write there."
    ))
  }
}

#' A function that saves a record, when it has changed and the last save was long enough ago
#'
#' Saves are a second apart at least, and take at most a twentieth of the time. One that fails
#' gives a warning and not an error, which would end the work that it is there to protect.
#'
#' @inheritParams resolve_checkpoint
#' @return A function of a record, and of the flag `now`, which overrides the wait.
#' @noRd
checkpoint_writer <- function(path) {
  clock <- function() proc.time()[["elapsed"]]
  saved <- NULL
  next_time <- -Inf
  warn <- TRUE
  function(record, now = FALSE) {
    began <- clock()
    if (is.null(path) || (!now && began < next_time) || identical(record, saved)) {
      return(invisible())
    }
    if (write_checkpoint(record, path)) {
      saved <<- record
    } else if (warn) {
      warn <<- FALSE
      caution("checkpoint", c(
        "The checkpoint {.file {path}} could not be saved. The run goes on, and will try again.",
        i = "Check that the disk is not full."
      ))
    }
    next_time <<- began + max(1, 20 * (clock() - began))
  }
}

#' @inheritParams write_checkpoint
#' @param reason String: what is wrong with the file.
#' @noRd
refuse_checkpoint <- function(path, reason) {
  fail("checkpoint", c(
    "{.file {path}} {reason}.",
    i = "It was left as it is. To start afresh, name another file or delete this one."
  ))
}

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
  if (request$intervals && !run$intervals) {
    saved <- new_record(replace(run, "intervals", TRUE), saved$call)
  }
  aim_record(saved, tolerance, request$control$max_work)
}

#' What two runs must share to be one, each part named as a message would call a difference
#'
#' Only what the user gave is compared. What is computed from it may vary with the processor.
#'
#' @inheritParams new_run
#' @noRd
run_identity <- function(request) {
  problem <- posed_problem(request)
  start <- as_parameter_values(request$given$start, "start", problem$model)
  model <- unexpanded_model(problem$model)
  model$base <- NULL
  observed <- problem$observed[names(problem$observed) != "given"]
  observed$values <- observed$values[, c(problem$model$covariates, model$responses), drop = FALSE]
  list(
    "another model" = list(
      model[!names(model) %in% c("equations", "format_version")], problem$model$specific
    ),
    "other `covariates`" = lapply(problem$model$predictors, `[`, c("formula", "bindings")),
    "other data" = observed,
    "another `prior`" = problem$prior$laws,
    "other values in `fixed`" = problem$fixed,
    "other values in `start`" = unname(start[names(problem$values)]),
    "another `control`" = changed_settings(request$control, except = "max_work"),
    "another `seed`" = request$seed,
    # Beside a number of replicates, the tolerance only sets their length.
    "another `tolerance`" = if (!is.null(request$control$replicates)) as.double(request$tolerance)
  )
}
