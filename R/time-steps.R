# Terms of the dynamics that step with time, such as `t < 1990` and `floor(t / 24)`. The gaps are
# cut where they jump, so each is constant over a gap, and is read at the gap's middle.

midpoint_variable <- "[midpoint]"

#' An expression with its steps in time read at the middle of the gap
#' @inheritParams expression_levels
#' @return A list of the `expression`, and its `steps`, inner ones first. Each has a `level` that
#'   is linear in `t`, and jumps where that is 0 or, if it `is_floor`, any whole number.
#' @noRd
hold_steps <- function(expression) {
  if (!"t" %in% variable_names(expression)) {
    return(list(expression = expression))
  }
  fold_expression(expression, function(node, parts) {
    if (!is.call(node)) {
      return(list(expression = node))
    }
    node <- as.call(c(node[[1]], lapply(parts, `[[`, "expression")))
    steps <- unlist(lapply(parts, `[[`, "steps"), recursive = FALSE)
    is_floor <- operator(node) == "floor"
    if (is_floor || operator(node) %in% comparisons) {
      level <- if (is_floor) node[[2]] else call("-", node[[2]], node[[3]])
      if (degree_in(level, "t") == 1) {
        steps <- c(steps, list(list(level = level, is_floor = is_floor)))
        node <- expand_definitions(node, list(t = as.symbol(midpoint_variable)))
      }
    }
    list(expression = node, steps = steps)
  })
}

#' The distinct steps in time of a model's dynamics
#' @inheritParams model_columns
#' @noRd
time_steps <- function(model) {
  held <- lapply(dynamics_expressions(model), hold_steps)
  unique(unlist(lapply(held, `[[`, "steps"), recursive = FALSE, use.names = FALSE))
}

#' Refuse dynamics that round a function of time whose jumps cannot be found
#' @inheritParams model_columns
#' @noRd
check_time_steps <- function(model) {
  for (expression in dynamics_expressions(model)) {
    if (!all(c("t", "floor") %in% all.names(expression))) next
    for (node in expression_nodes(hold_steps(expression)$expression)) {
      if (operator(node) == "floor" && "t" %in% variable_names(node)) {
        fail("model", c(
          "The dynamics round {.code {expression_text(node[[2]], 60)}}, which is not linear in
           {.code t}.",
          i = "{.fn floor} and {.code %%} can take a term such as {.code (t - 6) / 24}."
        ))
      }
    }
  }
}

#' For each row, the times within the gap before it at which some steps jump
#' @param steps List from `time_steps()`.
#' @inheritParams take_rows
#' @return A list of sorted numeric vectors, which is empty if there are no steps.
#' @noRd
find_breaks <- function(steps, observed) {
  if (length(steps) == 0) {
    return(list())
  }
  rows <- seq_along(observed$time)
  starts <- previous_times(observed)
  # A jump that only rounding tells from a row, or from another jump, is at that time.
  margin <- 1e-7 * (observed$time - starts) + 8 * .Machine$double.eps * abs(observed$time)
  held_rows <- rows - duplicated(observed$series)
  row <- rows
  from <- starts
  for (step in steps) {
    to <- ifelse(duplicated(row, fromLast = TRUE), c(from[-1], NA), observed$time[row])
    middle <- stats::setNames(list((from + to) / 2), midpoint_variable)
    level <- function(time) row_evaluator(observed, middle, held_rows[row], time)(step$level)
    jumps <- level_crossings(level(from), level(to), step$is_floor)
    part <- jumps$part
    time <- from[part] + jumps$share * (to - from)[part]
    is_inside <- pmin(time - from[part], to[part] - time) > margin[row[part]]
    row <- c(row, row[part[is_inside]])
    from <- c(from, time[is_inside])
    sorted <- order(row, from)
    row <- row[sorted]
    from <- from[sorted]
  }
  is_break <- duplicated(row)
  unname(split(from[is_break], factor(row[is_break], rows)))
}

#' Where some straight lines cross zero, or any whole number
#' @param first,last Numeric vectors: the ends of each line.
#' @param is_floor Flag: any whole number?
#' @return A list of each crossing's line, its `part`, and how far along it is, its `share`.
#' @noRd
level_crossings <- function(first, last, is_floor) {
  lowest <- if (is_floor) floor(pmin(first, last)) + 1 else numeric(length(first))
  counts <- if (is_floor) ceiling(pmax(first, last)) - lowest else first * last < 0
  counts <- ifelse(is.finite(counts + first + last), pmax(counts, 0), 0)
  if (sum(counts) > limits$rows) {
    fail("limit", c(
      "The dynamics jump with time over {format(limits$rows, big.mark = ',', scientific = FALSE)}
       times.",
      i = "Check that each period is in the unit of {.code t}."
    ))
  }
  part <- rep(seq_along(counts), counts)
  crossed <- lowest[part] + sequence(counts) - 1
  list(part = part, share = (crossed - first[part]) / (last - first)[part])
}
