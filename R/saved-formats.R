# The layout of saved models, fits and checkpoints. Raise it when older code could misread them,
# and add a migration.
current_format_version <- 3L

#' Refuse a saved object that this version of the package cannot read
#' @param object A list with a `format_version` field, or any object with that attribute.
#' @param what String: what the object is, such as `"model"`, `"fit"` or `"checkpoint"`.
#' @noRd
check_format_version <- function(object, what) {
  version <- attr(object, "format_version", exact = TRUE)
  if (is.null(version) && is.list(object)) {
    version <- .subset2(object, "format_version")
  }
  if (!is_format_version(version)) {
    fail("format", c(
      "This {what} has no valid format version.",
      i = "It is damaged, or was not made by sdebridge. Make it again."
    ))
  }
  if (version > current_format_version) {
    fail("format", c(
      "This {what} was saved by a newer sdebridge, in format {version}.",
      i = "This version reads formats up to {current_format_version}. Update the package."
    ))
  }
  invisible(object)
}

#' Could this be a format version?
#' @param version Any object.
#' @noRd
is_format_version <- function(version) {
  is_number(version) && version >= 1 && version == round(version)
}

# Models have not changed. Format 1 kept the results of a fit and the working state in one `run`.
# Format 2 kept a corrected surface in the run, and held the start of an unbounded likelihood at its
# first reading, with that reading's error on a ridge just above zero.

#' A fit in the current format. Its table, covariance and replicates stay as they were.
#' @inheritParams current_fit
#' @noRd
migrate_fit <- function(fit) {
  version <- attr(fit, "format_version")
  if (version == current_format_version) {
    return(fit)
  }
  old <- attr(fit, "run", exact = TRUE)
  if (!is.list(old) || !is.list(old$problem)) fail_damaged_fit()
  run <- migrate_run(old, version)
  if (version == 1) {
    problem <- run$problem
    problem$values[fit$term] <- fit$estimate
    result <- c(run_result(run, plain_table(fit), combine_run(run)), list(
      problem = problem, bounds = old$problem$held, ridge = character(), has_intervals = FALSE
    ))
  } else {
    result <- attr(fit, "result", exact = TRUE)
    if (!is.list(result)) fail_damaged_fit()
    vanished <- intersect(result$ridge, result$spike$scales)
    result$bounds[vanished] <- 0
    result$ridge <- setdiff(result$ridge, vanished)
    result <- c(result[!names(result) %in% c("spike", "has_wald_intervals")], list(
      first_readings = run$first_readings, read_starts = names(result$spike$starts),
      has_intervals = is.null(result$has_wald_intervals)
    ))
  }
  structure(fit, result = result, run = run, format_version = current_format_version)
}

#' A record, from a checkpoint or from `last_run()`, in the current format
#' @inheritParams write_checkpoint
#' @noRd
migrate_record <- function(record) {
  if (record$format_version == current_format_version) {
    return(record)
  }
  migrated <- new_record(migrate_run(record$run, record$format_version), record$call)
  if (!is.null(record$fit)) {
    migrated$fit <- structure(migrate_fit(structure(record$fit, run = record$run)), run = NULL)
    migrated$warnings <- record$warnings
  }
  migrated
}

#' A run in the current format, with all its replicates
#' @param run List.
#' @param version Whole number: its format.
#' @noRd
migrate_run <- function(run, version) {
  if (version == 1) run <- rounds_from_format_1(run)
  names(run)[names(run) == "coordinates"] <- "scale"
  if (!is.null(run$scale)) run$scale <- run$scale[names(new_scale(0))]
  # The steps for a guide's velocity were once found afresh each time.
  with_errors <- function(stage) {
    if (is.null(stage$plan$errors)) stage$plan$errors <- pmin(stage$unit, 1)
    stage
  }
  for (name in c("setup", "spare")) {
    if (!is.null(run[[name]])) run[[name]] <- with_errors(run[[name]])
  }
  run$rounds <- lapply(run$rounds, with_errors)
  if (!is.null(run$optimum$spike)) {
    posed <- run$problem
    run$optimum$sides[run$held & free_terms(posed) %in% run$optimum$spike$scales] <- -1
    run <- condition_request(run)
    run <- narrow_run(run, free_terms(posed) %in% free_terms(run$problem))
  }
  run$optimum <- run$optimum[c("working", "sides", "peaks")]
  c(run, list(intervals = TRUE, is_searched = TRUE))
}

#' A run without the entries of some parameters that it held
#' @inheritParams run_work
#' @param kept Logical vector.
#' @noRd
narrow_run <- function(run, kept) {
  rows <- function(x) if (is.matrix(x)) x[kept, , drop = FALSE] else x[kept]
  narrow <- function(x, fields) {
    for (field in intersect(fields, names(x))) x[field] <- list(rows(x[[field]]))
    x
  }
  narrow_stage <- function(stage) {
    stage$plan <- narrow(stage$plan, c("start", "largest_step", "errors"))
    stage$plan$gain <- stage$plan$gain[kept, kept, drop = FALSE]
    stage$pilot <- narrow(stage$pilot, c("variances", "bias"))
    if (!is.null(stage$design)) {
      stage$design <- narrow(stage$design, "variance")
      stage$reports <- lapply(stage$reports, rows)
    }
    narrow(stage, c("unit", "centre"))
  }
  for (name in c("setup", "spare")) {
    if (!is.null(run[[name]])) run[[name]] <- narrow_stage(run[[name]])
  }
  run$rounds <- lapply(run$rounds, narrow_stage)
  run$optimum <- narrow(run$optimum, c("working", "sides"))
  run["scale"] <- list(narrow(run$scale, names(run$scale)))
  narrow(run, "held")
}

#' A run of format 1, whose replicates become one round
#'
#' A parameter at a boundary was not free there. Reports were on the user's scale, and the round is
#' averaged on that scale still.
#'
#' @param old List.
#' @noRd
rounds_from_format_1 <- function(old) {
  problem <- old$problem[c("model", "observed", "values", "free")]
  was_free <- problem$free
  problem$free[names(old$problem$held)] <- TRUE
  problem$fixed <- problem$values[!problem$free]
  held <- unname(!was_free[problem$free])
  widen <- function(x, fill = 0) {
    wide <- matrix(fill, length(held), NCOL(x))
    wide[!held, ] <- x
    wide
  }

  recipe <- old$plan$recipe
  engine <- old$plan$engine
  start <- replace(unname(working_values(problem)), !held, recipe$start)
  slope <- unname(map_parameters(problem, start, "slope"))
  origin <- unname(map_parameters(problem, start, "natural"))
  is_single <- old$control$estimator == "single_term"
  tuning <- c(engine$setting[c("pieces", "particles", "backward", "nodes")], list(
    scheme = engine$bridge, follows_guide = length(engine$setting$guide) > 0, resampled = integer(),
    order = engine$order, coarsest_step = 1, burn_in = recipe$burn_in
  ))
  plan <- score_plan(tuning, start, old$control)
  plan[c("report", "gain", "offset", "largest_step", "filtered_start")] <- list(
    if (is_single) "iterate" else "displacement", widen(t(widen(recipe$gain))), recipe$offset,
    c(widen(recipe$largest_step, 1)), recipe$filtered_start
  )
  reports <- Map(function(report, is_coupled) {
    if (!is.null(report)) {
      report <- widen(report, origin * !is_coupled)
      if (is_single) report else (report - origin * !is_coupled) / slope
    }
  }, old$reports, old$tasks$coupled)

  forecast <- old$plan$forecast
  variances <- widen(cbind(forecast$base %||% 0, forecast$difference %||% 0))
  setup <- list(
    plan = plan, unit = c(widen(old$plan$unit, slope)) / slope, centre = 0 * start,
    staleness = NULL,
    pilot = list(
      base = old$plan$base, variances = variances, chains = c(8, 8),
      bias = c(widen(forecast$bias %||% 0))
    )
  )
  # Levels that a later round might have filled have no replicates to weigh.
  counts <- old$design[rowSums(old$design) > 0, , drop = FALSE]
  design <- list(
    base = old$plan$base, lengths = old$shortest * 2^(seq_len(ncol(counts)) - 1), counts = counts,
    single_term = is_single, top_weight = 1, variance = (aimed_share * old$tolerance)^2,
    work = length(old$costs) * plan$sweep_cost * old$shortest * 2^old$plan$base
  )
  round <- c(setup[c("plan", "unit", "centre", "pilot")], list(
    design = design, weight = 1, seed = old$seed, tasks = old$tasks[c("level", "depth", "stream")],
    reports = reports, costs = old$costs
  ))
  if (!is.null(old$control$replicates)) round$weight <- length(old$costs) / old$control$replicates
  request <- c(list(problem = problem, given = old$given), old[c("control", "tolerance", "seed")])
  run <- new_run(request, setup, NULL, held, list(work = sum(old$problem$work, old$plan$work)))
  bounds <- c(old$problem$held, numeric())[free_terms(problem)]
  run[c("rounds", "n_rounds", "restarts", "is_limited", "held_sides")] <- list(
    list(round), 1, sum(old$plan$is_safer), isTRUE(old$is_limited),
    unname(ifelse(held, sign(bounds - origin), 0))
  )
  run
}
