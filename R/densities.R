#' Describe a family whose argument names are those of R's own functions
#'
#' @param suffix String: `"norm"` for `rnorm()`, `pnorm()` and `qnorm()`.
#' @param domains Named character vector: for each argument, a name in `argument_domains`.
#' @param support Two numbers: the least and the greatest value that the family can give.
#' @param mean Function of a named list of numeric vectors.
#' @param discrete Flag: does the family give whole numbers?
#' @noRd
stats_family <- function(suffix, domains, support, mean, discrete = FALSE) {
  caller <- function(prefix) {
    name <- paste0(prefix, suffix)
    function(first, arguments, ...) {
      do.call(getExportedValue("stats", name), c(list(first), arguments, list(...)))
    }
  }
  list(
    arguments = names(domains), domains = domains, support = support, discrete = discrete,
    draw = caller("r"), cdf = caller("p"), quantile = caller("q"), mean = mean
  )
}

# The values that a density's argument may take.
argument_domains <- list(
  real = list(words = "finite", holds = function(x) is.finite(x)),
  positive = list(words = "above 0", holds = function(x) is.finite(x) & x > 0),
  nonnegative = list(words = "0 or more", holds = function(x) is.finite(x) & x >= 0),
  probability = list(words = "from 0 to 1", holds = function(x) is.finite(x) & x >= 0 & x <= 1),
  count = list(words = "a count", holds = function(x) is.finite(x) & x >= 0 & x == round(x))
)

# The canonical families. With `arguments` a named list of numeric vectors, each has
# `draw(n, arguments)`, `cdf(q, arguments, ...)`, `quantile(p, arguments, ...)` and
# `mean(arguments)`, where `...` is for `lower.tail` and `log.p`. Nothing is known of a custom
# density but its value, so its functions are `NULL` and `discrete` is `NA`.
density_families <- list(
  normal = stats_family(
    "norm", c(mean = "real", sd = "positive"), c(-Inf, Inf),
    mean = function(arguments) arguments$mean + 0 * arguments$sd
  ),
  lognormal = stats_family(
    "lnorm", c(meanlog = "real", sdlog = "positive"), c(0, Inf),
    mean = function(arguments) exp(arguments$meanlog + arguments$sdlog^2 / 2)
  ),
  poisson = stats_family(
    "pois", c(lambda = "nonnegative"), c(0, Inf),
    mean = function(arguments) arguments$lambda, discrete = TRUE
  ),
  negbinomial = stats_family(
    "nbinom", c(size = "positive", mu = "nonnegative"), c(0, Inf),
    mean = function(arguments) arguments$mu + 0 * arguments$size, discrete = TRUE
  ),
  binomial = stats_family(
    "binom", c(size = "count", prob = "probability"), c(0, Inf),
    mean = function(arguments) arguments$size * arguments$prob, discrete = TRUE
  ),
  gamma = stats_family(
    "gamma", c(shape = "positive", rate = "positive"), c(0, Inf),
    mean = function(arguments) arguments$shape / arguments$rate
  ),
  beta = stats_family(
    "beta", c(shape1 = "positive", shape2 = "positive"), c(0, 1),
    mean = function(arguments) arguments$shape1 / (arguments$shape1 + arguments$shape2)
  ),
  exponential = stats_family(
    "exp", c(rate = "positive"), c(0, Inf),
    mean = function(arguments) 1 / arguments$rate
  ),
  student = list(
    arguments = c("df", "location", "scale"),
    domains = c(df = "positive", location = "real", scale = "positive"),
    support = c(-Inf, Inf),
    discrete = FALSE,
    draw = function(n, arguments) arguments$location + arguments$scale * stats::rt(n, arguments$df),
    cdf = function(q, arguments, ...) {
      stats::pt((q - arguments$location) / arguments$scale, arguments$df, ...)
    },
    quantile = function(p, arguments, ...) {
      p <- rep_len(p, max(length(p), lengths(arguments)))
      arguments$location + arguments$scale * stats::qt(p, arguments$df, ...)
    },
    mean = function(arguments) {
      arguments$location + arguments$scale * ifelse(arguments$df > 1, 0, NA_real_)
    }
  ),
  custom = list(
    arguments = "log_density", domains = c(log_density = "real"), support = c(-Inf, Inf),
    discrete = NA, draw = NULL, cdf = NULL, quantile = NULL, mean = NULL
  ),
  fixed = list(
    arguments = "value",
    domains = c(value = "real"),
    support = c(-Inf, Inf),
    discrete = FALSE,
    draw = function(n, arguments) rep_len(arguments$value, n),
    cdf = function(q, arguments, ...) stats::pnorm(q, arguments$value, sd = 0, ...),
    quantile = function(p, arguments, ...) arguments$value + numeric(length(p)),
    mean = function(arguments) arguments$value
  )
)
