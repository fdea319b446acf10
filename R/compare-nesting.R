# Is one fit's model a special case of another's? Both are evaluated on the data's rows, at values
# of the states and of the smaller's parameters that have no pattern. A search then looks for values
# of the larger's parameters at which every part of the two agrees.

# Fewer rows are repeated, at other states, so that two formulas cannot agree by chance.
least_probes <- 64
# The search gives up after trying this many values.
most_nesting_tries <- 2000

#' Refuse or warn of two fits of which the first is not seen to be a special case of the second
#' @param pair Named list of two fits, the smaller first.
#' @return Flag: is the smaller on a bound of the larger? `NA` if they may not be nested.
#' @noRd
check_nested <- function(pair) {
  problems <- lapply(pair, function(fit) fit_result(fit)$problem)
  has_more <- nrow(pair[[2]]) > nrow(pair[[1]])
  is_alike <- share_design(problems[[1]], problems[[2]])
  values <- if (has_more && is_alike) nesting_values(problems[[1]], problems[[2]])
  if (!is.null(values)) {
    return(!all(is_within_bounds(values[free_terms(problems[[2]])], problems[[2]]$model)))
  }
  written <- lapply(problems, function(problem) model_expressions(plainest_model(problem$model)))
  if (!has_more || (is_alike && identical(written[[1]], written[[2]]))) {
    fail("nesting", c(
      "{.code {names(pair)}} are not nested: neither is the other with some parameters fixed.",
      i = "Compare them with {.fn AIC}."
    ))
  }
  caution("nesting", c(
    "{.code {names(pair)}} may not be nested: no values were found that make the second the first.",
    i = "Unless you know that they are, ignore the p-value and compare them with {.fn AIC}."
  ))
  NA
}

#' A model before any of its parameters were made random or specific
#' @inheritParams model_columns
#' @noRd
plainest_model <- function(model) {
  while (!is.null(model$base)) model <- model$base
  model
}

#' Have two problems the same rows, responses and events, and the larger all the smaller's states?
#' @param small,large Lists from `new_problem()`.
#' @noRd
share_design <- function(small, large) {
  states <- moving_states(small$model)
  design <- function(problem) {
    observed <- take_rows(problem$observed, aligned_rows(problem$observed))
    model <- problem$model
    list(
      observed[c("series", "time", "t0")], sort(model$responses), names(model$events),
      unname(observed$events), unname(model$lower[states]), unname(model$upper[states])
    )
  }
  all(states %in% moving_states(large$model)) && identical(design(small), design(large))
}

#' The rows in an order that does not depend on the covariates that a model uses
#' @inheritParams take_rows
#' @noRd
aligned_rows <- function(observed) {
  responses <- as.data.frame(observed$values[, sort(observed$responses), drop = FALSE])
  do.call(order, unname(c(observed[c("series", "time")], responses, observed["row"])))
}

#' Numbers between 0 and 1 with no pattern, made without R's generator
#' @param n Whole number.
#' @param sequence Whole number: each gives other numbers.
#' @noRd
scattered <- function(n, sequence) {
  (1e4 * sin(seq_len(n) * sqrt(sequence + 0.5))) %% 1
}

#' Values of the larger problem's parameters that make it the smaller, or `NULL` if none are found
#' @inheritParams share_design
#' @noRd
nesting_values <- function(small, large) {
  usual <- small$model$parameters
  map <- function(to, x) {
    core_coordinate(to, x, small$model$lower[names(usual)], small$model$upper[names(usual)])
  }
  held <- replace(usual, TRUE, map("natural", map("working", usual) + scattered(length(usual), 0)))
  held[names(small$fixed)] <- small$fixed
  choices <- lapply(rlang::set_names(names(large$values)), nesting_choices, held, large)
  tests <- nesting_tests(small, large, held)

  tries <- 0
  extend <- function(values, tests) {
    is_due <- vapply(tests, function(test) all(test$terms %in% names(values)), TRUE)
    if (!all(vapply(tests[is_due], function(test) test$holds(values), TRUE))) {
      return(NULL)
    }
    open <- setdiff(c(unlist(lapply(tests, `[[`, "terms")), names(choices)), names(values))
    if (length(open) == 0) {
      return(values)
    }
    for (value in choices[[open[1]]]) {
      tries <<- tries + 1
      found <- if (tries <= most_nesting_tries) {
        extend(c(values, stats::setNames(value, open[1])), tests[!is_due])
      }
      if (!is.null(found)) break
    }
    found
  }
  simplest_first <- order(lengths(lapply(tests, `[[`, "terms")))
  if (all(lengths(choices) > 0)) {
    extend(unlist(choices[lengths(choices) == 1]), tests[simplest_first])
  }
}

#' The values to try for one of the larger problem's parameters
#' @param term String.
#' @param held Named numeric vector: the values of the smaller's parameters.
#' @inheritParams share_design
#' @noRd
nesting_choices <- function(term, held, large) {
  if (term %in% names(large$fixed)) {
    return(large$fixed[[term]])
  }
  stem <- function(terms) sub("(_typical)?(\\[.*\\])?$", "", terms)
  namesakes <- if (term %in% names(held)) held[term] else held[stem(names(held)) == stem(term)]
  bounds <- c(large$model$lower[[term]], large$model$upper[[term]])
  values <- unique(if (length(namesakes) > 0) namesakes else c(0, 1, bounds, held))
  values[is_within_bounds(stats::setNames(values, rep(term, length(values))), large$model, TRUE)]
}

#' A test of agreement for each part of the smaller model
#' @inheritParams nesting_choices
#' @inheritParams share_design
#' @return A list of lists: a function `holds` of the larger's parameters, and the `terms` it needs.
#' @noRd
nesting_tests <- function(small, large, held) {
  states <- union(small$model$states, large$model$states)
  probes <- lapply(list(small, large), probe_values, states)
  effects <- large$model$initial[effect_names(large$model)]
  Map(function(ours, theirs) {
    families <- c(ours$family, theirs$family)
    wanted <- part_values(ours, families, small$model, c(probes[[1]], held))
    used <- variable_names(theirs$arguments)
    if (any(names(effects) %in% used)) used <- c(used, variable_names(law_expressions(effects)))
    # The data may lack a covariate wherever it has no effect.
    lacks <- Reduce(`|`, lapply(probes[[2]][names(probes[[2]]) %in% used], is.na), FALSE)
    list(terms = intersect(names(large$values), used), holds = function(values) {
      found <- part_values(theirs, families, large$model, c(probes[[2]], values))
      is_close <- found == wanted | abs(found / wanted - 1) < sqrt(.Machine$double.eps)
      is_comparable <- families[1] == families[2] || length(is_close) > 0
      is_comparable && isTRUE(all(is_close[rep_len(!lacks, length(wanted)) & !is.na(wanted)]))
    })
  }, model_parts(small$model, small$model), model_parts(large$model, small$model))
}

#' The data's columns, and values of the states over several orders of magnitude
#' @inheritParams free_terms
#' @param states Character vector: the states of both models, so that each is given the same values.
#' @return A named list of numeric vectors. For a random quantity, these are probabilities.
#' @noRd
probe_values <- function(problem, states) {
  model <- problem$model
  observed <- problem$observed
  rows <- rep_len(aligned_rows(observed), max(length(observed$time), least_probes))
  n <- length(rows)
  values <- c(as.data.frame(observed$values[rows, , drop = FALSE]), list(t = observed$time[rows]))
  if (!is.null(model$specific)) values[[series_variable]] <- series_numbers(observed, rows)
  for (state in model$states) {
    chances <- scattered(n, match(state, states))
    working <- 16 * (chances - 0.5)
    values[[state]] <- if (state %in% effect_names(model)) {
      chances
    } else if (has_bound(state, model)) {
      core_coordinate("natural", working, rep(model$lower[state], n), rep(model$upper[state], n))
    } else {
      sinh(working)
    }
  }
  values
}

#' The parts of a model that match the smaller's, each with a `family` and `arguments` as a law has
#' @inheritParams model_columns
#' @param small The smaller model.
#' @noRd
model_parts <- function(model, small) {
  states <- moving_states(small)
  formula_part <- function(expression) list(family = "formula", arguments = list(expression))
  noise <- unlist(model$noise[states], recursive = FALSE)
  unname(c(
    lapply(c(model$drift[states], model$events), formula_part), model$initial[states],
    list(list(family = "noise", arguments = noise, n_states = length(states))),
    Map(c, model$observations[small$responses], response = small$responses)
  ))
}

#' Numbers that are equal for two parts of models if the parts are
#' @param part An element of `model_parts()`.
#' @param families Character vector: the families of the two parts.
#' @inheritParams model_columns
#' @param values Named list: the result of `probe_values()`, and the parameters.
#' @noRd
part_values <- function(part, families, model, values) {
  n <- length(values$t)
  evaluate <- function(law) {
    lapply(law$arguments, function(x) rep_len(evaluate_expression(x, values), n))
  }
  quantiles <- function(law, chances) {
    suppressWarnings(density_families[[law$family]]$quantile(chances, evaluate(law)))
  }
  # With no spread, a random quantity is the same at every probability.
  if (any(effect_names(model) %in% variable_names(part$arguments))) {
    for (effect in effect_names(model)) {
      values[[effect]] <- quantiles(model$initial[[effect]], values[[effect]])
    }
  }
  is_continuous <- function(family) isFALSE(family$discrete)
  family <- density_families[[part$family]]
  if (part$family == "noise") {
    noise_covariances(as.double(unlist(evaluate(part))), n, part$n_states)
  } else if (families[1] == families[2] || part$family == "custom") {
    unlist(evaluate(part))
  } else if (all(vapply(density_families[families], is_continuous, TRUE))) {
    quantiles(part, scattered(n, 0))
  } else if (!is.null(part$response) && !is.null(family$log_density)) {
    suppressWarnings(family$log_density(values[[part$response]], evaluate(part)))
  }
}

#' The covariances of the noise, which do not depend on how its sources are numbered
#' @param noise Numeric vector: by probe, then by source, then by state.
#' @param n,n_states Whole numbers of probes and of states.
#' @noRd
noise_covariances <- function(noise, n, n_states) {
  noise <- matrix(noise, ncol = n_states)
  pairs <- which(lower.tri(diag(n_states), diag = TRUE), arr.ind = TRUE)
  c(apply(pairs, 1, function(pair) rowSums(matrix(noise[, pair[1]] * noise[, pair[2]], n))))
}
