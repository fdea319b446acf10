# Random effects. Each is a state that never moves, and its law is that state's initial law. They
# come first among a model's states, and `model$random` has their formulas as text.

effect_names <- function(model) {
  as.character(names(model$random))
}

#' The states that the user wrote dynamics for
#' @inheritParams model_columns
#' @noRd
moving_states <- function(model) {
  setdiff(model$states, effect_names(model))
}

#' Read the right side of a formula in `random`
#' @param expression A call.
#' @noRd
parse_effect <- function(expression) {
  law <- parse_initial(expression)
  if (law$family == "fixed") {
    fail("model", c(
      "A random quantity needs a density, such as {.code dlnorm(log(typical), spread)}.",
      i = "To name an expression, use {.arg where}."
    ))
  }
  law
}

#' Refuse a random quantity whose name has another role
#' @param effects,states,parameters Character vectors of names.
#' @noRd
check_effect_names <- function(effects, states, parameters) {
  taken <- intersect(effects, c(states, parameters))[1]
  if (!is.na(taken)) {
    role <- if (taken %in% states) "state" else "parameter"
    fail("model", c(
      "{.code {taken}} is both random and a {role}.",
      i = if (role == "state") {
        "Rename one of them. For a start that differs between series, use {.arg initial}."
      } else {
        "Take it out of {.arg parameters}, and put there the parameters of its law."
      }
    ))
  }
}

#' A model with random effects, each bounded by its law's support
#' @param model A model whose `lower` and `upper` have the effects' names, in any place.
#' @param random List from `read_formulas()`.
#' @noRd
add_effects <- function(model, random) {
  effects <- names(random$parts)
  if (length(effects) == 0) {
    return(model)
  }
  for_each <- function(value) lapply(random$parts, function(law) value)
  model$states <- c(effects, model$states)
  model$drift <- c(for_each(0), model$drift)
  model$noise <- c(for_each(lapply(model$noise[[1]], function(noise) 0)), model$noise)
  model$initial <- c(random$parts, model$initial)
  model$random <- random$text
  supports <- vapply(random$parts, function(law) density_families[[law$family]]$support, c(0, 0))
  model$lower[effects] <- pmax(model$lower[effects], supports[1, ])
  model$upper[effects] <- pmin(model$upper[effects], supports[2, ])
  order <- c(model$states, names(model$parameters))
  model[c("lower", "upper")] <- lapply(model[c("lower", "upper")], `[`, order)
  model
}

#' A constructor's model, with some of its parameters normal over series on the working scale
#' @inheritParams model_columns
#' @param random `NULL`, or a character vector of parameters.
#' @noRd
with_random <- function(model, random) {
  if (is.null(random)) {
    return(model)
  }
  if (!is_name_set(random) || length(random) == 0) {
    fail_argument(random, "random", "`NULL`, or the distinct names of some parameters")
  }
  check_known_names(random, names(model$parameters), "random", "a parameter", "argument")
  base <- model
  formulas <- lapply(random, effect_formulas, base)
  where <- read_formulas(unlist(lapply(formulas, `[[`, "where")), "where", canonical_expression)
  laws <- read_formulas(lapply(formulas, `[[`, "law"), "random", parse_effect)
  model <- define_names(model, where$parts)
  if (length(where$text) > 0) {
    texts <- model$texts %||% list(where = character(), events = character())
    model$texts <- replace(texts, "where", list(c(texts$where, unname(where$text))))
  }

  typical <- paste0(random, "_typical")
  spreads <- stats::setNames(numeric(length(random)), paste0(random, "_spread"))
  rename <- function(x) stats::setNames(x, replace(names(x), match(random, names(x)), typical))
  open <- stats::setNames(rep(Inf, length(random)), names(laws$parts))
  model$parameters <- c(rename(model$parameters), spreads + usual_spread)
  model$lower <- c(rename(model$lower), spreads, -open)
  model$upper <- c(rename(model$upper), spreads + Inf, open)
  model <- add_effects(model, laws)
  model$base <- base
  check_model(model)
}

# The start value of an effect's spread, when the data suggest none.
usual_spread <- 0.3

#' The `law` that makes a parameter random, and any formula for `where` that it needs
#' @param name String.
#' @inheritParams model_columns
#' @noRd
effect_formulas <- function(name, model) {
  lower <- model$lower[[name]]
  width <- model$upper[[name]] - lower
  names <- c(name, paste0(name, c("_typical", "_spread")), paste0("logit_", name))
  symbols <- c(
    stats::setNames(lapply(names, as.symbol), c("value", "typical", "spread", "logit")),
    lower = lower, width = width
  )
  rename_formulas(symbols, if (!is.finite(lower)) {
    list(law = value ~ dnorm(typical, spread))
  } else if (!is.finite(width)) {
    list(law = value ~ dlnorm(log(typical), spread))
  } else {
    list(
      law = logit ~ dnorm(qlogis((typical - lower) / width), spread),
      where = value ~ lower + width * plogis(logit)
    )
  })
}

#' Refuse data in which a model's effects have no series to differ between
#' @inheritParams model_columns
#' @param series `NULL`, or a string.
#' @noRd
check_has_series <- function(model, series) {
  if (is.null(series) && length(model$random) > 0) {
    fail("argument", c(
      "{.code {effect_names(model)}} {?is/are} drawn once for each series, so {.arg series} is
       needed.",
      i = "Name the column that tells the series apart."
    ))
  }
}

#' An array of draws by rows by states, less the effects
#' @param states Such an array.
#' @inheritParams model_columns
#' @noRd
without_effects <- function(states, model) {
  states[, , !model$states %in% effect_names(model), drop = FALSE]
}

#' @importFrom nlme ranef
#' @export
nlme::ranef

#' The random quantities of each series
#'
#' Gives the law of each series' random quantities given the data, with the parameters at their
#' estimate. The figures come from random draws, as those of [sde_states()] do.
#'
#' Unlike those of nlme and lme4, the values are the quantities themselves and not their departures
#' from a typical value, and `estimate` is a mean and not a mode.
#'
#' @param object A fit from [ubmsa()], of a model with `random` quantities.
#' @inheritParams sde_states
#' @param x The result of `ranef()`.
#' @param ... Must be empty.
#' @return `ranef()` gives a data frame of class `sde_ranef`, with a row per series and quantity:
#'   `series`, `term`, `estimate` (the mean), `std.error` (the standard deviation), and `conf.low`
#'   and `conf.high` (quantiles). `plot()` gives a ggplot, with the series in order of the first
#'   quantity.
#' @seealso `vignette("sites")`
#' @examples
#' model <- gompertz_model("count", "poisson", random = "K")
#' surveys <- expand.grid(site = LETTERS[1:8], time = 1:10)
#' counts <- simulate(model, seed = 1, newdata = surveys, series = "site")
#' effects <- ranef(ubmsa(model, counts, series = "site", seed = 1))
#' effects
#' plot(effects)
#' @export
ranef.ubmsa_fit <- function(object, level = 0.95, draws = 4000, seed = NULL, ...) {
  check_no_dots(...)
  problem <- fit_problem(object, "object")
  effects <- effect_names(problem$model)
  if (length(effects) == 0) {
    fail("argument", c(
      "This fit's model has no random quantities.",
      i = "Give it some with {.arg random}. The terms of {.arg specific} are in {.fn coef}."
    ))
  }
  check_summary(list(), "term", level, draws)
  rows <- which(!duplicated(problem$observed$series))
  sampler <- new_sampler(object, problem, rows, "smoothed", seed)
  summary <- summarise_draws(sampler, draws, level, function(n, index) {
    draw_states(sampler, n, index)[, , seq_along(effects)]
  })
  result <- label_summary(problem$observed, rows, list(term = effects), summary)
  names(result)[1] <- "series"
  structure(result[-2], class = c("sde_ranef", "data.frame"))
}

#' @rdname ranef.ubmsa_fit
#' @export
plot.sde_ranef <- function(x, ...) {
  check_no_dots(...)
  needed <- c("series", "term", "estimate", "conf.low", "conf.high")
  if (!all(needed %in% names(x)) || nrow(x) == 0) {
    fail("argument", "A plot needs some rows of {.fn ranef}, with the columns {.var {needed}}.")
  }
  frame <- as.data.frame(x)
  frame$term <- factor(frame$term, unique(frame$term))
  keys <- series_key(frame$series)
  frame$series <- factor(keys, unique(keys[order(frame$term, frame$estimate)]))
  ggplot2::ggplot(frame, ggplot2::aes(.data$estimate, .data$series)) +
    ggplot2::geom_linerange(
      ggplot2::aes(xmin = .data$conf.low, xmax = .data$conf.high),
      colour = "#1f5f99", alpha = 0.6
    ) +
    ggplot2::geom_point(size = point_size(10 * nlevels(frame$series))) +
    ggplot2::facet_wrap("term", scales = "free_x") +
    ggplot2::guides(y = ggplot2::guide_axis(check.overlap = TRUE)) +
    ggplot2::labs(x = "Mean and interval, given the data", y = NULL)
}
