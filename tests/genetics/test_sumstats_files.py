"""A table reads the same however it was saved, and a damaged one is refused."""

import bz2
import csv
import gzip
import io
import lzma
import struct
import zipfile
import zlib

import pandas as pd
import pytest

import fastoda
from fastoda import InputError
from fastoda.genetics.sumstats import blocks, z_scores
from tests.genetics.sumstats_files import (
    MARKERS,
    POSITIONS,
    assert_is_the_study,
    read,
    table,
    text,
)

pytestmark = pytest.mark.filterwarnings("error")

TABLE = table().assign(INFO=0.5)
TEXT = text(TABLE)
HEADER, *LINES = TEXT.splitlines(keepends=True)
GAPPY = TABLE.copy()
GAPPY.insert(2, "note", ["x", None] * 20)


def zipped(data, names=("study.tsv", "README.txt")):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return file.getvalue()


def bgzip_block(data):
    body = zlib.compress(data, wbits=-15)
    start = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(body) + 25)
    return start + body + struct.pack("<II", zlib.crc32(data), len(data))


def zstandard(data):
    return pytest.importorskip("pyarrow").compress(data, "zstd", asbytes=True)


PACKERS = {
    "gzip": gzip.compress,
    "twice": lambda data: gzip.compress(gzip.compress(data)),
    "bgzip": lambda data: b"".join(map(bgzip_block, (data[:500], data[500:], b""))),
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": zipped,
    "zst": zstandard,
}
FORMS = {
    "commas": text(TABLE, sep=","),
    "padded": TEXT.replace("\t", " , "),
    "aligned": TABLE.to_string(index=False, float_format="{:.6g}".format) + "\n",
    "empty fields": text(GAPPY, na_rep=""),
    "empty between spaces": text(GAPPY, na_rep="", sep=" "),
    "decimal commas": text(TABLE, sep=";", decimal=","),
    "quoted decimal commas": text(TABLE, sep=",", decimal=","),
    "tabs over spaces": HEADER + "".join(LINES).replace("\t", " "),
    "spaces over tabs": HEADER.replace("\t", " ") + "".join(LINES),
    "lower case": TEXT.lower(),
    "windows": "\ufeff" + TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "utf-16": TEXT.encode("utf-16"),
    "latin-1": ("# Zürich\n" + TEXT).encode("latin-1"),
    "quotes": text(TABLE.assign(note="a, b"), sep=",", quoting=csv.QUOTE_ALL),
    "R": text(TABLE, sep=" ", index=True, index_label=False, quoting=csv.QUOTE_ALL),
    "ids as row names": text(TABLE.set_index("SNP"), index=True, index_label=False),
    "pandas": text(TABLE, sep=",", index=True),
    "comments": f"## a\n# BETA and SE are for A1\nA title\n\n# {TEXT}# The end\n\n",
    "trailing tabs": TEXT.replace("\n", "\t\n"),
    "trailing tabs in rows": HEADER + "".join(LINES).replace("\n", "\t\n"),
    "trailing tab in header": HEADER.replace("\n", "\t\n") + "".join(LINES),
    "empty rows": text(TABLE, sep=",") + ",,,,,,,,,\n" * 3,
    "joined": "".join([HEADER, *LINES[:9], "\ufeff", HEADER, HEADER, *LINES[9:]]),
    "no newline": TEXT.rstrip(),
    "exponent": TEXT.replace("\t100000\t", "\t1e+05\t"),
    "thousands": text(TABLE.assign(BP=TABLE["BP"].map("{:,}".format), N="50,000")),
    "minus signs": TEXT.replace("\t-", "\t−"),
    "a gap first": text(TABLE.assign(a="#NA")[["a", *TABLE]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_saving(tmp_path, form):
    found = read(tmp_path, FORMS[form])
    assert_is_the_study(found)
    assert (found["position"] == POSITIONS).all()
    assert (found["n"] == 50_000).all()


@pytest.mark.parametrize("packer", PACKERS)
def test_compression_is_told_by_content(tmp_path, packer):
    packed = PACKERS[packer](TEXT.encode())
    assert_is_the_study(read(tmp_path, packed))
    with pytest.raises(InputError, match="cut off"):
        read(tmp_path, packed[:-28])


def test_blocks_do_not_show(tmp_path, monkeypatch):
    whole = read(tmp_path, FORMS["joined"])
    monkeypatch.setattr(blocks, "_BLOCK", 500)
    monkeypatch.setattr(z_scores, "_ROWS", 7)
    pd.testing.assert_frame_equal(read(tmp_path, FORMS["joined"]), whole)
    with pytest.raises(InputError, match="Line 43 "):
        read(tmp_path, FORMS["joined"][:-30])


DAMAGED = {
    "is empty": "\n",
    "no rows": HEADER,
    "no header": "".join(LINES),
    "Line 41 .* cut off": TEXT[:-30],
    "Line 4 .* 9 fields": TEXT.replace("rs2\t", "").replace("\t", " "),
    "Line 4 .* 11 fields": TEXT.replace("rs2\t", "rs\t2\t"),
    "Line 2 .* should have 9": TEXT.replace("\tINFO", ""),
    "below rows of data": "".join([*LINES[:5], HEADER, *LINES[5:]]),
    "'BP', which is not a number": TEXT + HEADER.replace("BETA\tSE", "SE\tBETA"),
    "quotation mark": TEXT.replace("rs2\t", '"rs2\t').replace("rs5\t", 'rs5"\t'),
    "bytes of zero": TEXT + "\0" * 100,
    "bcftools": "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n",
    "workbook": zipped(b"", ["xl/workbook.xml"]),
    "should hold one table": zipped(TEXT, ["a", "b"]),
    "Parquet": b"PAR1\0",
}


@pytest.mark.parametrize("message", DAMAGED)
def test_a_bad_file(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, DAMAGED[message])


def test_damage_that_leaves_a_table_draws_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="may be cut off"):
        read(tmp_path, text(table(f"{MARKERS} Z:z N:n"))[:-3])
    with pytest.warns(UserWarning, match="lost digits"):
        read(tmp_path, TABLE.assign(BP=TABLE["BP"].map("{:.2E}".format)))


def test_an_absent_file(tmp_path):
    with pytest.raises(FileNotFoundError):
        fastoda.read_sumstats(tmp_path / "absent")
