# Regenerates the Rcpp glue, NAMESPACE and man/.

# The help needs no compiled code, so the warning that there is none is dropped.
load_r_code <- function(path) {
  suppressWarnings(pkgload::load_all(path, compile = FALSE, helpers = FALSE, quiet = TRUE))$env
}

Rcpp::compileAttributes()
roxygen2::roxygenise(load_code = load_r_code)
