"""The sketch of a wide design keeps angles, and its tables find the pairs that counting does."""

import numpy as np
import pytest

import fastoda
from fastoda.data.design import prepared_matrix
from fastoda.kernels.search.correlates import LISTED, Correlates
from fastoda.search import sketch, tuning


def unit_coordinates(X, length):
    coordinates, scale, words = sketch._rotate(prepared_matrix(fastoda.Design(X)), length)
    return coordinates * scale[:, None].astype(float), words


def signs_of(words):
    return (
        np.unpackbits(words.T.astype(">i8", order="C").view(np.uint8), axis=1).astype(int) * 2 - 1
    )


@pytest.mark.parametrize("rows", [7, 64, 100, 449, 512])
def test_a_rotation_that_keeps_every_coordinate_keeps_correlations(rows):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 37)) + rng.normal(size=(rows, 1))
    unit, words = unit_coordinates(X, 512)
    assert np.abs(unit @ unit.T - np.corrcoef(X.T)).max() < 0.005  # from rounding to bytes
    assert (signs_of(words) * unit >= 0).all()


def test_signs_estimate_angles_even_for_columns_with_one_nonzero_item():
    X = np.eye(1500)[:, :150]
    X = np.hstack([X, X + np.roll(X, 150, axis=0)])
    signs = signs_of(unit_coordinates(X, 512)[1])
    differing = (1 - signs @ signs.T / 512) / 2
    expected = np.arccos(np.corrcoef(X.T).clip(-1, 1)) / np.pi
    pairs = np.triu_indices(300, 1)
    z = (differing - expected)[pairs] / np.sqrt(expected * (1 - expected) / 512)[pairs]
    assert abs(z.mean()) < 0.1
    assert z.std() < 1.1
    assert np.abs(z).max() < 5.5


@pytest.mark.parametrize(
    ("count", "reach"), [(5, 5), (128, 128), (129, 129), (700, 700), (700, 64)]
)
def test_tables_of_signs_list_the_pairs_that_counting_does(count, reach):
    rng, least = np.random.default_rng(count), 30
    shared = rng.random((count // 4 + 1, 512)) < 0.5
    bits = shared[rng.integers(len(shared), size=count)] ^ (rng.random((count, 1)) < 0.5)
    bits ^= rng.random((count, 512)) < rng.choice([0, 0.1, 0.3], (count, 1))
    words = np.packbits(bits, axis=1).view(np.int64).T.copy()
    lists = Correlates(
        columns=np.full((count, LISTED), -1, np.int32),
        closeness=np.zeros((count, LISTED), np.int32),
        least=np.full(count, least),
    )
    order = rng.permutation(count)
    sketch._compare_in_order(words, lists, order, reach)

    signs = 2 * bits - 1
    closeness = np.abs(signs @ signs.T) // 2
    screened = np.abs(signs[:, :256] @ signs[:, :256].T) // 2 > int(tuning.HOPEFUL * least / 2)
    place = np.argsort(order)
    apart = np.abs(place - place[:, None])
    wanted = (closeness > least) & screened & (apart > 0) & (apart <= reach)
    assert wanted.any()
    for column, (listed, values) in enumerate(zip(lists.columns, lists.closeness, strict=True)):
        found = listed[listed >= 0]
        assert column not in found
        assert values[: len(found)].tolist() == closeness[column, found].tolist()
        missed = np.setdiff1d(np.flatnonzero(wanted[column]), found)
        assert (closeness[column, missed] <= values[-1]).all()  # only a full list leaves any out
