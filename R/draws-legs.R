# A state that is conditioned only on the past is drawn by filtering up to the latest observation,
# its origin, and simulating on from there. So the filter never sees the times that were asked for,
# which could leave it a tiny gap before a precise observation.

#' Number the instants of sorted rows, taking times that differ only by rounding for one
#'
#' The margin is wider than the core's, so rows that share a node always share an instant.
#'
#' @inheritParams take_rows
#' @noRd
number_instants <- function(observed) {
  data <- take_rows(observed, which(!is.na(observed$row)))
  before <- previous_times(data)
  gaps <- sort((data$time - before)[data$time > before])
  margin <- 2e-8 * c(gaps, 1)[(3 * length(gaps)) %/% 4 + 1]
  cumsum(c(TRUE, diff(observed$series) != 0 | diff(observed$time) > margin))
}

#' For each row, the time of the row before it, or else the start of its series
#' @inheritParams take_rows
#' @noRd
previous_times <- function(observed) {
  is_first <- !duplicated(observed$series)
  replace(c(NA, utils::head(observed$time, -1)), is_first, observed$t0[observed$series[is_first]])
}

#' Which rows have a response?
#' @inheritParams take_rows
#' @noRd
has_response <- function(observed) {
  rowSums(!is.na(observed$values[, observed$responses, drop = FALSE])) > 0
}

#' For each of some rows, the latest row of its series that has a response
#' @inheritParams take_rows
#' @param is_strict Flag: must it be at an earlier instant?
#' @return An integer vector, with `NA` where there is no such row.
#' @noRd
find_origins <- function(observed, rows, is_strict) {
  instant <- number_instants(observed)
  seen <- which(has_response(observed))
  origin <- c(NA, seen)[findInterval(instant[rows] - is_strict, instant[seen]) + 1]
  replace(origin, which(observed$series[origin] != observed$series[rows]), NA)
}

#' For each of some rows, the last row of its series that has a response, or 0
#' @inheritParams take_rows
#' @noRd
last_responses <- function(observed, rows) {
  seen <- which(has_response(observed))
  replace(integer(length(observed$t0)), observed$series[seen], seen)[observed$series[rows]]
}

#' Make a series of its own of each stretch from an origin to the last row that needs it
#'
#' @inheritParams take_rows
#' @param origins Integer vector along `rows`, from `find_origins()`.
#' @return `observed` with a series for each leg, and with `origin` (for each leg, a row, or `NA`
#'   for the initial law), `parent` (each leg's series) and `requested` (where `rows` now are).
#' @noRd
cut_into_legs <- function(observed, rows, origins) {
  series <- observed$series[rows]
  key <- ifelse(is.na(origins), -series, origins)
  leg <- match(key, unique(key))
  opens <- !duplicated(leg)
  first <- ifelse(is.na(origins), match(series, observed$series), origins)[opens]
  ends <- pmax(rows, first[leg])
  lengths <- ends[!duplicated(leg, fromLast = TRUE)] - first + 1L

  legs <- take_rows(observed, sequence(lengths, first))
  legs$series <- rep(seq_along(first), lengths)
  legs$origin <- origins[opens]
  legs$parent <- series[opens]
  legs$series_labels <- observed$series_labels[legs$parent]
  legs$t0 <- ifelse(is.na(legs$origin), observed$t0[legs$parent], observed$time[first])
  legs$requested <- (cumsum(lengths) - lengths)[leg] + ends - first[leg] + 1L
  legs
}
