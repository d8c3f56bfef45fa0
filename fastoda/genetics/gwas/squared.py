"""Tell r² or |r| from signed correlations that happen all to be positive."""

import numpy as np

from ...base.errors import InputError
from ...compiler import Matrix, Vector

_SMALL, _TINY = 0.02, 1e-3  # an r² near zero, and one that is within any study's noise of it
_CHECKED = 120  # markers among which those are counted
_CLOSE, _CONCORDANT = 0.5, 0.5  # pairs with such an r have z of one sign, if r is truly positive
_TELLING_Z = 5.0


def refuse_squares(z: Vector, ld: Matrix) -> None:
    """Raise InputError if no entry is negative, some look like chance, and z says otherwise."""
    if ld.min() >= 0 and _has_sampling_noise(ld[:_CHECKED, :_CHECKED]) and not _follows(z, ld):
        raise InputError(
            "ld looks like r² (squared correlations) or |r|: many entries are near zero, none is "
            "negative, and z does not follow them. Pass the signed correlations r, as "
            "plink --r square --keep-allele-order gives."
        )


def _follows(z: Vector, ld: Matrix) -> bool:
    """Say whether close pairs agree in sign, and a signal falls off as ld and not as its root."""
    some = ld[:_CHECKED, :_CHECKED]
    if np.count_nonzero(some < _TINY) > max(6, 0.01 * some.size):  # and by chance none is negative
        return False
    close = ld > _CLOSE
    np.fill_diagonal(close, False)
    first, second = np.nonzero(close)
    products = z[first] * z[second]
    if products.sum() <= _CONCORDANT * np.abs(products).sum():
        return False
    lead = np.abs(z).argmax()
    near = ld[lead] > _CLOSE**2
    misfits = (np.square(z - z[lead] * each)[near].sum() for each in (ld[lead], ld[lead] ** 0.5))
    return bool(abs(z[lead]) < _TELLING_Z or next(misfits) < 4 * next(misfits) + near.sum())


def _has_sampling_noise(ld: Matrix) -> bool:
    """Tell chance correlations near zero from a smooth decay, in which r_ik ≥ r_ij r_jk."""
    small = (ld > 0) & (ld < _SMALL)
    paths = ld - np.diag(ld.diagonal())
    through = (paths[:, :, None] * paths[None]).max(axis=1)
    if np.count_nonzero(small) < 6:
        return False
    # Or else nothing is much correlated, and no two pairs are alike.
    scattered = (
        len(np.unique(ld[small])) > 0.4 * small.sum() > 3 * len(ld) and np.median(ld[small]) > 1e-7
    )
    return bool((small & (2 * ld < through)).any() or (scattered and paths.max() < 0.2))
