# Options for knitting, and a page that loads nothing from the web, as markdown's own would.
set_up_vignette <- function() {
  knitr::opts_chunk$set(comment = "#>", collapse = TRUE, fig.width = 7, fig.height = 3.4, dpi = 90)
  ggplot2::theme_set(ggplot2::theme_bw())
  options(markdown.html.template = paste(
    "<!DOCTYPE html>", "<html lang=\"en\">", "<head>", "<meta charset=\"utf-8\">",
    "<title>$title$</title>", "<style>$css$</style>", "</head>",
    "<body>", "<h1>$title$</h1>", "$body$", "</body>", "</html>",
    sep = "\n"
  ))
}
