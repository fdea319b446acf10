#' Limits on size
#'
#' Input past a limit is refused with an error that names it, before memory is taken for it.
#'
#' | What | At most |
#' | --- | --- |
#' | States, with random quantities | 12 |
#' | Brownian motions | 64 |
#' | Parameters, with each term of `specific` | 100 |
#' | Data columns that a model uses | 200 |
#' | Operations, names and numbers in a formula | 5,000 |
#' | Depth of a formula | 200 |
#' | Operations in a model and its derivatives | 1,000,000 |
#' | Rows | 1,000,000 |
#' | Level | 16 |
#' | Particles | 100,000 |
#' | Iterations of one run | 100,000,000 |
#' | Replicates | 10,000,000 |
#' | Memory of one filter, or of one set of draws | 4 GB |
#'
#' Each thread has a filter of its own, which takes about `8 * rows * particles * states * 2^level`
#' bytes. Time per iteration grows in the same way; `vignette("internals")` has measurements.
#'
#' @name sdebridge-limits
NULL

limits <- list(
  states = 12L,
  noises = 64L,
  parameters = 100L,
  columns = 200L,
  formula_size = 5000L,
  formula_depth = 200L,
  rows = 1e6,
  level = 16L,
  particles = 1e5,
  iterations = 1e8,
  replicates = 1e7
)
