# Error against processor time, from the data frame in peers.csv. Points carry their settings,
# and only those are shown that beat every cheaper setting of their method.
# `with_compile` adds the time to compile the model, as for a user who fits it once.

plot_peers <- function(scores, with_compile = FALSE) {
  .data <- rlang::.data
  best_so_far <- stats::ave(scores$rmse, scores$case, scores$method, FUN = cummin)
  scores <- scores[scores$rmse == best_so_far, ]
  methods <- c(
    sdebridge = "sdebridge (tolerance)", pomp = "pomp's mif2 (particles x iterations)",
    TMB = "TMB (steps per gap)"
  )
  cases <- c(kangaroo = "Kangaroos", low_count = "Low counts")
  scores$method <- factor(scores$method, names(methods), methods)
  scores$case <- factor(scores$case, names(cases), cases)
  if (with_compile) {
    scores$seconds <- scores$seconds + scores$compile_seconds
  }
  plain <- function(x) format(x, scientific = FALSE, drop0trailing = TRUE, trim = TRUE)
  mapping <- ggplot2::aes(.data$seconds, .data$rmse, colour = .data$method, shape = .data$method)

  ggplot2::ggplot(scores, mapping) +
    ggplot2::geom_path() +
    ggplot2::geom_point(size = 2) +
    ggplot2::geom_text(
      ggplot2::aes(label = .data$setting),
      hjust = -0.1, vjust = -0.6, size = 2.7, show.legend = FALSE, check_overlap = TRUE
    ) +
    ggplot2::facet_wrap("case") +
    ggplot2::scale_x_log10(labels = plain, expand = ggplot2::expansion(c(0.06, 0.35))) +
    ggplot2::scale_y_log10(labels = plain, expand = ggplot2::expansion(c(0.06, 0.1))) +
    ggplot2::scale_colour_manual(values = setNames(c("#0072B2", "#D55E00", "#009E73"), methods)) +
    ggplot2::labs(
      x = paste("Processor seconds per fit,", if (with_compile) "with" else "without", "compiling"),
      y = "Worst RMSE, in standard errors", colour = NULL, shape = NULL
    ) +
    ggplot2::theme_bw() +
    ggplot2::theme(legend.position = "bottom")
}
