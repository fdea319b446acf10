#' What the highest level cuts off, judged from the last differences and the bridge's order
#' @inheritParams wanted_design
#' @param combined List from `combine_replicates()`.
#' @return A list of `estimate` and `error`, both `NA` for a single level.
#' @noRd
level_cut_off <- function(run, combined) {
  n <- nrow(run$design)
  counts <- tabulate(run$tasks$level - run$plan$base + 1, n)
  rows <- utils::tail(which(seq_len(n) > 1 & counts > 1), 4)
  if (length(rows) == 0) {
    return(list(estimate = NA * combined$estimate, error = NA * combined$estimate))
  }
  ratio <- 2^run$plan$engine$order
  size <- (ratio - 1) * ratio^(n - rows)
  weights <- size^2 / pmax(combined$level_variances[rows, , drop = FALSE], 1e-300)
  weights <- t(t(weights) / colSums(weights))
  list(
    estimate = colSums(weights * combined$level_means[rows, , drop = FALSE] / size),
    error = sqrt(colSums(weights^2 * combined$level_variances[rows, , drop = FALSE] / size^2))
  )
}

#' What the longest run cuts off: the bias halves with each doubling, so about the last change
#' @inheritParams wanted_design
#' @noRd
length_cut_off <- function(run) {
  terms <- replicate_terms(run)
  last <- terms$cell > length(run$design) - nrow(run$design)
  cut_off <- colSums(terms$change[last, , drop = FALSE] / terms$expected[last])
  if (ncol(run$design) > 1 && any(last)) cut_off else NA * cut_off
}

#' The squares of what both caps cut off, as far as it is too small to be worth more work
#'
#' On a linear Gaussian model the replicates hardly vary. Their spread alone would then claim more
#' precision than the caps allow.
#'
#' @inheritParams level_cut_off
#' @noRd
tiny_remainders <- function(run, combined) {
  tiny <- run$plan$unit * min(run$tolerance, 0.05) / 100
  square <- function(x) replace(pmin(abs(x), tiny)^2, is.na(x), 0)
  # No estimate is claimed to more than five digits of its standard error.
  least <- (1e-5 * run$plan$unit)^2
  unname(square(level_cut_off(run, combined)$estimate) + square(length_cut_off(run)) + least)
}
