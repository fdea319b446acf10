#' A model of the two columns of `kangaroo`
#' @noRd
two_count_model <- function() {
  sde_model(
    dx ~ sigma * dW, list(count1 ~ dpois(exp(x)), count2 ~ dpois(exp(x))), x ~ dnorm(5, 1),
    parameters = c(sigma = 1)
  )
}

#' A model of one response
#' @param observation Formula that may use the state `x`.
#' @noRd
one_response_model <- function(observation = y ~ dnorm(x, 1)) {
  sde_model(dx ~ sigma * dW, observation, x ~ 0, parameters = c(sigma = 1))
}

#' A model with one covariate in each of its parts
#' @noRd
covariate_model <- function() {
  sde_model(
    dx ~ rain * dt + sigma * dW, y ~ dpois(effort * exp(x)), x ~ dnorm(stock, 1),
    parameters = c(sigma = 1)
  )
}

#' Two series for `covariate_model()`, with each covariate missing wherever it may be
#' @noRd
covariate_frame <- function() {
  data.frame(
    site = c("a", "a", "a", "b", "b"), time = c(0, 1, 3, 1, 2), y = c(NA, 4, 2, 7, 0),
    rain = c(0.5, 1.5, NA, 2, 3), effort = c(NA, 1, 2, 3, 4), stock = c(8, NA, NA, 9, NA)
  )
}

#' Expect the package's error about data
#' @param code Code to run.
#' @param pattern String: a regular expression for the message, taken as one line.
#' @noRd
expect_data_error <- function(code, pattern) {
  error <- testthat::expect_error(code, class = "sdebridge_error_data")
  testthat::expect_match(gsub("\\s+", " ", conditionMessage(error)), pattern)
}
