#' Warnings and errors, and what to do about each
#'
#' Every warning has the classes `sdebridge_warning` and `sdebridge_warning_<kind>`, and every error
#' `sdebridge_error` and `sdebridge_error_<kind>`. Scripts may rely on the classes, but not on the
#' wording.
#'
#' @section Warnings:
#' * `boundary`: The maximum is at a bound or on a ridge. The fit is sound: report its intervals.
#'   See [ubmsa()].
#' * `flat`: The likelihood is flat in some parameter, or its standard errors are absent or
#'   uncertain. Report the intervals. A ridge has this class and `boundary` too.
#' * `interval`: The likelihood is hard to approximate near the end of an interval, which may be
#'   inexact. Check it with a fit that has that value in `fixed`.
#' * `missing`: A stage failed, and the warning names what the fit lacks: its standard errors, an
#'   end of an interval, or its replicates. The estimate is kept. Without replicates it has the bias
#'   of a time step, which `mc.error` leaves out.
#' * `identifiability`: [ou_mle()] found a parameter that the data do not determine. Fix it, or add
#'   data.
#' * `outlier`: One reading is thousands of times further out than the rest. Correct it, or set it
#'   to `NA`.
#' * `data`: A column is empty, numbers look like dates, two labels are nearly alike, a local time
#'   is ambiguous, or the dynamics use the column of times. Or a label is unknown, or a forecast
#'   ignores readings or is a total over an unusual span. Follow the hint.
#' * `initial`: An initial law reaches past its state's bounds. Choose a law within them.
#' * `absorbed`: A state may have reached its bound by the end of a series, and this fit
#'   gives such paths too little weight. End the series earlier. See [sde_model()].
#' * `work`: The tolerance was missed, usually at the limit on work. `mc.error` is that of the work
#'   done. Call [refine()], with a higher `max_work` or a smaller `tolerance`.
#' * `level`: The finest level leaves an error above the simulation error. Raise `levels`. Check
#'   that no state reaches a bound.
#' * `step`: The `step` in [ubmsa_control()] overshoots. Leave it out.
#' * `restart`: A replicate diverged, and all were run again with safer settings.
#' * `mixing`: Very few particles explain some row. Check that row. Raise `particles` or `draws`.
#' * `undefined`: An observation density is undefined for some draws of the states. Bound the state.
#' * `custom`: A `log_density()` has no mean, quantiles or draws. Use a named density.
#' * `peak`: A profile rises above the fit. Fit again from the higher point.
#' * `prior`: A posterior mode was given to `AIC()`, `BIC()` or `anova()`. Fit without the prior.
#' * `comparison`: `AIC()` or `BIC()` was given fits to different observations. Do not compare them.
#' * `nesting`: Two models may not be nested: compare them with `AIC()`. Or the larger has the lower
#'   likelihood: try other starts.
#' * `checkpoint`: A checkpoint could not be saved. The run goes on. Free some disk.
#' * `weights`: Too few draws of the parameters are effective, or a few outweigh the rest. Raise
#'   `draws` and compare two seeds, or give firmer priors.
#'
#' @section Errors:
#' * `argument`: An argument has the wrong type or value.
#' * `model`: A formula cannot be read, or the model is outside the method. See [sde_model()].
#' * `data`: The data cannot be read, or do not suit their density. See [sdebridge-data].
#' * `limit`: Something is too large. See [sdebridge-limits].
#' * `singular`: A state has no noise of its own, which a named bridge or an exact reading needs.
#' * `undefined`: A formula gave `NaN`, as when a scale goes negative. Give it a bound in `lower`.
#' * `impossible`: No particle can explain a row, or an event leaves a state's range.
#' * `diverged`: A simulated path blew up, or a replicate did under settings of your own. No
#'   replicate is ever dropped.
#' * `identifiability`: There are too few rows, or no data could tell the parameters named apart.
#'   Fix one of them.
#' * `convergence`: The likelihood could not be computed. Try other values in `start`.
#' * `comparison`: [anova()][anova.ubmsa_fit] was given fits to different observations.
#' * `nesting`: [anova()][anova.ubmsa_fit] was given fits that cannot be nested.
#' * `checkpoint`: A checkpoint is unwritable, damaged or from another call. It is left as it is.
#' * `prior`: [sde_posterior()] needs a proper prior for every parameter that is not fixed.
#' * `worker`: Workers kept dying, could not start, or their scheduler stopped answering.
#' * `format`: A saved object is damaged, or comes from a later release.
#'
#' @section Messages:
#' * `sdebridge_message_boundary`: [anova()][anova.ubmsa_fit] tested a value on a boundary, where
#'   the chi-squared law is only a guide.
#'
#' @examples
#' model <- logistic_model(c("count1", "count2"))
#' tryCatch(ubmsa(model, kangaroo[1, ]), sdebridge_error_identifiability = function(e) e$terms)
#' @name sdebridge-conditions
NULL

#' Signal one of the package's own conditions
#'
#' Every error has the classes `sdebridge_error_<kind>` and `sdebridge_error`, and every warning
#' likewise. The kinds are listed in `?sdebridge-conditions`.
#'
#' @param kind String: what went wrong.
#' @param message Character vector in cli's markup: the cause, then hints named `i`.
#' @param ... Named fields to keep in the condition.
#' @param .envir Environment in which `message` is interpolated.
#' @noRd
fail <- function(kind, message, ..., .envir = parent.frame()) {
  classes <- c(paste0("sdebridge_error_", kind), "sdebridge_error")
  cli::cli_abort(message, class = classes, ..., call = NULL, .envir = .envir)
}

caution <- function(kind, message, ..., .envir = parent.frame()) {
  classes <- c(paste0("sdebridge_warning_", kind), "sdebridge_warning")
  cli::cli_warn(message, class = classes, ..., .envir = .envir)
}

#' A warning with no markup, for one so common that cli would take a tenth of a small fit's time
#' @inheritParams fail
#' @noRd
caution_plainly <- function(kind, message, ...) {
  classes <- c(paste0("sdebridge_warning_", kind), "sdebridge_warning")
  lines <- strwrap(message, getOption("width") - 2, simplify = FALSE)
  bullets <- ifelse(names(message) == "i", paste0(cli::symbol$info, " "), "")
  text <- paste0(bullets, vapply(lines, paste, "", collapse = "\n  "), collapse = "\n")
  warning(warningCondition(text, ..., class = c(classes, "rlang_warning")))
}

#' Words as a list in a sentence
#' @param words Character vector.
#' @noRd
join_words <- function(words, last = "and") {
  n <- length(words)
  if (n < 2) words else paste0(toString(words[-n]), if (n > 2) ",", " ", last, " ", words[n])
}

#' The value of some code, or `NULL` if it ends in one of the package's errors
#' @param code Code to run.
#' @noRd
unless_failed <- function(code) {
  tryCatch(code, sdebridge_error = function(error) NULL)
}

#' Run some code, in which any error that is not the package's own becomes one
#' @param headline String.
#' @inheritParams unless_failed
#' @noRd
with_own_errors <- function(headline, code) {
  withCallingHandlers(code, error = function(error) {
    if (!inherits(error, "sdebridge_error")) {
      fail("convergence", c("{headline}", i = "Try other values in {.arg start}."), parent = error)
    }
  })
}

#' The first line of an error's message
#' @param error A condition.
#' @noRd
error_line <- function(error) {
  line <- strsplit(conditionMessage(error), "\n(?=\\S)", perl = TRUE)[[1]][1]
  cli::ansi_strip(gsub("\\s+", " ", line))
}

#' The value of one stage of a fit, or `NULL` with a warning if it fails
#' @param missing String: what the fit then lacks.
#' @inheritParams unless_failed
#' @noRd
unless_missing <- function(missing, code) {
  tryCatch(code, error = function(error) {
    caution("missing", c(
      "The fit has no {missing}. Its estimate stands.",
      i = "{error_line(error)}"
    ))
    NULL
  })
}

#' A warning that is shown at once, since long work follows that the user may want to stop
#' @inheritParams fail
#' @noRd
caution_now <- function(kind, message, ..., .envir = parent.frame()) {
  withr::local_options(warn = if (getOption("warn") == 0) 1 else getOption("warn"))
  caution(kind, message, ..., .envir = .envir)
}

#' Named numbers, as in `a = 1, b = 2`
#' @param values Named numeric vector.
#' @noRd
format_values <- function(values) {
  if (length(values) == 0) "none" else toString(paste(names(values), "=", signif(values, 4)))
}

#' Let through only the first of the package's warnings of each kind
#' @inheritParams with_stream
#' @noRd
warn_once <- function(code) {
  seen <- character()
  withCallingHandlers(code, sdebridge_warning = function(warning) {
    if (class(warning)[1] %in% seen) {
      rlang::cnd_muffle(warning)
    }
    seen <<- c(seen, class(warning)[1])
  })
}
