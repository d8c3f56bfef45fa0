# Time an R peer. The arguments and files are as for run_peer.py.
args <- commandArgs(trailingOnly = TRUE)
peer <- args[1]
folder <- args[2]
n <- as.integer(args[3])
p <- as.integer(args[4])
prior <- as.numeric(args[5])
runs <- matrix(as.numeric(args[-(1:5)]), nrow = 2)
X <- matrix(readBin(file.path(folder, "X.bin"), "double", n * p), n, p)
y <- readBin(file.path(folder, "y.bin"), "double", n)
suppressMessages(library(sub("-.*", "", peer), character.only = TRUE))

# `prior` is the inclusion probability, or for pqrBayes b of a Beta(1, b) prior on it.
sample_pips <- function(iterations) {
  if (peer == "BAS-exact") {
    bas.lm(y ~ X, prior = "g-prior", alpha = n, modelprior = Bernoulli(prior), n.models = iterations,
           method = "deterministic", force.heredity = FALSE)$probne0[-1]
  } else if (startsWith(peer, "BAS")) {
    fit <- bas.lm(y ~ X, prior = if (peer == "BAS") "g-prior" else "JZS",
                  alpha = if (peer == "BAS") n else 1, modelprior = Bernoulli(prior),
                  method = "MCMC", MCMC.iterations = iterations, n.models = iterations + 1,
                  burnin.iterations = 1, renormalize = FALSE, force.heredity = FALSE)
    fit$probne0.MCMC[-1]
  } else if (peer == "scaleBVS") {
    samplingBVS(y, X, c = n, h = prior, n_iter = iterations, burn_in = iterations %/% 10,
                k_weight = 5)$PIP
  } else {
    fit <- pqrBayes(X, y, model = "linear", prior = "SS", iterations = iterations,
                    burn.in = iterations %/% 10, hyper = list(a0 = 1, b0 = prior))
    colMeans(fit$coefficients$GS.beta != 0)
  }
}

out <- file(file.path(folder, "runs.bin"), "wb")
for (run in seq_len(ncol(runs))) {
  set.seed(runs[2, run])
  seconds <- system.time(pip <- sample_pips(runs[1, run]))[["elapsed"]]
  writeBin(as.double(c(seconds, pip)), out)
}
close(out)
