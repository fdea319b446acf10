# The model matrix of a predictor. A variable such as `sin(2 * pi * t)` flows with time, as in the
# model's own formulas: it is 1 in the stored matrix, and multiplies its columns as an expression.

#' The name in the data of a coefficient's column of the model matrix
#' @param terms Character vector.
#' @noRd
design_name <- function(terms) {
  # Without its spaces, it cannot be taken for a test against a label.
  paste0("[", gsub(" == ", "==", terms, fixed = TRUE), "]", recycle0 = TRUE)
}

#' Settle a predictor's bases, levels and contrasts from the data
#'
#' @param name String: its parameter.
#' @inheritParams expand_predictors
#' @return Its record, with the coefficients for `terms`, and their `flows` in time; what R needs
#'   to make the matrix again; the names of the columns that are `stored`, and of any `offset`; the
#'   coefficients that come nearest to a `constant` of 1 and to the offset; and the matrix's `root`.
#' @noRd
learn_design <- function(name, model, observed, needed) {
  predictor <- model$predictors[[name]]
  variables <- predictor_variables(predictor$formula[[2]])
  flows <- lapply(variables, flow_expression, predictor$bindings)
  predictor$is_flowing <- !vapply(flows, is.null, TRUE)
  predictor$uses_row_times <- "t" %in% variable_names(variables[!predictor$is_flowing])
  check_row_times(name, predictor, model)

  rows <- complete_rows(predictor, observed)
  is_used <- predictor_rows(predictor, model, observed, needed)[rows]
  if (!any(is_used)) {
    fail("data", "No row of the data depends on {.code {name}}, so it cannot have a predictor.")
  }
  frame <- predictor_frame(predictor, observed, rows)
  terms <- attr(frame, "terms")
  predictor$predvars <- attr(terms, "predvars")
  predictor$levels <- Map(used_levels, Filter(is_text, frame), names(Filter(is_text, frame)), name,
    MoreArgs = list(is_used = is_used)
  )
  design <- model_matrix(predictor, frame)
  if (ncol(design) == 0) {
    fail("argument", "The predictor of {.code {name}} has no coefficient.")
  }
  predictor$contrasts <- attr(design, "contrasts")
  predictor$terms <- paste0(name, ".", colnames(design))
  members <- lapply(attr(design, "assign"), function(term) {
    if (term > 0) which(attr(terms, "factors")[, term] > 0) else integer()
  })
  predictor$flows <- lapply(members, function(at) Reduce(multiplied, unlist(flows[at]), 1))
  is_stored <- vapply(members, function(at) !all(predictor$is_flowing[at]), TRUE)
  predictor$offset <- if (!is.null(attr(terms, "offset"))) design_name(name)
  predictor$stored <- c(design_name(predictor$terms[is_stored]), predictor$offset)

  rows <- rows[is_used]
  offset <- (stats::model.offset(frame) %||% numeric(nrow(frame)))[is_used]
  design <- design[is_used, , drop = FALSE] * flow_values(predictor, name, model, observed, rows)
  check_design(name, predictor, observed, rows, cbind(design, offset))
  parts <- qr(design)
  constant <- zapsmall(unname(qr.coef(parts, cbind(1, offset))), 10)
  predictor$constant <- replace(constant, is.na(constant), 0)
  predictor$root <- unname(qr.R(parts)[, order(parts$pivot), drop = FALSE])
  predictor
}

#' A variable of a predictor as a canonical expression, if it uses `t` and can be one; or `NULL`
#' @param variable Expression.
#' @param bindings Named list.
#' @noRd
flow_expression <- function(variable, bindings) {
  if ("t" %in% variable_names(variable)) {
    if (operator(variable) == "I") variable <- variable[[2]]
    unless_failed(canonical_expression(expand_definitions(variable, Filter(is.atomic, bindings))))
  }
}

#' Refuse a function of `t` that is known only at the rows, where it is needed between them
#' @inheritParams learn_design
#' @inheritParams as_r_formula
#' @noRd
check_row_times <- function(name, predictor, model) {
  elsewhere <- list(dynamics_expressions(model), law_expressions(model$initial))
  if (predictor$uses_row_times && uses_predictor(predictor, elsewhere)) {
    fail("argument", c(
      "The predictor of {.code {name}} has a function of {.code t} that is known only at the rows.",
      i = "The functions in {.code ?sde_model}, such as {.code sin(2 * pi * t)}, flow with time.",
      i = "For any other, use a column of times, which keeps its value from one row to the next."
    ))
  }
}

#' The levels of a factor that occur where its predictor is used
#' @param x Character vector or factor.
#' @param variable,name Strings: the factor and the parameter.
#' @param is_used Logical vector along `x`.
#' @noRd
used_levels <- function(x, variable, name, is_used) {
  levels <- levels(factor(x[is_used]))
  if (length(levels) < 2) {
    fail("data", c(
      "{.var {variable}} has only the level {.val {levels}} wherever {.code {name}} is used.",
      i = "Take it out of the predictor."
    ))
  }
  levels
}

#' The rows that give all of a predictor's columns
#' @inheritParams as_r_formula
#' @inheritParams take_rows
#' @noRd
complete_rows <- function(predictor, observed) {
  which(rowSums(is.na(observed$values[, predictor$columns, drop = FALSE])) == 0)
}

#' For each row, does the model use a predictor there?
#' @inheritParams as_r_formula
#' @inheritParams expand_predictors
#' @noRd
predictor_rows <- function(predictor, model, observed, needed) {
  uses <- function(expressions) uses_predictor(predictor, expressions)
  moment <- number_moments(observed)
  has_next <- !moment %in% moment[!duplicated(observed$series, fromLast = TRUE)]
  in_laws <- vapply(model$observations, function(law) uses(law$arguments), TRUE)
  in_events <- vapply(model$events, uses, TRUE)
  has_event <- FALSE
  if (any(in_events)) has_event <- rowSums(observed$events[, in_events, drop = FALSE]) > 0
  rowSums(needed[, in_laws, drop = FALSE]) > 0 |
    has_next & (uses(dynamics_expressions(model)) | has_event) |
    !duplicated(observed$series) & uses(start_expressions(model))
}

#' The model frame of a predictor on some rows, with 1 for each variable that flows
#' @inheritParams complete_rows
#' @inheritParams take_rows
#' @noRd
predictor_frame <- function(predictor, observed, rows) {
  terms <- stats::terms(as_r_formula(predictor))
  attr(terms, "predvars") <- predictor$predvars
  table <- lapply(rlang::set_names(predictor$columns), function(column) {
    as_given(observed, column, observed$values[rows, column])
  })
  table <- list2DF(c(table, list(t = observed$time[rows])))
  # A value outside a function's domain is reported with its row, if it is ever needed.
  frame <- in_predictor(
    predictor$formula[[2]],
    suppressWarnings(stats::model.frame(terms, table, na.action = stats::na.pass))
  )
  if (nrow(frame) != length(rows)) {
    fail("data", "{.code {names(frame)[1]}} in {.arg covariates} is not a column of the data.")
  }
  frame[predictor$is_flowing] <- 1
  frame
}

#' A predictor's model matrix, which is `NA` on a row with a level that it does not know
#' @inheritParams as_r_formula
#' @param frame Data frame from `predictor_frame()`.
#' @noRd
model_matrix <- function(predictor, frame) {
  for (variable in names(predictor$levels)) {
    if (!identical(levels(frame[[variable]]), predictor$levels[[variable]])) {
      frame[[variable]] <- factor(frame[[variable]], predictor$levels[[variable]])
    }
  }
  in_predictor(
    predictor$formula[[2]], stats::model.matrix(attr(frame, "terms"), frame, predictor$contrasts)
  )
}

#' The flows of a predictor on some rows, as a matrix
#'
#' The dynamics see them all along a gap. So they are read at a place in each gap that never
#' repeats, or a season would vanish from yearly rows.
#'
#' @inheritParams check_row_times
#' @inheritParams take_rows
#' @noRd
flow_values <- function(predictor, name, model, observed, rows) {
  time <- observed$time[rows]
  if (name %in% variable_names(dynamics_expressions(model))) {
    gaps <- ifelse(duplicated(observed$series, fromLast = TRUE), c(diff(observed$time), 0), 0)
    time <- time + gaps[rows] * (rows * (sqrt(5) - 1) / 2) %% 1
  }
  model$drift <- predictor$flows
  evaluate <- row_evaluator(with_label_tests(model, observed), NULL, rows, time)
  matrix(unlist(lapply(predictor$flows, evaluate)), length(rows))
}

#' Refuse a row of a model matrix that is not finite
#' @inheritParams flow_values
#' @param design Numeric matrix along `rows`.
#' @noRd
check_design <- function(name, predictor, observed, rows, design) {
  row <- rows[rowSums(!is.finite(design)) > 0][1]
  if (is.na(row)) {
    return(invisible())
  }
  known <- complete_rows(predictor, observed)
  frame <- predictor_frame(predictor, observed, known)[known == row, , drop = FALSE]
  for (variable in names(predictor$levels)) {
    level <- as.character(frame[[variable]])
    if (!level %in% c(predictor$levels[[variable]], NA)) {
      fail("data", c(
        "{.var {variable}} is {.val {shorten(level)}} at {describe_row(observed, row)}, a level that
         the fit has not seen.",
        i = "{.code {name}} is known for {.val {shorten(predictor$levels[[variable]])}}."
      ))
    }
  }
  undefined <- names(Filter(function(x) anyNA(x) || any(is.infinite(x)), frame))
  if (length(undefined) == 0) undefined <- expression_text(predictor$formula[[2]], 60)
  fail("data", c(
    "{.code {undefined[1]}} has no finite value at {describe_row(observed, row)}.",
    i = "The predictor of {.code {name}} needs one there."
  ))
}

#' The data with a predictor's stored columns, on every row that gives what they need
#' @inheritParams complete_rows
#' @noRd
with_design <- function(observed, predictor) {
  stored <- predictor$stored
  if (!all(stored %in% colnames(observed$values))) observed <- set_columns(observed, stored, NA)
  rows <- complete_rows(predictor, observed)
  is_known <- rowSums(is.na(observed$values[rows, stored, drop = FALSE])) == 0
  if (all(is_known)) {
    return(observed)
  }
  times <- if (predictor$uses_row_times) observed$time[rows] else 0
  inputs <- cbind(observed$values[rows, predictor$columns, drop = FALSE], times)
  keys <- do.call(paste, lapply(seq_len(ncol(inputs)), function(j) sprintf("%a", inputs[, j])))
  known <- rows[is_known]
  donor <- known[match(keys, keys[is_known])]
  observed$values[rows, stored] <- observed$values[donor, stored]
  if (anyNA(donor)) {
    rows <- c(known, rows[is.na(donor)])
    frame <- predictor_frame(predictor, observed, rows)
    is_stored <- design_name(predictor$terms) %in% stored
    design <- model_matrix(predictor, frame)[, is_stored, drop = FALSE]
    design <- unname(cbind(design, stats::model.offset(frame)))
    before <- unname(observed$values[known, stored, drop = FALSE])
    if (!isTRUE(all.equal(design[seq_along(known), , drop = FALSE], before))) {
      fail("data", c(
        "New rows change {.code {expression_text(predictor$formula[[2]], 60)}} on the fitted ones.",
        i = "A term such as {.code x - mean(x)} depends on all rows. Use {.fn scale}, or make it a
             column of the data."
      ))
    }
    observed$values[rows, stored] <- replace(design, !is.finite(design), NA)
  }
  observed
}

#' The data with every column that the model derives from them
#' @inheritParams check_support
#' @noRd
with_derived_columns <- function(model, observed) {
  Reduce(with_design, model$predictors, with_label_tests(model, observed))
}

derived_columns <- function(model) {
  stored <- unlist(lapply(model$predictors, `[[`, "stored"), use.names = FALSE)
  c(label_tests(model)$variable, stored)
}

#' Check that each predictor has a value wherever the model uses it
#' @inheritParams expand_predictors
#' @noRd
check_predictors <- function(model, observed, needed) {
  for (name in names(model$predictors)) {
    predictor <- model$predictors[[name]]
    is_used <- predictor_rows(predictor, model, observed, needed)
    require_covariates(observed, predictor$columns, is_used, paste0("`", name, "` needs"))
    design <- observed$values[is_used, predictor$stored, drop = FALSE]
    check_design(name, predictor, observed, which(is_used), design)
  }
}

#' Refuse a free coefficient, with no prior, whose column the others' columns make up
#' @inheritParams free_terms
#' @noRd
check_aliasing <- function(problem) {
  estimated <- setdiff(free_terms(problem), names(problem$prior$laws))
  for (predictor in problem$model$predictors) {
    is_estimated <- predictor$terms %in% estimated
    parts <- qr(predictor$root[, is_estimated, drop = FALSE])
    aliased <- predictor$terms[is_estimated][parts$pivot[seq_along(parts$pivot) > parts$rank]]
    if (length(aliased) > 0) {
      fail("identifiability", c(
        "{.code {aliased}} {?is/are} aliased: on the rows that count, {?its/each} column of
         the model matrix is zero, or a combination of the others.",
        i = "Drop a term from {.arg covariates}, or hold {cli::qty(aliased)}{?it/them} at 0 with
             {.arg fixed}."
      ), terms = aliased)
    }
  }
}
