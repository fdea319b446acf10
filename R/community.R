#' Several species or sites
#'
#' A state for each species or subpopulation, whose logarithm `x[i]` moves as
#' `(drift[i] + sum(b[i, j] * x[j])) * dt` plus noise. With Lotka-Volterra interactions, the
#' abundance `exp(x[j])` takes the place of `x[j]` in that sum. The model finds its start values
#' from the data.
#'
#' With the normal family, the columns are taken to be logarithms already, and the states are on
#' their scale. With the others, the states are abundances, as in [population_models]. Unless the
#' interactions are Lotka-Volterra, normal and lognormal readings are fitted exactly.
#'
#' @section Terms:
#' | Term | Meaning |
#' | --- | --- |
#' | `drift_a` | the growth rate of state `a`, apart from interactions |
#' | `b_a_c` | the effect of `c` on the growth rate of `a`; `b_a_a` is its density dependence |
#' | `sigma_a` | its noise; if that is correlated, the part that no earlier state shares |
#' | `sigma_a_c` | the part that it shares with `c`: together they are a Cholesky factor |
#' | `x0_a` | its start |
#' | `tau_y`, `size_y` | the error of column `y`; if that is correlated, given the earlier errors |
#' | `link_y_z` | the regression of that error on the error of the earlier column `z` |
#' | `offset_y` | how much higher `y` reads than its state's first column, in logarithms |
#'
#' A term that is `"equal"` has no suffix, and one that a group shares has the group's name.
#' `community_matrices()` turns the terms into matrices.
#'
#' @param columns Character vector: the observed columns.
#' @param family String: the law of the observations, as for [population_models].
#' @param states Character vector along `columns`: the species or subpopulation that each reads.
#' @param drift String: `"separate"`, `"equal"` or `"zero"`. Or a character vector that names a
#'   group for each state, in their order in `states`.
#' @param noise String: `"separate"`, `"equal"` or `"correlated"`. Or groups, as for `drift`.
#' @param errors String: `"equal"` or `"separate"`, or for normal and lognormal readings
#'   `"correlated"` or `"zero"`. Or a character vector that names a group for each column.
#' @param interactions String: `"none"`, `"linear"` or `"lotka_volterra"`.
#' @param absent `NULL`, or the interactions to hold at zero: a character vector of terms, or a
#'   logical matrix with a row and a column for each state.
#' @param initial String: `"estimated"`, for a start that is a parameter, or with linear
#'   interactions `"stationary"`. Give an estimated start a `t0` before the first row.
#' @param offsets Flag: may the columns that read one state differ in level?
#' @inheritParams ou_model
#' @param x A model from `community_model()`, or a fit of one.
#' @return `community_model()` gives a model, as from [sde_model()].
#'
#'   `community_matrices()` gives a list of matrices, at the estimate or at the model's start
#'   values: any `interactions`, with the effect of each column on each row; the covariance of the
#'   `noise` per unit of time; and that of any normal or lognormal `errors`. An entry is `NA` if its
#'   terms are random, specific or have a predictor.
#' @seealso `vignette("community")`
#' @export
#' @examples
#' # Three sites of one population, and a fourth of another
#' community_model(c("a", "b", "c", "d"), states = c("bay", "bay", "bay", "coast"))
#'
#' # Deaths from lung disease, in men and in women
#' deaths <- community_model(c("mdeaths", "fdeaths"), "lognormal",
#'   noise = "correlated", interactions = "linear", absent = !diag(2), initial = "stationary"
#' )
#' community_matrices(ubmsa(deaths, cbind(mdeaths, fdeaths), seed = 1))
community_model <- function(columns, family = "negbinomial", states = columns, drift = "separate",
                            noise = "separate", errors = "equal", interactions = "none",
                            absent = NULL, initial = "estimated", offsets = TRUE, random = NULL) {
  if (missing(columns) || !is_name_set(columns) || length(columns) == 0) {
    fail_argument(if (!missing(columns)) columns, "columns", "one or more distinct column names")
  }
  if (!is_groups(states, columns)) {
    fail_argument(states, "states", "a name for each column")
  }
  check_choice(family, "family", names(error_parameters))
  kinds <- c("none", "linear", if (family != "normal") "lotka_volterra")
  check_choice(interactions, "interactions", kinds)
  check_choice(initial, "initial", c("estimated", if (interactions == "linear") "stationary"))
  check_flag(offsets, "offsets")

  reads <- stats::setNames(as.character(states), columns)
  labels <- unique(reads)
  check_model_limit(length(labels), "states", "states")
  community <- list(
    reads = reads, kind = interactions,
    drift = shared_terms("drift", drift, labels, "drift", "zero"),
    interactions = interaction_terms(labels, interactions, absent),
    noise = triangle_terms("sigma", "sigma", noise, labels, "noise", "correlated"),
    errors = error_terms(errors, columns, family),
    offsets = ifelse(offsets & duplicated(reads), paste0("offset_", columns), ""),
    starts = if (initial == "estimated") paste0("x0_", labels) else character(length(labels))
  )
  if (identical(errors, "zero") && anyDuplicated(reads)) {
    fail("argument", "Columns that read one state cannot all have {.arg errors} of zero.")
  }
  model <- write_community(community, family)
  model$self_start <- list(rule = "community", family = family)
  model$community <- community
  with_random(model, random)
}

# A community is a record of vectors and matrices of terms, in which "" stands for zero.

#' Does this name a group for each of some members?
#' @param x Any object.
#' @param members Character vector.
#' @noRd
is_groups <- function(x, members) {
  is_text(x) && length(x) == length(members) && is_name_set(unique(as.character(x)))
}

#' The term of each of some members, who may share them
#' @param prefix String.
#' @param choice What the user gave: a word, or groups.
#' @inheritParams is_groups
#' @param name String: the argument.
#' @param others Character vector: the words that it takes besides the usual two.
#' @noRd
shared_terms <- function(prefix, choice, members, name, others = NULL) {
  words <- c("separate", "equal", others)
  if (length(choice) == 1) {
    check_choice(choice, name, words)
  } else if (!is_groups(choice, members)) {
    fail_argument(choice, name, paste("one word, or a group for each of", toString(members)))
  } else if (!is.null(names(choice))) {
    if (!setequal(names(choice), members)) {
      fail("argument", "The names of {.arg {name}} must be {.val {members}}.")
    }
    choice <- choice[members]
  }
  terms <- switch(if (length(choice) == 1) choice else "groups",
    equal = prefix,
    zero = "",
    groups = paste0(prefix, "_", choice),
    paste0(prefix, "_", members)
  )
  stats::setNames(rep_len(terms, length(members)), members)
}

#' A matrix with shared terms on its diagonal and, if they are correlated, more below it
#' @param below String: the prefix of those.
#' @inheritParams shared_terms
#' @noRd
triangle_terms <- function(prefix, below, choice, members, name, others) {
  terms <- pair_terms(below, members)
  terms[upper.tri(terms) | !identical(choice, "correlated")] <- ""
  diag(terms) <- shared_terms(prefix, choice, members, name, others)
  terms
}

pair_terms <- function(prefix, members) {
  members <- rlang::set_names(members)
  outer(members, members, function(row, column) paste(prefix, row, column, sep = "_"))
}

error_terms <- function(errors, columns, family) {
  if (family == "poisson") {
    if (!identical(errors, "equal")) {
      fail("argument", "Poisson counts have no parameter of error, so leave {.arg errors} out.")
    }
    return(triangle_terms("", "", "zero", columns, "errors", "zero"))
  }
  others <- if (family != "negbinomial") c("correlated", "zero")
  triangle_terms(names(error_parameters[[family]]), "link", errors, columns, "errors", others)
}

#' @param labels Character vector: the states.
#' @inheritParams community_model
#' @noRd
interaction_terms <- function(labels, interactions, absent) {
  terms <- pair_terms("b", labels)
  if (interactions == "none") {
    if (!is.null(absent)) fail("argument", "{.arg absent} needs some {.arg interactions}.")
    return(replace(terms, TRUE, ""))
  }
  if (is.null(absent) || is.character(absent)) {
    check_known_names(absent, c(terms), "absent", "an interaction", "argument")
    return(replace(terms, terms %in% absent, ""))
  }
  if (!is_flag_matrix(absent, labels)) {
    fail_argument(absent, "absent", paste(
      "some terms, or a logical matrix with rows and columns for", toString(labels), "in that order"
    ))
  }
  replace(terms, absent, "")
}

#' Is this a logical matrix with a row and a column for each of some members, in their order?
#' @inheritParams is_groups
#' @noRd
is_flag_matrix <- function(x, members) {
  is_named <- function(names) is.null(names) || identical(names, members)
  is.logical(x) && !anyNA(x) && identical(dim(x), rep(length(members), 2)) &&
    all(vapply(dimnames(x), is_named, TRUE))
}

#' The sum of some terms, each times an expression
#' @param terms Character vector.
#' @param factors List of expressions along it.
#' @noRd
weighted_sum <- function(terms, factors) {
  is_used <- nzchar(terms)
  Reduce(added, Map(multiplied, lapply(terms[is_used], as.symbol), factors[is_used]), 0)
}

#' The model of a community
#' @param community List, as above.
#' @inheritParams community_model
#' @noRd
write_community <- function(community, family) {
  columns <- names(community$reads)
  labels <- unique(community$reads)
  names <- ifelse(labels %in% columns, paste0("latent_", labels), labels)
  states <- stats::setNames(lapply(names, as.symbol), labels)
  is_abundance <- family != "normal"
  logs <- if (is_abundance) lapply(states, function(state) call("log", state)) else states
  increments <- lapply(paste0("dW", seq_along(labels)), as.symbol)

  dynamics <- lapply(seq_along(labels), function(i) {
    growth <- weighted_sum(
      c(community$drift[i], community$interactions[i, ]),
      c(1, if (community$kind == "linear") logs else states)
    )
    loadings <- community$noise[i, nzchar(community$noise[i, ])]
    squares <- lapply(loadings, function(term) call("^", as.symbol(term), 2))
    if (is_abundance) growth <- added(call("/", Reduce(added, squares), 2), growth)
    change <- added(multiplied(growth, quote(dt)), weighted_sum(community$noise[i, ], increments))
    if (is_abundance) change <- multiplied(states[[i]], change)
    call("~", as.symbol(paste0("d", names[i])), change)
  })
  initial <- if (all(nzchar(community$starts))) {
    Map(function(state, start) call("~", state, as.symbol(start)), states, community$starts)
  }
  typical <- list(
    level = if (is_abundance) 100 else 0, drift = 0, rate = 0.5, sigma = 0.2,
    error = error_parameters[[family]]
  )
  parameters <- community_values(community, family, rep(list(typical), length(labels)), 0)
  positive <- c(
    diag(community$noise), diag(community$errors), if (is_abundance) c(names, community$starts)
  )
  positive <- setdiff(positive, "")
  sde_model(
    dynamics, community_observations(community, family, states, logs),
    unname(initial) %||% "stationary", parameters,
    lower = stats::setNames(numeric(length(positive)), positive)
  )
}

#' @inheritParams write_community
#' @param states,logs Lists of expressions, named by label: each state, and its logarithm.
#' @noRd
community_observations <- function(community, family, states, logs) {
  columns <- lapply(names(community$reads), as.symbol)
  offsets <- lapply(community$offsets, weighted_sum, list(1))
  locations <- Map(added, logs[community$reads], offsets)
  misses <- Map(function(column, location) {
    call("-", if (family == "lognormal") call("log", column) else column, location)
  }, columns, locations)
  lapply(seq_along(columns), function(j) {
    state <- states[[community$reads[j]]]
    level <- multiplied(state, if (is_zero(offsets[[j]])) 1 else call("exp", offsets[[j]]))
    location <- added(locations[[j]], weighted_sum(replace(community$errors[j, ], j, ""), misses))
    error <- weighted_sum(community$errors[j, j], list(1))
    call("~", columns[[j]], switch(family,
      poisson = call("dpois", level),
      negbinomial = call("dnbinom", mu = level, size = error),
      normal = if (is_zero(error)) state else call("dnorm", location, error),
      lognormal = if (is_zero(error)) state else call("dlnorm", location, error)
    ))
  })
}

#' Values for a community's terms, with no effect of one state on another
#'
#' @inheritParams write_community
#' @param summaries List with, for each state, its typical `level`, its `first` one if that differs,
#'   its `drift` as a walk, its `rate` of return, its `sigma`, and its readings' `error`.
#' @param offsets Numeric vector along the columns.
#' @return A named numeric vector. A term that is shared has the mean of its values.
#' @noRd
community_values <- function(community, family, summaries, offsets) {
  each <- function(name) vapply(summaries, function(one) c(one[[name]], NA)[[1]], 1)
  level <- each("level")
  driver <- if (community$kind == "linear" && family != "normal") log(level) else level
  self <- -each("rate") / if (community$kind == "linear") 1 else level
  is_regulated <- nzchar(diag(community$interactions))
  errors <- each("error")[match(community$reads, unique(community$reads))]
  values <- list(
    drift = ifelse(is_regulated, -self * driver, each("drift")),
    interactions = diag(self, length(level)), noise = diag(each("sigma"), length(level)),
    errors = diag(errors, length(errors)), offsets = rep_len(offsets, length(errors)),
    starts = ifelse(is.na(each("first")), level, each("first"))
  )
  by_row <- function(parts) unlist(lapply(parts, function(part) c(t(part))), use.names = FALSE)
  terms <- by_row(community[names(values)])
  vapply(split(by_row(values), factor(terms, setdiff(terms, ""))), mean, 1)
}

#' @inheritParams start_ou
#' @inheritParams model_columns
#' @noRd
start_community <- function(observed, columns, family, given, model) {
  community <- model$community
  readings <- lapply(columns, function(column) {
    if (!all(is.na(observed$values[, column]))) {
      as_readings(observed, column, family, on_log_scale = family != "normal")
    }
  })
  first <- match(community$reads, community$reads)
  offsets <- unlist(Map(function(own, other) {
    if (is.null(own) || is.null(other)) 0 else mean(own$value - interpolate_readings(other, own))
  }, readings, readings[first]))
  summaries <- Map(
    summarise_state, readings[unique(first)], nzchar(diag(community$interactions))
  )
  community_values(community, family, summaries, offsets)
}

#' What one state's readings suggest, for `community_values()`
#' @param readings `NULL`, or a list from `as_readings()`.
#' @param is_regulated Flag: does it return to a level?
#' @noRd
summarise_state <- function(readings, is_regulated) {
  if (is.null(readings)) {
    return(list())
  }
  natural <- if (readings$on_log_scale) exp else identity
  summary <- list(
    level = natural(mean(readings$value)), first = natural(first_value(readings)),
    drift = average_slope(readings)
  )
  if (is_regulated) {
    moments <- stationary_moments(readings, numeric(), NA_real_)
    moments$sigma <- sqrt(2 * moments$rate * moments$variance)
  } else {
    readings$value <- readings$value - summary$drift * readings$time
    moments <- walk_moments(readings, numeric(), NA_real_)
  }
  c(summary, list(
    rate = moments$rate, sigma = moments$sigma, error = error_start(moments$error, readings)
  ))
}

#' @rdname community_model
#' @export
community_matrices <- function(x) {
  is_fit <- inherits(x, "ubmsa_fit")
  problem <- if (is_fit) fit_result(x, "x")$problem
  model <- if (is_fit) problem$model else if (inherits(x, "sde_model")) check_model(x)
  community <- model$community
  if (is.null(community)) {
    fail_argument(x, "x", "a model from `community_model()`, or a fit of one")
  }
  values <- if (is_fit) replace(problem$values, x$term, x$estimate) else model$parameters
  numbers <- function(terms) ifelse(terms == "", 0, values[terms])
  # Written out, since a term that is NA must not reach the entries that it has no part in.
  covariance <- function(root) {
    product <- function(i, j) sum((root[i, ] * root[j, ])[!root[i, ] %in% 0 & !root[j, ] %in% 0])
    replace(root, TRUE, mapply(product, row(root), col(root)))
  }
  matrices <- list(noise = covariance(numbers(community$noise)))
  if (community$kind != "none") {
    matrices <- c(list(interactions = numbers(community$interactions)), matrices)
  }
  if (model$self_start$family %in% c("normal", "lognormal")) {
    root <- numbers(community$errors)
    for (j in seq_len(nrow(root))) {
      earlier <- which(seq_len(nrow(root)) < j & community$errors[j, ] != "")
      root[j, earlier] <- root[j, earlier] %*% root[earlier, earlier]
    }
    matrices$errors <- covariance(root)
  }
  matrices
}

#' Lines that show some matrices, each under its title. One that is diagonal is left out.
#' @param matrices Named list of matrices, of terms or of numbers.
#' @param digits Whole number.
#' @noRd
matrix_lines <- function(matrices, digits = 4) {
  lines <- lapply(names(matrices), function(title) {
    x <- matrices[[title]]
    if (!is.null(x) && !all(x[row(x) != col(x)] %in% c("", 0))) {
      if (is.character(x)) x[x == ""] <- "0"
      titled(title, utils::capture.output(print(x, quote = FALSE, right = TRUE, digits = digits)))
    }
  })
  as.character(unlist(lines))
}
