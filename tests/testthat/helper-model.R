# A small valid model, of which any part can be replaced.
toy_model <- function(dynamics = dx ~ a * x * dt + s * dW, observations = y ~ dnorm(x, 1),
                      initial = x ~ 1, parameters = c(a = -1, s = 1), ...) {
  sde_model(dynamics, observations, initial, parameters, ...)
}

expect_model_error <- function(code, pattern, kind = "model") {
  error <- testthat::expect_error(code, class = paste0("sdebridge_error_", kind))
  testthat::expect_match(gsub("\\s+", " ", cli::ansi_strip(conditionMessage(error))), pattern)
}

# A random call tree over some leaves and some functions, given as a named vector of arities.
random_call <- function(depth, leaves, arities) {
  if (depth == 0 || stats::runif(1) < 0.2) {
    return(leaves[[sample.int(length(leaves), 1)]])
  }
  chosen <- arities[sample.int(length(arities), 1)]
  operands <- lapply(seq_len(chosen), function(i) random_call(depth - 1, leaves, arities))
  as.call(c(as.symbol(names(chosen)), operands))
}

# "ok", "refused" for one of the package's errors, or the message of any other condition.
outcome_of <- function(code) {
  tryCatch(
    {
      force(code)
      "ok"
    },
    sdebridge_error = function(error) "refused",
    error = conditionMessage,
    warning = conditionMessage
  )
}
