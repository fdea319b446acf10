library(testthat)
library(sdebridge)

test_check("sdebridge")
