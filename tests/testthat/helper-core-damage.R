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
  core <- case$core
  at <- unname(case$parameters)
  scores <- guided_plan(case, particles = 4L, burn_in = 1L)
  plan <- utils::modifyList(scores, list(
    report = "displacement", gain = diag(2), offset = 4, largest_step = c(1, 1)
  ))
  tuning <- at_level(scores[names(case$tuning)], 1L)
  forward <- utils::modifyList(scores, list(scheme = "forward"))
  tasks <- list(level = 1:2, depth = 1:2, stream = 1:2)
  path <- matrix(0.1, case$n_nodes, 2)
  pieces <- tuning$pieces
  aim <- list(
    metric = diag(2), error = 9, final_error = 9, largest_bias = 9, lowest_base = 0L,
    highest_base = 1L, most_work = 1e3
  )
  pilot <- list(base = 1L, variances = diag(2) + 1, chains = c(8, 8), bias = c(0.1, 0.1))
  design <- list(
    base = 1L, lengths = c(2L, 4L), counts = cbind(c(2, 2), 1), single_term = FALSE, top_weight = 1
  )
  round <- list(
    design = design, plan = plan, pilot = pilot, centre = c(0, 0), unit = c(1, 1),
    tasks = list(level = c(1L, 1L, 2L, 2L), depth = c(1L, 2L, 1L, 2L)),
    reports = list(1:2 / 2, diag(2), 2:1 / 2, diag(2))
  )
  wanted <- list(
    error = 0.5, n_levels = 0L, lengths = integer(), level_law = numeric(), reach = numeric(),
    replicates = 0L, single_term = FALSE, starts_near = TRUE
  )
  request <- list(
    scheme = "auto", has_levels = FALSE, cuts = TRUE, guided = TRUE, backward = TRUE,
    particles = 4L
  )
  guided <- compile_problem(case$problem, ubmsa_control("guided", list(slope = -1)))
  sampling <- utils::modifyList(tuning, list(burn_in = 1L, draws = 32L, per_sweep = 2L))
  objective <- core_objective(core, at, sampling, 1, 1, 1L)$handle
  list(
    core_draw = list(1L, 5L, 1, 1, "baseline"),
    core_evaluate = list(problem$states[[1]]$drift, matrix(1, 3, 9), TRUE, "baseline"),
    core_compile = list(problem),
    core_path = list(guided, replace(tuning, "scheme", "guided"), at, 1L, path, path),
    core_pieces = list(core, at),
    core_objective = list(core, at, sampling, 1, 1, 2L),
    core_evaluate_objective = list(objective, at),
    core_objective_value = list(objective, at),
    core_rough_values = list(objective, cbind(at, at)),
    core_chain_gradients = list(objective, at),
    core_wanted_pieces = list(objective, at),
    core_reading_terms = list(core, pieces, at),
    core_start_laws = list(core, at),
    core_log_likelihoods = list(core, tuning, at, 2L, 1, 1, 2L),
    core_gaussian_draws = list(core, pieces, at, 3L, TRUE, 1, 1),
    core_filter = list(core, tuning, at, 3L, 1, 1),
    core_smooth = list(core, tuning, at, 2L, 1L, 1, 1),
    core_simulate = list(problem, at, 3L, rep(1, 12), rep(1, 30), 0L, 0.5, 1, 1, 1),
    core_tune = list(core, at, request, 1, 1),
    core_pilot = list(core, forward, aim, 1, 1, 2L),
    core_guide_information = list(core, forward),
    core_allocate = list(pilot, plan, wanted),
    core_draw_replicates = list(design, 1, 1),
    core_replicates = list(core, plan, 1L, c(2L, 4L), tasks, 1, 2L, function(...) NULL),
    core_combine = list(round)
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
  weights <- ifelse(is_list, 6, lengths(arguments) > 0 & vapply(arguments, is.atomic, TRUE))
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
      # A problem's parts are compiled as they are first needed.
      if (inherits(result, "sdebridge_core")) {
        result <- core_reading_terms(result, rep(1L, 5), c(0.5, -1))
      }
      if (inherits(result, "sdebridge_failure")) result$kind else "ok"
    },
    error = function(error) paste0(name, ": ", conditionMessage(error))
  )
}
