# The paper's comparison of its bridge with the Girsanov estimator.

# The replicates of sde_score() or ubmsa(), as a row each. sde_score() returns only their mean.
replicate_matrix <- function(case, report, control, seed) {
  at <- case$comparison
  inner <- asNamespace("sdebridge")
  problem <- inner$pose_problem(case$model, case$data, at$point, at$fixed, "time", NULL, NULL, NULL)
  request <- list(problem = problem, control = control, tolerance = 0.05, seed = seed)
  core <- inner$compile_problem(problem, control)
  start <- if (report == "score") inner$start_score_run else inner$start_run
  run <- inner$finish_run(start(request, core, 1L), core, 1L)
  t(inner$replicate_table(run, inner$combine_run(run))$values)
}

# What the estimator aims at: its two steps on the log scale, taken with the true score.
two_true_steps <- function(case) {
  at <- case$comparison
  step <- sdebridge::paper_control("comparison")$step
  first <- at$point * exp(step * at$point * at$score)
  score <- case$run(sdebridge::sde_score, first, fixed = at$fixed, threads = 1, seed = 1)
  first * exp(step / 2 * first * score$estimate)
}

# The errors of the score and of the estimator, by both methods.
comparison_errors <- function(case, samples) {
  truth <- list(score = case$comparison$score, estimate = two_true_steps(case))
  examples <- c(Bridge = "comparison", Girsanov = "girsanov")
  measure <- function(report, method, seed) {
    control <- sdebridge::paper_control(examples[[method]], replicates = samples)
    errors <- t(replicate_matrix(case, report, control, seed)) - truth[[report]]
    data.frame(report, method, term = names(truth[[report]]), error = signif(c(errors), 3))
  }
  grid <- expand.grid(report = names(truth), method = names(examples), stringsAsFactors = FALSE)
  tables <- Map(measure, grid$report, grid$method, seq_len(nrow(grid)), USE.NAMES = FALSE)
  list(table = do.call(rbind, tables), samples = samples)
}
