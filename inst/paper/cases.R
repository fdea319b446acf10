# The paper's two examples: model, data, start and exact answers.

# `run` calls one of the package's functions on the case's model and data.
new_case <- function(name, model, data, t0 = NULL, ...) {
  run <- function(f, ...) f(model, data, t0 = t0, ...)
  list(name = name, model = model, data = data, run = run, ...)
}

# The paper gives neither its observations nor its start, so these are simulated from a start at 1.
ou_case <- function() {
  start <- c(a = -0.3, sigma = 0.8, tau = 0.8)
  model <- sdebridge::sde_model(
    dx ~ a * x * dt + sigma * dW, y ~ dnorm(x, tau), x ~ 1,
    parameters = start, lower = c(sigma = 0, tau = 0)
  )
  data <- data.frame(time = 1:10, y = c(
    2.0345, 0.25421, 1.5521, 1.4869, 0.54337, 0.031725, -0.12617, -0.73437, -0.36071, -1.1397
  ))
  new_case("ou", model, data, t0 = 0, start = start, exact = sdebridge::ou_mle(model, data, t0 = 0))
}

# The exact answers are from a spectral grid filter, which has neither particles nor time steps.
kangaroo_case <- function() {
  new_case(
    "kangaroo", sdebridge::logistic_model(c("count1", "count2")), sdebridge::kangaroo,
    start = c(r = 2, b = 2 / 522.8, sigma = 0.8, size = 10),
    exact = data.frame(
      term = c("r", "b", "sigma", "size"), estimate = c(1.257259, 0.002511184, 0.657033, 18.56409),
      std.error = c(0.76534, 0.0014203, 0.15471, 4.2971)
    ),
    comparison = list(
      point = c(r = 2.397, b = 0.004429, size = 17.631), fixed = c(sigma = 0.84),
      score = c(r = -1.9593, b = 660.428, size = 0.128298)
    )
  )
}
