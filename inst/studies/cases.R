# Four fits whose exact answers are in exact.csv. Those came from the Kalman filter for the linear
# model and from a grid filter for the others. The data files are simulated.

#' @param folder String: where the data files are.
#' @return A list with the `model` and `data` of each case.
study_cases <- function(folder) {
  read <- function(name) utils::read.csv(file.path(folder, paste0(name, ".csv")))
  positive <- function(...) vapply(c(...), function(name) 0, 1)
  list(
    kangaroo = list(
      model = sdebridge::logistic_model(c("count1", "count2")), data = sdebridge::kangaroo
    ),
    pearson = list(
      model = sdebridge::sde_model(
        dx ~ sqrt(s0^2 + (s1 * x)^2) * dW - rate * x * dt, y ~ dnorm(x, 0.2), x ~ dnorm(0, 1),
        parameters = c(rate = 1, s0 = 1, s1 = 0.4), lower = positive("rate", "s0", "s1")
      ),
      data = read("pearson")
    ),
    double_well = list(
      model = sdebridge::sde_model(
        dx ~ (a * x - b * x^3) * dt + sigma * dW, y ~ dnorm(x, tau), x ~ dnorm(0, 0.4),
        parameters = c(a = 0.5, b = 0.5, sigma = 1, tau = 0.5),
        lower = positive("b", "sigma", "tau")
      ),
      data = read("double_well")
    ),
    two_species = list(
      model = sdebridge::sde_model(
        list(
          dn ~ -n * (a11 * log(n / 100) + a12 * log(p / 20)) * dt + n * s1 * dW1,
          dp ~ p * (a21 * log(n / 100) - a22 * log(p / 20)) * dt + p * (s21 * dW1 + s2 * dW2)
        ),
        list(prey ~ dlnorm(log(n), tau), predator ~ dlnorm(log(p), tau)),
        list(n ~ dlnorm(log(100), 0.5), p ~ dlnorm(log(20), 0.5)),
        parameters = c(a11 = 1, a12 = 0, a21 = 0, a22 = 1, s1 = 0.5, s21 = 0, s2 = 0.5, tau = 0.3),
        lower = positive("n", "p", "s1", "s2", "tau")
      ),
      data = read("two_species")
    )
  )
}
