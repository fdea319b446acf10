#' What each replicate adds to the estimate, by run length
#'
#' @inheritParams wanted_design
#' @return A list with an entry per pair of replicate and length: `replicate`; `cell`, its index in
#'   the design; `expected`, the expected number in that cell; and `change`, a matrix with a column
#'   per term, which holds how the report changed over that doubling.
#' @noRd
replicate_terms <- function(run) {
  tasks <- run$tasks
  replicate <- rep(seq_len(nrow(tasks)), tasks$depth)
  depth <- sequence(tasks$depth)
  reports <- matrix(unlist(run$reports), ncol = length(run$plan$unit), byrow = TRUE)
  before <- rbind(0, reports[-nrow(reports), , drop = FALSE]) * (depth > 1)
  change <- reports - before - outer(depth == 1 & !tasks$coupled[replicate], run_centre(run))
  cell <- (depth - 1) * nrow(run$design) + tasks$level[replicate] - run$plan$base + 1

  is_single <- run$control$estimator == "single_term"
  kept <- !is_single | depth == tasks$depth[replicate]
  expected <- if (is_single) stopping_counts(run$design) else run$design
  list(
    replicate = replicate[kept], cell = cell[kept], expected = expected[cell[kept]],
    change = t(t(change[kept, , drop = FALSE]) * report_scale(run))
  )
}

#' What the base level's reports are centred on
#' @inheritParams wanted_design
#' @noRd
run_centre <- function(run) {
  recipe <- run$plan$recipe
  if (run$control$estimator == "single_term") {
    0 * recipe$start
  } else if (recipe$report == "score") {
    0 * recipe$start + (run$plan$forecast$score %||% 0)
  } else {
    map_parameters(run$problem, recipe$start, "natural")
  }
}

#' What takes a report to the user's scale: only a score is not there already
#' @inheritParams wanted_design
#' @noRd
report_scale <- function(run) {
  recipe <- run$plan$recipe
  if (recipe$report == "score") 1 / map_parameters(run$problem, recipe$start, "slope") else 1
}

#' One row per replicate and a column per term, whose means are the estimate
#' @inheritParams wanted_design
#' @param terms List from `replicate_terms()`.
#' @noRd
replicate_values <- function(run, terms = replicate_terms(run)) {
  weighted <- rowsum(terms$change / terms$expected, terms$replicate) * nrow(run$tasks)
  t(t(unname(weighted)) + run_centre(run) * report_scale(run))
}

#' The estimate of a run whose replicates are all done
#'
#' @inheritParams wanted_design
#' @return A list of `estimate` and `mc.error`, and of the same by level in `level_means` and
#'   `level_variances`, with a row per level.
#' @noRd
combine_replicates <- function(run) {
  terms <- replicate_terms(run)
  values <- replicate_values(run, terms)
  row <- run$tasks$level - run$plan$base + 1
  by_level <- function(x, row) {
    rowsum(rbind(x, matrix(0, nrow(run$design), ncol(x))), c(row, seq_len(nrow(run$design))))
  }
  if (run$control$estimator == "single_term") {
    variances <- by_level(scale(values, scale = FALSE)^2, row) / (nrow(values) * (nrow(values) - 1))
  } else {
    variances <- steady_variances(by_level(stratified_squares(terms), row), run)
  }
  combined <- list(
    estimate = colMeans(values), level_variances = variances,
    level_means = by_level(terms$change / terms$expected, row[terms$replicate])
  )
  combined$mc.error <- sqrt(colSums(variances) + tiny_remainders(run, combined))
  combined
}

#' Each replicate's share of the variance, when the number in each cell is all but fixed
#' @inheritParams replicate_values
#' @noRd
stratified_squares <- function(terms) {
  group <- match(terms$cell, sort(unique(terms$cell)))
  count <- tabulate(group)[group]
  mean <- rowsum(terms$change, group)[group, , drop = FALSE] / count
  # A cell's only replicate has nothing to be compared with but zero.
  residual <- (terms$change - mean * (count > 1)) * sqrt(count / pmax(count - 1, 1))
  # Each count is its expectation, rounded up or down at random.
  rounding <- terms$expected %% 1 * (1 - terms$expected %% 1) * (count > 1) / count
  rowsum(residual / terms$expected, terms$replicate)^2 +
    rowsum(rounding * (mean / terms$expected)^2, terms$replicate)
}

#' Raise the variance of a level with few replicates towards what was foreseen for it
#'
#' A difference of levels is mostly tiny and now and then large, so a small sample tends to
#' understate its variance. The pilot foresees the first difference, and each the next.
#'
#' @param variances Numeric matrix with a row per level and a column per term.
#' @inheritParams wanted_design
#' @noRd
steady_variances <- function(variances, run) {
  counts <- run$design[, 1]
  # The forecast counts as this many replicates.
  borrowed <- 8
  spread <- replicate_variance(run$shortest, run$design[1, ] / counts[1])
  each <- spread * (run$plan$forecast$difference %||% 0) * run$plan$unit^2
  for (row in seq_len(nrow(variances))[-1]) {
    lack <- pmax(each / counts[row] - variances[row, ], 0)
    variances[row, ] <- variances[row, ] + lack * borrowed / (borrowed + counts[row])
    each <- variance_decay(run$plan) * variances[row, ] * counts[row]
  }
  variances
}
