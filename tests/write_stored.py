"""Write a fit of each kind in the present format, with its answers, unless that has been done."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import fastoda
from fastoda.results import gram_source
from fastoda.storage.archive import FORMAT
from tests.fits import CASES, answers
from tests.genetics.plink_files import genetic_cases
from tests.harness import quietly

STORED = Path(__file__).parent / "stored"

if __name__ == "__main__":
    gram_source._SAVED_BYTES = 2**12  # so that the wide fits are stored as large ones are
    for name, case in CASES.items():
        word = name.replace(" ", "_")
        suffix = f"{FORMAT}-{word}.npz"
        path = STORED / word / f"fit-{suffix}"
        if not path.exists():
            fit = case.fit(chains=2, draws=20)
            path.parent.mkdir(exist_ok=True)
            fit.save(path)
            np.savez_compressed(path.with_name(f"answers-{suffix}"), **answers(fit, case))
    if not (path := STORED / "pooled" / f"pooled-{FORMAT}.npz").exists():
        path.parent.mkdir(exist_ok=True)
        pooled = fastoda.pool([CASES["probit"].fit(chains=2, draws=20, seed=k) for k in (1, 2)])
        pooled.save(path)
        answered = answers(pooled, CASES["probit"])
        np.savez_compressed(path.with_name(f"answers-{FORMAT}-pooled.npz"), **answered)
    with TemporaryDirectory() as folder:
        for name, (function, data) in genetic_cases(Path(folder)).items():
            path = STORED / name / f"{name}-{FORMAT}.npz"
            if not path.exists():
                quietly(function, *data, chains=2, draws=20, seed=1).save(path)
