# Seconds and credible sets for each trait in a file of doubles. Each record has four counts: of
# markers, people, traits and the panel. For "own" then come X by column and each y; and for
# "panel", the LD and each z.
arguments <- commandArgs(trailingOnly = TRUE)
own <- arguments[2] == "own"
input <- file(arguments[1], "rb")
while (length(counts <- readBin(input, "double", 4))) {
  rows <- if (own) counts[2] else counts[1]
  given <- matrix(readBin(input, "double", rows * counts[1]), rows)
  for (trait in seq_len(counts[3])) {
    values <- readBin(input, "double", rows)
    started <- proc.time()
    fit <- suppressWarnings(suppressMessages(
      if (own) {
        susieR::susie(given, values)
      } else {
        susieR::susie_rss(values, given, n = counts[2], R_finite = counts[4], R_mismatch = "eb")
      }
    ))
    sets <- vapply(fit$sets$cs, function(set) paste(set - 1, collapse = ","), "")
    cat(sum((proc.time() - started)[1:2]), sets, "\n")
  }
}
