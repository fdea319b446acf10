#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

# nolint start: object_name_linter. broom names the arguments.
#' Tidy a fit
#'
#' broom's verbs, with its column names. They work with or without broom.
#'
#' @param x A fit from [ubmsa()]. `tidy()` also takes the result of [anova()][anova.ubmsa_fit].
#' @param conf.int Flag: include confidence intervals?
#' @param conf.level Number between 0 and 1.
#' @param conf.method String: `"profile"` or `"wald"`. See [confint()][ubmsa_fit].
#' @param ... The `tolerance`, `threads` and `seed` of [logLik()][logLik.ubmsa_fit], for `glance()`
#'   and for profile intervals. Otherwise ignored.
#' @param exponentiate Flag: give `exp()` of the estimates and the intervals? As in broom, the
#'   errors stay on the original scale.
#' @return A data frame.
#' * `tidy()`: a row per parameter, with `term`, `estimate`, `std.error` and `mc.error`, and then
#'   `conf.low` and `conf.high` if they are wanted.
#'   For the result of `anova()`, its rows and columns, with `model` renamed `term`.
#' * `glance()`: one row, with `logLik`, its `mc.error`, `AIC`, `BIC`, `df` (the number of estimated
#'   parameters) and `nobs`.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' tidy(fit, conf.level = 0.9)
#' glance(fit)
#' @export
tidy.ubmsa_fit <- function(x, conf.int = TRUE, conf.level = 0.95, conf.method = "profile", ...,
                           exponentiate = FALSE) {
  table <- x[c("term", "estimate", "std.error", "mc.error")]
  if (check_flag(conf.int, "conf.int")) {
    check_probability(conf.level, "conf.level")
    method <- check_choice(conf.method, "conf.method", c("profile", "wald"))
    settings <- if (method == "profile") likelihood_settings(...)
    ends <- rlang::exec(stats::confint, x, level = conf.level, method = method, !!!settings)
    table[c("conf.low", "conf.high")] <- as.data.frame(ends)
  }
  if (check_flag(exponentiate, "exponentiate")) {
    values <- setdiff(names(table), c("term", "std.error", "mc.error"))
    table[values] <- exp(table[values])
  }
  table
}
# nolint end

#' @rdname tidy.ubmsa_fit
#' @export
tidy.ubmsa_anova <- function(x, ...) {
  stats::setNames(as.data.frame(x), replace(names(x), names(x) == "model", "term"))
}

#' @rdname tidy.ubmsa_fit
#' @export
glance.ubmsa_fit <- function(x, ...) {
  warn_about_priors(list(x = x))
  loglik <- rlang::exec(stats::logLik, x, !!!likelihood_settings(...))
  data.frame(
    logLik = c(loglik), mc.error = attr(loglik, "mc.error"), AIC = stats::AIC(loglik),
    BIC = stats::BIC(loglik), df = attr(loglik, "df"), nobs = attr(loglik, "nobs")
  )
}

#' The settings of `logLik()` among some arguments. broom's verbs ignore the rest.
#' @param ... Any arguments.
#' @noRd
likelihood_settings <- function(...) {
  list(...)[intersect(...names(), c("tolerance", "threads", "seed"))]
}
