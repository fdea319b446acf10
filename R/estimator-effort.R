# What a computation may use: its seed, its random streams, its threads and its work.

#' What a computation may use, and a count of what it has used
#'
#' Each call to the core takes the next block of random streams, so a seed fixes the whole result.
#'
#' @param seed,threads Whole numbers.
#' @param most_work Number of particle-steps.
#' @inheritParams ubmsa
#' @inheritParams stream_for
#' @return An environment, with `work` in particle-steps, and the `cost` of all its gradients.
#' @noRd
new_effort <- function(seed, threads = 1L, most_work = Inf, tolerance = 0.05, use = "pilot") {
  rlang::new_environment(list(
    seed = seed, threads = threads, most_work = most_work, tolerance = tolerance, work = 0,
    cost = 0, calls = 0, use = use
  ))
}

#' Call a function of the core that ends with a seed and a first stream, and count its work
#' @param effort Environment from `new_effort()`.
#' @inheritParams free_terms
#' @param call Function of the seed and the stream.
#' @noRd
spend <- function(effort, problem, call) {
  result <- checked(call(effort$seed, next_stream(effort)), problem)
  if (is.list(result)) effort$work <- effort$work + result$work
  result
}

next_stream <- function(effort) {
  effort$calls <- effort$calls + 1
  stream_for(effort$use, effort$calls * streams_per_call)
}

#' The seed of a computation
#'
#' @param seed `NULL`, to draw one from R's generator, or a whole number.
#' @noRd
resolve_seed <- function(seed) {
  if (is.null(seed)) {
    return(as.double(sample.int(.Machine$integer.max, 1)))
  }
  as.double(check_count(seed, "seed", min = -.Machine$integer.max))
}

# A call to the core that needs many streams counts up from its first, by at most this many.
streams_per_call <- 2^20

#' The numbers of random streams
#'
#' Replicates have positive numbers. Every other use has a block of negative ones. A block keeps its
#' number, so that a seed gives the same draws in every release.
#'
#' @param use String: what the streams are for.
#' @param index Whole numbers from 1: which of that use's streams.
#' @noRd
stream_for <- function(use, index = 1) {
  blocks <- c(
    allocation = 6, smoothing = 7, filtering = 8, likelihood = 9, simulation = 10, pilot = 256,
    inference = 512
  )
  -(blocks[[use]] * 2^32 + index)
}

#' The streams of replicates. A smaller draw from the same round then repeats a larger one's.
#' @param round Whole number from 1.
#' @param draws List of `level`, `depth` and `rank`, from `core_draw_replicates()`.
#' @noRd
replicate_streams <- function(round, draws) {
  ((round * 2^5 + draws$level) * 2^5 + draws$depth) * 2^24 + draws$rank
}

#' Uniform draws from one of the core's streams, leaving R's generator alone
#' @param n Whole number of draws.
#' @param seed,stream Whole numbers.
#' @noRd
uniform_draws <- function(n, seed, stream) {
  core_draw(0L, n, seed, stream, "baseline")
}

#' The number of threads to use
#' @param threads `NULL` for all the cores that we may use, or a whole number.
#' @noRd
resolve_threads <- function(threads) {
  if (!is.null(threads)) {
    return(as.integer(check_count(threads, "threads", max = 1024)))
  }
  # It warns of any scheduler that is installed but not set up.
  cores <- unname(suppressWarnings(parallelly::availableCores()))
  if (nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_"))) min(cores, 2L) else cores
}

#' A progress bar with the time left, shown only when interactive
#' @param name String.
#' @param total Positive number: the whole of the work.
#' @param .envir Environment whose exit closes the bar.
#' @return A function of the work just done.
#' @noRd
progress_bar <- function(name, total, .envir = parent.frame()) {
  if (!rlang::is_interactive()) {
    return(function(work) NULL)
  }
  bar <- cli::cli_progress_bar(name, total = 1000, auto_terminate = FALSE, .envir = .envir)
  done <- 0
  function(work) {
    done <<- done + work
    cli::cli_progress_update(set = floor(min(1000 * done / total, 1000)), id = bar, .envir = .envir)
  }
}
