# Systematic resampling leaves the smoother invariant only if its offset is drawn given the kept
# particle's ancestor. A wrong offset shows when the weights are uneven and the second state says
# much about the first. So the state hardly moves, between two heavy-tailed readings that disagree.
test_that("conditional systematic resampling leaves the exact smoother invariant", {
  model <- sde_model(dx ~ s * dW, y ~ dstudent(1, x, 0.2), x ~ dnorm(0, 1), c(s = sqrt(0.02)))
  data <- data.frame(time = 1:2, y = c(1.5, -1))

  grid <- seq(-6, 6, by = 0.02)
  reading <- function(i, x) dt((data$y[i] - x) / 0.2, 1)
  joint <- prop.table(outer(grid, grid, function(first, second) {
    dnorm(first) * reading(1, first) * dnorm(second, first, sqrt(0.02)) * reading(2, second)
  }))
  margins <- cbind(rowSums(joint), colSums(joint))
  mean <- colSums(margins * grid)
  sd <- sqrt(colSums(margins * grid^2) - mean^2)

  draw <- function(chain, backward) {
    control <- ubmsa_control("trapezoid", particles = 8, backward = backward)
    chain(model, data, NULL, 1, 4e5, seed = 1, control = control)
  }
  expect_moments(draw_matrix(draw(cpf, backward = FALSE)), mean, sd)
  expect_moments(draw_matrix(draw(cpf, backward = TRUE)), mean, sd)
  # Brownian motion has no error at any level. Coupled filters resample in the order of the state.
  pairs <- draw(ccpf, backward = TRUE)
  for (level in 0:1) expect_moments(draw_matrix(pairs, level), mean, sd)
})
