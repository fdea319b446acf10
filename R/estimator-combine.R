# From a run's rounds to its estimate. Rounds are averaged on a scale on which the bounds are a box,
# so the estimate can be kept within them.

#' The core's combination of one round's replicates, on the scale of their reports
#' @param round List from `new_round()`, with every replicate done.
#' @inheritParams free_terms
#' @param n_lengths Whole number: every run is stopped after this many lengths.
#' @noRd
combine_round <- function(round, problem, n_lengths = length(round$design$lengths)) {
  kept <- seq_len(n_lengths)
  round$design$lengths <- round$design$lengths[kept]
  round$design$counts <- round$design$counts[, kept, drop = FALSE]
  round$tasks$depth <- pmin(round$tasks$depth, n_lengths)
  # An iterate is on the user's scale.
  if (round$plan$report == "iterate") {
    round$unit <- round$unit * map_parameters(problem, round$plan$start, "slope")
  }
  c(checked(core_combine(round), problem), round["unit"])
}

#' The derivative, in the working scale, of the scale on which a run's rounds are averaged
#' @inheritParams run_work
#' @inheritParams move_problem
#' @noRd
averaged_slope <- function(run, working) {
  if (is.null(run$scale)) {
    unname(map_parameters(run$problem, working, "slope"))
  } else {
    search_slope(run$scale, working)
  }
}

#' The `origin` and the `slope` that take a round's reports to the scale on which they are averaged
#' @inheritParams combine_round
#' @inheritParams run_work
#' @noRd
report_scale <- function(round, run) {
  start <- round$plan$start
  switch(round$plan$report,
    iterate = list(origin = 0, slope = 1),
    score = list(origin = 0, slope = 1 / averaged_slope(run, start)),
    list(
      origin = if (is.null(run$scale)) {
        unname(map_parameters(run$problem, start, "natural"))
      } else {
        to_search(run$scale, start)
      },
      slope = averaged_slope(run, start)
    )
  )
}

#' The estimate of a run whose replicates are all done
#'
#' @inheritParams run_work
#' @param most_level,most_length Numbers: leave out what lies beyond these.
#' @return A list of the `estimate` and its `mc.error`, on the user's scale; the `working` values of
#'   an estimate of parameters; the `errors` in the run's units; the `slope` of the user's scale;
#'   and the `rounds`, each with its `weight` and `slope`, and its `values` on the averaged scale.
#' @noRd
combine_run <- function(run, most_level = Inf, most_length = Inf) {
  rounds <- Map(function(round, weight) {
    combined <- combine_round(round, run$problem, max(sum(round$design$lengths <= most_length), 1))
    scale <- report_scale(round, run)
    levels <- round$design$base + seq_len(ncol(combined$level_means)) - 1
    is_kept <- levels <= max(most_level, levels[1])
    mean <- combined$mean - rowSums(combined$level_means[, !is_kept, drop = FALSE])
    variance <- rowSums(combined$level_variances[, is_kept, drop = FALSE])
    combined$values <- scale$origin + scale$slope * combined$values
    c(combined, list(
      weight = weight, slope = scale$slope, share = weight * (scale$origin + scale$slope * mean),
      variance = (weight * scale$slope)^2 * variance, error = weight^2 * variance / combined$unit^2
    ))
  }, run$rounds, proportions(round_weights(run)))
  total <- function(name) unname(Reduce(`+`, lapply(rounds, `[[`, name)))
  result <- from_averaged(run, total("share"))
  c(result, list(
    mean = total("share"), mc.error = abs(result$slope) * sqrt(total("variance")),
    errors = sqrt(total("error")), rounds = rounds
  ))
}

#' A mean on the user's scale, moved within the bounds if it has strayed past them
#' @inheritParams run_work
#' @param mean Numeric vector on the averaged scale.
#' @return A list of `estimate` and `slope`; for parameters, also `working`, and `sides`: the bound
#'   that each has reached, as from `bound_sides()`.
#' @noRd
from_averaged <- function(run, mean) {
  problem <- run$problem
  if (run$setup$plan$report == "score") {
    return(list(estimate = mean, slope = 1))
  }
  if (is.null(run$scale)) {
    terms <- free_terms(problem)
    start <- map_parameters(problem, run$setup$plan$start, "natural")
    sides <- unname((mean >= problem$model$upper[terms]) - (mean <= problem$model$lower[terms]))
    inside <- ifelse(sides == 0, mean, just_inside(start + sides, start, problem$model))
    working <- unname(map_parameters(problem, inside, "working"))
    return(list(estimate = inside, slope = 1, working = working, sides = sides))
  }
  mean <- into_box(run$scale, mean)
  working <- ifelse(run$held, run$setup$plan$start, to_working(run$scale, mean))
  list(
    estimate = unname(map_parameters(problem, working, "natural")), working = working,
    slope = unname(map_parameters(problem, working, "slope")) / averaged_slope(run, working),
    sides = bound_sides(run$scale, mean)
  )
}

#' Each replicate, with its value for each term. Those values average to the estimate.
#' @inheritParams run_work
#' @param combined List from `combine_run()`.
#' @return A list of the data frame `draws`, and `values`: a matrix with a column per replicate.
#' @noRd
replicate_table <- function(run, combined) {
  n <- length(run_costs(run))
  # On the user's own scale they stay as they are, even if their mean is past a bound.
  centre <- if (is.null(run$scale)) combined$mean else combined$estimate
  parts <- Map(function(round, part) {
    share <- n * part$weight / nrow(round$tasks)
    list(
      draws = list2DF(list(
        level = as.integer(round$tasks$level),
        length = as.double(round$design$lengths[round$tasks$depth]),
        weight = share * part$weights, cost = round$costs
      )),
      values = centre + combined$slope * share * (part$values - combined$mean)
    )
  }, run$rounds, combined$rounds)
  list(
    draws = do.call(rbind, lapply(parts, `[[`, "draws")),
    values = do.call(cbind, lapply(parts, `[[`, "values"))
  )
}

#' What lifting the caps on level and run length would add to the estimate
#'
#' The levels beyond the highest follow from its difference and the scheme's order. The bias of a
#' run halves with each doubling, so it is about the change over the last.
#'
#' @inheritParams replicate_table
#' @return A list of `level`, `level.error` and `length`, each `NA` if there is nothing to judge by.
#' @noRd
truncation_bias <- function(run, combined) {
  parts <- Map(function(round, part) {
    design <- round$design
    top <- ncol(part$level_means)
    beyond <- if (design$top_weight > 1) {
      round$plan$coarsest_step / 2^(design$base + top - 1 + round$plan$order)
    } else if (round$plan$order == 0) {
      0
    } else {
      if (top > 1) 1 / (2^round$plan$order - 1) else NA
    }
    scale <- combined$slope * part$weight * part$slope
    cbind(
      scale * beyond * part$level_means[, top], (scale * beyond)^2 * part$level_variances[, top],
      scale * part$last_doubling * if (length(design$lengths) > 1) 1 else NA
    )
  }, run$rounds, combined$rounds)
  total <- Reduce(`+`, parts)
  list(level = total[, 1], level.error = sqrt(total[, 2]), length = total[, 3])
}

#' The estimate as the caps on level and run length are lifted in turn
#' @inheritParams run_work
#' @return A data frame of `term`, `cap`, `size`, `estimate` and `mc.error`.
#' @noRd
convergence_table <- function(run) {
  designs <- lapply(run$rounds, `[[`, "design")
  levels <- unlist(lapply(designs, function(design) design$base + seq_len(nrow(design$counts)) - 1))
  lengths <- unlist(lapply(designs, `[[`, "lengths"))
  caps <- list(level = sort(unique(levels)), length = sort(unique(lengths)))
  found <- c(
    lapply(caps$level, function(level) combine_run(run, most_level = level)),
    lapply(caps$length, function(length) combine_run(run, most_length = length))
  )
  terms <- free_terms(run$problem)
  each <- function(x) rep(x, each = length(terms))
  table <- list2DF(list(
    term = rep(terms, length(found)), cap = each(rep(names(caps), lengths(caps))),
    size = each(c(2^caps$level, caps$length)), estimate = unlist(lapply(found, `[[`, "estimate")),
    mc.error = unlist(lapply(found, `[[`, "mc.error"))
  ))
  table[!rep(run$held, length(found)), ]
}

#' A run less its replicates' moves along some ridges, which are no error: any point there will do
#' @inheritParams run_work
#' @param ridges Logical vector: a parameter that marks the place on each.
#' @noRd
without_ridge_moves <- function(run, ridges) {
  run$rounds <- lapply(run$rounds, function(round) {
    gain <- round$plan$gain
    along <- gain[, ridges, drop = FALSE] %*% invert(gain[ridges, ridges, drop = FALSE])
    round$reports <- lapply(round$reports, function(x) x - along %*% x[ridges, , drop = FALSE])
    # The pilot's variances have those moves in them, so none is borrowed.
    round$pilot$chains[] <- 0
    round
  })
  run
}
