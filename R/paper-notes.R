#' The paper: its algorithms, corrections, and where the package differs
#'
#' The package implements Miguel Alvarez and Ajay Jasra's *Unbiased parameter estimation of
#' partially observed diffusions using diffusion bridges*. [paper_control()] gives its settings, and
#' `vignette("ou")` and `vignette("kangaroo")` reproduce its figures.
#'
#' | In the paper | Here |
#' | --- | --- |
#' | Algorithm 2, the conditional particle filter | [cpf()] |
#' | Algorithms 3 and 4, its coupling | [ccpf()] |
#' | Steps (F) and (FC) | `backward = FALSE` in [ubmsa_control()] |
#' | The bridge and its weight | `bridge = "guided"`, with an `auxiliary` |
#' | The score, exact or at a level | [sde_score()] |
#' | Stochastic approximation at a level | [msa()] |
#' | Algorithm 5 | [ubmsa()], with `control = paper_control(...)` |
#' | The Girsanov estimator | `bridge = "girsanov"` |
#' | The Kalman answers for its first example | [ou_loglik()], [ou_score()], [ou_mle()] |
#'
#' @section Corrections:
#' The kangaroo parameters \eqn{\theta_1} to \eqn{\theta_4} are `r`, `b`, `sigma` and `size`.
#'
#' * **The kangaroos' initial law** has the shape `2 * r / sigma^2` and the rate `2 * b / sigma^2`.
#'   The paper has the 2 in the denominators, which is not the invariant law that it intends.
#' * **The gradient** \eqn{H_l} must differentiate the proposal's density too, as the paper's score
#'   \eqn{S^l} does. The proposal then cancels against the one in the bridge's weight.
#' * **The lognormal auxiliary's** \eqn{\eta} has the wrong sign in its second term. The growth rate
#'   should run linearly from the drift over the state at one end of the gap to that at the other.
#' * **Its Hessian** has the wrong sign. For the end point \eqn{x'} at time \eqn{s_2} it is
#'   \eqn{(\mu - \log x' - 1) / (x^2 \theta_3^2 (s_2 - t))}.
#' * **Algorithm 2, step 3,** keeps the reference path in slot \eqn{N}, not slot 1.
#' * **The backward loops** stop after \eqn{k = 1}, whose particle carries the initial state.
#' * **The coarse side** of Algorithm 4, step 5, and of step (FC) uses its own end point and
#'   ancestors, not the fine side's.
#' * **The laws of level and run length** need mass on the base level and on \eqn{p = 0}. Without
#'   it, the first term of the sum is lost.
#' * **The gains** in the theory, \eqn{(n + 1)^{-(2 + \kappa)}}, have a finite sum and cannot
#'   converge. Those of the examples, of order \eqn{1 / n}, are the ones used.
#' * **The kangaroo gains** are for the logarithms of the parameters. The paper does not say so.
#' * **The kangaroos' first path** must come from a particle filter. Algorithm 5 draws it from the
#'   proposal, a random walk over eleven years. That often passes `2 / (b * h)` animals, for steps
#'   of length `h`. There the bridge's steps are unstable and its weight is huge, so the chain never
#'   leaves.
#'
#' The point (2.397, 0.004429, 0.84, 17.631) of the paper's comparison is not the maximum, whose
#' log-likelihood is 0.94 higher.
#'
#' @section Where the package differs:
#' These hold under [paper_control()] too. They can change the bias of a level and the variance,
#' but not the continuous-time answer.
#'
#' * **A positive state is stepped in log coordinates**, so no path can cross zero. The lognormal
#'   auxiliary is then a Brownian motion with a drift that is linear in time, and the paper's
#'   proposal for the kangaroos is a random walk.
#' * **A bounded parameter is updated on the log scale**, or the logit scale if it has two bounds.
#'   If one would move by more than 1 there, the whole step is shortened until it moves by 1.
#' * **Gradients are exact.** The paper takes finite differences of the bridge.
#' * **A random initial state is proposed and weighted.** It comes from a logistic approximation of
#'   its law, where the paper draws from the law itself.
#' * **The Girsanov estimator has the bridges' grid**, with `2^level` steps in each gap. The paper's
#'   has equal steps and rounds the observation times to them, so its level 9 is about level 5 here.
#'
#' @name sdebridge-paper
NULL
