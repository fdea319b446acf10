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
#' The point of the paper's comparison is not the maximum, whose log-likelihood is 0.94 higher.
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

#' The paper's settings
#'
#' The settings with which [ubmsa()] runs Algorithm 5 of Alvarez and Jasra as they print it, for
#' each of their examples. [msa()], [cpf()], [ccpf()] and [sde_score()] take them too. They are for
#' studying the method: the defaults of [ubmsa_control()] are far more accurate for the same work.
#'
#' There is no pilot, cut, control variate or limit on work. Each replicate draws one level `l` and
#' one run length `n0 * 2^p`, and has the gains `step / n`.
#'
#' `r paper_table(paper_examples())`
#'
#' With `w(k) = (4 + k) * log(4 + k)^2`, the chance of `p` doublings is in proportion to
#' `w(p) / 2^p`. That of `k` levels above the base is in proportion to `w(k) / 2^k` for `"ou"`, and
#' to `w(k) / 2^(k / 2)` for the others. These laws follow any `levels` or `iterations` that you
#' give.
#'
#' A thousand replicates of `"ou"` or `"kangaroo"` take several minutes of one core. The paper has
#' 519,000 and 117,000. It gives no `n0` for `"ou"`, so that is 1 as for the kangaroos.
#'
#' The kangaroo examples depart from the paper in `burn_in`, which gives each replicate a first path
#' from a particle filter. `burn_in = 0` takes it from the proposal, as printed, and then a run of
#' many replicates usually diverges: see [sdebridge-paper].
#'
#' The kangaroo gains are named for the parameters of [logistic_model()]. `"comparison"` and
#' `"girsanov"` are the two sides of the paper's comparison with the Girsanov estimator. The
#' examples below have the paper's starts.
#'
#' @param example String: `"ou"`, `"kangaroo"`, `"comparison"` or `"girsanov"`.
#' @param ... Named arguments of [ubmsa_control()], which take the place of the paper's.
#' @inherit ubmsa_control return
#' @seealso [sdebridge-paper] for the corrections, and `vignette("ou")` and `vignette("kangaroo")`
#'   for the paper's figures.
#' @examples
#' model <- logistic_model(c("count1", "count2"))
#' start <- c(r = 2, b = 2 / 522.8, sigma = 0.8, size = 10)
#' chain <- msa(model, kangaroo, 4, 50, start, seed = 1, control = paper_control("kangaroo"))
#' tail(chain, 4)
#'
#' ubmsa(model, kangaroo,
#'   start = c(r = 2.397, b = 0.004429, size = 17.631), fixed = c(sigma = 0.84), seed = 1,
#'   control = paper_control("girsanov", replicates = 100)
#' )
#' @export
paper_control <- function(example, ...) {
  examples <- paper_examples()
  check_choice(example, "example", names(examples))
  overrides <- check_overrides(list(...))
  settings <- list(
    pilot = FALSE, control_variates = FALSE, proposal = "auxiliary", cuts = FALSE,
    estimator = "single_term", max_work = Inf
  )
  settings <- c(settings, examples[[example]])
  settings[names(overrides)] <- overrides

  # The laws depend on the ranges, which must be checked first.
  control <- do.call(ubmsa_control, settings)
  laws <- list(
    level_law = paper_law(level_ladder(control$levels), if (example == "ou") 1 else 0.5),
    length_law = paper_law(length_ladder(control$iterations), 1)
  )
  laws <- laws[!names(laws) %in% names(overrides) & !is.null(control$replicates)]
  do.call(ubmsa_control, c(settings, laws))
}

#' The settings that differ between the paper's examples
#' @noRd
paper_examples <- function() {
  comparison <- list(
    particles = 10, levels = c(5, 5), iterations = 2, replicates = 1200, burn_in = 1,
    step = 5e-4 * c(r = 2, b = 3, size = 10)
  )
  list(
    ou = list(
      bridge = "guided", auxiliary = list(slope = -0.1), particles = 50, levels = c(4, 11),
      iterations = c(1, 2^14), replicates = 1000, burn_in = 0, step = 0.2
    ),
    kangaroo = list(
      bridge = "guided", auxiliary = "lognormal", particles = 50, levels = c(3, 8),
      iterations = c(1, 2^11), replicates = 1000, burn_in = 1,
      step = 5e-3 * c(r = 2, b = 3, sigma = 0.6, size = 6)
    ),
    comparison = c(comparison, bridge = "guided", auxiliary = "lognormal"),
    girsanov = c(comparison, bridge = "girsanov", backward = FALSE)
  )
}

#' The paper's probabilities for the entries of a ladder, or `NULL` if there is no ladder
#' @param ladder `NULL`, or a numeric vector of levels or run lengths.
#' @param decay Number: the power of 2 by which each entry is less likely, logarithms aside.
#' @noRd
paper_law <- function(ladder, decay) {
  index <- seq_along(ladder) - 1
  if (!is.null(ladder)) proportions((4 + index) * log(4 + index)^2 / 2^(decay * index))
}

#' Refuse settings that `ubmsa_control()` does not have under exactly that name
#' @param overrides List.
#' @noRd
check_overrides <- function(overrides) {
  given <- rlang::names2(overrides)
  if (!all(nzchar(given)) || anyDuplicated(given)) {
    fail("argument", "Each setting needs a name of its own, as in {.code particles = 10}.")
  }
  known <- names(formals(ubmsa_control))
  unknown <- setdiff(given, known)
  if (length(unknown) > 0) {
    fail("argument", c(
      "{.fn ubmsa_control} has no setting {.arg {unknown[1]}}.", near_match_hint(unknown[1], known)
    ))
  }
  overrides
}
