#' Plot the estimate as the caps on level and run length are lifted
#'
#' Each curve should level off. The bars reach two simulation errors either side.
#'
#' @inheritParams current_fit
#' @return A ggplot.
#' @importFrom rlang .data
#' @noRd
plot_convergence <- function(fit) {
  path <- fit_result(fit)$convergence
  if (nrow(path) == 0) {
    fail("argument", "Every parameter of this fit is held, so no estimate has converged.")
  }
  labels <- c(level = "Most steps per gap", length = "Most iterations")
  path$cap <- factor(labels[path$cap], labels)
  path$term <- factor(path$term, unique(path$term))
  path$low <- path$estimate - 2 * path$mc.error
  path$high <- path$estimate + 2 * path$mc.error
  final <- path[!duplicated(path$term, fromLast = TRUE), c("term", "estimate")]
  ggplot2::ggplot(path, ggplot2::aes(factor(.data$size), .data$estimate)) +
    ggplot2::geom_hline(ggplot2::aes(yintercept = .data$estimate), final, colour = "grey60") +
    ggplot2::geom_pointrange(ggplot2::aes(ymin = .data$low, ymax = .data$high), size = 0.3) +
    value_axis(nlevels(path$term)) +
    ggplot2::facet_grid(term ~ cap, scales = "free", switch = "x") +
    ggplot2::labs(x = NULL, y = "Estimate \u00b1 2 simulation errors") +
    ggplot2::theme(strip.placement = "outside", strip.background.x = ggplot2::element_blank())
}
