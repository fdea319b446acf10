# The numbers that vignette("ou") and vignette("kangaroo") quote from the saved results.

# A case's results, named by part. See study.R.
read_results <- function(case) {
  prefix <- paste0(case$name, "_")
  files <- list.files(system.file("paper", "results", package = "sdebridge"), prefix, FALSE, TRUE)
  stats::setNames(lapply(files, readRDS), sub(prefix, "", sub("[.]rds$", "", basename(files))))
}

# A number for the prose.
number <- function(x, digits = 2) {
  vapply(signif(x, digits), format, "", big.mark = ",", scientific = FALSE)
}

in_words <- function(x) knitr::combine_words(x, oxford_comma = FALSE)

percent <- function(share) paste0(round(100 * share), "%")

# A pool's errors, in standard errors.
pool_errors <- function(pool, exact) {
  scale(pool$values[, exact$term], exact$estimate, exact$std.error)
}

# The MSE of a mean of M single estimators, averaged over every subset of M from the pool.
pool_mse <- function(errors, sizes) {
  spread <- outer(1 / sizes - 1 / nrow(errors), apply(errors, 2, stats::var))
  t(t(spread) + colMeans(errors)^2)
}

# Powers of 2, up to half the pool.
group_sizes <- function(pool) 2^seq(0, log2(nrow(pool$values) / 2))

# The k of each column's least-squares fit of cost = constant * error^-k.
cost_rates <- function(cost, mse) {
  -2 * stats::var(log(cost)) / drop(stats::cov(log(cost), log(mse)))
}

# By term: the pool's mean with its error, and the fitted rate with a 90% bootstrap interval.
pool_summary <- function(pool, exact) {
  errors <- pool_errors(pool, exact)
  sizes <- group_sizes(pool)
  rates <- function(rows) cost_rates(sizes, pool_mse(errors[rows, ], sizes))
  resampled <- withr::with_seed(1, replicate(200, rates(sample(nrow(errors), replace = TRUE))))
  data.frame(
    term = exact$term, exact = exact$estimate, mean = colMeans(pool$values),
    mc.error = apply(pool$values, 2, stats::sd) / sqrt(nrow(errors)),
    rate = rates(seq_len(nrow(errors))),
    rate.low = apply(resampled, 1, stats::quantile, 0.05),
    rate.high = apply(resampled, 1, stats::quantile, 0.95), row.names = NULL
  )
}

# `summary` is from pool_summary().
pool_table <- function(summary) {
  table <- data.frame(
    summary$term, lapply(summary[c("exact", "mean", "mc.error")], number, 3),
    sprintf("%.2f", summary$rate), sprintf("%.2f to %.2f", summary$rate.low, summary$rate.high)
  )
  titles <- c("Term", "Exact", "Mean of the pool", "Its error", "Rate", "90% interval")
  knitr::kable(table, col.names = titles, align = "lrrrrr")
}

# The mean cost and the MSE of the default fits, by term and tolerance.
default_mse <- function(fits, exact) {
  row <- match(fits$term, exact$term)
  fits$mse <- ((fits$estimate - exact$estimate[row]) / exact$std.error[row])^2
  stats::aggregate(cbind(cost, mse) ~ term + tolerance, fits, mean)
}

# MSE, in squared standard errors, against cost: for the paper's settings and for the defaults.
mse_table <- function(results, exact) {
  sizes <- group_sizes(results$paper)
  paper <- data.frame(
    settings = "Paper", term = rep(exact$term, each = length(sizes)),
    cost = sizes * results$paper$cost, mse = c(pool_mse(pool_errors(results$paper, exact), sizes))
  )
  defaults <- default_mse(results$defaults$table, exact)
  rbind(paper, data.frame(settings = "Defaults", defaults[c("term", "cost", "mse")]))
}

# The paper's settings beside those that the pilot picked at the default tolerance.
settings_table <- function(case, results) {
  paper <- sdebridge::paper_control(case$name)
  fits <- results$defaults$table
  fits <- fits[fits$tolerance == max(fits$tolerance), ]
  span <- function(...) paste(unique(number(range(...), 6)), collapse = " to ")
  paper_cost <- results$paper$cost * nrow(results$paper$values)
  pooled <- max(abs(colMeans(pool_errors(results$paper, case$exact))))
  default <- sqrt(max(default_mse(fits, case$exact)$mse))
  rows <- rbind(
    Bridge = c(paper$bridge, toString(unique(fits$bridge))),
    Particles = c(paper$particles, span(fits$particles)),
    Levels = c(span(paper$levels), span(fits$base, fits$highest)),
    Iterations = c(span(paper$iterations), span(fits$shortest, fits$longest)),
    Gains = c("fixed, over n", "Newton's"),
    `Pilot and control variates` = c("no", "yes"),
    Replicates = c(span(nrow(results$paper$values)), span(fits$replicates)),
    `Cost, millions of particle-steps` = number(c(paper_cost, mean(fits$cost)) / 1e6),
    `Error of the worst parameter, SE` = number(c(pooled, default))
  )
  knitr::kable(rows, col.names = c("Paper", "Defaults"))
}

# For each bridge and level, the row of the parameter that is furthest off.
worst_bias <- function(bias) {
  table <- bias$table[order(-abs(bias$table$bias)), ]
  table <- table[!duplicated(table[c("bridge", "level")]), ]
  # A chain that is ten standard errors off has diverged too, only more slowly.
  table$bias <- ifelse(abs(table$bias) > 10, NA, abs(table$bias))
  table[order(table$bridge, table$level), ]
}

bias_at <- function(bias, bridge, level) {
  worst <- worst_bias(bias)
  worst$bias[worst$bridge == bridge & worst$level %in% level]
}

# The levels at which some chain diverged, for the prose.
diverging_levels <- function(bias, bridge) {
  worst <- worst_bias(bias)
  in_words(worst$level[worst$bridge == bridge & is.na(worst$bias)])
}

# By level, the share of sweeps that renew the state at the first observation.
first_renewal <- function(renewal, backward) {
  table <- renewal$table
  table$rate[table$time == min(table$time) & table$backward == backward]
}
