#' Correlated random walk
#'
#' An animal whose velocity reverts to zero, and whose position is the integral of that velocity
#' (Johnson, London, Lea and Durban, 2008, *Ecology* 89). Each coordinate has a position, named
#' `x`, `y` or `z`, and a velocity, `v_x` and so on. They share the parameters. The model finds its
#' start values from the data, and is fitted exactly.
#'
#' `beta` is the rate at which the velocity relaxes, `sigma` its noise, and `tau` the error
#' of a fix. The velocity starts from its stationary law. The position starts anywhere, with a
#' standard deviation of `extent`, so log-likelihoods can be compared only at one `extent`.
#'
#' @param columns Character vector: the columns of one to three projected coordinates.
#' @param errors `NULL` to estimate `tau`; or a character vector: the column of each fix's known
#'   standard error, one for all coordinates or one for each.
#' @param extent Positive number, well above the size of any coordinate. The default suits metres.
#' @inheritParams ou_model
#' @inherit ou_model return
#' @export
#' @examples
#' movement_model(c("east", "north"))
#' movement_model(c("east", "north"), errors = "accuracy")
movement_model <- function(columns = c("x", "y"), errors = NULL, extent = 1e7, random = NULL) {
  if (!is_name_set(columns) || !length(columns) %in% 1:3) {
    fail_argument(columns, "columns", "one to three distinct column names")
  }
  is_named <- is.character(errors) && !anyNA(errors) && length(errors) %in% c(1, length(columns))
  if (!is.null(errors) && !is_named) {
    fail_argument(errors, "errors", "`NULL`, one column name, or one for each coordinate")
  }
  check_positive(extent, "extent")
  axes <- c("x", "y", "z")[seq_along(columns)]
  positions <- ifelse(axes %in% c(columns, errors), paste0("latent_", axes), axes)
  symbols <- Map(function(position, axis, column, error, i) {
    names <- c(
      x = position, dx = paste0("d", position), v = paste0("v_", axis), dv = paste0("dv_", axis),
      fix = column, tau = error, dW = paste0("dW", i)
    )
    c(lapply(names, as.symbol), extent = extent)
  }, positions, axes, columns, errors %||% "tau", seq_along(columns))
  for_each_axis <- function(...) {
    unlist(lapply(symbols, rename_formulas, c(...)), recursive = FALSE, use.names = FALSE)
  }
  parameters <- c(beta = 1, sigma = 1, tau = if (is.null(errors)) 1)
  model <- sde_model(
    for_each_axis(dx ~ v * dt, dv ~ -beta * v * dt + sigma * dW),
    for_each_axis(fix ~ dnorm(x, tau)),
    for_each_axis(x ~ dnorm(0, extent), v ~ dnorm(0, sigma / sqrt(2 * beta))),
    parameters,
    lower = 0 * parameters
  )
  model$self_start <- list(rule = "movement", family = "normal")
  with_random(model, random)
}

#' Epidemic model
#'
#' Susceptible and infectious people, `S` and `I`, in a closed population. Infections happen at the
#' rate `beta * S * I / population` and recoveries at the rate `gamma * I`, each with the noise of a
#' Poisson process. The basic reproduction number is `beta / gamma`. The model finds its start
#' values from the data.
#'
#' The epidemic starts with `I0` infectious people, at least one, and everyone else susceptible. A
#' share `seen` is counted; give it in `fixed` if you know it. With incidence, the state `cases`
#' counts the infections since the last row, so give a `t0` one interval before the first.
#'
#' @param columns String: the column of counts.
#' @param population Number above 1: the size of the population.
#' @param type String: `"prevalence"` if the counts are of those infectious at the time, or
#'   `"incidence"` if they are of new infections.
#' @param family String: `"poisson"`, or `"negbinomial"`, which adds the parameter `size`.
#' @inheritParams ou_model
#' @inherit ou_model return
#' @export
#' @examples
#' sir_model("in_bed", population = 763)
#' sir_model("reports", population = 1e5, type = "incidence", family = "negbinomial")
sir_model <- function(columns = "y", population, type = "prevalence", family = "poisson",
                      random = NULL) {
  if (missing(population) || !is_number(population) || population <= 1) {
    fail_argument(if (!missing(population)) population, "population", "a number above 1")
  }
  check_string(columns, "columns")
  check_choice(family, "family", c("poisson", "negbinomial"))
  is_incidence <- check_choice(type, "type", c("prevalence", "incidence")) == "incidence"
  total <- if (columns == "cases") "latent_cases" else "cases"
  symbols <- list(
    N = as.double(population), cases = as.symbol(total), dcases = as.symbol(paste0("d", total))
  )
  write <- function(...) rename_formulas(symbols, c(...))
  counted <- call("*", quote(seen), if (is_incidence) symbols$cases else quote(I))
  parameters <- c(
    beta = 1, gamma = 0.5, seen = 0.5, I0 = min(2, (1 + population) / 2), error_parameters[[family]]
  )
  positive <- c(S = 0, I = 0, if (is_incidence) stats::setNames(0, total))
  model <- sde_model(
    write(
      dS ~ -infections, dI ~ infections - gamma * I * dt - sqrt(gamma * I) * dW2,
      if (is_incidence) dcases ~ infections
    ),
    observation_formula(columns, counted, family, FALSE),
    write(S ~ N - I0, I ~ I0, if (is_incidence) cases ~ 0),
    parameters,
    lower = c(positive, replace(0 * parameters, "I0", 1)), upper = c(seen = 1, I0 = population),
    where = write(force ~ beta * S * I / N, infections ~ force * dt + sqrt(force) * dW1),
    events = write(if (is_incidence) cases ~ 0)
  )
  model$self_start <- list(rule = "sir", family = family)
  with_random(model, random)
}

#' Surplus production model
#'
#' Schaefer's model of a fished stock: the biomass `B` grows logistically, at the rate `r` towards
#' `K`, with noise `sigma * B * dW`, and loses the catch. An index of abundance is lognormal about
#' `q * B`, with error `tau`. The stock starts within about a tenth of `K`. The maximum sustainable
#' yield is about \code{r * K / 4}. The model finds its start values from the data.
#'
#' @param columns String: the column of the index.
#' @param catch String: the column of the catch per unit of time, from each row until the next.
#' @inheritParams ou_model
#' @inherit ou_model return
#' @export
#' @examples
#' surplus_production_model("cpue", catch = "landings")
surplus_production_model <- function(columns = "index", catch = "catch", random = NULL) {
  symbols <- list(
    index = as.symbol(check_string(columns, "columns")),
    catch = as.symbol(check_string(catch, "catch"))
  )
  write <- function(...) rename_formulas(symbols, c(...))
  parameters <- c(r = 0.4, K = 1000, q = 0.001, sigma = 0.1, tau = 0.2)
  model <- sde_model(
    write(dB ~ (r * B * (1 - B / K) - catch) * dt + sigma * B * dW),
    write(index ~ dlnorm(log(q * B), tau)), B ~ dlnorm(log(K), 0.1), parameters,
    lower = c(B = 0, 0 * parameters)
  )
  model$self_start <- list(rule = "surplus_production", family = "lognormal")
  with_random(model, random)
}
