# A run is the estimator's working state: a problem, what the pilot found, and rounds of replicates.
#
# Each round gives an unbiased estimate, and the run's is their weighted mean. A round's size and
# weight are fixed before it runs. To choose them from its own replicates would bias the mean, since
# differences of levels are skewed.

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

#' A run with no rounds yet
#'
#' @param request List of `problem`, `control`, `tolerance`, `seed`, and `given`: the user's own
#'   `start` and `t0`. A run has these fields too.
#' @param setup List from `first_setup()`, or `NULL` if there is nothing to simulate.
#' @param coordinates List from `fit_coordinates()`: the scale on which replicates are averaged.
#'   `NULL` for the user's own.
#' @param held Logical vector: the free parameters that stay at their start.
#' @inheritParams spend
#' @return Plain data. `setup` describes the next round, and `work` is that outside the rounds.
#' @noRd
new_run <- function(request, setup, coordinates, held, effort) {
  c(request, list(
    setup = setup, coordinates = coordinates, held = held, rounds = list(), n_rounds = 0,
    work = effort$work, restarts = 0, is_limited = FALSE
  ))
}

#' The particle-steps that a run has taken, its pilot included
#' @param run List from `new_run()`.
#' @noRd
run_work <- function(run) {
  sum(run$work, run_costs(run), na.rm = TRUE)
}

#' The particle-steps of each replicate, or `NA` if it is still due
#' @inheritParams run_work
#' @noRd
run_costs <- function(run) {
  as.double(unlist(lapply(run$rounds, `[[`, "costs")))
}

#' @inheritParams run_work
#' @noRd
round_weights <- function(run) {
  vapply(run$rounds, `[[`, 1, "weight")
}

#' Do a run's replicates, and add rounds until it has them all or meets its limit on work
#' @inheritParams run_work
#' @param work_off Function from a run to that run with the due replicates of its last round done.
#' @noRd
finish_run <- function(run, work_off) {
  repeat {
    if (anyNA(run_costs(run))) {
      run <- work_off_safely(run, work_off)
    }
    extended <- add_round(run)
    if (!anyNA(run_costs(extended))) {
      return(extended)
    }
    run <- extended
  }
}

#' Work off a round, or begin the run again with safer settings if a replicate diverges
#'
#' To drop or redraw that one replicate would bias the mean. Settings that the user chose are
#' never overruled.
#'
#' @inheritParams finish_run
#' @noRd
work_off_safely <- function(run, work_off) {
  if (!is_usual_method(run$control) || run$restarts > 0) {
    return(work_off(run))
  }
  tryCatch(work_off(run), sdebridge_error_diverged = function(error) {
    # How far the last round got depends on the threads, so it is charged in full.
    lost <- run$rounds[[length(run$rounds)]]
    run$rounds[[length(run$rounds)]] <- NULL
    run[c("work", "rounds", "restarts")] <- list(run_work(run) + lost$design$work, list(), 1)
    run$setup$plan$particles <- 2L * run$setup$plan$particles
    run$setup$plan$offset <- 4 * lost$plan$offset
    run$setup$pilot$base <- run$setup$pilot$base + (run$setup$plan$order > 0)
    run
  })
}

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

#' The setup of the next round, given those that are done
#' @inheritParams run_work
#' @noRd
next_setup <- function(run) {
  setup <- run$setup
  if (length(run$rounds) == 0) {
    return(setup)
  }
  setup$pilot <- combine_round(run$rounds[[length(run$rounds)]], run$problem)$pilot
  working <- combine_run(run)$working
  # On a face, the score on the search scale would be too noisy.
  if (stays_near_start(run) && all(abs(working - setup$plan$start) < longest_stride / 2)) {
    ratio <- averaged_slope(run, setup$plan$start) / averaged_slope(run, working)
    setup$plan$gain <- setup$plan$gain * tcrossprod(ratio)
    setup$unit <- setup$unit * ratio
    setup$plan$start <- working
  }
  setup
}

#' Do the replicates take one Newton step from a start at the maximum, and no longer journey?
#' @inheritParams run_work
#' @noRd
stays_near_start <- function(run) {
  run$control$pilot && is.null(run$control$step) && run$setup$plan$report == "displacement"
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

#' What the core is asked for when it may choose everything but the error
#' @param error Number of standard errors.
#' @noRd
free_request <- function(error) {
  list(
    error = error, n_levels = 0, lengths = integer(), level_law = numeric(), reach = numeric(),
    replicates = 0, single_term = FALSE, starts_near = TRUE
  )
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
  run$rounds <- Map(function(round, weight) replace(round, "weight", weight), run$rounds, weights)
  run
}
