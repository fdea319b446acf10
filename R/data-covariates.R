#' Check that each covariate is there wherever the model needs it
#' @inheritParams check_support
#' @return `observed`, in which rows at one time share the covariates that belong to that time.
#' @noRd
check_covariates <- function(model, observed) {
  uses <- model_columns(model)
  moment <- number_moments(observed)
  first <- !duplicated(observed$series)
  at_start <- moment %in% moment[first]
  observed <- share_covariates(share_events(model, observed, moment), uses$dynamics, moment)
  observed <- share_covariates(
    observed, uses$random, observed$series, "Column {.var {name}} varies within a series.",
    "The law of a random quantity uses it, so it must have one value for each series."
  )
  observed <- share_covariates(observed, uses$initial, replace(moment, !at_start, NA))

  last_moment <- moment[!duplicated(observed$series, fromLast = TRUE)]
  require_covariates(
    observed, uses$dynamics, !moment %in% last_moment, "the dynamics need until the next row"
  )
  require_covariates(observed, uses$initial, first, "the initial law needs")
  needed <- needed_laws(model, observed)
  for (response in model$responses) {
    user <- paste0("`", response, "` needs")
    require_covariates(observed, uses$observations[[response]], needed[, response], user)
  }
  observed <- with_derived_columns(model, observed)
  check_predictors(model, observed, needed)
  observed
}

#' Check that every response could be drawn at the requested rows
#' @inheritParams check_support
#' @noRd
check_requested_covariates <- function(model, observed) {
  uses <- model_columns(model)$observations
  requested <- seq_along(observed$time) %in% observed$requested
  for (response in model$responses) {
    require_covariates(
      observed, uses[[response]], requested, paste0("`", response, "` needs"),
      "Give it for each time in {.arg newdata}."
    )
  }
  check_predictors(model, observed, requested_laws(model, observed))
}

#' As `needed_laws()`, for draws of every response at the requested rows
#' @inheritParams check_support
#' @noRd
requested_laws <- function(model, observed) {
  n <- length(observed$time)
  matrix(seq_len(n) %in% observed$requested, n, length(model$responses))
}

#' Number the distinct pairs of series and time in sorted rows
#' @inheritParams take_rows
#' @noRd
number_moments <- function(observed) {
  cumsum(c(TRUE, diff(observed$series) != 0 | diff(observed$time) != 0))
}

#' Give all rows of a group the one value that they state
#' @inheritParams take_rows
#' @param columns Character vector of covariates.
#' @param group Integer vector with an element for each row. `NA` leaves a row alone.
#' @noRd
share_covariates <- function(observed, columns, group,
                             headline = "Column {.var {name}} has two values at one time.",
                             hint = "The state depends on it, so rows at one time must agree.") {
  for (column in columns) {
    x <- observed$values[, column]
    stated <- which(!is.na(x) & !is.na(group))
    donor <- stated[match(group, group[stated])]
    check_agreement(observed, column, x, seq_along(x), donor, headline, hint)
    observed$values[, column] <- ifelse(is.na(donor), x, x[donor])
  }
  observed
}

#' Fail on the first value that differs from the first of its group
#' @inheritParams take_rows
#' @param name String: what the values are of.
#' @param values Numeric vector.
#' @param rows,first Integer vectors: each value's row, and the index of its group's first value.
#' @param headline,hint Strings in cli's markup, which may refer to `name`.
#' @noRd
check_agreement <- function(observed, name, values, rows, first, headline, hint) {
  i <- which(values != values[first])[1]
  if (!is.na(i)) {
    values <- as_given(observed, name, values)
    fail("data", c(
      headline,
      x = "It is {values[first[i]]} at {describe_row(observed, rows[first[i]])}.",
      x = "It is {values[i]} at {describe_row(observed, rows[i])}.",
      i = hint
    ))
  }
}

#' Fail on the first missing covariate among some rows
#' @inheritParams share_covariates
#' @param needed Logical vector with an element for each row.
#' @param user String: the end of a sentence that starts "which".
#' @param hint String in cli's markup.
#' @noRd
require_covariates <- function(observed, columns, needed, user,
                               hint = "Fill it in, or remove the row.") {
  for (column in columns) {
    absent <- which(needed & is.na(observed$values[, column]))[1]
    if (!is.na(absent)) {
      fail("data", c(
        "Column {.var {column}} lacks a value at {describe_row(observed, absent)}, which {user}.",
        i = hint
      ))
    }
  }
}
