#' Plot the estimate as the caps on level and run length are lifted
#'
#' Each curve should level off. The bars reach two simulation errors either side.
#'
#' @inheritParams fit_run
#' @return A ggplot.
#' @importFrom rlang .data
#' @noRd
plot_convergence <- function(fit) {
  run <- fit_run(fit)
  path <- rbind(estimates_by_level(run), estimates_by_length(run))
  path$cap <- factor(path$cap, unique(path$cap))
  final <- path[!duplicated(path$term, fromLast = TRUE), c("term", "estimate")]
  ggplot2::ggplot(path, ggplot2::aes(factor(.data$size), .data$estimate)) +
    ggplot2::geom_hline(ggplot2::aes(yintercept = .data$estimate), final, colour = "grey60") +
    ggplot2::geom_pointrange(ggplot2::aes(ymin = .data$low, ymax = .data$high), size = 0.3) +
    value_axis(nlevels(path$term)) +
    ggplot2::facet_grid(term ~ cap, scales = "free", switch = "x") +
    ggplot2::labs(x = NULL, y = "Estimate \u00b1 2 simulation errors") +
    ggplot2::theme(strip.placement = "outside", strip.background.x = ggplot2::element_blank())
}

#' The estimate from the levels up to each in turn
#' @inheritParams wanted_design
#' @noRd
estimates_by_level <- function(run) {
  combined <- combine_replicates(run)
  do.call(rbind, lapply(seq_len(nrow(run$design)), function(row) {
    kept <- seq_len(nrow(run$design)) <= row
    capped_estimate(
      run, "Most steps per gap", 2^(run$plan$base + row - 1),
      combined$estimate - colSums(combined$level_means[!kept, , drop = FALSE]),
      sqrt(combined$mc.error^2 - colSums(combined$level_variances[!kept, , drop = FALSE]))
    )
  }))
}

#' The estimate with every run stopped at each length in turn
#' @inheritParams wanted_design
#' @noRd
estimates_by_length <- function(run) {
  do.call(rbind, lapply(seq_len(ncol(run$design)), function(depth) {
    run$design <- run$design[, seq_len(depth), drop = FALSE]
    run$tasks$depth <- pmin(run$tasks$depth, depth)
    run$reports <- Map(function(report, n) report[, seq_len(n)], run$reports, run$tasks$depth)
    combined <- combine_replicates(run)
    capped_estimate(
      run, "Most iterations", run_lengths(run)[depth], combined$estimate, combined$mc.error
    )
  }))
}

#' Rows of the plot's data
#' @inheritParams wanted_design
#' @param cap String: what is capped.
#' @param size Number: where it is capped.
#' @param estimate,error Numeric vectors with a value per free parameter.
#' @noRd
capped_estimate <- function(run, cap, size, estimate, error) {
  terms <- free_terms(run$problem)
  data.frame(
    term = factor(terms, terms), cap = cap, size = size, estimate = estimate,
    low = estimate - 2 * error, high = estimate + 2 * error, row.names = NULL
  )
}
