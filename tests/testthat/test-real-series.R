test_that("a quarterly ts that lacks its first value and five others gives the exact fit", {
  ratings <- datasets::presidents
  expect_exact_fit(loose_fit(ou_model(), ratings), function(p) {
    kalman_loglik(stationary_system(p), as.numeric(stats::time(ratings)), as.numeric(ratings))
  })
})

test_that("growth curves in a grouped data frame give the exact fit", {
  trees <- datasets::Orange
  fit <- loose_fit(random_walk_model("circumference", "lognormal"), trees, time = "age",
                   series = "Tree")
  expect_exact_fit(fit, function(p) {
    system <- list(
      slope = 0, intercept = p$drift, noise = p$sigma, sd = p$tau, mean = log(p$x0), variance = 0
    )
    sum(by(trees, trees$Tree, function(x) kalman_loglik(system, x$age, log(x$circumference))))
  })
})
