"""Allocate a chain. Its large arrays take no memory until they are used."""

import numpy as np

from ...compiler import LANES, Indices, padded, spare_rows, uncompiled, zeros
from ..model.response import Response
from ..model.subset import square_rows
from .factor import row_start
from .state import REDRAW, WORK, Chain, Factor, Lists, Pool, Posterior


def lists(items: list[list[int]] | list[Indices]) -> Lists:
    """Describe lists of numbers to compiled code."""
    joined = np.concatenate([[], *filter(len, items)]).astype(np.int64)
    return Lists(starts=np.cumsum([0, *map(len, items)]), items=joined)


def new_chain(posterior: Posterior, slots: int, rows: int, spare: int = 0) -> Chain:
    """Make room for so many slots, and for their columns of these rows and `spare` others."""
    columns, terms = len(posterior.owners), len(posterior.members.starts) - 1
    length, pooled = padded(rows), min(2 * slots + spare, columns)

    def vector() -> np.ndarray:
        return zeros(padded(slots) + 2 * LANES)

    factor = Factor(
        rows=spare_rows(1, uncompiled(row_start)(slots + 2) + LANES)[0], exits=square_rows(slots)
    )
    for name in ["cross", "whitened", "pivots", "inflations", "products", "projections"]:
        setattr(factor, name, vector())
    factor.exit_pivots, factor.exit_means, factor.exit_values = vector(), vector(), vector()
    pool = Pool(
        columns=spare_rows(pooled, length),
        held=np.full(pooled, -1),
        rows=np.zeros(columns, np.int64),
        spare=spare,
        column=zeros(length),
        rounded=spare_rows(pooled, length // 2).view(np.float32),
        addresses=zeros(slots + 4, np.int64),
        rounded_column=zeros(length, np.float32),
        curved=zeros(length),
        curved_column=-1,
    )
    return Chain(
        posterior=posterior,
        likelihood=Response(),
        factor=factor,
        pool=pool,
        inside=zeros(terms, np.uint8),
        children=zeros(terms, np.int64),
        slots=zeros(slots, np.int64),
        slot_of=np.full(columns, -1),
        coef=vector(),
        precisions=vector(),
        local=np.ones(terms),
        shared=1.0,
        parameters=np.ones(1),
        eta=zeros((3, length)),
        slope=zeros((3, length), np.float32),
        curvature=zeros((3, length), np.float32),
        log_likelihood=zeros(3),
        switched=zeros(terms, np.int64),
        leaving=zeros(slots, np.int64),
        trial=vector(),
        momentum=vector(),
        gradient=vector(),
        screened=zeros((3, LANES), np.float32),
        looked_up=zeros(2),
        counts=zeros((WORK + 1, REDRAW + 1)),
    )
