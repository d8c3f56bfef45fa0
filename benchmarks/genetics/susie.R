# Credible sets and seconds for each trait in a folder that fine_mapping.py has filled.
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) as.matrix(read.table(file.path(arguments[1], name)))
X <- read("X.txt") + 0
Y <- read("Y.txt")
if (arguments[2] == "panel") ld <- read("ld.txt")
dimnames(X) <- NULL
for (trait in seq_len(ncol(Y))) {
  started <- proc.time()[["elapsed"]]
  fit <- suppressWarnings(suppressMessages(
    if (arguments[2] == "panel") {
      susieR::susie_rss(Y[, trait], unname(ld), n = as.integer(arguments[3]))
    } else {
      susieR::susie(X, Y[, trait])
    }
  ))
  sets <- vapply(fit$sets$cs, function(set) paste(set - 1, collapse = ","), "")
  cat(proc.time()[["elapsed"]] - started, sets, "\n")
}
