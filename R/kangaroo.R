#' Red kangaroos in Kinchega National Park
#'
#' Double aerial counts of red kangaroos in Kinchega National Park, New South Wales, from 1973 to
#' 1984. Each of the 41 surveys gives two counts, and the surveys are unevenly spaced.
#'
#' @format A data frame with 41 rows and 3 columns:
#' \describe{
#'   \item{time}{The date of the survey, as a decimal year.}
#'   \item{count1, count2}{The two counts.}
#' }
#' @source Bayliss, in Caughley, Shepherd and Short (1987), *Kangaroos: their ecology and management
#'   in the sheep rangelands of Australia*. Analysed by Knape and de Valpine (2012), *Ecology* 93.
#'   The figures come from a later public transcription and have not been checked against the book.
#' @examples
#' head(kangaroo)
#' matplot(kangaroo$time, kangaroo[c("count1", "count2")], pch = 1, xlab = "Year", ylab = "Count")
"kangaroo"
