# The proposal of the importance sampler: a mixture of multivariate Student laws, which can bend
# along a ridge and lean to one side. Points are the columns of a matrix.

most_components <- 8
# The share of the draws that come from one wide component, so that no tail is left bare.
defensive_share <- 0.15

#' One component of a mixture
#' @param share Number: its probability.
#' @param centre Numeric vector.
#' @param scatter Numeric matrix: its scale matrix, which is positive-definite.
#' @param df Number. In many dimensions, heavy tails would waste most of the draws.
#' @noRd
new_component <- function(share, centre, scatter, df = 2 + length(centre)) {
  list(share = share, centre = centre, scatter = scatter, root = chol.default(scatter), df = df)
}

#' The mixture that is drawn from: some components, and a wide one that covers them all
#' @param components List from `new_component()`, whose shares add up to one.
#' @noRd
with_defence <- function(components) {
  total <- function(term) Reduce(`+`, lapply(components, function(each) each$share * term(each)))
  centre <- total(function(each) each$centre)
  scatter <- total(function(each) each$scatter + tcrossprod(each$centre - centre))
  wide <- new_component(defensive_share, centre, (1 + 6 / length(centre)) * scatter, df = 3)
  c(list(wide), lapply(components, function(each) {
    replace(each, "share", each$share * (1 - defensive_share))
  }))
}

#' @param mixture List of components.
#' @param n Whole number of draws, from R's generator.
#' @noRd
draw_mixture <- function(mixture, n) {
  shares <- vapply(mixture, `[[`, 1, "share")
  counts <- tabulate(resample_evenly(shares, n, stats::runif(1)), length(mixture))
  do.call(cbind, Map(function(each, count) {
    d <- length(each$centre)
    stretch <- rep(sqrt(each$df / stats::rchisq(count, each$df)), each = d)
    each$centre + crossprod(each$root, matrix(stats::rnorm(d * count) * stretch, d))
  }, mixture, counts))
}

#' The log of each component's share times its density, with a row for each point
#' @inheritParams draw_mixture
#' @param x Numeric matrix of points.
#' @noRd
component_terms <- function(mixture, x) {
  d <- nrow(x)
  matrix(nrow = ncol(x), vapply(mixture, FUN.VALUE = numeric(ncol(x)), function(each) {
    squares <- colSums(backsolve(each$root, x - each$centre, transpose = TRUE)^2)
    power <- (each$df + d) / 2
    log(each$share) + lgamma(power) - lgamma(each$df / 2) - d / 2 * log(each$df * pi) -
      sum(log(diag(each$root))) - power * log1p(squares / each$df)
  }))
}

#' @param terms Numeric matrix of logarithms, to add up along each row.
#' @noRd
log_row_sums <- function(terms) {
  largest <- row_maxima(terms)
  largest + log(rowSums(exp(terms - largest)))
}

#' Components that fit a weighted sample better, after a few steps of the EM algorithm
#' @inheritParams with_defence
#' @inheritParams component_terms
#' @param weights Numeric vector along the points, none negative.
#' @noRd
refit_components <- function(components, x, weights) {
  d <- nrow(x)
  weights <- clip_weights(weights, d)
  effective <- effective_size(weights)
  # Draws are most wanted where they have been too few, as the heavy weights show.
  weights <- weights * sqrt(1 + weights / stats::weighted.mean(weights, weights))
  counts <- tabulate(resample_evenly(weights, 4 * effective, 0.5), length(weights))
  x <- x[, counts > 0, drop = FALSE]
  weights <- effective * counts[counts > 0] / sum(counts)
  # Each component keeps this many points' worth of what it was, and needs some more of its own.
  inertia <- 5 + d^2 / 4
  wanted <- min(effective %/% (4 * inertia), 2 * length(components), most_components)
  while (length(components) < wanted) components <- split_heaviest(components)
  before <- components
  for (step in 1:4) {
    terms <- component_terms(components, x)
    owned <- exp(terms - log_row_sums(terms)) * weights
    components <- lapply(seq_along(before), function(k) {
      old <- before[[k]]
      size <- sum(owned[, k])
      centre <- (c(x %*% owned[, k]) + old$centre) / (size + 1)
      squares <- tcrossprod((x - centre) * rep(sqrt(owned[, k]), each = d))
      new_component(
        (size + 1) / (effective + length(before)), centre,
        (squares + inertia * old$scatter) / (size + inertia)
      )
    })
  }
  components
}

#' Components with the heaviest cut in two, along the main axis of its correlations
#' @inheritParams with_defence
#' @noRd
split_heaviest <- function(components) {
  k <- which.max(vapply(components, `[[`, 1, "share"))
  old <- components[[k]]
  axes <- eigen(stats::cov2cor(old$scatter), symmetric = TRUE)
  move <- 0.6 * sqrt(axes$values[1] * diag(old$scatter)) * axes$vectors[, 1]
  c(components[-k], lapply(c(-1, 1), function(side) {
    new_component(old$share / 2, old$centre + side * move, old$scatter - tcrossprod(move))
  }))
}
