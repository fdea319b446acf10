# Lints all R code, with the settings in .lintr.

# lintr looks names up in the loaded package and its test helpers. It needs no compiled code.
suppressWarnings(pkgload::load_all(compile = FALSE, quiet = TRUE))

folders <- c("R", "data", "tests", "inst", "vignettes", ".ci")
files <- list.files(folders, pattern = "[.](R|Rmd)$", recursive = TRUE, full.names = TRUE)
lints <- lapply(setdiff(files, "R/RcppExports.R"), lintr::lint)
invisible(lapply(Filter(length, lints), print))
cat(sprintf("%d lints in %d files\n", sum(lengths(lints)), length(lints)))
quit(status = as.integer(any(lengths(lints) > 0)))
