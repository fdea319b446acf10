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
    draw = caller("r"), cdf = caller("p"), quantile = caller("q"), mean = mean,
    log_density = function(x, arguments) caller("d")(x, arguments, log = TRUE)
  )
}

#' A family of counts that is zero with the further chance `zero`
#' @param family List from `stats_family()`.
#' @noRd
zero_inflated <- function(family) {
  rest <- function(arguments) arguments[family$arguments]
  utils::modifyList(family, list(
    arguments = c(family$arguments, "zero"), domains = c(family$domains, zero = "probability"),
    draw = function(n, arguments) {
      family$draw(n, rest(arguments)) * (stats::runif(n) >= arguments$zero)
    },
    cdf = function(q, arguments, ...) {
      # A point at zero is a Poisson law of mean zero.
      zero <- stats::ppois(q, 0, ...)
      others <- family$cdf(q, rest(arguments), ...)
      if (isTRUE(list(...)$log.p)) {
        add_logs(log(arguments$zero) + zero, log1p(-arguments$zero) + others)
      } else {
        arguments$zero * zero + (1 - arguments$zero) * others
      }
    },
    quantile = NULL,
    mean = function(arguments) (1 - arguments$zero) * family$mean(rest(arguments)),
    log_density = function(x, arguments) {
      others <- log1p(-arguments$zero) + family$log_density(x, rest(arguments))
      add_logs(log(arguments$zero) + stats::dpois(x, 0, log = TRUE), others)
    }
  ))
}

#' @param x Numeric vector.
#' @param arguments Named list of numeric vectors.
#' @noRd
log_beta_binomial <- function(x, arguments) {
  size <- arguments$size
  prob <- arguments$prob
  theta <- arguments$theta
  binomial <- stats::dbinom(x, size, prob, log = TRUE) + ifelse(theta > 0, 0, NaN)
  shape1 <- theta * prob
  shape2 <- theta * (1 - prob)
  # Past this theta, the beta functions have no digits left, and the law is the binomial.
  is_mixed <- is.finite(binomial) & prob > 0 & prob < 1 & theta <= 1e8
  x <- pmin(pmax(round(x), 0), size)
  mixed <- lchoose(size, x) + lbeta(x + shape1, size - x + shape2) - lbeta(shape1, shape2)
  ifelse(is_mixed, mixed, binomial)
}

#' @param q Numeric vector.
#' @inheritParams log_beta_binomial
#' @param ... `lower.tail` and `log.p`.
#' @noRd
beta_binomial_cdf <- function(q, arguments, ...) {
  is_lower <- list(...)$lower.tail %||% TRUE
  tail <- 0
  for (x in seq(0, max(arguments$size, 0, na.rm = TRUE))) {
    tail <- tail + ((x <= q) == is_lower) * exp(log_beta_binomial(x, arguments))
  }
  if (isTRUE(list(...)$log.p)) log(tail) else tail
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
# `draw(n, arguments)`, `cdf(q, arguments, ...)`, `log_density(x, arguments)` and `mean(arguments)`,
# where `...` is for `lower.tail` and `log.p`. Initial laws have `quantile()`. Nothing is known of
# a custom density but its value, so its functions are `NULL` and `discrete` is `NA`.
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
  betabinomial = list(
    arguments = c("size", "prob", "theta"),
    domains = c(size = "count", prob = "probability", theta = "positive"),
    support = c(0, Inf), discrete = TRUE, cdf = beta_binomial_cdf, log_density = log_beta_binomial,
    draw = function(n, arguments) {
      shape1 <- arguments$theta * arguments$prob
      stats::rbinom(n, arguments$size, stats::rbeta(n, shape1, arguments$theta - shape1))
    },
    mean = function(arguments) arguments$size * arguments$prob + 0 * arguments$theta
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
    log_density = function(x, arguments) {
      z <- (x - arguments$location) / arguments$scale
      stats::dt(z, arguments$df, log = TRUE) - log(arguments$scale)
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
# At a size of 0 the law is a point at 0, for which some versions of R give NaN.
density_families$negbinomial$log_density <- function(x, arguments) {
  is_point <- arguments$size == 0
  stats::dnbinom(x, arguments$size + is_point, mu = arguments$mu * !is_point, log = TRUE)
}
density_families$exact <- density_families$fixed
density_families$zipoisson <- zero_inflated(density_families$poisson)
density_families$zinegbinomial <- zero_inflated(density_families$negbinomial)
