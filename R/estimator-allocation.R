# The size, the weight and the law of levels and run lengths of a run's next round.

# Aiming a little low leaves room for the variance to be a surprise.
aimed_share <- 0.85
# The first round's share of the work. The second is sized, and centred, by what it finds.
first_round_share <- 0.35
# A few short chains may understate a variance by this factor, since its tails are heavy.
pilot_understatement <- 4
# No further round is worth running for less than this weight.
least_round_weight <- 0.2
# A limit on work still allows this many replicates in all.
fewest_replicates <- 16

#' Add the round that a run needs next, if any
#' @inheritParams run_work
#' @noRd
add_round <- function(run) {
  if (is.null(run$setup) || run$is_limited) {
    return(run)
  }
  setup <- run$spare %||% next_setup(run)
  planned <- plan_round(run, setup)
  if (is.null(planned)) {
    run$spare <- NULL
    return(run)
  }
  design <- planned$design
  wanted <- sum(design$counts[, 1])
  affordable <- floor(wanted * (run$control$max_work - run_work(run)) / design$work)
  run$is_limited <- affordable < wanted - 0.5
  allowed <- max(affordable, fewest_replicates - length(run_costs(run)))
  n <- min(round(wanted), allowed, limits$replicates)
  if (n < 2) {
    return(run)
  }
  design[c("counts", "work", "variance")] <-
    list(design$counts * n / wanted, design$work * n / wanted, design$variance * wanted / n)
  run$n_rounds <- run$n_rounds + is.null(run$spare)
  round <- new_round(run, setup, design, planned$weight * n / wanted)
  run$spare <- NULL
  run$setup <- setup[c("plan", "unit", "centre", "pilot", "staleness")]
  run$rounds <- c(run$rounds, list(round))
  run
}

#' The setup of the next round, which starts where the pilot or the rounds so far put the maximum
#' @inheritParams run_work
#' @noRd
next_setup <- function(run) {
  setup <- run$setup
  start <- setup$plan$start
  if (length(run$rounds) > 0) {
    setup$pilot <- combine_round(run$rounds[[length(run$rounds)]], run$problem)$pilot
  }
  if (!stays_near_start(run) || (length(run$rounds) == 0 && is.null(setup$score))) {
    return(setup)
  }
  working <- if (length(run$rounds) > 0) {
    combine_run(run)$working
  } else {
    step <- averaged_slope(run, start) * c(setup$plan$gain %*% setup$score)
    from_averaged(run, to_search(run$scale, start) + step)$working
  }
  # At a bound, the score on the search scale would be too noisy.
  if (all(abs(working - start) < longest_stride / 2)) {
    ratio <- averaged_slope(run, start) / averaged_slope(run, working)
    setup$plan[c("gain", "start")] <- list(setup$plan$gain * tcrossprod(ratio), working)
    setup$unit <- setup$unit * ratio
  }
  setup
}

#' Do the replicates take one Newton step from a start at the maximum, and no longer journey?
#' @inheritParams run_work
#' @noRd
stays_near_start <- function(run) {
  run$control$pilot && is.null(run$control$step) && run$setup$plan$report == "displacement"
}

#' A round whose levels and run lengths are drawn
#'
#' @inheritParams plan_round
#' @param design List from `allocate()`.
#' @param weight Number: its share in the run's estimate.
#' @return Plain data. `tasks` has a row per replicate. `reports` and `costs` have an entry each,
#'   which is `NULL` or `NA` until it is done.
#' @noRd
new_round <- function(run, setup, design, weight) {
  stream <- stream_for("allocation", run$n_rounds)
  draws <- checked(core_draw_replicates(design, run$seed, stream), run$problem)
  tasks <- list2DF(draws[c("level", "depth")])
  tasks$stream <- replicate_streams(run$n_rounds, draws)
  plan <- setup$plan
  if (stays_near_start(run)) {
    plan$offset <- max(plan$offset, max(design$lengths) * max(least_offset, 2 * setup$staleness))
  }
  # A round that was cut short has done some of these replicates already.
  done <- match(tasks$stream, setup$tasks$stream)
  c(setup[c("unit", "centre", "pilot")], list(
    plan = plan, design = design, weight = weight, seed = run$seed, tasks = tasks,
    reports = as.list(setup$reports)[done], costs = as.double(setup$costs)[done]
  ))
}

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
