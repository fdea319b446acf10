#' Methods for a fit
#'
#' A fit from [ubmsa()] is a data frame that also answers R's usual questions about a model.
#'
#' Subsetting, changing or binding a fit gives a plain data frame: the table alone, which answers
#' none of them.
#'
#' @param x,object A fit from [ubmsa()].
#' @param digits Whole number of significant digits.
#' @param parm Names or positions of parameters. By default, all that were estimated.
#' @param level Number between 0 and 1: the confidence level.
#' @param method String. `"profile"` gives the values at which the likelihood, maximised over the
#'   other parameters, is within `qchisq(level, 1) / 2` of its top. `"wald"` takes the
#'   log-likelihood to be quadratic on the working scale, and is `NA` where `std.error` is.
#' @param row.names,optional As for [as.data.frame()].
#' @param ... For `print()`, passed to [print.data.frame()]. For `confint(method = "profile")`, the
#'   `tolerance`, `threads` and `seed` of [profile()][profile.ubmsa_fit].
#' @return
#' * `coef()`: the estimates, as a named vector. Parameters given in `fixed` are left out.
#' * `vcov()`: their covariance matrix, the inverse of the observed information. It does not include
#'   the simulation error, and is `NA` for a parameter at a bound or on a ridge.
#' * `confint()`: a matrix with a row per parameter and a column for each end. Where a profile does
#'   not fall far enough, the interval ends at the parameter's bound. After `intervals = FALSE`, or
#'   at another `level`, they are found afresh.
#' * `nobs()`: the number of readings that are scored: see [AIC()][anova.ubmsa_fit]. Two counts on
#'   one row are two.
#' * `as.data.frame()`: the table alone.
#' * `print()`: `x`, invisibly.
#' @seealso [summary()][summary.ubmsa_fit], [replicates()], [update()][update.ubmsa_fit],
#'   [logLik()][logLik.ubmsa_fit], [anova()][anova.ubmsa_fit] and [tidy()][tidy.ubmsa_fit].
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' coef(fit)
#' cov2cor(vcov(fit))
#' confint(fit, level = 0.9)
#' confint(fit, "size", method = "wald")
#' nobs(fit)
#' @importFrom stats coef confint nobs vcov
#' @name ubmsa_fit
NULL

#' @rdname ubmsa_fit
#' @export
print.ubmsa_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  result <- fit_result(x, "x")
  print(format_fit(x, result$bounds, result$ridge, digits), ...)
  clock <- describe_clock(result$problem$observed$clock)
  if (!is.null(clock)) {
    writeLines(paste0("(", clock, ")"))
  }
  if (!is.null(result$problem$prior)) {
    writeLines(paste0("(posterior mode, given ", toString(result$problem$prior$text), ")"))
  }
  if (!is.null(result$problem$model$community)) {
    writeLines(matrix_lines(community_matrices(x), digits))
  }
  invisible(x)
}

#' A fit's table as text, with a mark on each parameter that is held
#' @inheritParams format_cells
#' @param bounds Named numeric vector: the bounds reached.
#' @param ridge Character vector: the parameters held on a ridge.
#' @noRd
format_fit <- function(table, bounds, ridge, digits) {
  cells <- format_cells(as.data.frame(table), digits)
  marks <- ifelse(table$term %in% ridge, "on ridge", "")
  marks[table$term %in% names(bounds)] <- "at bound"
  if (any(nzchar(marks))) cells[[" "]] <- marks
  cells
}

#' Format each number on its own, since the rows of a fit differ in scale
#' @param table Data frame.
#' @param digits Whole number of significant digits.
#' @noRd
format_cells <- function(table, digits) {
  is_number <- vapply(table, is.numeric, TRUE)
  format_each <- function(x) vapply(x, format, "", digits = digits, scientific = 3)
  table[is_number] <- lapply(table[is_number], format_each)
  table
}

#' @rdname ubmsa_fit
#' @export
coef.ubmsa_fit <- function(object, ...) {
  stats::setNames(object$estimate, object$term)
}

#' @rdname ubmsa_fit
#' @export
vcov.ubmsa_fit <- function(object, ...) {
  current_fit(object, "object")
  attr(object, "covariance")
}

#' @rdname ubmsa_fit
#' @export
confint.ubmsa_fit <- function(object, parm = NULL, level = 0.95, method = "profile", ...) {
  result <- fit_result(object, "object")
  terms <- choose_terms(object, parm, "parm")
  rows <- object[match(terms, object$term), ]
  check_probability(level, "level")
  if (check_choice(method, "method", c("profile", "wald")) == "wald") {
    check_no_dots(...)
    ends <- wald_interval(rows, result$problem$model, level)
  } else if (level == 0.95 && ...length() == 0 && result$has_intervals) {
    ends <- rows[c("conf.low", "conf.high")]
  } else {
    settings <- list(...)
    is_known <- rlang::names2(settings) %in% names(formals(fit_loglik_request))[-1]
    do.call(check_no_dots, settings[!is_known])
    request <- do.call(fit_loglik_request, c(list(object), settings))
    ends <- fit_intervals(object, terms, level, request)$ends
  }
  interval_matrix(ends, terms, level)
}

#' @param ends Numbers: all the lower ends, and then the upper.
#' @inheritParams has_bound
#' @inheritParams find_intervals
#' @noRd
interval_matrix <- function(ends, terms, level) {
  percents <- format(50 * (1 + c(-level, level)), digits = 3, trim = TRUE, scientific = FALSE)
  matrix(unlist(ends), ncol = 2, dimnames = list(terms, paste(percents, "%")))
}

#' @rdname ubmsa_fit
#' @export
nobs.ubmsa_fit <- function(object, ...) {
  count_scored(likelihood_problem(object, "object"))
}

# nolint start: object_name_linter. The generic names the arguments.
#' @rdname ubmsa_fit
#' @export
as.data.frame.ubmsa_fit <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(plain_table(x), row.names = row.names)
}
# nolint end

#' The names of some of a fit's parameters
#' @inheritParams current_fit
#' @param chosen What the user gave: `NULL` for all, names or positions.
#' @noRd
choose_terms <- function(fit, chosen, name) {
  chosen <- chosen %||% fit$term
  if (is.numeric(chosen)) {
    lapply(chosen, check_count, name, max = nrow(fit))
    chosen <- fit$term[chosen]
  }
  if (!is.character(chosen) || length(chosen) == 0 || anyNA(chosen)) {
    fail_argument(chosen, name, "names or positions of parameters")
  }
  check_known_names(chosen, fit$term, name, "an estimated parameter", "argument")
  unique(chosen)
}

#' Wald intervals, made on the working scale
#' @param table Data frame with `term`, `estimate` and `std.error`.
#' @inheritParams new_problem
#' @param level Number between 0 and 1.
#' @return A matrix with a column for each end.
#' @noRd
wald_interval <- function(table, model, level) {
  map <- function(to, x) core_coordinate(to, x, model$lower[table$term], model$upper[table$term])
  working <- map("working", table$estimate)
  half <- stats::qnorm((1 + level) / 2) * table$std.error / map("slope", working)
  end <- function(side) replace(map("natural", working + side * half), is.na(half), NA)
  cbind(end(-1), end(1))
}

# A changed table no longer describes the run behind it, so every change drops the run.

#' The table of a fit, as a plain data frame. Anything else comes back as it is.
#' @param x Any object.
#' @noRd
plain_table <- function(x) {
  if (inherits(x, "ubmsa_fit")) {
    attributes(x) <- list(names = names(x), class = "data.frame", row.names = .row_names_info(x, 0))
  }
  x
}

#' @export
`[.ubmsa_fit` <- function(x, ...) {
  plain_table(NextMethod())
}

#' @export
`[<-.ubmsa_fit` <- function(x, ..., value) {
  plain_table(NextMethod())
}

#' @export
`[[<-.ubmsa_fit` <- function(x, ..., value) {
  plain_table(NextMethod())
}

#' @export
`$<-.ubmsa_fit` <- function(x, name, value) { # nolint: object_name_linter.
  plain_table(NextMethod())
}

#' @export
`names<-.ubmsa_fit` <- function(x, value) {
  plain_table(NextMethod())
}

#' @export
rbind.ubmsa_fit <- function(...) {
  do.call(rbind, lapply(list(...), plain_table))
}

# dplyr and vctrs bypass the methods above, and copy every attribute unless told otherwise.

#' @exportS3Method dplyr::dplyr_reconstruct
dplyr_reconstruct.ubmsa_fit <- function(data, template) { # nolint: object_name_linter.
  plain_table(data)
}

#' @exportS3Method vctrs::vec_restore
vec_restore.ubmsa_fit <- function(x, to, ...) { # nolint: object_name_linter.
  plain_table(NextMethod())
}

#' The replicates behind a fit
#'
#' Each replicate draws a level and a run length, and gives a value for every parameter. The mean of
#' those values is the estimate, unless it is past a bound.
#'
#' By default the draws are stratified, so the spread of `value` overstates the error of its mean.
#' Use the fit's `mc.error`, which allows for that. A fit that needed no simulation, or whose
#' replicates failed, has one replicate, of length 0.
#'
#' @param fit A fit from [ubmsa()].
#' @return A data frame with a row per replicate and parameter:
#' * `replicate`: its number.
#' * `level`: its level. Above the base level, it measures the difference from the level below.
#' * `length`: its number of iterations.
#' * `weight`: what the change over its last doubling is multiplied by. That is one over the chance
#'   of drawing its level and at least its length, or exactly its length for the `"single_term"`
#'   estimator. The highest level may count for a little more, on behalf of those beyond it.
#' * `cost`: its particle-steps.
#' * `term` and `value`: a parameter, and the replicate's value for it with all weights applied.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' draws <- replicates(fit)
#' head(draws)
#' tapply(draws$value, draws$term, mean)
#' with(draws[draws$term == "r", ], table(level, length))
#' @export
replicates <- function(fit) {
  stored <- fit_result(fit)$replicates
  each <- c(list(replicate = seq_len(nrow(stored$draws))), stored$draws)
  data.frame(lapply(each, rep, each = nrow(fit)), term = fit$term, value = c(stored$values))
}
