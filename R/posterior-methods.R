# nolint start: object_name_linter. broom and posterior name the arguments and the generics.
#' Plot, summarise and extract a posterior
#'
#' `plot()` draws the density of each parameter, with its prior. A parameter whose draws are
#' positive and span more than a factor of 20 is drawn as its logarithm. A prior that depends on
#' other parameters is left out.
#'
#' `posterior::as_draws_df()` resamples the weighted draws to equally weighted ones, four for each
#' effective draw. Repeats stand side by side, so `posterior::ess_bulk()` is not misled by them. It
#' needs the posterior package, whose other formats, and bayesplot, take a posterior too.
#'
#' @param x A posterior from [sde_posterior()].
#' @param term Names or positions of the parameters to draw. By default, all.
#' @inheritParams tidy.ubmsa_fit
#' @param conf.level Number between 0 and 1. By default, the `level` of the posterior.
#' @param ... Must be empty for `plot()`. Otherwise ignored, or passed to `print()`.
#' @return `plot()` gives a ggplot, and `tidy()` a plain data frame with the posterior's columns.
#'   `glance()` gives one row with `effective.draws`, `pareto.shape` and `nobs`.
#' @examples
#' prior <- list(r ~ dlnorm(0, 1), b ~ dlnorm(-6, 2), sigma ~ dexp(1), size ~ dlnorm(3, 1))
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, prior = prior, seed = 1)
#' posterior <- sde_posterior(fit, draws = 500)
#' plot(posterior)
#' tidy(posterior, conf.level = 0.8)
#' glance(posterior)
#' @export
plot.sde_posterior <- function(x, term = NULL, ...) {
  check_no_dots(...)
  sample <- posterior_sample(x)
  draws <- natural_draws(sample)
  curves <- do.call(rbind, lapply(choose_terms(x, term, "term"), function(term) {
    density_curves(draws[term, ], sample, term)
  }))
  curves$panel <- factor(curves$panel, unique(curves$panel))
  ggplot2::ggplot(curves, ggplot2::aes(.data$value, .data$density)) +
    ggplot2::geom_area(data = curves[curves$law == "Posterior", ], fill = "#1f5f99", alpha = 0.25) +
    ggplot2::geom_line(ggplot2::aes(colour = .data$law, linetype = .data$law)) +
    ggplot2::scale_colour_manual(NULL, values = c(Posterior = "#1f5f99", Prior = "grey30")) +
    ggplot2::scale_linetype_manual(NULL, values = c(Posterior = "solid", Prior = "dashed")) +
    ggplot2::facet_wrap("panel", scales = "free") +
    ggplot2::guides(x = ggplot2::guide_axis(check.overlap = TRUE)) +
    ggplot2::labs(x = NULL, y = "Density") +
    ggplot2::theme(legend.position = "bottom")
}

#' @rdname plot.sde_posterior
#' @export
tidy.sde_posterior <- function(x, conf.int = TRUE, conf.level = NULL, ...) {
  sample <- posterior_sample(x)
  level <- check_probability(conf.level %||% sample$level, "conf.level")
  table <- summarise_weighted(natural_draws(sample), sample$weights, level)
  if (check_flag(conf.int, "conf.int")) table else table[!startsWith(names(table), "conf.")]
}

#' @rdname plot.sde_posterior
#' @export
glance.sde_posterior <- function(x, ...) {
  sample <- posterior_sample(x)
  data.frame(
    effective.draws = sample$effective, pareto.shape = sample$pareto_shape,
    nobs = stats::nobs(sample$fit)
  )
}

#' @rdname plot.sde_posterior
#' @exportS3Method posterior::as_draws_df
as_draws_df.sde_posterior <- function(x, ...) {
  sample <- posterior_sample(x)
  chosen <- resample_evenly(sample$weights, 4 * sample$effective, 0.5)
  posterior::as_draws_df(t(natural_draws(sample)[, chosen, drop = FALSE]))
}

#' @exportS3Method posterior::as_draws
as_draws.sde_posterior <- as_draws_df.sde_posterior

#' @export
as.data.frame.sde_posterior <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(without_sample(x), row.names = row.names)
}
# nolint end

#' @export
print.sde_posterior <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  sample <- posterior_sample(x)
  print(format_cells(as.data.frame(x), digits), ...)
  doubts <- weight_doubts(sample)
  writeLines(strwrap(width = getOption("width"), c(
    sprintf(
      "(posterior medians and %s%% intervals, from %.0f effective draws)",
      100 * sample$level, floor(sample$effective)
    ),
    if (length(doubts) > 0) paste0("(the weights cannot be trusted: ", join_words(doubts), ")")
  )))
  invisible(x)
}

#' @export
coef.sde_posterior <- function(object, ...) {
  stats::setNames(object$estimate, object$term)
}

# A part of the table is no longer the posterior.
#' @export
`[.sde_posterior` <- function(x, ...) {
  without_sample(NextMethod())
}

without_sample <- function(x) {
  if (!is.data.frame(x)) {
    return(x)
  }
  structure(x, class = "data.frame", sample = NULL, format_version = NULL)
}

#' The posterior and prior densities of one parameter, for a plot
#' @param x Numeric vector: its draws.
#' @inheritParams weight_doubts
#' @inheritParams has_proper_prior
#' @noRd
density_curves <- function(x, sample, term) {
  problem <- fit_result(sample$fit)$problem
  bounds <- c(problem$model$lower[[term]], problem$model$upper[[term]])
  ends <- weighted_quantile(x, sample$weights, c(0.025, 0.975))
  is_logged <- bounds[1] >= 0 && ends[2] > 20 * ends[1]
  shown <- if (is_logged) log10 else identity
  x <- shown(x)
  edges <- shown(bounds)
  quantiles <- weighted_quantile(x, sample$weights, c(0.002, 0.25, 0.75, 0.998))
  width <- 0.8 * diff(quantiles[2:3]) * sample$effective^-0.2
  range <- pmin(pmax(quantiles[c(1, 4)] + c(-3, 3) * width, edges[1]), edges[2])
  grid <- range[1] + diff(range) * (1:200 - 0.5) / 200
  # What a kernel spills past a bound is reflected back.
  centres <- c(x, outer(-x, 2 * edges[is.finite(edges)], `+`))
  density <- vapply(grid, function(at) sum(sample$weights * stats::dnorm(centres, at, width)), 1)
  panel <- if (is_logged) paste0("log10(", term, ")") else term
  curves <- data.frame(panel, law = "Posterior", value = grid, density)
  others <- setdiff(free_terms(problem), term)
  if (any(others %in% variable_names(problem$prior$laws[[term]]$arguments))) {
    return(curves)
  }
  natural <- if (is_logged) 10^grid else grid
  prior <- prior_density(problem, term, natural) * if (is_logged) natural * log(10) else 1
  rbind(curves, data.frame(panel, law = "Prior", value = grid, density = prior))
}

#' A prior's density, scaled to have all its mass within the parameter's bounds
#' @inheritParams prior_log_density
#' @noRd
prior_density <- function(problem, term, x) {
  law <- problem$prior$laws[[term]]
  bounds <- c(problem$model$lower[[term]], problem$model$upper[[term]])
  density <- function(x) exp(prior_log_density(problem, term, x))
  mass <- if (law$family == "custom") {
    # In pieces, so that the integral cannot step over the part that is drawn.
    cuts <- c(bounds[1], range(x), bounds[2])
    sum(vapply(1:3, FUN.VALUE = 1, function(i) {
      stats::integrate(density, cuts[i], cuts[i + 1], stop.on.error = FALSE)$value
    }))
  } else {
    given <- lapply(law$arguments, evaluate_expression, as.list(problem$values))
    diff(density_families[[law$family]]$cdf(bounds, given))
  }
  density(x) / mass
}
