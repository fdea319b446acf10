#' Compare fits
#'
#' `AIC()` and `BIC()` compare any fits that score the same readings, and warn if they do not.
#' `anova()` makes likelihood-ratio tests of nested fits, and refuses fits to different readings.
#'
#' A reading is scored if its density is part of the likelihood. One that is missing is not, nor is
#' a first reading that sets a fit's start, nor an exact reading of a state that is already known.
#' `BIC()` counts the scored readings. A difference of less than about three times `mc.error` may be
#' simulation noise: lower `tolerance` to settle it.
#'
#' `anova()` sorts the fits by their number of parameters, and tests each against the one before. It
#' checks that the larger model becomes the smaller when its further parameters are 0, 1, at a bound
#' or equal to one of the smaller's. Fits of one model that fail this are refused. Different models
#' give a warning, since they may be nested in some other way, or under other names.
#'
#' The p-value rests on the chi-squared approximation, which is rough with few data and fails when
#' the smaller model sits on a bound of the larger, as when it lacks a random quantity or an
#' overdispersion. `anova()` says so. With one such parameter, halve the p-value.
#'
#' Fits with a `prior` are not at the maximum of their likelihood, and give a warning.
#'
#' @param object,... Fits from [ubmsa()]. After the first, `AIC()` and `BIC()` also take any model
#'   that has a [logLik()] method, such as one from [lm()].
#' @param test String: `"Chisq"` or `"LRT"`, which are the same test.
#' @param k Number: the penalty per parameter.
#' @inheritParams logLik.ubmsa_fit
#' @param seed `NULL` for each fit's own seed, or a whole number. R's generator is left alone.
#' @return For one fit, `AIC()` and `BIC()` give a number. For several they give a data frame of
#'   `df`, the criterion and its `mc.error`, with the fits' names as row names.
#'
#'   `anova()` gives a data frame with a row per fit: `model`, `npar` (its number of parameters) and
#'   `logLik`; then the test's `statistic` (twice the gain in log-likelihood), its `mc.error`, `df`,
#'   `p.value`, and whether it is on a `boundary`, which is `NA` if the fits may not be nested. Its
#'   class is `ubmsa_anova`, for [tidy()][tidy.ubmsa_fit].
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
  Map(current_fit, fits, names(fits))
  if (length(fits) < 2) {
    fail("argument", c(
      "{.fn anova} needs two or more nested fits.",
      i = "Make a smaller one with {.code update(fit, fixed = )}."
    ))
  }
  check_same_observations(fits, fail)
  warn_about_priors(fits)
  fits <- fits[order(vapply(fits, nrow, 1L))]
  boundary <- c(NA, vapply(seq_along(fits)[-1], function(i) check_nested(fits[c(i - 1, i)]), TRUE))
  table <- loglik_table(fits, tolerance, threads, seed)
  statistic <- c(NA, 2 * diff(table$loglik))
  error <- 2 * sqrt(table$mc.error^2 + c(NA, utils::head(table$mc.error, -1))^2)
  df <- c(NA, diff(table$df))
  worse <- names(fits)[which(statistic < -4 * error - 0.1 & !is.na(boundary))]
  if (length(worse) > 0) {
    caution("nesting", c(
      "{.code {worse}} {?has/have} more parameters than the fit before, but a lower likelihood.",
      i = "That is not its highest peak. Start it from the smaller fit's estimate."
    ))
  }
  if (any(boundary, na.rm = TRUE)) {
    cli::cli_inform(class = "sdebridge_message_boundary", c(
      "The test of {.code {names(fits)[which(boundary)]}} is on a boundary, so its p-value is too
       large.",
      i = "If one parameter is tested, halve it."
    ))
  }
  structure(class = c("ubmsa_anova", "data.frame"), data.frame(
    model = names(fits), npar = table$df, logLik = table$loglik, statistic = statistic,
    mc.error = error, df = df, p.value = stats::pchisq(statistic, df, lower.tail = FALSE),
    boundary = boundary
  ))
}

# A part of the table is no longer a table of tests.
#' @export
`[.ubmsa_anova` <- function(x, ...) {
  as.data.frame(x)[...]
}

#' @rdname anova.ubmsa_fit
#' @export
AIC.ubmsa_fit <- function(object, ..., k = 2, tolerance = 0.02, threads = NULL, seed = NULL) {
  if (!is_number(k) || k < 0) {
    fail_argument(k, "k", "a finite number, 0 or more")
  }
  fits <- labelled_fits(list(object, ...), substitute(list(object, ...)))
  penalise(criterion_table(fits, tolerance, threads, seed), "AIC", k)
}

#' @rdname anova.ubmsa_fit
#' @export
BIC.ubmsa_fit <- function(object, ..., tolerance = 0.02, threads = NULL, seed = NULL) {
  fits <- labelled_fits(list(object, ...), substitute(list(object, ...)))
  table <- criterion_table(fits, tolerance, threads, seed)
  penalise(table, "BIC", log(table$nobs))
}

#' Name some fits as the user did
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
  stats::setNames(fits, make.unique(labels))
}

#' The responses whose densities make up a problem's likelihood, with `NA` for the others
#' @inheritParams free_terms
#' @noRd
scored_values <- function(problem) {
  informative_values(problem$model, problem$observed)[, problem$observed$responses, drop = FALSE]
}

#' The number of readings that a problem's likelihood scores
#' @inheritParams free_terms
#' @noRd
count_scored <- function(problem) {
  sum(!is.na(scored_values(problem)))
}

#' Signal if fits score different readings
#' @param fits Named list of fits, of which the first is an `ubmsa_fit`.
#' @param signal Function: `fail` or `caution`.
#' @noRd
check_same_observations <- function(fits, signal) {
  readings <- Map(scored_readings, fits, names(fits))
  is_same <- function(own) {
    shared <- intersect(names(own), names(readings[[1]]))
    any(mapply(identical, own[shared], readings[[1]][shared]))
  }
  first <- readings[[1]]$by_time
  readings[[1]][c("sorted", "count")] <- list(sort(first), length(first))
  other <- which(!vapply(readings, is_same, TRUE))[1]
  if (!is.na(other)) {
    counts <- vapply(readings[c(other, 1)], function(own) own$count %||% length(own[[1]]), 1)
    signal("comparison", c(
      "{.code {names(fits)[other]}} and {.code {names(fits)[1]}} score different observations, so
       their likelihoods cannot be compared.",
      i = if (counts[1] != counts[2]) {
        "They score {counts[1]} and {counts[2]}. A first reading that sets a start is not scored."
      },
      i = "Fit every model to the same rows and responses, on the same scale."
    ))
  }
}

#' The readings that a fit scores, in each of the forms by which they may equal another fit's
#'
#' The names of columns, the origin of time and the split into series are all part of the model.
#' Another package's model may have no times, or may not even keep its readings.
#'
#' @param fit Any fitted model.
#' @param name String: what the user called it.
#' @noRd
scored_readings <- function(fit, name) {
  if (inherits(fit, "ubmsa_fit")) {
    problem <- likelihood_problem(fit, name)
    values <- scored_values(problem)
    ordered <- function(key) as.double(stats::na.omit(values[order(key[row(values)], values)]))
    observed <- problem$observed
    return(list(by_time = ordered(observed$time), by_row = ordered(observed$row)))
  }
  count <- foreign_loglik(fit, name)$nobs
  response <- tryCatch(stats::model.response(stats::model.frame(fit)), error = function(error) NULL)
  # A binomial response may be a matrix of counts, a factor, or a share of the trials.
  is_plain <- is.numeric(response) && length(response) == count &&
    !(inherits(fit, "glm") && any(stats::weights(fit) != 1, na.rm = TRUE))
  if (is_plain) list(sorted = sort(as.double(response))) else list(count = as.integer(count))
}

#' The log-likelihoods for an information criterion, after any warning that it does not apply
#' @inheritParams loglik_table
#' @noRd
criterion_table <- function(fits, tolerance, threads, seed) {
  check_same_observations(fits, caution)
  warn_about_priors(Filter(function(fit) inherits(fit, "ubmsa_fit"), fits))
  loglik_table(fits, tolerance, threads, seed)
}

#' The log-likelihoods of some fits
#' @inheritParams check_same_observations
#' @inheritParams anova.ubmsa_fit
#' @return A data frame of `loglik`, `mc.error`, `df` and `nobs`, with the fits' names as row names.
#' @noRd
loglik_table <- function(fits, tolerance, threads, seed) {
  do.call(rbind, Map(function(fit, name) {
    if (!inherits(fit, "ubmsa_fit")) {
      return(foreign_loglik(fit, name))
    }
    loglik <- stats::logLik(fit, tolerance = tolerance, threads = threads, seed = seed)
    data.frame(
      loglik = c(loglik), attributes(loglik)[c("mc.error", "df")],
      nobs = count_scored(likelihood_problem(fit))
    )
  }, fits, names(fits)))
}

#' A row of `loglik_table()` for another package's model
#' @inheritParams scored_readings
#' @noRd
foreign_loglik <- function(fit, name) {
  tryCatch(
    {
      loglik <- stats::logLik(fit)
      data.frame(
        loglik = c(loglik), mc.error = 0, df = attr(loglik, "df"),
        nobs = attr(loglik, "nobs") %||% stats::nobs(fit)
      )
    },
    error = function(error) {
      fail("argument", parent = error, c(
        "{.arg {name}} must be a fitted model that has {.fn logLik} and {.fn nobs}."
      ))
    }
  )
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
