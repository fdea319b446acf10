# Time and memory, as a process sees its own.

# Processor time includes that of the programs which `code` runs, such as compilers.
timed <- function(code) {
  times <- system.time(value <- code)
  processor <- sum(times[c("user.self", "sys.self", "user.child", "sys.child")], na.rm = TRUE)
  list(value = value, seconds = processor, wall_seconds = times[["elapsed"]])
}

# The peak resident size of this process, R itself included and compilers not. Linux only.
peak_megabytes <- function() {
  if (!file.exists("/proc/self/status")) {
    return(NA_real_)
  }
  line <- grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("\\D", "", line)) * 1024 / 1e6
}
