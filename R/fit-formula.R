#' The call and the formulas behind a fit
#'
#' @param x A fit from [ubmsa()]. `formula()` also takes a model.
#' @param ... Must be empty.
#' @return `getCall()` gives the call that made the fit, with any changes from
#'   [update()][update.ubmsa_fit].
#'
#'   `formula()` gives a list of the model's formulas, each named by the argument of [sde_model()]
#'   that takes it: `dynamics`, `observations`, `initial`, and any `random`, `events` and `where`.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' getCall(fit)
#' formula(fit)$dynamics
#' split(formula(fit), names(formula(fit)))$observations
#' @importFrom stats formula getCall
#' @export
formula.ubmsa_fit <- function(x, ...) {
  stats::formula(fit_result(x, "x")$problem$model, ...)
}

#' @rdname formula.ubmsa_fit
#' @export
formula.sde_model <- function(x, ...) {
  check_no_dots(...)
  check_model(x)
  n_states <- length(moving_states(x))
  counts <- c(n_states, length(x$responses), length(x$equations) - n_states - length(x$responses))
  parts <- factor(rep(1:3, counts), 1:3, c("dynamics", "observations", "initial"))
  texts <- c(split(x$equations, parts), list(random = x$random), x$texts[c("events", "where")])
  formulas <- lapply(unlist(texts), stats::as.formula, env = globalenv())
  stats::setNames(formulas, rep(names(texts), lengths(texts)))
}

#' @rdname formula.ubmsa_fit
#' @export
getCall.ubmsa_fit <- function(x, ...) {
  check_no_dots(...)
  attr(current_fit(x, "x"), "call", exact = TRUE)
}
