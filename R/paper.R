#' The paper's settings
#'
#' The settings with which [ubmsa()] runs Algorithm 5 of Alvarez and Jasra as they print it, for
#' each of their examples. [msa()], [cpf()], [ccpf()] and [sde_score()] take them too. They are for
#' studying the method: the defaults of [ubmsa_control()] are far more accurate for the same work.
#'
#' There is no pilot, cut, control variate or limit on work. Each replicate draws one level `l` and
#' one run length `n0 * 2^p`, and has the gains `step / n`.
#'
#' | `example` | `"ou"` | `"kangaroo"` | `"comparison"` | `"girsanov"` |
#' | --- | --- | --- | --- | --- |
#' | `bridge` | guided | guided | guided | none |
#' | `auxiliary` | slope -0.1 | lognormal | lognormal | none |
#' | `particles` | 50 | 50 | 10 | 10 |
#' | `levels` | 4 to 11 | 3 to 8 | 5 | 5 |
#' | `iterations` | 1 to 16,384 | 1 to 2,048 | 2 | 2 |
#' | `step` | 0.2 | 0.005 (2, 3, 0.6, 6) | 0.0005 (2, 3, 10) | 0.0005 (2, 3, 10) |
#' | `replicates` | 1,000 | 1,000 | 1,200 | 1,200 |
#' | `burn_in` | 0 | 1 | 1 | 1 |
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
#' The kangaroo gains are named for the parameters of [logistic_model()], which the paper starts at
#' `c(r = 2, b = 2 / 522.8, sigma = 0.8, size = 10)`. `"comparison"` and `"girsanov"` are the two
#' sides of its comparison with the Girsanov estimator, which starts at
#' `c(r = 2.397, b = 0.004429, size = 17.631)` with `fixed = c(sigma = 0.84)`.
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

#' The paper's probabilities for the rungs of a ladder, or `NULL` if there is no ladder
#' @param ladder `NULL`, or a numeric vector of levels or run lengths.
#' @param decay Number: the power of 2 by which each rung is less likely, logarithms aside.
#' @noRd
paper_law <- function(ladder, decay) {
  rung <- seq_along(ladder) - 1
  if (!is.null(ladder)) proportions((4 + rung) * log(4 + rung)^2 / 2^(decay * rung))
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
