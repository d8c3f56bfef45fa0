"""Why a marker is not used. docs/fine_mapping.md explains each reason."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Reasons = NDArray[np.int8]


class Reason(IntEnum):
    """What became of a row of the statistics. Its name in lower case is what users see."""

    USED = 0
    NO_STATISTIC = 1
    NO_SAMPLE_SIZE = 2
    SAMPLE_SIZE_TOO_SMALL = 3
    NOT_IN_THE_PANEL = 4
    ALLELES_DO_NOT_MATCH = 5
    AMBIGUOUS_INDEL = 6
    SEVERAL_MATCHES_IN_THE_PANEL = 7
    DUPLICATE = 8
    CONFLICTING_DUPLICATES = 9
    NO_POSITION = 10
    OUTSIDE_THE_LOCI = 11
    MOSTLY_MISSING_IN_THE_PANEL = 12
    CONSTANT_IN_THE_PANEL = 13
    AMBIGUOUS_STRAND = 14
    FREQUENCY_DISAGREES = 15
    LOCUS_NOT_FITTED = 16


WORDS = [each.name.lower().replace("_", " ") for each in Reason]


def drop(reasons: Reasons, rows: Any, reason: Reason) -> None:
    """Give a reason to those of some rows that have none yet."""
    given = reasons[rows]
    reasons[rows] = np.where(given == Reason.USED, np.int8(reason), given)


def tally(reasons: Reasons, most: int = 3) -> str:
    """Count the commonest reasons, for a message."""
    counts = np.bincount(reasons, minlength=1)
    counts[Reason.USED] = 0
    order = np.argsort(-counts, kind="stable")[:most]
    return ", ".join(f"{WORDS[each]}: {counts[each]:,}" for each in order if counts[each])
