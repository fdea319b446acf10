# Weighted samples: their size, their quantiles, and whether their weights can be trusted.

#' Kish's effective sample size
#' @param weights Numeric vector.
#' @noRd
effective_size <- function(weights) {
  sum(weights)^2 / sum(weights^2)
}

#' Weights of which no few outweigh the rest, which would mislead whatever is fitted to them
#' @inheritParams effective_size
#' @param d Whole number of parameters.
#' @noRd
clip_weights <- function(weights, d) {
  enough <- min(10 + 2 * d, sum(weights > 0))
  sorted <- sort(weights, decreasing = TRUE)
  # The highest cap that leaves each weight at most one part in `enough` of their total.
  rest <- rev(cumsum(rev(sorted)))[seq_len(enough)]
  pmin(weights, min(rest / (enough - seq_len(enough) + 1)))
}

#' Systematic resampling, as sorted indices
#' @inheritParams effective_size
#' @param n Number of draws.
#' @param offset Number between 0 and 1.
#' @noRd
resample_evenly <- function(weights, n, offset) {
  n <- ceiling(n)
  totals <- cumsum(weights)
  findInterval((seq_len(n) - offset) / n * totals[length(totals)], totals, left.open = TRUE) + 1L
}

#' @param x Numeric vector.
#' @param weights Numeric vector along it, which adds up to one.
#' @param p Numeric vector of probabilities.
#' @noRd
weighted_quantile <- function(x, weights, p) {
  sorted <- order(x)
  middles <- cumsum(weights[sorted]) - weights[sorted] / 2
  stats::approx(middles, x[sorted], p, rule = 2, ties = list("ordered", mean))$y
}

#' A table of the medians, spreads and central intervals of some quantities
#' @param draws Numeric matrix with a named row for each quantity.
#' @inheritParams weighted_quantile
#' @inheritParams summarise_draws
#' @noRd
summarise_weighted <- function(draws, weights, level) {
  figures <- apply(draws, 1, function(x) {
    ends <- weighted_quantile(x, weights, (1 + c(0, -level, level)) / 2)
    # The error of the share that is below the median, carried to the quantity's own scale.
    around <- weighted_quantile(x, weights, 0.5 + c(-1, 1) * sqrt(sum(weights^2)))
    c(ends[1], sqrt(sum(weights * (x - sum(weights * x))^2)), diff(around) / 4, ends[-1])
  })
  columns <- c("estimate", "std.error", "mc.error", "conf.low", "conf.high")
  data.frame(term = rownames(draws), stats::setNames(data.frame(t(unname(figures))), columns))
}

#' The shape of a generalised Pareto law that is fitted to the largest weights
#'
#' The weights have a variance if it is below a half. The fit is Zhang and Stephens's, on the tail
#' of Vehtari and others.
#'
#' @inheritParams effective_size
#' @noRd
pareto_shape <- function(weights) {
  n <- ceiling(min(length(weights) / 5, 3 * sqrt(length(weights))))
  largest <- sort(weights, decreasing = TRUE)[seq_len(n + 1)]
  excess <- rev(largest[-(n + 1)] - largest[n + 1])
  points <- 30 + floor(sqrt(n))
  rates <- 1 / excess[n] +
    (1 - sqrt(points / (seq_len(points) - 0.5))) / (3 * excess[max(floor(n / 4 + 0.5), 1)])
  shape_at <- function(rate) mean(log1p(-rate * excess))
  shapes <- vapply(rates, shape_at, 1)
  loglik <- n * (log(-rates / shapes) - shapes - 1)
  shape_at(stats::weighted.mean(rates, exp(loglik - max(loglik))))
}

#' Weights with none negative
#'
#' Each negative weight is pooled with its nearest neighbours until their total is positive, and
#' they share that total (Andersen and Maier's cell resampling). So it moves only a short way.
#'
#' @inheritParams component_terms
#' @inheritParams effective_size
#' @noRd
cancel_negative_weights <- function(x, weights) {
  x <- x / apply(x, 1, stats::mad)
  for (i in which(weights < 0)) {
    if (weights[i] >= 0) next
    nearest <- order(colSums((x - x[, i])^2))
    cell <- nearest[seq_len(match(TRUE, cumsum(weights[nearest]) > 0, length(nearest)))]
    weights[cell] <- abs(weights[cell]) * abs(sum(weights[cell])) / sum(abs(weights[cell]))
  }
  weights
}
