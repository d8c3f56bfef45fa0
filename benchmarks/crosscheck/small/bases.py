"""The columns to which each term's slab applies, for the oracle."""

from functools import cache

import numpy as np

RANK_LIMIT = 1e-7  # of a term's largest singular value


def imbalance(block, weights):
    """Return half a two-valued column's range over its SD, and 1 for any other block."""
    if block.shape[1] > 1 or len(np.unique(block)) != 2:
        return 1.0
    share = np.average(block[:, 0] == block.max(), weights=weights)
    return 0.5 / np.sqrt(share * (1 - share))


def term_basis(block, weights, intercept, standardize):
    """Return the columns to which a term's slab applies, and whether their number is in doubt."""
    varies, shares = np.ptp(block, axis=0) > 0, weights / weights.sum()
    centred = block - shares @ block
    centred -= shares @ centred
    kept = varies if intercept else block.any(0)
    columns = (centred if intercept else block)[:, kept]
    if not kept.any():
        return columns, False
    if block.shape[1] == 1:
        scale = np.sqrt(shares @ centred**2) if varies[0] else block[0]
        if standardize == "continuous":
            scale = scale * imbalance(block, weights)
        return columns / (scale if standardize else 1), False
    root = np.sqrt(shares)[:, None]
    columns = columns / np.sqrt(shares @ columns**2)
    _, values, directions = np.linalg.svd(root * columns, full_matrices=False)
    ratios = values / values[0] / RANK_LIMIT
    rank = (ratios > 1).sum()
    # Equal rows must stay equal to the last bit, or they could not be collapsed.
    rows, places = np.unique(columns, axis=0, return_inverse=True)
    basis = (rows @ (directions[:rank].T / values[:rank]))[places.ravel()]
    # The library also leaves out directions that could be the rounding of single precision.
    single = (block.astype(np.float32) == block).all() and (block != np.rint(block)).any()
    return basis, bool(((ratios > 1 / 3) & (ratios < (30 if single else 3))).any())


def inherited_basis(block, ancestors, weights, intercept, standardize):
    """Do as `term_basis` does for what some bases leave of a term, but for any `imbalance`."""
    shares = weights / weights.sum()
    varies = np.ptp(block, axis=0) > 0 if intercept else block.any(0)
    given = (block - intercept * (shares @ block))[:, varies]
    if not varies.any():
        return given, False
    root, lengths = np.sqrt(shares)[:, None], np.sqrt(shares @ given**2)
    others = np.hstack([np.ones((len(block), int(intercept))), *ancestors])
    others = others / np.sqrt(shares @ others**2)
    spectrum = np.linalg.svd(root * others, compute_uv=False)
    slopes = np.linalg.lstsq(root * others, root * given / lengths, RANK_LIMIT)[0]
    # Equal rows must stay equal to the last bit, so no matrix product will do.
    left = given / lengths - (others[:, :, None] * slopes).sum(1)
    _, values, directions = np.linalg.svd(root * left, full_matrices=False)
    single = (block.astype(np.float32) == block).all() and (block != np.rint(block)).any()
    size = np.sqrt(shares @ block[:, varies] ** 2 / lengths**2).max()
    noise = (1e-7 if single else 1e-14) * size * (1 + np.abs(slopes).max(initial=0))
    doubt = ((values > 1e-13) & (values < max(100 * noise, 10 * RANK_LIMIT * values[0]))).any()
    doubt |= ((spectrum > 1e-13) & (spectrum < 100 * RANK_LIMIT)).any()
    rank = (values > 1e-13).sum()
    if block.shape[1] == 1 and not standardize:
        return (left * lengths)[:, :rank], doubt
    return (left[:, :, None] * (directions[:rank].T / values[:rank])).sum(1), doubt


def slab_bases(problem, X, weights, parents):
    """Return each term's columns as its slab sees them, and whether any rank is in doubt."""
    given, names = problem.arguments, list(problem.terms)
    options = weights, given.get("intercept", True), given.get("standardize", True)
    blocks = [X[:, own] for own in problem.terms.values()]

    @cache
    def lineage(term):
        return sorted({each for parent in parents[term] for each in (parent, *lineage(parent))})

    @cache
    def find(term):
        if not parents[term]:
            return term_basis(blocks[term], *options)
        basis, doubt = inherited_basis(blocks[term], [find(a)[0] for a in lineage(term)], *options)
        if options[2] == "continuous":
            scaled = [term]
            if problem.formula:  # by the factors that it multiplies another term by
                sets, own = [{*name.split(":")} for name in names], {*names[term].split(":")}
                scaled = [a for a in parents[term] if len(sets[a]) == 1 and own - sets[a] in sets]
            basis = basis / np.prod([imbalance(blocks[each], weights) for each in scaled])
        return basis, doubt

    return map(list, zip(*map(find, range(len(names))), strict=True))
