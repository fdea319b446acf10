refusal <- function(data, ...) prepare_data(two_count_model(), data, ...)
with_cell <- function(column, value) `[<-`(kangaroo, 7, column, value)

test_that("a missing column is named, with its near match", {
  renamed <- function(...) stats::setNames(kangaroo, c(...))
  expect_data_error(refusal(renamed("time", "count_1", "count2")), "Did you mean `count_1`")
  expect_data_error(refusal(renamed("year", "count1", "count2")), "the argument `time`")
  expect_data_error(refusal(cbind(kangaroo, count1 = 1)), "more than one column called `count1`")
  expect_data_error(refusal(kangaroo, series = "count1"), "more than one role")
  expect_data_error(refusal("kangaroo.csv"), "read.csv")
  spaced <- one_response_model(`n birds` ~ dnorm(x, 1))
  expect_data_error(prepare_data(spaced, data.frame(time = 1, `n birds` = 1)), "check.names")
})

test_that("a file that was read wrongly gets the likely cause", {
  lines <- c("time,count1,count2", "1.5,3,4", "2.5,5,6")
  read <- function(lines, ...) refusal(utils::read.csv(text = lines, ...))
  expect_data_error(read(chartr(",", ";", lines)), "another separator")
  expect_data_error(read(chartr(",", "\t", lines)), "another separator")
  expect_data_error(read(chartr(",.", ";,", lines)), "another separator")
  expect_data_error(read(chartr(",.", ";,", lines), sep = ";"), "decimal comma")
  expect_data_error(read(c("Survey,,", lines)), "names are in a row")
  expect_data_error(read(lines, header = FALSE), "names are in a row")
  expect_data_error(read(lines[-1]), "no names")
  expect_data_error(read(c(lines[1], paste0(lines[-1], ","))), "look shifted")
  for (name in c("\ufefftime", "\u00ef..time", "X.U.FEFF.time", "X...time")) {
    marked <- stats::setNames(kangaroo, c(name, "count1", "count2"))
    expect_data_error(refusal(marked), "byte-order mark")
  }
})

test_that("a bad cell is named by column and row", {
  expect_data_error(refusal(with_cell("count1", "n/a")), "`count1` .* \"n/a\" in row 7.*na.strings")
  expect_data_error(refusal(with_cell("count1", "<5")), "A bound is not a measurement")
  expect_data_error(refusal(with_cell("count1", "0x1A")), "not a number")
  expect_data_error(refusal(with_cell("count1", "{stop()}")), "\\{stop\\(\\)\\}")
  expect_data_error(refusal(with_cell("count2", Inf)), "Inf in row 7, which is not finite")
  expect_data_error(refusal(with_cell("count2", "1e999")), "not finite")
  expect_data_error(refusal(with_cell("time", -Inf)), "not finite")
  expect_data_error(refusal(with_cell("time", NA)), "row 7, which leaves .* without a time")
  expect_data_error(refusal(transform(kangaroo, count1 = Sys.Date())), "must hold numbers")
  unlabelled <- cbind(kangaroo, site = replace(rep("a", 41), 7, " "))
  expect_data_error(refusal(unlabelled, series = "site"), "row 7, which leaves .* without a series")
})

test_that("responses must be possible under their density", {
  check <- function(observation, good, bad) {
    model <- one_response_model(observation)
    expect_no_error(prepare_data(model, data.frame(time = 1, y = c(good, NA), n = 3)))
    for (y in bad) {
      data <- data.frame(time = 2:1, y = c(good[1], y), n = 3)
      expect_data_error(prepare_data(model, data), "`y` has .* in row 2 \\(time 1\\)")
    }
  }
  check(y ~ dpois(exp(x)), 0:1, c(-1, 0.5))
  check(y ~ dnbinom(mu = exp(x), size = 2), 0:1, c(-1, 0.5))
  check(y ~ dbinom(n, plogis(x)), 0:3, c(-1, 0.5, 4))
  check(y ~ dbinom(2, plogis(x)), 0:2, 3)
  check(y ~ dbinom(2 * n, plogis(x)), 0:6, 7)
  check(y ~ dlnorm(x, 1), 1e-300, c(0, -1))
  check(y ~ dgamma(2, exp(x)), 1e-300, c(0, -1))
  check(y ~ dexp(exp(x)), 0, -1)
  check(y ~ dbeta(2, exp(x)), 0.5, c(0, 1))
  binomial <- one_response_model(y ~ dbinom(n, plogis(x)))
  expect_data_error(prepare_data(binomial, data.frame(time = 1, y = 1, n = 2.5)), "`n` has 2.5")
})

test_that("data with nothing in them are refused, and an empty response is noted", {
  expect_data_error(refusal(kangaroo[0, ]), "no usable rows")
  expect_data_error(refusal(transform(kangaroo, count1 = NA, count2 = NA)), "no usable rows")
  expect_warning(refusal(transform(kangaroo, count2 = NA)), class = "sdebridge_warning_data")
})

test_that("too many rows are refused", {
  expect_error(refusal(data.frame(time = seq_len(1e6 + 1))), class = "sdebridge_error_limit")
  sites <- data.frame(site = 1:1e4, time = 0, y = 1)
  observed <- prepare_data(one_response_model(), sites, series = "site")
  expect_error(add_times(one_response_model(), observed, 1:1e6), class = "sdebridge_error_limit")
})

test_that("random malformed tables give a sound result or one of our conditions", {
  withr::local_seed(1)
  cells <- list(
    NA, NaN, Inf, -1, 0.5, 1e308, "", "n/a", "1,5", "{x}", "\xff", "2020-01-31", "2020-13-01",
    "1/2/2020", "2020-01-01T25:00Z", TRUE, 1i, strrep("x", 1e4)
  )
  columns <- list(
    as.character, factor, as.list, as.logical, .Date, .POSIXct, I, rev, as.matrix, as.raw,
    function(x) NULL, function(x) cbind(x, x), function(x) data.frame(x), function(x) x[NA],
    function(x) as.POSIXlt(.POSIXct(x)), function(x) as.difftime(x, units = "days")
  )
  tables <- list(
    as.matrix, as.list, t, unname, stats::ts, unlist, function(x) x[0, ], function(x) x[0],
    function(x) x[sample(5, 7, TRUE), ], function(x) cbind(x, x),
    function(x) stats::setNames(x, replace(names(x), sample(6, 1), pick(cells)))
  )
  pick <- function(choices) choices[[sample(length(choices), 1)]]
  damage <- function(data) {
    column <- sample(names(data), 1)
    switch(sample(3, 1, prob = c(2, 2, 1)),
      `[<-`(data, sample(5, 1), column, pick(cells)),
      `[[<-`(data, column, value = pick(columns)(data[[column]])),
      pick(tables)(data)
    )
  }
  model <- covariate_model()
  clean <- prepare_data(model, covariate_frame(), series = "site")
  outcome <- function(code) {
    tryCatch(
      {
        observed <- code
        sound <- all(is.finite(c(observed$time, observed$t0))) &&
          !any(is.infinite(observed$values)) && !is.unsorted(observed$series)
        if (sound) "accepted" else "unsound"
      },
      sdebridge_error = function(e) "refused",
      sdebridge_warning = function(w) "refused",
      condition = conditionMessage
    )
  }
  outcomes <- replicate(200, {
    data <- covariate_frame()
    for (blow in seq_len(sample(2, 1))) {
      data <- tryCatch(suppressWarnings(damage(data)), error = function(e) data)
    }
    c(
      outcome(prepare_data(model, data, series = "site")),
      outcome(add_times(model, clean, NULL, data))
    )
  })
  expect_setequal(outcomes, c("accepted", "refused"))
})
