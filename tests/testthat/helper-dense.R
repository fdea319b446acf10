# Linear Gaussian models as one multivariate normal, sharing no code with the package.

dense_loglik <- function(y, mean, covariance) {
  seen <- !is.na(y)
  root <- chol(covariance[seen, seen])
  z <- backsolve(root, (y - mean)[seen], transpose = TRUE)
  sum(stats::dnorm(z, log = TRUE)) - sum(log(diag(root)))
}

# The score of each value that is not missing, given those before it.
dense_innovations <- function(y, mean, covariance) {
  seen <- !is.na(y)
  backsolve(chol(covariance[seen, seen]), (y - mean)[seen], transpose = TRUE)
}

# The covariance that solves slope S + S slope' + noise noise' = 0.
lyapunov <- function(slope, noise) {
  one <- diag(nrow(slope))
  matrix(solve(one %x% slope + slope %x% one, -c(tcrossprod(noise))), nrow(slope))
}

loglik_of <- function(model, data, ...) {
  sde_loglik(model, data, ..., threads = 1, seed = 1)$estimate
}

fit_of <- function(...) ubmsa(..., threads = 1, seed = 1)

# A particle filter's log-likelihood, against a known one.
expect_filtered_loglik <- function(model, data, exact, ...) {
  found <- sde_loglik(model, data, ..., threads = 1, seed = 1)
  testthat::expect_gt(found$mc.error, 1e-4)
  testthat::expect_lt(abs(found$estimate - exact), 4 * found$mc.error)
}
