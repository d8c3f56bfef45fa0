"""Record what R's `model.matrix` spans for many formulas.

Run `python -m tests.formulas.write_spans`, with Rscript on the path.
"""

import re
import subprocess
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from .tables import DATA

FILE = Path(__file__).with_name("spans.tsv")
PROBES = np.random.default_rng(1).normal(size=(len(DATA), 2))

SHAPES = """
x; a; p; o; u; C(i); x + z; a + b; a + x; a * b; a:b; a * x; a:x; x * z; x:z; a / b; a / x;
b %in% a; a + x %in% a; a / b / c; a / (x + z); (a + b) / c; a * b * c; a:b:c; (a + b + c)^2;
(a + b + x)^3; (x + z + t)^2; a * b * x; a * x * z; a * b - a; a * b * c - a:b:c; a + a:b; b + a:b;
x + a:x; a + a:x; a:b + x; a:b:x; a:x + b:x; a:x + a:z; a:b + a:c; a:b + b:c + a:c; a + b:c;
a * (b + x); (a + b):(c + x); a * b + a:b:x; x + a:b:x; x:z + x:a; a:b + a:b:c; a + a:b:c;
a:x + a:b; a:z + b:x:z; p * q; p:q; p * x; p:x; p * a; I(x > 0) * b; I(p & q) + x; I(p | !q):x;
I(p + q) * a; I(p - q); x:I(p * q); I(p & x > 0); o * x; o * b; I(o > 'low') * x; u * a; C(i) * b;
C(i):x; C(i > 2) + a; C(a, levels=c('r', 'p', 'q')) * x; C(a, contr.sum) * b;
C(a, contr.helmert) * x; C(a, contr.poly) * C(b, contr.sum); C(a, contr.SAS) * C(b, contr.SAS);
C(a, contr.treatment) * x; C(a, contr.treatment):x + C(b, contr.sum):x;
C(a, contr.treatment) / C(b, contr.treatment); poly(x, 3); poly(x, 2) * a; poly(x, 2):a;
poly(x, 2) * poly(z, 2); poly(x, 3, raw=TRUE); poly(big, 2, raw=TRUE) + b; x + poly(x, 2);
x + I(x^2) + I(x^3); I(x * z) + I(x / t); log(t) * a; log(t, 2) + sqrt(t) + exp(x); abs(x):b;
sin(pi * t) + cos(pi * t); scale(x) * scale(z); scale(x):a; scale(t, center=FALSE):x; bs(x, df=5);
bs(x, df=4) * b; bs(x, df=4):b; bs(t, knots=c(3, 2), degree=2); bs(x, df=3, degree=1) + a;
bs(x, df=5, include_intercept=TRUE) * b; bs(x, df=4) + bs(z, df=4); cr(x, df=4); cr(x, df=4) * a;
cr(x, df=3):b; cr(t, knots=c(2, 3)) + z; cr(x, df=3) * z; cr(x, df=3) * cr(z, df=3);
b + cr(x, df=3):b; a + x + offset(log(t)); x + x^2; a * t^2; x + I(x^2); a * I(t^2);
x + x:z + x:a; a + a:x + a:b
"""
FORMULAS = [shape.strip() + ending for shape, ending in product(SHAPES.split(";"), ("", " - 1"))]
_IN_R = {
    r"\bC\((i[^,()]*)\)": r"factor(\1)",
    r"\bC\(a, levels": "factor(a, levels",
    r"\bcr\((\w),": r"ns(\1, intercept=TRUE,",
    "include_intercept": "intercept",
}
_SCRIPT = """
library(splines)
d <- read.csv("table.csv", stringsAsFactors = TRUE)
d$p <- d$p == "True"; d$q <- d$q == "True"
d$o <- ordered(d$o, c("low", "mid", "high")); d$u <- factor(d$u, c("e", "f", "g"))
probes <- as.matrix(read.table("probes.txt"))
for (text in readLines("formulas.txt")) {
  X <- model.matrix(as.formula(paste("y ~", text)), d)
  size <- sqrt(colSums(X^2))
  s <- svd(scale(X[, size > 0, drop = FALSE], FALSE, size[size > 0]))
  U <- s$u[, s$d > 1e-9, drop = FALSE]
  cat(ncol(U), sprintf("%.9f", colSums(crossprod(U, probes)^2)), sep = "\t"); cat("\n")
}
"""


def in_r(formula):
    for ours, theirs in _IN_R.items():
        formula = re.sub(ours, theirs, formula)
    return formula


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        DATA.to_csv(folder / "table.csv", index=False)
        np.savetxt(folder / "probes.txt", PROBES)
        (folder / "formulas.txt").write_text("".join(f"{in_r(each)}\n" for each in FORMULAS))
        (folder / "spans.R").write_text(_SCRIPT)
        facts = subprocess.check_output(["Rscript", "spans.R"], cwd=folder, text=True).splitlines()
    rows = zip(FORMULAS, facts, strict=True)
    FILE.write_text("".join(f"{formula}\t{own}\n" for formula, own in rows))


if __name__ == "__main__":
    main()
