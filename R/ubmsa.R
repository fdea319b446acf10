#' Fit a diffusion to noisy observations by maximum likelihood
#'
#' Estimates the parameters of the continuous-time model, by the unbiased Markovian stochastic
#' approximation of Alvarez and Jasra. There is no time step to choose and nothing to tune.
#'
#' A Gaussian approximation of the likelihood is searched from several starts, and corrected by
#' draws from a conditional particle filter. Independent replicates set out from its maximum, and
#' remove the error that is left. Each runs that filter with stochastic approximation, at a random
#' level of discretisation and for a random number of iterations. Their mean is free of the bias of
#' both, but for a truncation bias far below the tolerance, which [summary()][summary.ubmsa_fit]
#' estimates. No replicate is ever dropped. The standard errors and the intervals come from the
#' corrected approximation. `vignette("internals")` explains each stage.
#'
#' For a model that is linear and Gaussian in working coordinates, the approximation is the Kalman
#' filter and so is exact. No replicates are run unless `control` asks for them.
#'
#' @section Boundaries and ridges:
#' A short or noisy series often has its maximum at a bound, such as no observation error, or on a
#' ridge of points that fit equally well. That is a fit like any other, with one warning, and every
#' method works on it. The estimate is the bound itself, which may be `Inf`, or a finite point of
#' the ridge. Such a parameter is marked in print and has no `std.error`, and the others' errors
#' take it as known. The intervals allow for it, so report those.
#'
#' [summary()][summary.ubmsa_fit] lists any other peak that the search found within 2 of the highest
#' in log-likelihood. No search can promise to find them all; `start` adds a place to look.
#'
#' @section A start that is a parameter:
#' A start such as `x ~ x0` can pass through its first reading exactly. If that is the only reading
#' at `t0`, and the size of its error is estimated, the likelihood may rise without end as that size
#' goes to zero. The fit then maximises the likelihood of the later readings given the first, as the
#' diffuse Kalman filter does.
#'
#' The start keeps its row, which comes from its law given all the data. The first reading is not
#' scored, so [nobs()][ubmsa_fit] is one fewer for each series, and [AIC()][anova.ubmsa_fit] warns
#' against a comparison with a fit that scores it. A `t0` before the first row, or a random start,
#' scores every reading.
#'
#' @section Series that differ:

#' A model's `random` quantities are integrated out, so the estimate maximises the exact marginal
#' likelihood. A spread of zero is a maximum on a boundary like any other.
#'
#' With `specific = "K"`, the terms `K[north]`, `K[south]` and so on follow the shared parameters.
#' `start`, `fixed` and `prior` may name a term, or `K` for all the others. Each term has a profile
#' of its own to follow, so for more than a few dozen series use `random`.
#'
#' @section Predictors:
#' `covariates = tau ~ 0 + class` makes `tau` follow a linear predictor: in its logarithm if it has
#' one bound, in its logit if it has two, and otherwise as it is. The coefficients, such as
#' `tau.classA`, take its place among the terms, and are on that scale. `start`, `fixed` and `prior`
#' may name them, and `start` the parameter too.
#'
#' Factors, interactions, contrasts, `offset()`, `poly()` and `splines::ns()` work as in [glm()],
#' and new data get the fit's own levels and bases. A column is needed wherever the parameter is,
#' and in the dynamics keeps its value until the next row. A term in `t` that [sde_model()] could
#' read, such as `sin(2 * pi * t)`, flows with time, and a condition on `t` counts as 0 or 1. Other
#' functions of `t`, such as `poly(t, 2)` and `splines::ns(t, 3)`, serve only a parameter of the
#' observations.
#'
#' @section Priors:
#' `prior = tau ~ dlnorm(log(0.25), 0.4)` adds that log-density, on the parameter's own scale, to
#' the log-likelihood. It takes the densities of an initial law and `log_density()`, whose arguments
#' may use other parameters. The estimate is then the posterior mode, and the standard errors,
#' intervals and profiles are those of that sum. [logLik()][logLik.ubmsa_fit] leaves the prior out,
#' and [AIC()][anova.ubmsa_fit] and `anova()` warn.
#'
#' @section Long runs:
#' With a `checkpoint`, the same call carries on after R was stopped or killed, and gives the fit
#' that an unbroken run would have. It needs no `seed`: the file holds one. A smaller `tolerance` or
#' a higher `max_work` carries on too, as [refine()] does. Any other change to the model, the data
#' or the settings is refused, and the file is left as it is. After an interrupt without a
#' checkpoint, use `refine(last_run())`. See `vignette("clusters")`.
#'
#' If a replicate diverges under the default settings, all of them are run once more, with smaller
#' first steps, a finer level and twice the particles, and a warning says so. If one diverges again,
#' the estimate is the maximum that they set out from, which keeps the bias of a time step. That,
#' or a failure of the standard errors or of an interval, gives a warning of the kind `missing`.
#' Under settings of your own in `control`, a divergence is an error.
#'
#' @param model An `sde_model`, from [sde_model()] or a constructor such as [logistic_model()].
#' @param data A data frame with a row per time. See [sdebridge-data].
#' @param start Named numbers: start values, for some parameters or all.
#' @param fixed Named numbers: parameters to hold at these values.
#' @param time String: the column of times.
#' @param series `NULL`, or a string: the column that tells independent series apart.
#' @param t0 The time of the initial law, of the same class as the times: one value, or one named
#'   for each series. By default, that of each series' first row.
#' @param tolerance Positive number: the largest `mc.error / std.error` aimed at.
#' @param threads `NULL` for all available cores, or a whole number. It does not change the result.
#'   Under a [future::plan()] the replicates go to the plan's workers instead.
#' @param seed `NULL`, to draw a seed from R's generator, or a whole number, which leaves that
#'   generator alone.
#' @param checkpoint `NULL`, or a string: a file in which to keep finished work. If it exists, the
#'   run carries on from it.
#' @param control An [ubmsa_control()].
#' @param time_unit `NULL`, or a string: the unit in which dates and times are counted. See
#'   [sdebridge-data].
#' @param specific `NULL`, or a character vector: parameters that have a value for each series.
#' @param prior `NULL`, a formula `parameter ~ density`, or a list of them.
#' @param intervals Flag. `FALSE` leaves the likelihood intervals out, as `NA`, which saves much of
#'   the time. [confint()][ubmsa_fit] finds them when asked.
#' @param covariates `NULL`, a formula `parameter ~ predictor`, or a list of them.
#' @return A data frame of class `ubmsa_fit`, with a row per free parameter:
#'   * `term` and `estimate`;
#'   * `std.error`, the statistical uncertainty, from the observed information;
#'   * `mc.error`, the standard error of the simulation;
#'   * `conf.low` and `conf.high`, the 95% profile likelihood interval. It ends at a bound where the
#'     data cannot rule that out.
#'
#'   Subsetting gives a plain data frame.
#' @inherit sdebridge-package references
#' @seealso [ubmsa_fit] for its methods, [refine()] for more precision, and [sdebridge-conditions]
#'   for the warnings.
#' @examples
#' fit <- ubmsa(logistic_model(c("count1", "count2")), kangaroo, seed = 1)
#' fit
#' summary(fit)
#' @export
ubmsa <- function(model, data, start = NULL, fixed = NULL, time = "time", series = NULL, t0 = NULL,
                  tolerance = 0.05, threads = NULL, seed = NULL, checkpoint = NULL,
                  control = ubmsa_control(), time_unit = NULL, specific = NULL, prior = NULL,
                  intervals = TRUE, covariates = NULL) {
  check_positive(tolerance, "tolerance")
  check_flag(intervals, "intervals")
  control <- check_control(control)
  threads <- resolve_threads(threads)
  problem <- pose_problem(
    model, data, start, fixed, time, series, t0, time_unit, "start", specific, prior, covariates
  )
  check_estimable(problem)
  checkpoint <- resolve_checkpoint(checkpoint)
  saved <- read_checkpoint(checkpoint)
  # A resumed call draws a seed too, so that the rest of a script gets the same random numbers.
  drawn <- resolve_seed(seed)
  request <- list(
    problem = problem, control = control, tolerance = tolerance, intervals = intervals,
    seed = if (is.null(seed)) saved$run$seed %||% drawn else drawn,
    given = c(
      list(start = start, t0 = t0, fixed = fixed),
      # A formula's environment would be saved with the fit.
      if (!is.null(prior)) list(prior = lapply(c(prior), function(law) as.call(as.list(law))))
    )
  )

  if (is.null(saved)) {
    check_writable(checkpoint)
    # An interrupt during the pilot must not leave an earlier fit's run to be picked up.
    unfinished$record <- NULL
    request <- condition_request(request)
    core <- compile_problem(request$problem, control)
    record <- new_record(start_run(request, core, threads), match.call())
  } else {
    core <- NULL
    record <- resume_record(saved, request, checkpoint)
    record$call <- match.call()
  }
  finish_record(record, threads, checkpoint, core)
}
