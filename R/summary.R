#' How a fit was reached
#'
#' Shows the estimates, any other peak, the settings that the pilot picked, the work done, and the
#' truncation bias.
#'
#' Levels and run lengths are capped, and each cap leaves a truncation bias. That of the level is
#' extrapolated from the last difference of levels, at the order of the bridge. That of the length
#' is taken to be the change over the last doubling, since it halves each time. Both figures are
#' noisy, and both should be small beside `mc.error`. With a single level or a single run length
#' there is nothing to judge by, and the figure is `NA`.
#'
#' @param object A fit from [ubmsa()].
#' @param x A summary.
#' @inheritParams ubmsa_fit
#' @param ... Ignored.
#' @return A list of class `summary.ubmsa_fit`:
#' * `coefficients`: the fit's table.
#' * `fixed`: the values of the fixed parameters. `held`: the bounds that estimates have reached.
#'   `ridge`: the values of the parameters in which the likelihood is flat.
#' * `prior`: `NULL`, or the formulas of the prior whose posterior mode this is, as text.
#' * `peaks`: a data frame with a row for each other peak within 2 of the highest: the `fall` in
#'   log-likelihood, and the parameters there.
#' * `nobs`, `n_series` and `time_unit`.
#' * `settings`: a list of `bridge`, `particles`, `levels` and `iterations` (each a range), `cuts`
#'   (the times added within long gaps), `burn_in` and `seed`. Besides those of [ubmsa_control()],
#'   the bridge may be:
#'   * `"linear"`: the exact transition of linear dynamics;
#'   * `"forward"`: particles stepped across the gaps;
#'   * `"flow"`: they did so exactly, since the dynamics are linear given any random quantities;
#'   * `"exact"`: no simulation was needed, and the fit counts as one replicate;
#'   * `"none"`: the replicates failed, and the estimate is the maximum that they set out from.
#' * `replicates`; `restarts` after a divergence; and `work`, the particle-steps of the pilot and
#'   the replicates, those lost to a restart included.
#' * `tolerance`: the largest `mc.error / std.error`, as `aimed` at and as `reached`. The aim is
#'   `NA` if the number of replicates was given.
#' * `cut_off`: a data frame of `term`, `mc.error`, `level`, `level.error` and `length`. `level` and
#'   `length` are the truncation bias, as what lifting each cap would add to the estimate.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' summary(fit)
#' summary(fit)$settings
#' @export
summary.ubmsa_fit <- function(object, ...) {
  result <- fit_result(object, "object")
  problem <- result$problem
  shares <- object$mc.error / object$std.error
  structure(class = "summary.ubmsa_fit", list(
    coefficients = as.data.frame(object), fixed = problem$fixed,
    held = if (length(result$bounds) > 0) result$bounds, ridge = problem$values[result$ridge],
    prior = problem$prior$text, peaks = result$peaks, nobs = stats::nobs(object),
    n_series = max(problem$observed$series),
    time_unit = problem$observed$clock$unit, settings = result$settings,
    replicates = nrow(result$replicates$draws), work = result$work, restarts = result$restarts,
    tolerance = c(
      aimed = if (is.null(result$control$replicates)) result$tolerance else NA,
      reached = if (any(!is.na(shares))) max(shares, na.rm = TRUE) else NA
    ),
    cut_off = data.frame(result$truncation, row.names = NULL)
  ))
}

#' @rdname summary.ubmsa_fit
#' @export
print.summary.ubmsa_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  print(format_fit(x$coefficients, x$held, names(x$ridge), digits), row.names = FALSE)
  facts <- summary_facts(x)
  writeLines(c("", paste(format(paste0(names(facts), ":")), facts)))
  if (NROW(x$peaks) > 0) {
    writeLines(c("", "Other peaks, and how far the log-likelihood falls at each:"))
    print(format_cells(x$peaks, digits), row.names = FALSE)
  }
  if (!x$settings$bridge %in% c("exact", "none")) {
    writeLines(c("", "Truncation bias, beside the simulation error:"))
    print(x$cut_off, digits = 2, row.names = FALSE)
  }
  invisible(x)
}

#' The lines of a summary, named by their labels
#' @param x A `summary.ubmsa_fit`.
#' @noRd
summary_facts <- function(x) {
  count <- function(n) format(n, big.mark = ",", scientific = FALSE, trim = TRUE)
  span <- function(ends) paste(count(unique(ends)), collapse = " to ")
  settings <- x$settings
  aimed <- x$tolerance[["aimed"]]
  facts <- c(
    Observations = toString(c(
      paste(count(x$nobs), "in", count(x$n_series), "series"),
      describe_clock(list(unit = x$time_unit))
    )),
    `Posterior mode` = if (!is.null(x$prior)) paste("given", toString(x$prior)),
    Fixed = if (length(x$fixed) > 0) format_values(x$fixed),
    `At a boundary` = if (length(x$held) > 0) format_values(x$held),
    `On a ridge` = if (length(x$ridge) > 0) format_values(x$ridge)
  )
  if (settings$bridge %in% c("exact", "none")) {
    said <- c(exact = "no replicates were needed", none = "the replicates failed")
    return(c(facts, Method = said[[settings$bridge]]))
  }
  c(
    facts,
    Bridge = settings$bridge,
    Particles = count(settings$particles),
    Levels = span(settings$levels),
    `Cuts in gaps` = count(settings$cuts),
    `Run lengths` = paste0(span(settings$iterations), ", after a burn-in of ", settings$burn_in),
    Replicates = count(x$replicates),
    Restarts = if (isTRUE(x$restarts > 0)) paste(x$restarts, "after a divergence"),
    `Particle-steps` = count(signif(x$work, 3)),
    Tolerance = toString(c(
      paste(signif(x$tolerance[["reached"]], 2), "reached"),
      if (!is.na(aimed)) paste(aimed, "aimed at")
    )),
    Seed = format(settings$seed, scientific = FALSE)
  )
}
