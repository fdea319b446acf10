# A design is a matrix with a row per level from the base and a column per run length. Each entry is
# the expected number of replicates at that level that run at least that long.

# Aiming a little low makes a second round rare.
aimed_share <- 0.85
# What the highest level cuts off, as a share of the simulation error.
cut_off_share <- 0.2
# The shares of runs that reach each doubling. After a pilot, little bias is left for long runs to
# remove, and making them rarer would only add variance.
usual_reach <- c(1, 0.85, 0.55)

#' The design that reaches the tolerance at least cost
#' @param run List from `new_run()`.
#' @noRd
wanted_design <- function(run) {
  control <- run$control
  target <- aimed_share * run$tolerance
  reach <- length_shares(run, target)
  if (!is.null(control$level_law)) {
    return(outer(control$level_law / sum(control$level_law), reach))
  }
  spread <- replicate_variance(run$shortest, reach)
  outer(level_counts(run$plan, target, spread, control$levels), reach)
}

#' The variance of one replicate, if that of a run of n is 1 / n
#' @param shortest Whole number: the first run length.
#' @param reach Numeric vector: the share of runs that reach each doubling.
#' @noRd
replicate_variance <- function(shortest, reach) {
  lengths <- shortest * 2^(seq_along(reach) - 1)
  1 / max(lengths) + sum((1 / reach - 1) / lengths)
}

#' Replicates at each level, from the base up to one that cuts off little enough
#' @inheritParams base_length
#' @param spread Number from `replicate_variance()`.
#' @inheritParams ubmsa_control
#' @noRd
level_counts <- function(plan, target, spread, levels = NULL) {
  choices <- if (is.null(levels)) 2:max(13 - plan$base, 2) else diff(range(levels)) + 1
  for (n_levels in choices) {
    variances <- spread * level_variances(plan, n_levels)
    counts <- optimal_counts(variances, sweep_times(plan, n_levels), target, plan)
    errors <- pmax(sqrt(colSums(variances / counts)), target / 25)
    cut_off <- plan$forecast$bias * 2^(-plan$engine$order * (n_levels - 1))
    if (all(cut_off <= cut_off_share * errors)) break
  }
  counts
}

#' The length to which every replicate runs
#'
#' A run of n is biased by about its variance, which must end up well below the target.
#'
#' @param plan List from `new_plan()`.
#' @param target Number: the simulation error aimed at, in the plan's units.
#' @noRd
base_length <- function(plan, target) {
  ceiling(max(8, 2 * plan$recipe$burn_in, max(0.7 * plan$forecast$base, 0.15) / target))
}

#' The share of replicates that reach each run length
#' @inheritParams wanted_design
#' @inheritParams base_length
#' @noRd
length_shares <- function(run, target) {
  control <- run$control
  if (!is.null(control$length_law)) {
    return(rev(cumsum(rev(control$length_law))) / sum(control$length_law))
  }
  if (!is.null(control$iterations)) {
    return(min(control$iterations) / length_ladder(control$iterations))
  }
  certain <- max(0, round(log2(base_length(run$plan, target) / run$shortest)))
  # Without a pilot the start is far off, and only long runs forget it.
  c(rep(1, certain), if (control$pilot) usual_reach else 2^(-0.7 * 0:6))
}

#' The factor by which the variance of a level's difference falls from one level to the next
#' @inheritParams base_length
#' @noRd
variance_decay <- function(plan) {
  if (plan$engine$order == 2) 0.5 else 0.65
}

#' n times the variance of a run of n, with a row per level and a column per term
#' @inheritParams base_length
#' @param n_levels Whole number.
#' @noRd
level_variances <- function(plan, n_levels) {
  decay <- variance_decay(plan)^(seq_len(n_levels - 1) - 1)
  rbind(plan$forecast$base, outer(decay, plan$forecast$difference))
}

#' The steps per gap at each level, with those of the level below where it runs too
#' @inheritParams level_variances
#' @noRd
level_steps <- function(plan, n_levels) {
  2^(plan$base + seq_len(n_levels) - 1) * c(1, rep(1.5, n_levels - 1))
}

#' The relative time of a sweep at each level: a node costs about two steps of its own
#' @inheritParams level_variances
#' @noRd
sweep_times <- function(plan, n_levels) {
  level_steps(plan, n_levels) + 2 * c(1, rep(2, n_levels - 1))
}

#' Replicates per level, in proportion to the root of variance over cost
#' @param variances Numeric matrix with a row per level and a column per term.
#' @param times Numeric vector with a value per level.
#' @inheritParams base_length
#' @noRd
optimal_counts <- function(variances, times, target, plan) {
  # With fewer, their spread would not give a steady error bar. Long series give tamer replicates.
  fewest_replicates <- if (plan$engine$setting$nodes < 400) 64 else 32
  shares <- sqrt(pmax(apply(variances, 1, max), 1e-30) / times)
  needed <- max(colSums(variances / shares)) / target^2
  counts <- shares * max(needed, fewest_replicates / sum(shares))
  pmax(counts, c(fewest_replicates / 3, rep(1, length(counts) - 1)))
}

#' The particle-steps that a design is expected to take
#' @inheritParams wanted_design
#' @param design Numeric matrix.
#' @noRd
design_work <- function(run, design) {
  setting <- run$plan$engine$setting
  sweeps <- design %*% diff(c(-run$plan$recipe$burn_in - 1, run_lengths(run, ncol(design))))
  passes <- if (setting$backward) 2 else 1
  # The gradient is taken along eight noises.
  lanes <- passes * setting$particles + 8
  sum(sweeps * level_steps(run$plan, nrow(design))) * setting$nodes * lanes
}

#' The first run lengths
#' @inheritParams wanted_design
#' @param n Whole number: how many.
#' @noRd
run_lengths <- function(run, n = ncol(run$design)) {
  run$shortest * 2^(seq_len(n) - 1)
}

#' A design, widened with zeros to at least the size of another
#' @param design,other Numeric matrices.
#' @noRd
widen_design <- function(design, other) {
  widened <- matrix(0, max(nrow(design), nrow(other)), max(ncol(design), ncol(other)))
  widened[seq_len(nrow(design)), seq_len(ncol(design))] <- design
  widened
}

#' The smallest design that, added to `done`, is at least `wanted`
#' @param wanted,done Numeric matrices.
#' @noRd
missing_design <- function(wanted, done) {
  missing <- pmax(widen_design(wanted, done) - widen_design(done, wanted), 0)
  for (column in rev(seq_len(ncol(missing) - 1))) {
    missing[, column] <- pmax(missing[, column], missing[, column + 1])
  }
  missing
}

#' The expected number of replicates that stop at each length
#' @inheritParams design_work
#' @noRd
stopping_counts <- function(design) {
  design - cbind(design[, -1, drop = FALSE], 0)
}

#' Draw the level and the length of each replicate, the dearest first
#' @inheritParams design_work
#' @param uniforms Numeric vector with a rising or random value in (0, 1) per replicate.
#' @return A data frame of `row` and `depth`, the row and column of the design.
#' @noRd
draw_cells <- function(design, uniforms) {
  cumulative <- cumsum(t(stopping_counts(design)))
  cell <- findInterval(uniforms * cumulative[length(cumulative)], cumulative)
  cells <- data.frame(row = cell %/% ncol(design) + 1L, depth = cell %% ncol(design) + 1L)
  cells[order(-cells$row - cells$depth), ]
}
