# Another release or processor draws other numbers, so fits agree only within simulation error.
expect_agreement <- function(fit, saved) {
  expect_identical(fit$term, saved$term)
  expect_lt(max(abs(fit$estimate - saved$estimate) / sqrt(fit$mc.error^2 + saved$mc.error^2)), 5)
}

direct <- fit_counts()
folders <- list.files(test_path("fixtures"), "^format-", full.names = TRUE)

test_that("there are fixtures in the current format", {
  expect_true(paste0("format-", current_format_version) %in% basename(folders))
})

for (folder in folders) {
  model <- readRDS(file.path(folder, "model.rds"))
  saved <- readRDS(file.path(folder, "fit.rds"))

  test_that(paste("a model in", basename(folder), "can be fitted"), {
    expect_agreement(ubmsa(model, kangaroo, seed = 2, threads = 1), saved)
  })

  test_that(paste("a fit in", basename(folder), "can be read and refined"), {
    expect_equal(unname(sqrt(diag(vcov(saved)))), saved$std.error)
    draws <- replicates(saved)
    expect_equal(c(tapply(draws$value, draws$term, mean))[saved$term], coef(saved))
    expect_equal(summary(saved)$coefficients$conf.low, saved$conf.low)
    refined <- refine(saved, 0.01, threads = 1)
    expect_lte(max(refined$mc.error / refined$std.error), 1.2 * 0.01)
    expect_reuse(refined, fit_run(saved))
    expect_agreement(refined, saved)
  })

  test_that(paste("a fit in", basename(folder), "has the methods of a new one"), {
    expect_identical(plain_table(current_fit(saved)), plain_table(saved))
    expect_output(print(saved), "sigma")
    expect_output(print(summary(saved)), "Replicates")
    expect_identical(nobs(saved), nobs(direct))
    ends <- lapply(list(saved, direct), confint, level = 0.8, threads = 1)
    expect_lt(max(abs(ends[[1]] - ends[[2]]) / direct$std.error), 0.25)
    logliks <- lapply(list(saved, direct), logLik, seed = 1, threads = 1)
    error <- sqrt(sum(vapply(logliks, attr, 1, "mc.error")^2))
    expect_lt(abs(logliks[[1]] - logliks[[2]]), 4 * error)
    expect_identical(attr(logliks[[1]], "df"), attr(logliks[[2]], "df"))
    expect_agreement(update(saved, model = model, data = kangaroo, threads = 1), saved)
  })

  test_that(paste("a checkpoint in", basename(folder), "can be resumed"), {
    path <- withr::local_tempfile()
    file.copy(file.path(folder, "checkpoint.rds"), path, copy.mode = FALSE)
    half <- read_checkpoint(path)$run
    expect_true(anyNA(run_costs(half)))
    # A later release may have other defaults for these two.
    resumed <- ubmsa(
      model, kangaroo,
      tolerance = half$tolerance, control = ubmsa_control(max_work = half$control$max_work),
      threads = 1, checkpoint = path
    )
    expect_reuse(resumed, half)
    expect_agreement(resumed, saved)
  })
}

for (path in Sys.glob(file.path(folders, "unbounded.rds"))) {
  test_that(paste("a fit of an unbounded likelihood in", basename(dirname(path)), "opens whole"), {
    quietly <- function(code) suppressWarnings(code, classes = "sdebridge_warning_boundary")
    saved <- readRDS(path)
    fresh <- quietly(loose_fit(random_walk_model(family = "normal"), smooth_walk()))
    expect_equal(coef(saved), coef(fresh), tolerance = 1e-3)
    expect_output(print(summary(saved)), "At a boundary")
    expect_equal(nobs(saved), nobs(fresh))
    expect_equal(c(logLik(saved)), c(logLik(fresh)), tolerance = 1e-4)
    terms <- c("drift", "sigma")
    ends <- lapply(list(saved, fresh), confint, terms, level = 0.8)
    expect_equal(ends[[1]], ends[[2]], tolerance = 0.01)
    expect_true(all(is.finite(confint(saved, level = 0.8))))
    expect_true(all(is.finite(profile(saved, "x0")$loglik)))
    expect_equal(coef(quietly(refine(saved, 0.01, threads = 1))), coef(saved), tolerance = 1e-3)
  })
}

test_that("a fit holds no environment or pointer", {
  hook <- function(reference) stop("The fit holds a reference.")
  expect_type(serialize(direct, NULL, refhook = hook), "raw")
})

test_that("every method works in a new process, with no compiler, in a folder with accents", {
  uses <- alist(
    utils::capture.output(print(model), print(fit), print(summary(fit))),
    list(coef(fit), vcov(fit), confint(fit), nobs(fit), tidy(fit), replicates(fit)),
    list(logLik(fit, seed = 1), glance(fit, seed = 1), augment(fit, seed = 1)),
    list(sde_states(fit, seed = 1), predict(fit, 1985, seed = 1), residuals(fit, seed = 1)),
    list(simulate(fit, seed = 1), simulate(model, seed = 1, times = 0:2)),
    list(is.finite(AIC(fit)), inherits(plot(fit), "ggplot")),
    profile(fit, "size", seed = 1)$loglik,
    list(coef(update(fit, seed = 2)), coef(refine(fit, 0.02))),
    coef(ubmsa(model, kangaroo, seed = 1, checkpoint = file.path(getwd(), "\u00e9tat.rds")))
  )
  skip_if_not(l10n_info()$`UTF-8`)
  objects <- list(model = logistic_model(c("count1", "count2")), fit = direct)
  folder <- file.path(withr::local_tempdir(), "donn\u00e9es d'\u00e9t\u00e9")
  dir.create(folder)
  saveRDS(objects, file.path(folder, "saved.rds"))
  # The path holds nothing but the tools with which R counts its cores.
  tools <- Filter(nzchar, Sys.which(c("grep", "wc", "nproc")))
  file.symlink(tools, file.path(folder, names(tools)))
  child <- local_child(folder = folder, uses = uses, {
    Sys.setenv(PATH = folder)
    setwd(folder)
    testthat::local_reproducible_output()
    withr::local_pdf(NULL)
    lapply(uses, eval, readRDS("saved.rds"), globalenv())
  })
  withr::local_dir(withr::local_tempdir())
  withr::local_pdf(NULL)
  here <- lapply(uses, eval, objects, environment())
  expect_identical(wait_for(child)$get_result(), here)
})
