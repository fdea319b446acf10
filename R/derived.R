#' Functions of the parameters, with their intervals
#'
#' Estimates quantities such as a half-life, a home range or the biomass that gives the greatest
#' yield. The interval of each holds the values whose profile log-likelihood is within
#' `qchisq(level, 1) / 2` of the highest, as those of the parameters do. So it follows a skewed
#' likelihood, and does not depend on how the model is parametrised.
#'
#' A formula may use the parameters, the names in the model's `where`, the quantities before it, and
#' any R function that gives one number and is continuous. Other variables are not looked up. With a
#' `specific` parameter there is a row for each series. A quantity that uses a parameter at a bound
#' or on a ridge has an interval but no standard error.
#'
#' @inheritParams sde_states
#' @param derived A formula such as `Bmsy ~ K / 2`, or a list of them.
#' @param ... More formulas.
#' @inheritParams sde_posterior
#'
#' @return A data frame with a row per quantity: `term`, `estimate`, `std.error` (by the delta
#'   method), `mc.error`, `conf.low` and `conf.high`. For a posterior, they are as in
#'   [sde_posterior()].
#' @seealso [sde_states()] for functions of the states too.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' sde_derived(fit, capacity ~ r / b, doubling_time ~ log(2) / r)
#' @export
sde_derived <- function(fit, derived, ..., level = 0.95, seed = NULL, threads = NULL) {
  basis <- read_basis(fit, TRUE)
  check_probability(level, "level")
  formulas <- c(if (!missing(derived)) c(derived), unlist(list(...)))
  if (length(formulas) == 0) {
    fail("argument", "Give a formula, such as {.code half_life ~ log(2) / rate}.")
  }
  functions <- derived_functions(formulas, basis)
  if (basis$kind == "posterior") {
    return(derived_posterior(functions, basis$posterior, level))
  }
  request <- fit_loglik_request(basis$fit, threads = threads, seed = seed)
  table <- derived_estimates(functions, basis$fit)
  ends <- derived_intervals(functions, basis$fit, level, request)
  data.frame(
    table,
    conf.low = pmin(ends[, 1], table$estimate), conf.high = pmax(ends[, 2], table$estimate)
  )
}

#' Each derived quantity as a function of a named vector of all the parameters
#' @inheritParams read_derived
#' @inheritParams basis_problem
#' @return A named list of functions, each with the parameters that it `uses` as an attribute.
#' @noRd
derived_functions <- function(formulas, basis) {
  problem <- fit_result(basis$fit)$problem
  model <- problem$model
  derived <- read_derived(formulas, model)
  check_derived_names(derived, c(names(model$parameters), names(model$specific), "pi"), basis)
  do.call(c, unname(Map(function(expression, side, formula) {
    scope <- list2env(list(pi = pi), parent = environment(formula) %||% globalenv())
    if (!any(all.vars(expression) %in% names(model$specific))) {
      return(stats::setNames(list(derived_function(expression, side, scope)), side))
    }
    sides <- paste0(side, "[", problem$observed$specific_keys, "]")
    stats::setNames(nm = sides, lapply(seq_along(sides), function(i) {
      own <- lapply(model$specific, function(terms) as.symbol(terms[i]))
      derived_function(expand_definitions(expression, own), sides[i], scope)
    }))
  }, derived, names(derived), formulas)))
}

#' @inheritParams expression_levels
#' @param side String: its name.
#' @param scope Environment in which its functions are found.
#' @noRd
derived_function <- function(expression, side, scope) {
  structure(uses = all.vars(expression), function(values) {
    value <- withCallingHandlers(
      suppressWarnings(eval(expression, as.list(values), scope)),
      error = function(error) {
        fail("argument", "The formula for {.code {side}} could not be evaluated.", parent = error)
      }
    )
    if (!(is.numeric(value) || is.logical(value)) || length(value) != 1) {
      fail("argument", "{.code {side}} must be one number, not {describe_value(value)}.")
    }
    c(unname(value))
  })
}

#' The estimates of derived quantities, and their errors by the delta method
#' @param functions List from `derived_functions()`.
#' @inheritParams current_fit
#' @noRd
derived_estimates <- function(functions, fit) {
  result <- fit_result(fit)
  problem <- result$problem
  working <- working_values(problem)
  # Replicates show how the simulation errors go together. Without them, those are all but zero.
  replicates <- result$replicates$values
  together <- if (ncol(replicates) > 2) stats::cov(t(replicates)) else attr(fit, "covariance")
  rows <- Map(function(evaluate, side) {
    inside <- evaluate(problem$values)
    if (is.logical(inside)) {
      fail("argument", c(
        "{.code {side}} is true or false, so it has no likelihood interval.",
        i = "Ask for the difference of its two sides, or use {.fn sde_posterior}."
      ))
    }
    if (!is.finite(inside)) fail("undefined", "{.code {side}} is {inside} at the estimate.")
    used <- which(fit$term %in% attr(evaluate, "uses"))
    # The change for one standard error in each parameter.
    changes <- vapply(used, FUN.VALUE = 1, function(j) {
      step <- 1e-4 * fit$std.error[j] / map_parameters(problem, working, "slope")[[j]]
      at <- function(move) {
        evaluate(move_problem(problem, replace(working, j, working[j] + move))$values)
      }
      if (is.na(step)) NA else (at(step) - at(-step)) / 2e-4
    })
    spread <- function(changes, covariance) {
      covariance <- covariance[used, used, drop = FALSE]
      scaled <- changes / sqrt(pmax(diag(covariance), 1e-300))
      sqrt(max(sum(scaled * covariance %*% scaled), 0))
    }
    data.frame(
      term = side, estimate = at_bounds(evaluate, problem$values, result$bounds),
      std.error = spread(changes, attr(fit, "covariance")),
      mc.error = spread(changes * (fit$mc.error / fit$std.error)[used], together)
    )
  }, functions, names(functions))
  do.call(rbind, unname(rows))
}

#' A quantity with some parameters on their bounds, or just inside if it is undefined there
#' @param evaluate Function from `derived_function()`.
#' @param values,bounds Named numeric vectors.
#' @noRd
at_bounds <- function(evaluate, values, bounds) {
  limit <- unless_failed(evaluate(replace(values, names(bounds), bounds)))
  if (isFALSE(is.na(limit))) limit else evaluate(values)
}

#' The posterior summaries of derived quantities
#' @inheritParams derived_estimates
#' @inheritParams weight_doubts
#' @inheritParams summarise_draws
#' @noRd
derived_posterior <- function(functions, sample, level) {
  values <- fit_result(sample$fit)$problem$values
  # Far out in the tails a formula may overflow, at draws that count for nothing.
  counts <- sample$weights > 1e-12
  draws <- natural_draws(sample)[, counts, drop = FALSE]
  derived <- do.call(rbind, Map(function(evaluate, side) {
    found <- apply(draws, 2, function(draw) {
      as.double(evaluate(replace(values, rownames(draws), draw)))
    })
    first <- which(!is.finite(found))[1]
    if (!is.na(first)) {
      fail("undefined", c(
        "{.code {side}} is {found[first]} for some draws, such as {format_values(draws[, first])}.",
        i = "Use {.fn ifelse} or {.fn pmax} to say what it should be there."
      ))
    }
    found
  }, functions, names(functions)))
  summarise_weighted(derived, sample$weights[counts], level)
}
