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
  normalizePath(path, mustWork = FALSE)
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
