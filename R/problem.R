#' A model, its data and a value for each parameter
#'
#' @param model An `sde_model`.
#' @param observed List from `prepare_data()`.
#' @param parameters List from `resolve_parameters()`.
#' @return Plain data: `model`, `observed`, and the `values`, `free` and `fixed` of the parameters.
#' @noRd
new_problem <- function(model, observed, parameters) {
  c(list(model = model, observed = observed), parameters[c("values", "free", "fixed")])
}

#' Check the arguments that every function with data shares, and make a problem of them
#' @inheritParams ubmsa
#' @param start_name String: what the caller calls `start`.
#' @noRd
pose_problem <- function(model, data, start, fixed, time, series, t0, time_unit,
                         start_name = "parameters", specific = NULL, prior = NULL,
                         covariates = NULL) {
  check_model(model)
  check_has_series(model, series)
  if (!is.null(specific)) check_specific(specific, model, series)
  model <- with_predictors(model, covariates, data, specific)
  observed <- prepare_data(model, data, time, series, t0, time_unit)
  if (!is.null(model$predictors)) {
    model <- expand_predictors(model, observed)
    observed <- with_derived_columns(model, observed)
  }
  if (length(specific) > 0) {
    observed$specific_keys <- series_key(observed$series_labels)
    model <- expand_specific(model, specific, observed$specific_keys)
  }
  read <- starts_read_exactly(model, observed)
  if (length(read) > 0) fixed <- c(fixed, read[!names(read) %in% names(fixed)])
  parameters <- resolve_parameters(model, observed, start, fixed, start_name)
  # A law with no spread has no density.
  is_zero <- parameters$values == 0 & names(parameters$values) %in% scale_parameters(model)
  parameters$values[is_zero] <- just_inside(parameters$values, parameters$usual, model)[is_zero]
  problem <- new_problem(model, observed, parameters)
  check_exact_starts(problem)
  if (!is.null(prior)) problem$prior <- read_prior(prior, problem)
  check_aliasing(problem)
  check_zeros(problem)
  check_stable(problem)
  problem
}

#' The names of the free parameters
#' @param problem List from `new_problem()`.
#' @noRd
free_terms <- function(problem) {
  names(which(problem$free))
}

#' Which parameters have a bound, and so a logarithm or a logit for their working scale?
#' @param terms Character vector.
#' @inheritParams new_problem
#' @noRd
has_bound <- function(terms, model) {
  is.finite(model$lower[terms]) | is.finite(model$upper[terms])
}

#' Map free parameters between the user's scale and the unbounded working scale
#' @inheritParams free_terms
#' @param x Numeric vector with a value for each free parameter.
#' @param map String: `"working"`, `"natural"`, or `"slope"` for d natural / d working.
#' @noRd
map_parameters <- function(problem, x, map) {
  terms <- free_terms(problem)
  bounds <- problem$model[c("lower", "upper")]
  stats::setNames(core_coordinate(map, x, bounds$lower[terms], bounds$upper[terms]), terms)
}

#' The free parameters on the working scale
#' @inheritParams free_terms
#' @noRd
working_values <- function(problem) {
  map_parameters(problem, problem$values[problem$free], "working")
}

#' The problem at other values of the free parameters
#' @inheritParams free_terms
#' @param working Numeric vector on the working scale.
#' @noRd
move_problem <- function(problem, working) {
  problem$values[problem$free] <- map_parameters(problem, working, "natural")
  problem
}

#' A handle to a problem's model and data in the C++ core, which compiles each part once
#'
#' It serves any values of the free parameters. It is a pointer, so it is never saved.
#'
#' @inheritParams encode_problem
#' @noRd
compile_problem <- function(problem, control = usual_control) {
  checked(core_compile(encode_problem(problem, control)), problem)
}

#' A problem as the C++ core reads it
#' @inheritParams free_terms
#' @param control An `ubmsa_control`, of which the auxiliary process and the proposal are used.
#' @noRd
encode_problem <- function(problem, control = usual_control) {
  model <- problem$model
  observed <- problem$observed
  values <- informative_values(model, observed)
  take <- function(columns) values[, columns, drop = FALSE]
  has_terms <- !is.null(model$specific)
  steps <- time_steps(model)
  has_steps <- length(steps) > 0
  columns <- c(model$covariates, derived_columns(model))
  covariates <- c(columns, if (has_terms) series_variable, if (has_steps) midpoint_variable)
  values <- cbind(
    take(columns), if (has_terms) series_numbers(observed), if (has_steps) observed$time,
    observed$events, take(model$responses)
  )
  marks <- character(length(model$events))
  names <- c(model$states, names(problem$values), covariates, marks, model$responses, "t")
  encode_all <- function(expressions) lapply(expressions, encode_formula, names)
  encode_dynamics <- function(expression) encode_formula(hold_steps(expression)$expression, names)
  encode_law <- function(law) list(family = law$family, arguments = encode_all(law$arguments))
  bounds <- function(name) list(lower = model$lower[[name]], upper = model$upper[[name]])
  list(
    states = lapply(model$states, function(state) {
      # The core wants at least one Brownian motion.
      noise <- if (length(model$noises) > 0) model$noise[[state]] else list(0)
      c(working_bounds(state, model), list(
        drift = encode_dynamics(model$drift[[state]]),
        noise = lapply(noise, encode_dynamics), initial = encode_law(model$initial[[state]]),
        range = bounds(state)
      ))
    }),
    parameters = lapply(names(problem$values), function(term) {
      fixed <- if (problem$free[[term]]) NA_real_ else problem$values[[term]]
      c(bounds(term), fixed = fixed)
    }),
    observations = lapply(model$observations[model$responses], encode_law),
    series = observed$series - 1L, time = observed$time, t0 = observed$t0,
    events = Map(function(state, value) {
      list(state = match(state, model$states) - 1L, value = value)
    }, as.character(names(model$events)), encode_all(model$events)),
    columns = lapply(seq_len(ncol(values)), function(j) values[, j]),
    n_effects = length(model$random), log_prior = encode_formula(prior_share(problem), names),
    event_columns = length(covariates) + seq_along(marks) - 1L, ranges = list(),
    breaks = find_breaks(steps, observed),
    midpoint_column = match(midpoint_variable, covariates, 0L) - 1L,
    method = encode_method(control, model), kernels = chosen_kernels()
  )
}

#' An expression in postfix order
#' @param expression A call, a symbol or a number.
#' @param names Character vector: the symbols, in the order that the core numbers them.
#' @noRd
encode_formula <- function(expression, names) {
  fold_expression(expression, function(node, arguments) {
    if (is.symbol(node)) {
      return(list(names = "name", values = match(as.character(node), names) - 1))
    }
    if (!is.call(node)) {
      return(list(names = "number", values = as.double(node)))
    }
    list(
      names = c(unlist(lapply(arguments, `[[`, "names"), use.names = FALSE), operator(node)),
      values = c(unlist(lapply(arguments, `[[`, "values"), use.names = FALSE), length(arguments))
    )
  })
}

#' The auxiliary process and its use, as the core reads them
#' @inheritParams encode_problem
#' @inheritParams new_problem
#' @noRd
encode_method <- function(control, model) {
  method <- list(auxiliary_proposal = control$proposal == "auxiliary")
  if (is.character(control$auxiliary)) {
    return(c(method, auxiliary = control$auxiliary))
  }
  d <- length(model$states)
  slope <- control$auxiliary$slope
  intercept <- control$auxiliary$intercept
  if (is.null(dim(slope)) && length(slope) %in% c(1, d)) {
    slope <- diag(slope, d)
  }
  if (!identical(dim(slope), c(d, d)) || !length(intercept) %in% c(1, d)) {
    fail("argument", "{.arg auxiliary} does not fit a model with {d} state{?s}.")
  }
  c(method, list(auxiliary = "given", slope = slope, intercept = rep_len(intercept, d)))
}

#' The build of the vector kernels to run: the fastest, unless the user's option names another
#' @noRd
chosen_kernels <- function() {
  available <- core_kernels()
  check_choice(getOption("sdebridge.kernels", available[1]), "sdebridge.kernels", available)
}
