# The size, the weight and the law of levels and run lengths of a run's next round.

# Aiming a little low leaves room for the variance to be a surprise.
aimed_share <- 0.85
# The first round's share of the work. The second is sized, and centred, by what it finds.
first_round_share <- 0.35
# A few short chains may understate a variance by this factor, since its tails are heavy.
pilot_understatement <- 4
# No further round is worth running for less than this weight.
least_round_weight <- 0.2

#' The `design` and the `weight` of the next round, or `NULL` if none is needed
#' @inheritParams new_run
#' @inheritParams run_work
#' @noRd
plan_round <- function(run, setup) {
  aim <- aimed_share * run$tolerance
  if (!is.null(run$control$replicates)) {
    missing <- run$control$replicates - length(run_costs(run))
    return(if (missing >= 2) {
      list(design = allocate(run, setup, aim, missing), weight = missing / run$control$replicates)
    })
  }
  left <- 1 - sum(round_weights(run))
  if (left < 1e-6) {
    return(NULL)
  }
  if (length(run$rounds) > 0) {
    spent <- max(combine_run(run)$errors)^2 * (1 - left)^2
    error <- sqrt(max(aim^2 - spent, aim^2 * left / 2)) / left
    return(list(design = allocate(run, setup, error), weight = left))
  }
  design <- allocate(run, setup, aim / sqrt(first_round_share))
  # The fewest replicates that give a steady error bar may be ample, even if the pilot was misled.
  weight <- max(aim^2 / max(design$variance) / pilot_understatement, first_round_share)
  if (weight > 1 - least_round_weight) {
    return(list(design = design, weight = 1))
  }
  list(design = design, weight = weight)
}

#' The law of the levels and run lengths that reaches an error at least cost
#' @inheritParams plan_round
#' @param error Number, in the setup's units.
#' @param replicates Whole number, or zero for as many as that takes.
#' @noRd
allocate <- function(run, setup, error, replicates = 0) {
  control <- run$control
  lengths <- length_ladder(control$iterations)
  reach <- if (is.null(control$length_law)) {
    lengths[1] / lengths
  } else {
    rev(cumsum(rev(control$length_law))) / sum(control$length_law)
  }
  request <- list(
    error = error, n_levels = length(level_ladder(control$levels)),
    lengths = as.integer(lengths %||% setup$design$lengths),
    level_law = as.double(control$level_law),
    reach = as.double(reach), replicates = replicates,
    single_term = control$estimator == "single_term",
    starts_near = control$pilot || setup$plan$report == "score"
  )
  checked(core_allocate(setup$pilot, setup$plan, request), run$problem)
}

#' What the core is asked for when it may choose everything but the error
#' @param error Number of standard errors.
#' @noRd
free_request <- function(error) {
  list(
    error = error, n_levels = 0, lengths = integer(), level_law = numeric(), reach = numeric(),
    replicates = 0, single_term = FALSE, starts_near = TRUE
  )
}

#' A run that aims at another tolerance, and does only the work that this needs
#' @inheritParams run_work
#' @inheritParams ubmsa
#' @noRd
aim_run <- function(run, tolerance) {
  run$tolerance <- tolerance
  run$control["replicates"] <- list(NULL)
  run$is_limited <- FALSE
  # The replicates that finish first are no fair sample, so that round is drawn again.
  if (anyNA(run_costs(run))) {
    run$spare <- c(run$rounds[[length(run$rounds)]], run$setup["staleness"])
    run$rounds[[length(run$rounds)]] <- NULL
  }
  if (length(run$rounds) == 0) {
    return(run)
  }
  weights <- proportions(round_weights(run))
  if (max(combine_run(run)$errors) > tolerance) {
    # The old rounds count by the variance that was expected of them, not by what they showed.
    expected <- sum(weights^2 * vapply(run$rounds, function(round) max(round$design$variance), 1))
    weights <- weights * min((aimed_share * tolerance)^2 / expected, 1 - least_round_weight)
  }
  weigh_rounds(run, weights)
}
