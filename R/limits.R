# The figures in this page come by way of .ci/document.R.

#' Limits on size
#'
#' Input past a limit is refused with an error that names it, before memory is taken for it.
#'
#' | What | At most |
#' | --- | --- |
#' | States, with random quantities | `r figure(limits$states)` |
#' | Brownian motions | `r figure(limits$noises)` |
#' | Parameters, with each term of `specific` | `r figure(limits$parameters)` |
#' | Data columns that a model uses | `r figure(limits$columns)` |
#' | Operations, names and numbers in a formula | `r figure(limits$formula_size)` |
#' | Depth of a formula | `r figure(limits$formula_depth)` |
#' | Operations in a model and its derivatives | `r figure(core_limit("kMostOperations"))` |
#' | Rows | `r figure(limits$rows)` |
#' | Level | `r figure(core_limit("kHighestLevel"))` |
#' | Particles | `r figure(limits$particles)` |
#' | Iterations of one run | `r figure(limits$iterations)` |
#' | Replicates | `r figure(limits$replicates)` |
#' | Memory of one filter, or of one set of draws | `r core_limit("kMostGigabytes")` GB |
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
  particles = 1e5,
  iterations = 1e8,
  replicates = 1e7
)
