"""What a file claims is checked before it is believed."""

import base64
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import InputError
from fastoda.runtime import memory
from fastoda.storage.layouts import LAYOUTS
from fastoda.storage.values import Codec
from tests.write_stored import STORED

LINEAR = STORED / "very_wide" / "fit-5-very_wide.npz"


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def bare_header(shape, descr="<f8"):
    fields = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), fields)
    return file.getvalue()


def rewritten(source, folder, entry, contents, **claims):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(folder / "bad.npz", "w") as new:
        for name in old.namelist():
            new.writestr(name, contents if name == entry else old.read(name), zipfile.ZIP_DEFLATED)
        for name, value in claims.items():
            setattr(new.getinfo(entry), name, value)
    return folder / "bad.npz"


def with_header(source, folder, text):
    return rewritten(source, folder, "header.npy", npy(np.frombuffer(text.encode(), np.uint8)))


def objects_of(source):
    with np.load(source) as file:
        header = json.loads(file["header"].tobytes())
    return header, {each["type"]: each for each in header["objects"]}


@pytest.mark.parametrize("entry", ["array0.npy", "header.npy"])
@pytest.mark.parametrize(
    ("shape", "descr", "message"),
    [
        ((10**12,), "<f8", "claims the shape"),
        ((10**30,), "<f8", "claims the shape"),
        ((1,), "<U99999999", "claims the shape"),
        ((10**12, 0), "<f8", "length that a file states"),
        ((10**12,), "|V0", "length that a file states"),
    ],
)
def test_an_arrays_header(entry, shape, descr, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fastoda.load(rewritten(LINEAR, tmp_path, entry, bare_header(shape, descr)))


@pytest.mark.parametrize("size", ["file_size", "compress_size"])
def test_a_members_size(size, tmp_path):
    path = rewritten(LINEAR, tmp_path, "array0.npy", bare_header((10**11,)), **{size: 8 * 10**11})
    with pytest.raises(InputError, match=r"claims? 800,"):
        fastoda.load(path)


def test_a_file_that_unpacks_beyond_memory(tmp_path, monkeypatch):
    path = rewritten(LINEAR, tmp_path, "array0.npy", npy(np.zeros(10**6)))
    monkeypatch.setattr(memory, "usable_bytes", lambda: 4e6)
    with pytest.raises(InputError, match="GB of memory"):
        fastoda.load(path)


@pytest.mark.parametrize("depth", [201, 10**5])
def test_deep_json(depth, tmp_path):
    with pytest.raises(InputError, match="levels of nesting"):
        fastoda.load(with_header(LINEAR, tmp_path, "[" * depth + "]" * depth))


@pytest.mark.parametrize(
    ("file", "kind", "field"),
    [
        ("very_wide/fit-5-very_wide.npz", "Names", "count"),
        ("field/fit-5-field.npz", "Timeline", "length"),
        ("field/fit-5-field.npz", "Grid", "shape"),
        ("field_local/fit-5-field_local.npz", "SparseRows", "width"),
    ],
)
def test_a_count_in_the_header(file, kind, field, tmp_path):
    header, objects = objects_of(STORED / file)
    objects[kind][field] = Codec().encode((10**12,)) if field == "shape" else 10**12
    with pytest.raises(InputError, match=r"1,?000,?000,?000,?000"):
        fastoda.load(with_header(STORED / file, tmp_path, json.dumps(header)))


def test_a_packed_array_and_a_range():
    codec = Codec(LAYOUTS)
    packed = LAYOUTS["Packed"].kind((10**12,), np.zeros(1, np.uint8), np.zeros(0))
    for value in packed, pd.RangeIndex(10**12):
        with pytest.raises(ValueError, match=r"1,?000,?000,?000,?000"):
            codec.decode(codec.encode(value))


@pytest.mark.slow
def test_a_saved_formula(tmp_path):
    X, y = fastoda.datasets.load_diabetes()
    design, y = fastoda.from_formula("y ~ poly(bmi, 2) + bp", X.assign(y=y))
    fastoda.fit_linear(design, y, seed=1).save(path := tmp_path / "fit.npz")
    for text in "poly(bmi, 99999999)", "+".join(["bmi"] * 9999):
        header, _ = objects_of(path)
        next(each for each in header["objects"] if each["type"] == "Coding")["text"] = text
        with pytest.raises(InputError, match="past the limit"):
            fastoda.load(with_header(path, tmp_path, json.dumps(header))).predict(X)
    header, objects = objects_of(path)
    objects["Formula"]["terms"] *= 1000
    with pytest.raises(InputError, match="claims 3000 columns"):
        fastoda.load(with_header(path, tmp_path, json.dumps(header)))


def test_a_stores_lines(tmp_path):
    def study(value=None):
        return fastoda.run_study(lambda rng: {"a": value}, store=store)

    store = tmp_path / "store.jsonl"
    study(7)
    sound = store.read_text()
    array = {"type": "array", "data": base64.b64encode(bare_header((10**12,))).decode()}
    for text, message in (json.dumps(array), "claims the shape"), ("[" * 10**5, "nesting"):
        store.write_text(sound.replace('"a":7', f'"a":{text}'))
        with pytest.raises(InputError, match=message):
            study()
    store.unlink()
    with pytest.warns(UserWarning, match="nesting"):  # so it does not enter the store
        study(json.loads("[" * 250 + "]" * 250))
    assert study(7)["a"].tolist() == [7]


@pytest.mark.parametrize(
    ("ending", "line", "times", "message"),
    [
        ("fam", b"1 ", 200_000, "columns in a .fam"),
        ("bim", b"1 ", 200_000, "should have 6 columns"),
        ("bim", b"1", 2**24 + 1, "first line"),
        ("bim", b"1 a 0 1 A G\n", 400_000, "400,000 markers"),
    ],
)
def test_plink_texts_are_refused_unparsed(ending, line, times, message, tmp_path, monkeypatch):
    (tmp_path / "set.bed").write_bytes(b"\x6c\x1b\x01\x00")
    (tmp_path / "set.bim").write_text("1 a 0 1 A G\n")
    (tmp_path / "set.fam").write_text("f i 0 0 1 1\n")
    (tmp_path / f"set.{ending}").write_bytes(line * times)
    monkeypatch.delattr(pd, "read_csv")
    with pytest.raises(InputError, match=message):
        fastoda.read_plink(tmp_path / "set")
