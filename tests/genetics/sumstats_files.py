"""A small study, to be written under any program's header."""

import numpy as np
import pandas as pd
from scipy import stats

import fastoda

ROWS = 40
_rng = np.random.default_rng(1)
Z = np.append(_rng.normal(size=ROWS - 2), [6.5, -9.25])
SE = _rng.uniform(0.02, 0.06, ROWS)
BETA, P = Z * SE, 2 * stats.norm.sf(np.abs(Z))
IDS = [f"rs{each}" for each in range(ROWS)]
POSITIONS = 100_000 + 1_237 * np.arange(ROWS)
EFFECT, OTHER = np.resize(list("ACGT"), ROWS), np.resize(list("GAAC"), ROWS)
_even = np.arange(ROWS) % 2 == 0
VALUES = {
    **{"id": IDS, "chr": 23, "pos": POSITIONS, "ea": EFFECT, "oa": OTHER, "n": 50_000},
    **{"z": Z, "beta": BETA, "se": SE, "p": P, "or": np.exp(BETA), "chisq": Z**2},
    **{"mlog": -np.log10(P), "log": np.log10(P), "score": Z / SE, "half": 25_000, "f": 0.25},
    **{"ref": np.where(_even, EFFECT, OTHER), "alt": np.where(_even, OTHER, EFFECT)},
    **{"lower": BETA - 1.959964 * SE, "upper": BETA + 1.959964 * SE, "add": "ADD", "na": np.nan},
    **{"or_lower": np.exp(BETA - 1.959964 * SE), "or_upper": np.exp(BETA + 1.959964 * SE)},
    **{"or_se": SE * np.exp(BETA), "other_p": P[::-1], "size": np.abs(Z), "minus": -Z},
    **{"small_ea": np.char.lower(EFFECT), "small_oa": np.char.lower(OTHER)},
}
MARKERS = "SNP:id CHR:chr BP:pos A1:ea A2:oa"
PLAIN = f"{MARKERS} N:n BETA:beta SE:se P:p"


def table(layout=PLAIN):
    """Build the columns that are listed as `name:value`."""
    return pd.DataFrame({k: VALUES[v] for k, v in (each.split(":") for each in layout.split())})


def text(frame, **options):
    options = {"sep": "\t", "index": False, "float_format": "%.6g", "na_rep": "NA", **options}
    return frame.to_csv(lineterminator="\n", **options)


def read(folder, content, **options):
    if isinstance(content, pd.DataFrame):
        content = text(content)
    path = folder / "study.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return fastoda.read_sumstats(path, **options)


def assert_is_the_study(found):
    first = ["id", "chromosome", "position", "effect_allele", "other_allele", "z", "n"]
    assert list(found)[:7] == first
    assert found.index.equals(pd.RangeIndex(ROWS))
    assert found["id"].tolist() == IDS
    assert found["effect_allele"].tolist() == EFFECT.tolist()
    assert found["other_allele"].tolist() == OTHER.tolist()
    np.testing.assert_allclose(found["z"], Z, atol=1e-3)
