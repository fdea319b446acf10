#' The states that a model reads without error, named by response
#' @inheritParams model_columns
#' @noRd
exact_readings <- function(model) {
  exact <- Filter(function(law) law$family == "exact", model$observations)
  vapply(exact, function(law) as.character(law$arguments$value), "")
}

#' Refuse an exact reading that is not of a state, or whose state has no density
#' @inheritParams model_columns
#' @noRd
check_exact_readings <- function(model) {
  exact <- Filter(function(law) law$family == "exact", model$observations)
  for (response in names(exact)) {
    read <- exact[[response]]$arguments$value
    if (!rlang::is_symbol(read, model$states)) {
      fail("model", c(
        "The formula for {.code {response}} is neither a density nor the name of a state.",
        i = "Write {.code {response} ~ dnorm(x, tau)} for a reading with error, or
             {.code {response} ~ x} for one without. The states are {.code {model$states}}."
      ))
    }
    if (!as.character(read) %in% noisy_states(model)) {
      fail("model", c(
        "No noise reaches {.code {as.character(read)}}, so it cannot be read without error.",
        i = "Give the state some noise, or {.code {response}} a density."
      ))
    }
  }
}

#' The states that have noise, or that follow one which has
#' @inheritParams model_columns
#' @noRd
noisy_states <- function(model) {
  is_noisy <- vapply(model$noise, function(row) !all(vapply(row, is_zero, TRUE)), TRUE)
  for (round in model$states) {
    follows <- function(drift) any(variable_names(drift) %in% model$states[is_noisy])
    is_noisy <- is_noisy | vapply(model$drift, follows, TRUE)
  }
  model$states[is_noisy]
}
