"""CPU time and peak memory to read a large file of summary statistics, without pyarrow.

python -m benchmarks.genetics.sumstats [--rows 10000000]
"""

import argparse
import gzip
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

import fastoda

HEADER = "#CHROM POS ID REF ALT A1 A1_FREQ TEST OBS_CT BETA SE T_STAT P ERRCODE\n"
BLOCK = 100_000


def simulate(path, rows):
    """Write plink2's linear layout. The statistics repeat, and the IDs and positions do not."""
    rng = np.random.default_rng(1)
    z, se, frequency = rng.normal(size=BLOCK), rng.uniform(0.002, 0.1, BLOCK), rng.random(BLOCK)
    p, alleles = 2 * stats.norm.sf(np.abs(z)), rng.choice(["A G G", "C T C", "T G G"], BLOCK)
    ends = [
        f"{a} {f:.6g} ADD 400000 {t * s:.6g} {s:.6g} {t:.6g} {q:.6g} .\n"
        for a, f, t, s, q in zip(alleles, frequency, z, se, p, strict=True)
    ]
    with gzip.open(path, "wt", compresslevel=1) as file:
        file.write(HEADER.replace(" ", "\t"))
        for start in range(0, rows, BLOCK):
            lines = (
                f"{1 + 22 * row // rows} {23 * row + 1} rs{7 * row} {end}"
                for row, end in zip(range(start, rows), ends, strict=False)
            )
            file.write("".join(lines).replace(" ", "\t"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    rows = parser.parse_args().rows
    assert "pandas" not in sys.modules
    sys.modules["pyarrow"] = None  # pandas would keep text in it, in less memory
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.glm.linear.gz"
        simulate(path, rows)
        cpu, wall = time.process_time(), time.perf_counter()
        table = fastoda.read_sumstats(path)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(
        f"{len(table):,} rows: {cpu:.1f} s of CPU, {wall:.1f} s in all, {peak:.2f} GB at the peak"
    )
