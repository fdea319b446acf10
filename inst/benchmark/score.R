# Reduce the fits to a row per case, method and setting.
#
#   setting          sdebridge's tolerance, mif2's particles by iterations, or TMB's steps per gap
#   fits             seeds, or for TMB repeats
#   seconds          mean processor time of a fit
#   compile_seconds  processor time to make the model ready, once; for sdebridge, to define it
#   peak_mb          peak resident memory of the R process that fitted it
#   rmse             root mean square error over the fits, in exact standard errors, of the
#                    parameter for which it is largest
#   worst_term       that parameter

score_fits <- function(fits, exact) {
  errors <- (t(fits[exact$term]) - exact$estimate) / exact$std.error
  stopifnot("A fit gave no estimate." = all(is.finite(errors)))
  rmse <- sqrt(rowMeans(errors^2))
  data.frame(
    fits[1, c("case", "method", "setting")],
    fits = nrow(fits), seconds = mean(fits$seconds), compile_seconds = mean(fits$compile_seconds),
    peak_mb = max(fits$peak_mb), rmse = max(rmse), worst_term = exact$term[which.max(rmse)]
  )
}

score_methods <- function(results, exact) {
  by_case <- split(results, vapply(results, function(rows) rows$case[1], ""))
  scores <- lapply(names(by_case), function(case) {
    fits <- do.call(rbind, by_case[[case]])
    groups <- split(fits, fits[c("method", "setting")], drop = TRUE)
    do.call(rbind, lapply(groups, score_fits, exact[exact$case == case, ]))
  })
  scores <- do.call(rbind, scores)
  scores[order(scores$case, match(scores$method, c("sdebridge", "pomp", "TMB")), scores$seconds), ]
}
