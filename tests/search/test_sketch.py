"""The sketch of a wide design keeps angles, and its tables find the pairs that counting does."""

import numpy as np
import pytest

import fastoda
from fastoda.inputs.design import prepared_matrix
from fastoda.kernels.search.correlates import LISTED, Correlates
from fastoda.kernels.search.signs import SPAN
from fastoda.kernels.search.summaries import PEAKS, WORD
from fastoda.runtime.workers import team
from fastoda.search import sketch


def unit_coordinates(X, length):
    coordinates, scale = sketch._rotate(prepared_matrix(fastoda.Design(X)), length)
    return coordinates * scale[:, None].astype(float), sketch._summaries(coordinates, scale).words


def signs_of(words):
    octets = words.T.astype("<i8", order="C").view(np.uint8)
    return np.unpackbits(octets, axis=1, bitorder="little").astype(int) * 2 - 1


def summarised(values):
    """Return coordinates in bytes, their summaries, and the levels that those should hold."""
    coordinates = np.rint(32 * values).clip(-127, 127).astype(np.int8)
    lengths = np.linalg.norm(coordinates.astype(float), axis=1)
    sd = lengths[:, None] / np.sqrt(values.shape[1])
    levels = (coordinates > -sd).astype(int) + (coordinates > 0) + (coordinates > sd)
    return coordinates, sketch._summaries(coordinates, (1 / lengths).astype(np.float32)), levels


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


@pytest.mark.parametrize("length", [256, 512])
@pytest.mark.parametrize("spread", [0.02, 1, 20])  # the first and last make many ties
def test_peaks_are_the_furthest_coordinates(length, spread):
    coordinates, summaries, _ = summarised(
        spread * np.random.default_rng(0).normal(size=(50, length))
    )
    assert all(len(set(row)) == 2 * PEAKS for row in summaries.peaks.tolist())
    peaks, ordered = (
        np.take_along_axis(coordinates, summaries.peaks // WORD, 1),
        np.sort(coordinates),
    )
    assert np.array_equal(np.sort(peaks[:, :PEAKS]), ordered[:, -PEAKS:])
    assert np.array_equal(np.sort(peaks[:, PEAKS:]), ordered[:, :PEAKS])


@pytest.mark.parametrize("length", [256, 512])
def test_the_screen_passes_nearly_all_pairs_whose_signs_are_close_enough(length):
    rng, count = np.random.default_rng(1), 2000
    one, noise = rng.normal(size=(2, count, length))
    least = int(4.3 * length**0.5 / 2)  # as among 100,000 columns
    correlation = 1.4 * np.pi * least / length
    other = (
        rng.choice([-1, 1], (count, 1)) * correlation * one + (1 - correlation**2) ** 0.5 * noise
    )
    coordinates, summaries, _ = summarised(np.vstack([one, other]))
    lists = empty_lists(2 * count, least)
    sketch._compare_in_order(summaries, lists, np.arange(2 * count), 2 * count)
    signs = np.where(coordinates > 0, 1, -1)
    close = np.abs((signs[:count] * signs[count:]).sum(axis=1)) // 2 > least
    found = (lists.columns[:count] == count + np.arange(count)[:, None]).any(axis=1)
    assert close.mean() > 0.9
    assert found[close].mean() > 0.97


def empty_lists(count, least):
    return Correlates(
        columns=np.full((count, LISTED), -1, np.int32),
        closeness=np.zeros((count, LISTED), np.int32),
        least=np.full(count, least),
    )


@pytest.mark.parametrize(
    ("count", "reach"), [(5, 5), (128, 128), (129, 129), (700, 700), (700, 64)]
)
def test_tables_of_levels_list_the_pairs_that_counting_does(count, reach):
    rng, least = np.random.default_rng(count), 30
    shared = rng.normal(size=(count // 4 + 1, 512))
    values = shared[rng.integers(len(shared), size=count)] * rng.choice([-1, 1], (count, 1))
    values += rng.normal(size=(count, 512)) * rng.choice([0, 0.5, 1.5], (count, 1))
    coordinates, summaries, levels = summarised(values)
    lists, order = empty_lists(count, least), rng.permutation(count)
    sketch._compare_in_order(summaries, lists, order, reach)

    signs = np.where(coordinates > 0, 1, -1)
    closeness = np.abs(signs @ signs.T) // 2
    sums = np.abs(levels[:, summaries.peaks // WORD] @ np.repeat([1, -1], PEAKS))
    bars = sketch._bars(512)[lists.least]  # which have only risen
    screened = np.minimum(sums, sums.T) > bars[:, None]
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


@pytest.mark.parametrize(("count", "furthest"), [(1, 1), (2, 5), (7, 1), (13, 13)])
def test_turns_have_every_pair_of_spans_once_and_no_span_twice(count, furthest):
    turns = list(sketch._turns(count, furthest))
    pairs = [(one, two) for one in range(count) for two in range(max(one - furthest, 0), one + 1)]
    assert sorted(pair for turn in turns for pair in turn) == pairs
    for turn in turns:
        spans = [span for pair in turn for span in set(pair)]
        assert len(spans) == len(set(spans))


@pytest.mark.parametrize("reach", [300, SPAN + 300, 3 * SPAN])
def test_copies_are_found_across_spans_on_any_threads(reach):
    rng, count = np.random.default_rng(2), 2 * SPAN + 700
    values = rng.normal(size=(count, 256))
    one, two = rng.permutation(count)[:8000].reshape(2, -1)
    values[two] = -values[one]
    summaries, found = summarised(values)[1], []
    for threads in (1, 2):
        with team(threads):
            lists = empty_lists(count, 32)
            sketch._compare_in_order(summaries, lists, np.arange(count), reach)
        found.append(lists.columns)
    assert np.array_equal(*found)
    near = np.abs(one - two) <= reach
    assert np.array_equal(found[0][one[near], 0], two[near])
    assert np.array_equal(found[0][two[near], 0], one[near])


@pytest.mark.parametrize("reduce", [sketch._rotate, sketch._project])
def test_a_column_and_its_negative_differ_in_every_sign(reduce):
    X = np.random.default_rng(0).normal(size=(200, 50))
    design = prepared_matrix(fastoda.Design(np.hstack([X, -X])))
    signs = signs_of(sketch._summaries(*reduce(design, 512)).words)
    assert np.array_equal(signs[:50], -signs[50:])


@pytest.mark.parametrize(("rows", "shared"), [(12, 0), (200, 0), (200, 20)])
def test_near_copies_are_listed_however_high_the_bar(rows, shared):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 3000)) + shared * rng.normal(size=(rows, 1))
    X[:, 2800:] = X[:, :200] * rng.choice([-1, 1], 200) + 0.02 * rng.normal(size=(rows, 200))
    lists = sketch.sketch_design(prepared_matrix(fastoda.Design(X)), exact=False)[0].lists
    assert (lists.columns[:200] == np.arange(2800, 3000)[:, None]).any(axis=1).all()
