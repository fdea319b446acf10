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
    allocation = 6, smoothing = 7, filtering = 8, likelihood = 9, simulation = 10, pilot = 256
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
  cores <- unname(parallelly::availableCores())
  if (nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_"))) min(cores, 2L) else cores
}
