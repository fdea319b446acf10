# The sizes past which input is refused, before anything is allocated. See ?sdebridge-limits.
limits <- list(
  states = 12L,
  noises = 64L,
  parameters = 100L,
  columns = 200L,
  formula_size = 5000L,
  formula_depth = 200L,
  rows = 1e6,
  level = 16L,
  particles = 1e5,
  iterations = 1e8,
  replicates = 1e7
)
