#' Compare fits
#'
#' `AIC()` and `BIC()` compare any fits to the same observations, and warn if the observations
#' differ. `anova()` makes likelihood-ratio tests of nested fits, and refuses such fits outright.
#'
#' A difference of less than about three times `mc.error` may be simulation noise: lower `tolerance`
#' to settle it. `BIC()` counts the responses that are not missing, as [nobs()][ubmsa_fit] does.
#'
#' `anova()` sorts the fits by their number of parameters, and tests each against the one before.
#' Fits of one model are checked to be nested by what they fix. With different models, that is for
#' you to know. The p-value rests on the chi-squared approximation, which is rough with few data and
#' fails when the smaller model sits on a bound of the larger. `anova()` says so when the smaller
#' fixes a parameter at a bound, or lacks a random quantity, a noise or an overdispersion. With one
#' such parameter, halve the p-value.
#'
#' Fits with a `prior` are not at the maximum of their likelihood, and give a warning.
#'
#' @param object,... Fits from [ubmsa()].
#' @param test String: `"Chisq"` or `"LRT"`, which are the same test.
#' @param k Number: the penalty per parameter.
#' @inheritParams logLik.ubmsa_fit
#' @param seed `NULL` for each fit's own seed, or a whole number. R's generator is left alone.
#' @return For one fit, `AIC()` and `BIC()` give a number. For several they give a data frame of
#'   `df`, the criterion and its `mc.error`, with the fits' names as row names.
#'
#'   `anova()` gives a data frame with a row per fit: `model`, `npar` (its number of parameters) and
#'   `logLik`; then the test's `statistic` (twice the gain in log-likelihood), its `mc.error`, `df`,
#'   `p.value`, and whether it is on a `boundary`.
#' @examples
#' counts <- c("count1", "count2")
#' logistic <- ubmsa(logistic_model(counts), kangaroo, seed = 1)
#' walk <- ubmsa(random_walk_model(counts), kangaroo, seed = 1)
#' AIC(logistic, walk)
#'
#' noisier <- update(logistic, fixed = c(size = 10))
#' anova(noisier, logistic)
#' @importFrom stats AIC BIC anova
#' @export
anova.ubmsa_fit <- function(object, ..., test = "Chisq", tolerance = 0.02, threads = NULL,
                            seed = NULL) {
  check_choice(test, "test", c("Chisq", "LRT"))
  fits <- labelled_fits(list(object, ...), substitute(list(object, ...)))
  if (length(fits) < 2) {
    fail("argument", c(
      "{.fn anova} needs two or more nested fits.",
      i = "Make a smaller one with {.code update(fit, fixed = )}."
    ))
  }
  check_same_observations(fits, fail)
  warn_about_priors(fits)
  fits <- fits[order(vapply(fits, nrow, 1L))]
  for (i in seq_along(fits)[-1]) {
    check_nested(fits[c(i - 1, i)])
  }
  table <- loglik_table(fits, tolerance, threads, seed)
  statistic <- c(NA, 2 * diff(table$loglik))
  error <- 2 * sqrt(table$mc.error^2 + c(NA, utils::head(table$mc.error, -1))^2)
  df <- c(NA, diff(table$df))
  worse <- names(fits)[which(statistic < -4 * error - 0.1)]
  if (length(worse) > 0) {
    caution("nesting", c(
      "{.code {worse}} {?has/have} more parameters than the fit before, but a lower likelihood.",
      i = "The models are not nested, or a fit is at a lower peak. Try other start values."
    ))
  }
  boundary <- c(NA, mapply(is_on_boundary, utils::head(fits, -1), fits[-1], USE.NAMES = FALSE))
  if (any(boundary[-1])) {
    cli::cli_inform(class = "sdebridge_message_boundary", c(
      "The test of {.code {names(fits)[which(boundary)]}} is on a boundary, so its p-value is too
       large.",
      i = "If one parameter is tested, halve it."
    ))
  }
  data.frame(
    model = names(fits), npar = table$df, logLik = table$loglik, statistic = statistic,
    mc.error = error, df = df, p.value = stats::pchisq(statistic, df, lower.tail = FALSE),
    boundary = boundary
  )
}

#' @rdname anova.ubmsa_fit
#' @export
AIC.ubmsa_fit <- function(object, ..., k = 2, tolerance = 0.02, threads = NULL, seed = NULL) {
  if (!is_number(k) || k < 0) {
    fail_argument(k, "k", "a finite number, 0 or more")
  }
  fits <- labelled_fits(list(object, ...), substitute(list(object, ...)))
  check_same_observations(fits, caution)
  warn_about_priors(fits)
  penalise(loglik_table(fits, tolerance, threads, seed), "AIC", k)
}

#' @rdname anova.ubmsa_fit
#' @export
BIC.ubmsa_fit <- function(object, ..., tolerance = 0.02, threads = NULL, seed = NULL) {
  fits <- labelled_fits(list(object, ...), substitute(list(object, ...)))
  check_same_observations(fits, caution)
  warn_about_priors(fits)
  table <- loglik_table(fits, tolerance, threads, seed)
  penalise(table, "BIC", log(table$nobs))
}

#' Check some fits, and name them as the user did
#' @param fits List.
#' @param call A call whose arguments are the user's expressions for them.
#' @noRd
labelled_fits <- function(fits, call) {
  expressions <- as.list(call)[-1]
  labels <- rlang::names2(fits)
  for (i in which(!nzchar(labels))) {
    # Under do.call() there is no expression, only the fit itself.
    is_written <- is.language(expressions[[i]])
    labels[i] <- if (is_written) rlang::as_label(expressions[[i]]) else paste0("fit", i)
  }
  Map(current_fit, fits, labels)
  stats::setNames(fits, make.unique(labels))
}

#' Signal if fits are to different observations
#'
#' The names of columns, the unit of time and the split into series are all part of the model.
#'
#' @param fits Named list of fits.
#' @param signal Function: `fail` or `caution`.
#' @noRd
check_same_observations <- function(fits, signal) {
  readings <- lapply(fits, function(fit) {
    observed <- likelihood_problem(fit)$observed
    values <- observed$values[, observed$responses, drop = FALSE]
    as.double(stats::na.omit(values[order(observed$time[row(values)], values)]))
  })
  others <- names(fits)[!vapply(readings, identical, TRUE, readings[[1]])]
  if (length(others) > 0) {
    signal("comparison", c(
      "{.code {others[1]}} and {.code {names(fits)[1]}} were fitted to different observations, so
       their likelihoods cannot be compared.",
      i = "Fit every model to the same rows and responses, on the same scale."
    ))
  }
}

#' Refuse two fits of which the first cannot be a special case of the second
#' @param pair Named list of two fits, the smaller first.
#' @noRd
check_nested <- function(pair) {
  problems <- lapply(pair, function(fit) fit_result(fit)$problem)
  fixed <- lapply(problems, `[[`, "fixed")
  is_one_model <- identical(problems[[1]]$model$equations, problems[[2]]$model$equations)
  shared <- share_among_terms(fixed[[1]], problems[[2]]$model)
  fixes_more <- isTRUE(all(shared[names(fixed[[2]])] == fixed[[2]]))
  if (nrow(pair[[1]]) == nrow(pair[[2]]) || (is_one_model && !fixes_more)) {
    fail("nesting", c(
      "{.code {names(pair)}} are not nested: neither is the other with some parameters fixed.",
      i = "Compare them with {.fn AIC}."
    ))
  }
}

#' Is the smaller of two nested fits on a bound of the larger?
#'
#' It is if it fixes a parameter at a bound, or lacks a source of variance that the larger has.
#'
#' @param smaller,larger Fits.
#' @noRd
is_on_boundary <- function(smaller, larger) {
  problems <- lapply(list(smaller, larger), function(fit) fit_result(fit)$problem)
  small <- problems[[1]]$model
  large <- problems[[2]]$model
  fixed <- problems[[1]]$fixed
  is_freed <- !names(fixed) %in% names(problems[[2]]$fixed)
  added <- setdiff(larger$term, c(names(small$parameters), unlist(large$specific)))
  sizes <- lapply(large$observations, function(law) law$arguments[c("size", "theta", "zero")])
  !all(is_within_bounds(fixed[is_freed], small)) ||
    length(large$random) > length(small$random) ||
    any(added %in% c(scale_parameters(large), variable_names(sizes)))
}

#' The log-likelihoods of some fits
#' @inheritParams check_same_observations
#' @inheritParams anova.ubmsa_fit
#' @return A data frame of `loglik`, `mc.error`, `df` and `nobs`, with the fits' names as row names.
#' @noRd
loglik_table <- function(fits, tolerance, threads, seed) {
  logliks <- lapply(fits, stats::logLik, tolerance = tolerance, threads = threads, seed = seed)
  do.call(rbind, lapply(logliks, function(loglik) {
    data.frame(loglik = c(loglik), attributes(loglik)[c("mc.error", "df", "nobs")])
  }))
}

#' An information criterion: a number for one fit, and a table for several
#' @param table Data frame from `loglik_table()`.
#' @param name String: the criterion.
#' @param penalty Numeric vector: the penalty per parameter, for all fits or for each.
#' @noRd
penalise <- function(table, name, penalty) {
  table[[name]] <- penalty * table$df - 2 * table$loglik
  table$mc.error <- 2 * table$mc.error
  if (nrow(table) == 1) table[[name]] else table[c("df", name, "mc.error")]
}
