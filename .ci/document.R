# Regenerates the Rcpp glue, NAMESPACE and man/.

# The help needs no compiled code, so the warning that there is none is dropped.
load_r_code <- function(path) {
  suppressWarnings(pkgload::load_all(path, compile = FALSE, helpers = FALSE, quiet = TRUE))$env
}

# The help calls these three, so that a limit or a setting is typed only in the code.
figure <- function(x) {
  format(x, big.mark = ",", scientific = FALSE, trim = TRUE, drop0trailing = TRUE)
}

core_limit <- function(name) {
  line <- grep(paste(name, "="), readLines("src/model/limits.h"), value = TRUE)
  as.numeric(sub(".*= ([0-9]+);.*", "\\1", line))
}

paper_table <- function(examples) {
  row <- function(cells) paste("|", paste(cells, collapse = " | "), "|")
  settings <- lapply(names(examples$kangaroo), function(name) {
    c(sprintf("`%s`", name), vapply(examples, FUN.VALUE = "", function(example) {
      value <- example[[name]]
      if (is.list(value)) value <- paste(names(value), value)
      if (is.null(value)) value <- "none"
      shown <- figure(value)
      if (name == "step") toString(shown) else paste(unique(shown), collapse = " to ")
    }))
  })
  header <- c("`example`", sprintf('`"%s"`', names(examples)))
  paste(lapply(c(list(header, rep("---", length(header))), settings), row), collapse = "\n")
}

Rcpp::compileAttributes()
roxygen2::roxygenise(load_code = load_r_code)
