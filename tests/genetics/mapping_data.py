"""A small study with two loci, whose panel is its own people."""

import warnings

import numpy as np
import pandas as pd

import fastoda
from tests.genetics.plink_files import write

PEOPLE, COUNT, CAUSAL = 400, 120, (20, 90)
OTHER_STRAND = str.maketrans("ACGT", "TGCA")


class Study:
    """Its `calls`, `bim` and `table` may be changed before `map`."""

    def __init__(self, folder):
        rng = np.random.default_rng(1)
        cuts = rng.uniform(0.5, 0.9, COUNT)
        draws = [fastoda.simulate.autoregressive(PEOPLE, COUNT, 0.9, seed=rng) for _ in range(2)]
        self.calls = np.sum([each > cuts for each in draws], axis=0).astype(float)
        self.y = self.calls[:, CAUSAL] @ [0.9, -0.8] + rng.normal(size=PEOPLE)
        r = np.corrcoef(self.calls.T, self.y)[-1, :-1]
        alleles = rng.choice(["AG", "GA", "CT", "TC", "AC", "GT"], COUNT)
        self.folder, self.written = folder, 0
        self.bim = pd.DataFrame(
            {
                "id": [f"rs{column}" for column in range(COUNT)],
                "chromosome": np.repeat(["2", "10"], COUNT // 2),
                "position": 1_000_000 + np.cumsum(rng.integers(500, 1500, COUNT)),
                "effect_allele": [each[0] for each in alleles],
                "other_allele": [each[1] for each in alleles],
            }
        )
        self.table = self.bim.assign(z=r * np.sqrt((PEOPLE - 2) / (1 - r**2)), n=float(PEOPLE))

    def set_alleles(self, row, first, second):
        for table in self.bim, self.table:
            table.loc[row, ["effect_allele", "other_allele"]] = first, second

    def add_frequencies(self):
        self.table["effect_allele_frequency"] = np.nanmean(self.calls, axis=0) / 2

    def swap(self, rows):
        table = self.table
        swapped = table.loc[rows, ["other_allele", "effect_allele"]].to_numpy()
        table.loc[rows, ["effect_allele", "other_allele"]] = swapped
        table.loc[rows, "z"] *= -1
        if "effect_allele_frequency" in table:
            table.loc[rows, "effect_allele_frequency"] = (
                1 - table.loc[rows, "effect_allele_frequency"]
            )

    def flip(self, rows):
        for name in "effect_allele", "other_allele":
            self.table.loc[rows, name] = self.table.loc[rows, name].str.translate(OTHER_STRAND)

    def add_row(self, like, **changes):
        self.table = pd.concat(
            [self.table, self.table.loc[[like]].assign(**changes)], ignore_index=True
        )

    def add_marker(self, like, calls, **changes):
        self.bim = pd.concat([self.bim, self.bim.loc[[like]].assign(**changes)], ignore_index=True)
        self.calls = np.column_stack([self.calls, calls])

    def panel(self):
        self.written += 1
        names = ["sid", "chromosome", "bp_position", "allele_1", "allele_2"]
        columns = dict(zip(names, (self.bim[name].tolist() for name in self.bim), strict=True))
        return write(self.folder, self.calls, f"panel{self.written}", **columns)

    def map(self, regions=None, **options):
        return fastoda.fine_map(self.table, self.panel(), regions, **options)

    def map_quietly(self, regions=None, **options):
        with warnings.catch_warnings(action="ignore"):
            return self.map(regions, **options)
