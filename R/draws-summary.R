#' Split a number of draws into equal batches that fit in memory
#' @inheritParams draw_states
#' @param draws Whole number: the least in all.
#' @param smallest Number: the least in a batch, even if it does not fit.
#' @param fewest Whole number: the least number of batches.
#' @return A list of their `count` and their `size`.
#' @noRd
plan_batches <- function(sampler, draws, smallest = 50, fewest = 1) {
  count <- max(min(ceiling(draws * sampler$width / batch_values), draws %/% smallest), fewest)
  list(count = count, size = max(ceiling(draws / count), ceiling(smallest)))
}

#' Run batches one at a time, and fold their results together
#' @param batches List from `plan_batches()`.
#' @param run Function of the number of draws and the batch's index.
#' @param merge Function of the result so far and that of a batch.
#' @noRd
fold_batches <- function(batches, run, merge = `+`) {
  warn_once(Reduce(
    function(total, index) merge(total, run(batches$size, index)),
    seq_len(batches$count)[-1], run(batches$size, 1)
  ))
}

#' The mean, standard deviation and central interval of some quantities
#'
#' @inheritParams plan_batches
#' @param level Number between 0 and 1.
#' @param draw Function of the number of draws and the batch's index, which gives an array with a
#'   row for each draw. `NA` is left out.
#' @return A data frame of `estimate`, `std.error`, `conf.low` and `conf.high`, with a row for each
#'   quantity. The ends are the means of those of the batches.
#' @noRd
summarise_draws <- function(sampler, draws, level, draw) {
  batches <- plan_batches(sampler, draws, smallest = 4 / (1 - level))
  run <- function(n, index) summarise_columns(matrix(draw(n, index), n), level)
  total <- fold_batches(batches, run, merge_summaries)
  total$std.error <- sqrt(total$squares / (total$n - 1))
  total[total$n < 2, ] <- NA
  total[c("estimate", "std.error", "conf.low", "conf.high")]
}

#' @param x Numeric matrix with a row for each draw.
#' @inheritParams summarise_draws
#' @return A data frame with a row for each column, which is 0 if that is all `NA`.
#' @noRd
summarise_columns <- function(x, level) {
  n <- colSums(!is.na(x))
  estimate <- colMeans(x, na.rm = TRUE)
  squares <- colSums((x - rep(estimate, each = nrow(x)))^2, na.rm = TRUE)
  sorted <- x[order(col(x), x, method = "radix")]
  # Type 9 of stats::quantile(), for all columns at once. It is all but unbiased in a small batch.
  quantile <- function(p) {
    rank <- pmax(pmin(p * (n + 1 / 4) + 3 / 8, n), 1)
    at <- function(rank) sorted[nrow(x) * (seq_along(n) - 1) + rank]
    at(floor(rank)) + rank %% 1 * (at(ceiling(rank)) - at(floor(rank)))
  }
  summary <- data.frame(
    n, estimate, squares,
    conf.low = quantile((1 - level) / 2), conf.high = quantile((1 + level) / 2)
  )
  summary[n == 0, ] <- 0
  summary
}

#' @param left,right Data frames from `summarise_columns()`.
#' @noRd
merge_summaries <- function(left, right) {
  share <- right$n / pmax(left$n + right$n, 1)
  merged <- left + share * (right - left)
  merged$n <- left$n + right$n
  between <- left$n * share * (right$estimate - left$estimate)^2
  merged$squares <- left$squares + right$squares + between
  merged
}

#' A summary of some rows and variables, with their keys, by series and time
#' @inheritParams take_rows
#' @param variables List of one named character vector: the column that names the variables.
#' @param summary Data frame with a row for each row and variable, rows first.
#' @noRd
label_summary <- function(observed, rows, variables, summary) {
  n_variables <- length(variables[[1]])
  by_row <- order(rep(seq_along(rows), n_variables))
  keyed_frame(
    observed, rep(rows, each = n_variables), lapply(variables, rep, length(rows)),
    summary[by_row, ]
  )
}

#' Check the arguments that say how to summarise draws
#' @inheritParams take_rows
#' @inheritParams summarise_draws
#' @param label String: the column that names the variables.
#' @noRd
check_summary <- function(observed, label, level, draws) {
  check_result_names(observed, c(label, "estimate", "std.error", "conf.low", "conf.high"))
  check_probability(level, "level")
  check_draws(draws)
  if (draws * (1 - level) < 4 - 1e-6) {
    fail("argument", "A {.arg level} of {level} needs {.arg draws} of at least
                      {format(ceiling(4 / (1 - level) - 1e-6), scientific = FALSE)}.")
  }
}

#' The user's number of draws or, by default, fewer for long data
#' @param draws `NULL`, or a whole number.
#' @inheritParams take_rows
#' @inheritParams summarise_draws
#' @noRd
resolve_draws <- function(draws, observed, level = 0.95) {
  draws %||% max(min(3e5 %/% length(observed$time), 4000), 1000, ceiling(4 / (1 - level)))
}

check_draws <- function(draws) {
  check_count(draws, "draws", min = 100, max = limits$replicates)
}
