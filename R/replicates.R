#' The replicates behind a fit
#'
#' Each replicate draws a level and a run length, and gives a value for every parameter. The mean of
#' those values is the estimate, unless it is past a bound.
#'
#' By default the draws are stratified, so the spread of `value` overstates the error of its mean.
#' Use the fit's `mc.error`, which allows for that. A fit that needed no simulation has one
#' replicate, of length 0.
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
