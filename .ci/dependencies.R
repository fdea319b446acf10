# Installs the R packages that are missing or too old.
#
#   Rscript .ci/dependencies.R [--list] NAME...
#
# Each NAME is a package, or the field Imports, LinkingTo or Suggests of DESCRIPTION. --list prints
# what is missing and installs nothing.

# The least version of each package, named by package.
requirements <- function(names) {
  fields <- intersect(names, c("Imports", "LinkingTo", "Suggests"))
  description <- read.dcf("DESCRIPTION")[1, ]
  listed <- unlist(strsplit(description[names(description) %in% fields], ","))
  entries <- trimws(c(listed, setdiff(names, fields)))
  versions <- ifelse(grepl(">=", entries), sub(".*>=\\s*([0-9.-]+).*", "\\1", entries), "0.0")
  stats::setNames(versions, sub("[[:space:](].*", "", entries))
}

unmet <- function(required) {
  is_met <- function(package, version) {
    nzchar(system.file(package = package)) && utils::packageVersion(package) >= version
  }
  unique(names(required)[!mapply(is_met, names(required), required)])
}

# R puts the personal library first in every later session, once its folder exists.
ensure_writable_library <- function() {
  if (file.access(.libPaths()[1], mode = 2) != 0) {
    personal <- strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1]
    dir.create(personal, recursive = TRUE, showWarnings = FALSE)
    if (file.access(personal, mode = 2) != 0) {
      stop("No R library is writable. Set R_LIBS_USER to a folder of yours.", call. = FALSE)
    }
    .libPaths(c(personal, .libPaths()))
  }
}

ensure_repository <- function() {
  repositories <- getOption("repos")
  if (length(repositories) == 0 || "@CRAN@" %in% repositories) {
    utils::chooseCRANmirror(ind = 1, local.only = TRUE)
  }
}

install <- function(required) {
  ensure_writable_library()
  if (length(unmet(required)) > 0) {
    ensure_repository()
    utils::install.packages(unmet(required), Ncpus = max(1, parallel::detectCores(), na.rm = TRUE))
  }
  if (length(unmet(required)) > 0) {
    stop("Could not install ", toString(unmet(required)), ". See above for why.", call. = FALSE)
  }
}

arguments <- commandArgs(trailingOnly = TRUE)
required <- requirements(setdiff(arguments, "--list"))
if ("--list" %in% arguments) writeLines(unmet(required)) else install(required)
