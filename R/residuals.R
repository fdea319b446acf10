#' One-step quantile residuals
#'
#' Each residual is the normal score of an observation within its law given the earlier data. Under
#' the true model the residuals are independent and standard normal, whatever the density.
#'
#' A count takes a random place within its own step of the distribution function, so its residual
#' changes with `seed`. Observations at one time are taken in turn, each given those before it: the
#' responses of a row in the model's order, and tied rows in a random order.
#'
#' A linear Gaussian model has exact residuals, which need no draws. For others, normal
#' approximations give a residual so large that hardly any draw of the state reaches it, and what an
#' exact reading says of the other states at its time. A response with a `log_density()` has no
#' distribution function, so its residuals are `NA`, with a warning.
#'
#' @inheritParams predict.ubmsa_fit
#' @return A data frame of class `sde_residuals`, which [plot()][plot.sde_residuals] draws. It has a
#'   row for each observation that is not missing: the series if any, `time`, `variable` and
#'   `residual`.
#' @references Dunn, P. K. and Smyth, G. K. (1996). Randomized quantile residuals. *Journal of
#'   Computational and Graphical Statistics* 5, 236-244.
#' @seealso [augment()][augment.ubmsa_fit] for the residuals beside the data.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' checks <- residuals(fit)
#' head(checks)
#' Box.test(checks$residual, lag = 5)
#' @importFrom stats residuals
#' @export
residuals.ubmsa_fit <- function(object, draws = NULL, seed = NULL, ...) {
  check_no_dots(...)
  problem <- fit_problem(object, "object")
  check_result_names(problem$observed, c("variable", "residual"))
  draws <- resolve_draws(draws, problem$observed)
  check_draws(draws)
  warn_about_custom(problem$model, "residuals")
  cells <- observed_cells(problem$observed)
  residual <- quantile_residuals(object, problem, cells, draws, seed)
  result <- keyed_frame(problem$observed, cells$row, cells["variable"], list(residual = residual))
  structure(result, class = c("sde_residuals", "data.frame"))
}

#' The observations that are not missing, by row and then response
#' @inheritParams take_rows
#' @return A data frame of `row` (an index of `observed`), `variable` and `observed`, the value.
#' @noRd
observed_cells <- function(observed) {
  values <- t(observed$values[, observed$responses, drop = FALSE])
  at <- which(!is.na(values))
  data.frame(
    row = col(values)[at], variable = observed$responses[row(values)[at]], observed = values[at]
  )
}

#' The residual of each cell
#' @inheritParams new_sampler
#' @inheritParams plan_batches
#' @param cells Data frame from `observed_cells()`.
#' @noRd
quantile_residuals <- function(fit, problem, cells, draws, seed) {
  if (has_normal_innovations(problem)) {
    normal_residuals(problem, cells, resolve_seed(seed %||% fit_result(fit)$seed))
  } else {
    drawn_residuals(fit, problem, cells, draws, seed)
  }
}

drawn_residuals <- function(fit, problem, cells, draws, seed) {
  residual <- rep(NA_real_, nrow(cells))
  has_cdf <- !cells$variable %in% custom_responses(problem$model)
  if (!any(has_cdf)) {
    return(residual)
  }
  cells <- cells[has_cdf, ]
  instant <- number_instants(problem$observed)[cells$row]
  cells$instant <- match(instant, unique(instant))
  sampler <- new_sampler(fit, problem, cells$row[!duplicated(instant)], "predicted", seed)
  cells$turn <- take_turns(cells, sampler$seed)
  cells$jitter <- uniform_draws(nrow(cells), sampler$seed, draw_stream("jitter", 1))

  run <- function(n, index) {
    states <- draw_states(sampler, n, index)
    with_stream(sampler$seed, draw_stream("responses", index), score_cells(problem, cells, states))
  }
  scores <- fold_batches(plan_batches(sampler, draws), run, merge_scores)
  warn_about_turns(scores, cells, problem$observed)
  replace(residual, has_cdf, pool_scores(scores))
}

#' The place of each cell among those of its instant
#'
#' Tied rows are sorted by value, and the first in that order would always look too low.
#'
#' @inheritParams quantile_residuals
#' @noRd
take_turns <- function(cells, seed) {
  lots <- draw_lots(max(cells$row), seed)
  turn <- integer(nrow(cells))
  turn[order(cells$instant, lots[cells$row])] <- sequence(tabulate(cells$instant))
  turn
}

draw_lots <- function(n_rows, seed) {
  uniform_draws(n_rows, seed, draw_stream("turns", 1))
}

#' Warn if the earlier observations at an instant leave few draws to judge a later one by
#' @inheritParams pool_scores
#' @inheritParams quantile_residuals
#' @inheritParams take_rows
#' @noRd
warn_about_turns <- function(scores, cells, observed) {
  rough <- which(scores[, "weight2"] > 1 / 10)
  if (length(rough) > 0) {
    caution("mixing", c(
      "{length(rough)} residual{?s} rest{?s/} on very few draws, first that of
       {.var {cells$variable[rough[1]]}} at {describe_row(observed, cells$row[rough[1]])}.",
      i = "Check the other observations at that time, or raise {.arg draws}."
    ))
  }
}

# Given one draw of the states, an observation has a normal score z. Its residual is the normal
# score of the mean of pnorm(z), over draws that are weighted by the earlier cells of its instant.

score_columns <- list(
  means = c("below", "above", "z", "z2"), squares = c("weight2", "below2", "above2")
)

#' Weighted sums of the scores of every cell, over one batch of draws
#'
#' @inheritParams free_terms
#' @param cells Data frame from `observed_cells()`, with `instant`, `turn` and `jitter`.
#' @param states Array of draws by instants by states, given the earlier instants.
#' @return A matrix with a row for each cell, as from `sum_scores()`.
#' @noRd
score_cells <- function(problem, cells, states) {
  n <- nrow(states)
  log_weights <- matrix(0, n, ncol(states))
  columns <- c("log_total", unlist(score_columns, use.names = FALSE))
  scores <- matrix(NA_real_, nrow(cells), length(columns), dimnames = list(NULL, columns))
  rows <- unique(cells$row)
  linked <- fill_linked_readings(problem, states, rows, cells$instant[match(rows, cells$row)])
  # Scoring makes many copies, so it takes a block of instants at a time.
  block <- cells$instant %/% ceiling(batch_values / 16 / n)
  for (at in split(seq_len(nrow(cells)), list(cells$variable, cells$turn, block), drop = TRUE)) {
    instants <- cells$instant[at]
    draws <- states[, instants, , drop = FALSE]
    response <- cells$variable[at[1]]
    earlier <- lapply(linked, function(x) c(x[, match(cells$row[at], rows)]))
    law <- response_law(problem, response, draws, cells$row[at], earlier)
    y <- rep(cells$observed[at], each = n)
    is_exact <- law$name == "exact"
    if (is_exact) law <- blur_exact_law(law, n)
    log_density <- law$log_density(y, law$given)
    if (law$name == "betabinomial") law <- given_chance(law)
    z <- matrix(normal_scores(law, y, rep(cells$jitter[at], each = n)), n)
    scores[at, ] <- sum_scores(z, log_weights[, instants, drop = FALSE])[, columns]
    if (is_exact) {
      states[, instants, ] <- condition_on_state(
        problem$model, exact_readings(problem$model)[[response]], draws, cells$observed[at],
        log_weights[, instants, drop = FALSE]
      )
    } else {
      log_weights[, instants] <- log_weights[, instants] + log_density
    }
  }
  scores
}

#' The readings that later laws use: the data's, and a draw for each one that is missing
#' @inheritParams score_cells
#' @param rows,instants Integer vectors: some rows, and the instant of each.
#' @return A list of matrices of draws by rows, named by response.
#' @noRd
fill_linked_readings <- function(problem, states, rows, instants) {
  linked <- list()
  for (response in used_responses(problem$model)) {
    law <- response_law(problem, response, states[, instants, , drop = FALSE], rows, linked)
    given <- rep(problem$observed$values[rows, response], each = nrow(states))
    linked[[response]] <- matrix(ifelse(is.na(given), draw_from(law), given), nrow(states))
  }
  linked
}

#' An exact reading's law, as a normal that is narrow beside the spread of the draws
#'
#' That gives each draw a score, and adds half a percent to the spread.
#'
#' @param law List from `response_law()`.
#' @param n Whole number of draws.
#' @noRd
blur_exact_law <- function(law, n) {
  spreads <- apply(matrix(law$given$value, n), 2, stats::sd)
  given <- list(mean = law$given$value, sd = rep(ifelse(spreads > 0, spreads / 10, NA), each = n))
  c(density_families$normal, list(name = "normal", given = given))
}

#' A beta-binomial law, as the binomial at a draw of its chance
#'
#' The mean tail is the same, and needs no sum over all the counts.
#'
#' @inheritParams blur_exact_law
#' @noRd
given_chance <- function(law) {
  given <- law$given
  known <- which(!is.na(given$prob))
  shapes <- given$theta[known] * cbind(given$prob[known], 1 - given$prob[known])
  given$prob[known] <- stats::rbeta(length(known), shapes[, 1], shapes[, 2])
  c(density_families$binomial, list(name = "binomial", given = given[c("size", "prob")]))
}

#' The normal scores of observations, each from its nearer tail
#' @inheritParams blur_exact_law
#' @param y Numeric vector along its arguments.
#' @param jitter Numeric vector along `y`: how far up its step a count is placed.
#' @noRd
normal_scores <- function(law, y, jitter) {
  # R warns when a far tail underflows, and then the count's own probability is all of it.
  log_tail <- function(q, ...) suppressWarnings(law$cdf(q, law$given, log.p = TRUE, ...))
  below <- log_tail(y - law$discrete)
  above <- log_tail(y, lower.tail = FALSE)
  if (law$discrete) {
    log_density <- law$log_density(y, law$given)
    below <- add_logs(below, log(jitter) + log_density)
    above <- add_logs(above, log1p(-jitter) + log_density)
  }
  z <- sign(above - below) * stats::qnorm(pmin(below, above), log.p = TRUE)
  pmin(pmax(z, -1e100), 1e100)
}

#' `log(exp(x) + exp(y))`, without overflow
#' @param x,y Numeric vectors.
#' @noRd
add_logs <- function(x, y) {
  pmax(x, y) + log1p(exp(-abs(ifelse(x == y, 0, x - y))))
}

#' @param z,log_weights Matrices of draws by cells. A draw that is `NA` in either has no weight.
#' @return A matrix with a row for each cell: the log of its total weight, and with weights that
#'   sum to 1, the `score_columns`.
#' @noRd
sum_scores <- function(z, log_weights) {
  is_void <- is.na(z) | is.na(log_weights)
  z[is_void] <- 0
  log_weights[is_void] <- -Inf
  largest <- pmax(apply(log_weights, 2, max), -.Machine$double.xmax)
  weights <- exp(log_weights - rep(largest, each = nrow(z)))
  total <- colSums(weights)
  weights <- weights / rep(pmax(total, 1), each = nrow(z))
  tail <- stats::pnorm(-abs(z))
  rest <- 1 - 2 * tail
  below <- weights * (tail + (z > 0) * rest)
  above <- weights * (tail + (z < 0) * rest)
  cbind(
    log_total = largest + log(total), below = colSums(below), above = colSums(above),
    z = colSums(weights * z), z2 = colSums(weights * z^2),
    weight2 = colSums(weights^2), below2 = colSums(below^2), above2 = colSums(above^2)
  )
}

#' @param left,right Matrices from `score_cells()`.
#' @noRd
merge_scores <- function(left, right) {
  log_total <- add_logs(left[, "log_total"], right[, "log_total"])
  powers <- c(1, rep(1:2, lengths(score_columns)))
  part <- function(x) {
    share <- ifelse(log_total > -Inf, exp(x[, "log_total"] - log_total), 0)
    x * outer(share, powers, `^`)
  }
  cbind(log_total, (part(left) + part(right))[, -1, drop = FALSE])
}

#' The residual of each cell
#' @param scores Matrix from `score_cells()`.
#' @noRd
pool_scores <- function(scores) {
  scores <- as.data.frame(scores)
  is_low <- scores$below < scores$above
  side <- ifelse(is_low, -1, 1)
  tail <- pmin(scores$below, scores$above)
  drawn <- -stats::qnorm(tail)

  # Past the last draws the tail falls as fast as the observation's noise, which is far too fast.
  # There z is taken to be normal over the draws, as long as that leaves the tail as small as so
  # few draws show it to be.
  enough <- 5
  in_tail <- tail^2 / ifelse(is_low, scores$below2, scores$above2)
  normal <- side * scores$z / sqrt(1 + pmax(scores$z2 - scores$z^2, 0))
  least <- -stats::qnorm(pmin(tail + enough * scores$weight2, 0.5))
  size <- ifelse(is.finite(in_tail) & in_tail >= enough, drawn, pmax(normal, least))
  replace(side * size, scores$log_total == -Inf, NA)
}
