# The paper's two examples, with exact answers. Those for the kangaroos come from a spectral grid
# filter, which has neither particles nor time steps.

paper_ou <- function() {
  list(
    model = sde_model(
      dx ~ a * x * dt + sigma * dW, y ~ dnorm(x, tau), x ~ 1,
      parameters = c(a = -0.3, sigma = 0.8, tau = 0.8), lower = c(sigma = 0, tau = 0)
    ),
    data = data.frame(time = 1:10, y = c(
      2.0345, 0.25421, 1.5521, 1.4869, 0.54337, 0.031725, -0.12617, -0.73437, -0.36071, -1.1397
    ))
  )
}

# That model as kalman_filter() takes it.
paper_ou_system <- function(parameters) {
  list(
    slope = parameters[["a"]], noise = parameters[["sigma"]], sd = parameters[["tau"]],
    mean = 1, variance = 0
  )
}

# The system whose exact transition over a unit gap is that of 2^level Euler steps.
euler_ou_system <- function(parameters, level) {
  factor <- 1 + parameters[["a"]] / 2^level
  variance <- parameters[["sigma"]]^2 * mean(factor^(2 * (seq_len(2^level) - 1)))
  slope <- 2^level * log(factor)
  paper_ou_system(c(
    a = slope, sigma = sqrt(2 * slope * variance / expm1(2 * slope)), parameters["tau"]
  ))
}

paper_kangaroo <- function() {
  list(
    model = logistic_model(c("count1", "count2")),
    estimate = c(r = 1.257259, b = 0.002511184, sigma = 0.657033, size = 18.56409),
    std_error = c(r = 0.76534, b = 0.0014203, sigma = 0.15471, size = 4.2971),
    start = list(
      parameters = c(r = 2, b = 2 / 522.8, sigma = 0.8, size = 10),
      score = c(r = -0.591793, b = 152.905, sigma = -6.18102, size = 1.19642)
    ),
    comparison = list(
      parameters = c(r = 2.397, b = 0.004429, sigma = 0.84, size = 17.631),
      score = c(r = -1.9593, b = 660.428, sigma = -2.48205, size = 0.128298)
    ),
    smoothed_mean = c(
      298.597, 244.439, 169.401, 176.473, 344.75, 454.561, 353.799, 364.059, 491.368, 340.588,
      497.651, 708.029, 494.371, 612.438, 517.048, 550.563, 531.62, 724.022, 567.657, 577.537,
      613.803, 825.46, 780.531, 516.513, 762.869, 782.035, 736.518, 682.914, 684.55, 812.926,
      877.1, 749.829, 653.359, 615.836, 332.425, 390.704, 415.981, 311.803, 287.198, 293.539,
      341.956
    ),
    smoothed_sd = c(
      45.474, 36.405, 26.226, 27.329, 48.288, 62.907, 51.76, 53.253, 67.375, 52.645, 70.17,
      94.918, 74.679, 84.565, 72.409, 75.833, 78.76, 97.842, 81.23, 81.203, 88.478, 113.63,
      106.52, 79.022, 104.24, 103.87, 99.069, 96.331, 95.545, 107.25, 116.83, 103.13, 91.275,
      82.556, 50.977, 55.179, 57.463, 45.543, 41.677, 42.699, 51.738
    )
  )
}

# An estimate is within 4 mc.error of the exact answer, and mc.error is small enough to tell.
expect_unbiased <- function(result, exact, largest_error) {
  testthat::expect_lt(max(abs(result$estimate - exact[result$term]) / result$mc.error), 4)
  testthat::expect_lt(max(result$mc.error / largest_error[result$term]), 1)
}

# The draws of one state at one level, with a row per iteration and a column per time.
draw_matrix <- function(draws, level = draws$level[1], state = draws$state[1]) {
  values <- draws$value[draws$level == level & draws$state == state]
  matrix(values, max(draws$iteration), byrow = TRUE)
}

# The mean of each column of a chain, and its standard error from 50 batches.
chain_means <- function(chain) {
  batches <- rowsum(chain, rep(1:50, each = nrow(chain) / 50)) / (nrow(chain) / 50)
  list(estimate = colMeans(batches), error = apply(batches, 2, stats::sd) / sqrt(50))
}

# A chain has these means and variances. Many are tested at once, so each may be 5 errors off.
expect_moments <- function(chain, mean, sd) {
  scaled <- scale(chain, mean, sd)
  moments <- chain_means(cbind(scaled, scaled^2 - 1))
  testthat::expect_lt(max(abs(moments$estimate) / moments$error), 5)
  testthat::expect_lt(max(moments$error), 0.1)
}
