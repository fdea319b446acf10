#' @importFrom nlme ranef
#' @export
nlme::ranef

#' The random quantities of each series
#'
#' Gives the law of each series' random quantities given the data, with the parameters at their
#' estimate. The figures come from random draws, as those of [sde_states()] do.
#'
#' Unlike those of nlme and lme4, the values are the quantities themselves and not their departures
#' from a typical value, and `estimate` is a mean and not a mode.
#'
#' @param object A fit from [ubmsa()], of a model with `random` quantities.
#' @inheritParams sde_states
#' @param x The result of `ranef()`.
#' @param ... Must be empty.
#' @return `ranef()` gives a data frame of class `sde_ranef`, with a row per series and quantity:
#'   `series`, `term`, `estimate` (the mean), `std.error` (the standard deviation), and `conf.low`
#'   and `conf.high` (quantiles). `plot()` gives a ggplot, with the series in order of the first
#'   quantity.
#' @seealso `vignette("sites")`
#' @examples
#' model <- gompertz_model("count", "poisson", random = "K")
#' surveys <- expand.grid(site = LETTERS[1:8], time = 1:10)
#' counts <- simulate(model, seed = 1, newdata = surveys, series = "site")
#' effects <- ranef(ubmsa(model, counts, series = "site", seed = 1))
#' effects
#' plot(effects)
#' @export
ranef.ubmsa_fit <- function(object, level = 0.95, draws = 4000, seed = NULL, ...) {
  check_no_dots(...)
  problem <- fit_problem(object, "object")
  effects <- effect_names(problem$model)
  if (length(effects) == 0) {
    fail("argument", c(
      "This fit's model has no random quantities.",
      i = "Give it some with {.arg random}. The terms of {.arg specific} are in {.fn coef}."
    ))
  }
  check_summary(list(), "term", level, draws)
  rows <- which(!duplicated(problem$observed$series))
  sampler <- new_sampler(object, problem, rows, "smoothed", seed)
  summary <- summarise_draws(sampler, draws, level, function(n, index) {
    draw_states(sampler, n, index)[, , seq_along(effects)]
  })
  result <- label_summary(problem$observed, rows, list(term = effects), summary)
  names(result)[1] <- "series"
  structure(result[-2], class = c("sde_ranef", "data.frame"))
}

#' @rdname ranef.ubmsa_fit
#' @export
plot.sde_ranef <- function(x, ...) {
  check_no_dots(...)
  needed <- c("series", "term", "estimate", "conf.low", "conf.high")
  if (!all(needed %in% names(x)) || nrow(x) == 0) {
    fail("argument", "A plot needs some rows of {.fn ranef}, with the columns {.var {needed}}.")
  }
  frame <- as.data.frame(x)
  frame$term <- factor(frame$term, unique(frame$term))
  keys <- series_key(frame$series)
  frame$series <- factor(keys, unique(keys[order(frame$term, frame$estimate)]))
  ggplot2::ggplot(frame, ggplot2::aes(.data$estimate, .data$series)) +
    ggplot2::geom_linerange(
      ggplot2::aes(xmin = .data$conf.low, xmax = .data$conf.high),
      colour = "#1f5f99", alpha = 0.6
    ) +
    ggplot2::geom_point(size = point_size(10 * nlevels(frame$series))) +
    ggplot2::facet_wrap("term", scales = "free_x") +
    ggplot2::guides(y = ggplot2::guide_axis(check.overlap = TRUE)) +
    ggplot2::labs(x = "Mean and interval, given the data", y = NULL)
}
