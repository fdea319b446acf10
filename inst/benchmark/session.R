# What the benchmarks need to start: their command line, their packages, and a record of the
# machine.

read_command_line <- function(folder) {
  arguments <- commandArgs(trailingOnly = TRUE)
  output <- setdiff(arguments, "--quick")
  if (length(output) > 1 || any(startsWith(output, "-"))) {
    stop("The arguments are an output folder and --quick, both optional.", call. = FALSE)
  }
  quick <- "--quick" %in% arguments
  if (length(output) == 0) {
    # A trial must not overwrite real results.
    output <- if (quick) tempfile("benchmark", dirname(tempdir())) else file.path(folder, "results")
  }
  dir.create(output, showWarnings = FALSE, recursive = TRUE)
  if (!dir.exists(output) || file.access(output, 2) != 0) {
    stop("Cannot write to the folder ", output, ".", call. = FALSE)
  }
  list(output = output, quick = quick)
}

require_packages <- function(packages) {
  absent <- packages[!nzchar(vapply(packages, function(name) system.file(package = name), ""))]
  if (length(absent) > 0) {
    stop("This benchmark needs packages that are not installed: ", toString(absent), call. = FALSE)
  }
}

describe_machine <- function(packages) {
  lines <- if (file.exists("/proc/cpuinfo")) readLines("/proc/cpuinfo")
  models <- sub(".*: ", "", grep("^model name", lines, value = TRUE))
  flags <- system2(file.path(R.home("bin"), "R"), c("CMD", "config", "CXXFLAGS"), stdout = TRUE)
  versions <- vapply(packages, function(name) format(packageVersion(name)), "")
  sprintf(
    "%s, %d cores, %s kernels; R %s, compiling with %s; %s",
    c(models, Sys.info()[["machine"]])[1], parallelly::availableCores(),
    sdebridge:::core_kernels()[1], getRversion(),
    paste(grep("^-(O|march)", strsplit(flags, " ")[[1]], value = TRUE), collapse = " "),
    toString(paste(packages, versions))
  )
}

save_table <- function(table, output, name) {
  is_real <- vapply(table, is.double, TRUE)
  table[is_real] <- lapply(table[is_real], signif, 4)
  write.csv(table, file.path(output, name), row.names = FALSE)
  print(table, row.names = FALSE, digits = 3, width = 200)
  message("Saved in ", file.path(output, name))
}
