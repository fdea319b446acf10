#' @section Get a model:
#' | To | See |
#' | --- | --- |
#' | Write your own | [sde_model()], `vignette("models")` |
#' | Model one population, or predator and prey | [population_models], `vignette("kangaroo")` |
#' | Model several species or sites | [community_model()], `vignette("community")` |
#' | Model a track or a home range | [movement_model()], `vignette("track")` |
#' | Model a fished stock or an epidemic | [surplus_production_model()], [sir_model()] |
#' | Model a state that reverts to its mean | [ou_model()], [cir_model()] |
#' | Try it on simulated data | [simulate()][simulate.sde_model] |
#'
#' @section Fit it:
#' | To | See |
#' | --- | --- |
#' | Lay out the data | [sdebridge-data], [sdebridge-limits] |
#' | Fit, with any predictors or priors | [ubmsa()] |
#' | Pool many series | [ranef()][ranef.ubmsa_fit], `vignette("sites")` |
#' | Change a fit, or make it more precise | [update()][update.ubmsa_fit], [refine()] |
#' | Resume a run, or use a cluster | [last_run()], `vignette("clusters")` |
#' | Look up a warning or an error | [sdebridge-conditions] |
#'
#' @section Use the fit:
#' | To | See |
#' | --- | --- |
#' | Get estimates and intervals | [ubmsa_fit], [tidy()][tidy.ubmsa_fit] |
#' | See the likelihood | [profile()][profile.ubmsa_fit], [sde_loglik()] |
#' | Report a function of the parameters | [sde_derived()], `vignette("stock")` |
#' | Get the posterior | [sde_posterior()] |
#' | See the hidden states | [sde_states()], [sde_paths()], [plot()][plot.ubmsa_fit] |
#' | Forecast | [predict()][predict.ubmsa_fit], [extinction_risk()] |
#' | Check the model | [residuals()][residuals.ubmsa_fit], [fitted()][fitted.ubmsa_fit] |
#' | Compare models | [AIC() and anova()][anova.ubmsa_fit] |
#'
#' @section Study the method:
#' | To | See |
#' | --- | --- |
#' | Learn how it works | `vignette("internals")` |
#' | See how a fit was reached | [summary()][summary.ubmsa_fit], [replicates()] |
#' | Change its settings | [ubmsa_control()] |
#' | Run the paper's algorithms | [sdebridge-paper], `vignette("ou")` |
#'
#' @section Options:
#' `sdebridge.kernels` names the build of the vector kernels: `"baseline"`, `"avx2"` or `"avx512"`.
#' By default it is the fastest that the processor has. Builds round differently, so one seed gives
#' identical results only with the same build. ARM processors have only the baseline. So has
#' Windows, whose compiler does not align the stack for wider vectors; fits take up to twice as long
#' there.
#'
#' `sdebridge.worker_threads` is the most threads that each worker of a `future` plan may use. By
#' default that is one, or all the cores of a scheduler's job. See `vignette("clusters")`.
#' @references
#' The estimator: Alvarez, M. and Jasra, A. Unbiased parameter estimation of partially observed
#' diffusions using diffusion bridges.
#'
#' The conditional particle filter: Andrieu, C., Doucet, A. and Holenstein, R. (2010). Particle
#' Markov chain Monte Carlo methods. *Journal of the Royal Statistical Society B* 72, 269-342.
#'
#' The Gaussian approximation: Minka, T. P. (2001). Expectation propagation for approximate Bayesian
#' inference. *Uncertainty in Artificial Intelligence*, 362-369.
#'
#' Its correction: Geyer, C. J. and Thompson, E. A. (1992). Constrained Monte Carlo maximum
#' likelihood for dependent data. *Journal of the Royal Statistical Society B* 54, 657-699.
#'
#' The intervals: Venzon, D. J. and Moolgavkar, S. H. (1988). A method for computing
#' profile-likelihood-based confidence intervals. *Applied Statistics* 37, 87-94.
#'
#' A start that is a parameter: de Jong, P. (1991). The diffuse Kalman filter. *Annals of
#' Statistics* 19, 1073-1083.
#' @useDynLib sdebridge, .registration = TRUE
#' @importFrom Rcpp evalCpp
#' @importFrom rlang %||%
"_PACKAGE"
