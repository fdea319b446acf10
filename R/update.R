#' Fit again with some arguments changed
#'
#' Arguments that are not changed come from the fit itself, not from the variables that made it. So
#' a fit can be updated in another session, and later changes to those variables have no effect.
#'
#' * The seed is kept, even if it was drawn at random. Give `seed = NULL` for a new one.
#' * A new `fixed` replaces the old one, and `fixed = NULL` frees every parameter.
#' * With a new `model`, `start` is dropped, and `fixed`, `specific`, `prior` and `covariates` hold
#'   for the parameters that it shares.
#' * A fit keeps only the columns that it used. If others are needed, give `data` again.
#' * Results always call their times `time`. So to fit simulated data, as in a bootstrap, use
#'   `update(fit, data = simulate(fit), time = "time")`.
#' * `threads` and `checkpoint` are not kept.
#'
#' @param object A fit from [ubmsa()].
#' @param model An `sde_model`. By default, the fit's own.
#' @param ... Other arguments of [ubmsa()], by name.
#' @return A new fit.
#' @examples
#' counts <- c("count1", "count2")
#' fit <- ubmsa(logistic_model(counts), kangaroo, seed = 1)
#' update(fit, fixed = c(size = 15))
#' update(fit, random_walk_model(counts))
#' @importFrom stats update
#' @export
update.ubmsa_fit <- function(object, model = NULL, ...) {
  arguments <- fit_arguments(object)
  changes <- check_changes(list(...))
  if (!is.null(model)) {
    check_model(model)
    arguments$model <- model
    arguments$start <- NULL
    owners <- term_owners(fit_result(object)$problem$model)
    is_shared <- function(names) owners[names] %in% names(model$parameters)
    arguments$fixed <- arguments$fixed[is_shared(names(arguments$fixed))]
    arguments$specific <- Filter(is_shared, arguments$specific)
    arguments$prior <- Filter(function(law) is_shared(as.character(law[[2]])), arguments$prior)
    arguments$covariates <- arguments$covariates[is_shared(names(arguments$covariates))]
  }
  arguments[names(changes)] <- changes
  if (!"data" %in% names(changes)) {
    check_kept_columns(arguments)
  }
  fit <- do.call(ubmsa, arguments, quote = TRUE)

  call <- as.list(attr(object, "call"))
  call[c("threads", "checkpoint")] <- NULL
  changed <- as.list(match.call())[-(1:2)]
  call[names(changed)] <- changed
  attr(fit, "call") <- as.call(call)
  fit
}

#' The arguments of `ubmsa()` that make a fit again
#' @param fit An `ubmsa_fit`.
#' @noRd
fit_arguments <- function(fit) {
  result <- fit_result(fit, "object")
  problem <- result$problem
  observed <- problem$observed
  specific <- names(problem$model$specific)
  predictors <- problem$model$predictors
  list(
    model = unexpanded_model(problem$model),
    # Older fits kept only the values that were held, by the user or by an exact reading.
    fixed = if ("fixed" %in% names(result$given)) result$given$fixed else problem$fixed,
    covariates = if (!is.null(predictors)) Map(as_r_formula, predictors, names(predictors)),
    specific = specific, prior = result$given$prior, data = restore_data(problem),
    start = result$given$start, time = observed$time_name, series = observed$series_name,
    t0 = restate_dates(observed$clock, result$given$t0), time_unit = observed$clock$unit,
    tolerance = result$tolerance, seed = result$seed, control = result$control
  )
}

#' The parameter of the user's model behind each name that an argument may use
#' @inheritParams model_columns
#' @return A named character vector.
#' @noRd
term_owners <- function(model) {
  terms <- c(model$specific, lapply(model$predictors, `[[`, "terms"))
  owners <- stats::setNames(rep(as.character(names(terms)), lengths(terms)), unlist(terms))
  c(owners, rlang::set_names(names(unexpanded_model(model)$parameters)))
}

#' The user's table, with the columns that were used and every row in its old place
#' @inheritParams free_terms
#' @noRd
restore_data <- function(problem) {
  observed <- problem$observed
  columns <- rlang::set_names(c(problem$model$covariates, problem$model$responses))
  data <- list2DF(lapply(columns, given_column, observed, seq_along(observed$time)))
  data[c(observed$series_name, observed$time_name)] <- row_keys(observed)
  data[match(seq_len(max(observed$row)), observed$row), , drop = FALSE]
}

#' Check that each change names an argument of `ubmsa()`, and return them
#' @param changes List.
#' @noRd
check_changes <- function(changes) {
  known <- names(formals(ubmsa))
  unknown <- setdiff(rlang::names2(changes), known)
  if ("" %in% unknown) {
    fail("argument", "Name each argument to change, as in {.code data = counts}.")
  }
  if (length(unknown) > 0) {
    fail("argument", c(
      "{.fn ubmsa} has no argument {.arg {unknown[1]}}.", near_match_hint(unknown[1], known)
    ))
  }
  changes
}

#' Refuse a change that needs a column which the fit did not keep
#' @param arguments List of the arguments of `ubmsa()`.
#' @noRd
check_kept_columns <- function(arguments) {
  model <- arguments[["model"]]
  keys <- unlist(Filter(rlang::is_string, arguments[c("time", "series")]))
  data <- arguments[["data"]]
  columns <- with_predictors(model, arguments[["covariates"]], data)$covariates
  absent <- setdiff(c(keys, model$responses, columns), names(data))
  if (length(absent) > 0) {
    fail("data", c(
      "The fit did not use {.var {absent}}, so it has no such column{?s}.",
      i = "Give {.arg data} to {.fn update} too."
    ))
  }
}
