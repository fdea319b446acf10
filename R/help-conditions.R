#' Warnings and errors, and what to do about each
#'
#' Every warning has the classes `sdebridge_warning` and `sdebridge_warning_<kind>`, and every error
#' `sdebridge_error` and `sdebridge_error_<kind>`. Scripts may rely on the classes, but not on the
#' wording.
#'
#' @section Warnings:
#' * `boundary`: The maximum is at a bound or on a ridge. The fit is sound: report its intervals.
#'   See [ubmsa()].
#' * `flat`: The likelihood is flat in some parameter, or too far from quadratic for standard
#'   errors. Report the intervals. A ridge has this class and `boundary` too.
#' * `interval`: The likelihood is hard to approximate near the end of an interval, which may be too
#'   narrow. Check it with a fit that has that value in `fixed`.
#' * `identifiability`: [ou_mle()] found a parameter that the data do not determine. Fix it, or add
#'   data.
#' * `outlier`: One reading is thousands of times further out than the rest. Correct it, or set it
#'   to `NA`.
#' * `data`: A column is empty, times look like dates, or the dynamics use the column of times.
#'   Follow the hint. Write `t` for time itself.
#' * `initial`: An initial law reaches past its state's bounds. Choose a law within them.
#' * `absorbed`: A state may have reached its bound by the end of a series. The likelihood leaves
#'   such paths out. End the series earlier.
#' * `work`: The limit on work came before the tolerance. `mc.error` is that of the work done. Raise
#'   `max_work`, in [refine()] or [ubmsa_control()].
#' * `level`: The finest level leaves an error above the simulation error. Raise `levels`. Check
#'   that no state reaches a bound.
#' * `step`: The `step` in [ubmsa_control()] overshoots. Leave it out.
#' * `restart`: A replicate diverged, and all were run again with safer settings.
#' * `mixing`: Very few particles explain some row. Check that row. Raise `particles` or `draws`.
#' * `undefined`: An observation density is undefined for some draws of the states. Bound the state.
#' * `custom`: A `log_density()` has no mean, quantiles or draws. Use a named density.
#' * `peak`: A profile rises above the fit. Fit again from the higher point.
#' * `prior`: A posterior mode was given to `AIC()`, `BIC()` or `anova()`. Fit without the prior.
#' * `nesting`: The larger of two models has the lower likelihood. Check that they are nested. Try
#'   other starts.
#' * `checkpoint`: A checkpoint could not be saved. The run goes on. Free some disk.
#'
#' @section Errors:
#' * `argument`: An argument has the wrong type or value.
#' * `model`: A formula cannot be read, or the model is outside the method. See [sde_model()].
#' * `data`: The data cannot be read, or do not suit their density. See [sdebridge-data].
#' * `limit`: Something is too large. See [sdebridge-limits].
#' * `singular`: A state has no noise of its own, which a named bridge or an exact reading needs.
#' * `undefined`: A formula gave `NaN`, as when a scale goes negative. Give it a bound in `lower`.
#' * `impossible`: No particle can explain a row, or an event leaves a state's range.
#' * `diverged`: A replicate or a simulated path blew up. No replicate is ever dropped.
#' * `identifiability`: There are too few rows, or no data could tell the parameters named apart.
#'   Fix one of them.
#' * `convergence`: The likelihood could not be computed. Try other values in `start`.
#' * `nesting`: [anova()][anova.ubmsa_fit] was given fits that cannot be nested.
#' * `checkpoint`: A checkpoint is unwritable, damaged or from another call. It is left as it is.
#' * `worker`: Workers kept dying, or lack the package.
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
