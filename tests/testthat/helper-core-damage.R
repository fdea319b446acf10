# A valid call to each of the core's functions that takes more than numbers, as lists of arguments.
valid_core_calls <- function() {
  model <- sde_model(
    list(dx ~ x * (a - z) * dt + s * x * dW1, dz ~ (u - z) * dt + 0.2 * dW1 + 0.5 * dW2),
    list(n ~ dpois(5 * x), y ~ dnorm(z, s)), list(x ~ dlnorm(0, 0.5), z ~ b),
    c(a = 0.5, s = 0.4, b = 0.3),
    lower = c(x = 0, s = 0)
  )
  data <- data.frame(
    site = c(1, 1, 1, 2, 2), time = c(0, 0.5, 1, 0, 0.4), u = 0.5, n = c(4, 6, NA, 5, 3), y = 0.4
  )
  case <- core_case(model, data, fixed = c(b = 0.3), series = "site")
  problem <- case$encoded
  guided <- encode_problem(case$problem, ubmsa_control("guided", list(slope = -1)))
  setting <- surveyed_setting(case, 1L, 4L)[c(
    "pieces", "guide", "state_steps", "level", "particles", "coupled", "backward"
  )]
  at <- unname(case$parameters)
  recipe <- score_recipe(case, core_variates(problem, setting, at, 8L, 1, 1))
  recipe[c("report", "offset", "burn_in")] <- list("estimate", 4, 1L)
  recipe$variates[c("strength", "work")] <- list(1, NULL)
  tasks <- list(level = 1:2, coupled = c(FALSE, TRUE), depth = 1:2, stream = 1:2)
  path <- matrix(0.1, case$n_nodes, 2)
  list(
    core_draw = list(1L, 5L, 1, 1, "baseline"),
    core_evaluate = list(problem$states[[1]]$drift, matrix(1, 3, 9), TRUE, "baseline"),
    core_describe = list(problem),
    core_path = list(guided, setting, at, 1L, path, path),
    core_log_likelihoods = list(problem, setting, at, 1, 1:2, 2L),
    core_filter = list(problem, setting, at, 3L, 1, 1),
    core_smooth = list(problem, setting, at, 2L, 1L, 1, 1),
    core_simulate = list(problem, at, 3L, rep(1, 12), rep(1, 30), 0L, 0.5, 1, 1, 1),
    core_survey = list(problem, at, 1L, 4L, 4L, 8L, FALSE, 1, 1),
    core_search = list(problem, at, 0L, 4L, 1e3, 1, 1),
    core_variates = list(problem, setting, at, 4L, 1, 1),
    core_information = list(problem, setting, at, 4L, 0.5, 64L, 1, 1, 1L),
    core_replicates = list(problem, setting, recipe, c(2L, 4L), tasks, 1, 2L, function(...) NULL)
  )
}

# Ways to spoil a vector that keep its type and its length. None asks for a long computation.
spoil_element <- function(x) {
  bad <- if (is.character(x)) {
    c("", NA, "name", "number", "ifelse", "exp", "fixed", "poisson", "girsanov", "given", "<")
  } else if (is.double(x)) {
    c(NA, NaN, Inf, -Inf, 0, -1, 0.5, 2, 17, 1e300, -1e300, 1e-320)
  } else {
    c(NA, 0L, -1L, 2L, 17L, 64L, -.Machine$integer.max)
  }
  replace(x, sample.int(length(x), 1), sample(bad, 1))
}

# Damage of any kind, somewhere within `x`.
damage <- function(x) {
  if (is.list(x) && length(x) > 0 && stats::runif(1) < 0.9) {
    chosen <- sample.int(length(x), 1)
    x[chosen] <- list(damage(x[[chosen]]))
    return(x)
  }
  if (is.atomic(x) && length(x) > 0 && stats::runif(1) < 0.6) {
    return(spoil_element(x))
  }
  shapes <- list(
    NULL, x[0], x[-1], c(x, x), rev(x), unname(x), list(x), "text", 1, list(), as.raw(1), sum,
    quote(a), globalenv()
  )
  shapes[[sample.int(length(shapes), 1)]]
}

# R passes each argument with the right type, but what a list holds may come from a saved file.
damage_arguments <- function(arguments) {
  is_list <- vapply(arguments, is.list, logical(1))
  weights <- ifelse(is_list, 6, !vapply(arguments, is.function, logical(1)))
  chosen <- sample.int(length(arguments), 1, prob = weights)
  old <- arguments[[chosen]]
  new <- if (is_list[chosen]) damage(old) else spoil_element(old)
  arguments[[chosen]] <- if (is_list[chosen] && !is.list(new)) list() else new
  arguments
}

# "ok", the kind of the core's failure, or the message of an error from elsewhere.
core_outcome <- function(name, arguments) {
  tryCatch(
    {
      result <- do.call(name, arguments, quote = TRUE)
      if (inherits(result, "sdebridge_failure")) result$kind else "ok"
    },
    error = function(error) paste0(name, ": ", conditionMessage(error))
  )
}
