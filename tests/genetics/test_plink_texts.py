"""The forms in which a .bim and a .fam are saved: each is read rightly, or refused."""

import pandas as pd
import pytest

from fastoda import InputError, read_plink

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BIM = "1\trs1\t0\t100000\tA\tG\n2\trs2\t0\t250\tT\tC\n"
FAM = "f\t01\t0\t0\t1\t0.5\nf\t02\t0\t0\t2\t-9\ng\tc\t01\t02\t0\t1.5\n"


def read(folder, bim=BIM, fam=FAM):
    (folder / "s.bed").write_bytes(b"\x6c\x1b\x01\x2c\x0b")
    for ending, text in (("bim", bim), ("fam", fam)):
        (folder / f"s.{ending}").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_plink(folder / "s")


def quoted(text, between):
    return "".join(between.join(f'"{w}"' for w in row.split()) + "\n" for row in text.splitlines())


FORMS = {
    "spaces": lambda text: text.replace("\t", " "),
    "crlf": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n") + " \n",
    "rows of tabs": lambda text: text + "\t\t\t\t\t\n",
    "trailing tabs": lambda text: text.replace("\n", "\t\n"),
    "one trailing tab": lambda text: text.rstrip() + "\t\n",
    "leading tabs": lambda text: "\t" + text.replace("\n", "\n\t"),
    "doubled tabs": lambda text: text.replace("\t", "\t\t"),
    "padding": lambda text: text.replace("\t", " \t "),
    "one space": lambda text: text.replace("\t", " ", 1),
    "comments": lambda text: '# made "by hand\n#\n' + text,
    "quotes": lambda text: quoted(text, " "),
    "quotes and tabs": lambda text: quoted(text, "\t"),
    "exponents": lambda text: text.replace("100000", "1e+05"),
    "five columns": lambda text: text.replace("rs1\t0", "rs1").replace("rs2\t0", "rs2"),
    "letters for sex": lambda text: text.replace("\t1\t0.5", "\tM\t0.5"),
    "empty phenotype": lambda text: text.replace("-9", ""),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_harmless_form_changes_nothing(form, tmp_path):
    plain, found = read(tmp_path), read(tmp_path, FORMS[form](BIM), FORMS[form](FAM))
    assert plain.markers.loc["rs1"].tolist() == [1, "rs1", 0, 100000, "A", "G"]
    assert plain.samples.loc["01"].tolist() == ["f", "01", "0", "0", 1, 0.5]
    pd.testing.assert_frame_equal(found.markers, plain.markers)
    pd.testing.assert_frame_equal(found.samples, plain.samples)


@pytest.mark.parametrize("count", [1, -1])
def test_ids_between_tabs_may_hold_spaces(count, tmp_path):
    G = read(tmp_path, BIM.replace("rs", "snp ", count), FAM.replace("f\t0", "f 1\tline ", count))
    assert G.markers.index[0] == "snp 1"
    assert G.markers["position"].tolist() == [100000, 250]
    assert G.samples.loc["line 1"].tolist() == ["f 1", "line 1", "0", "0", 1, 0.5]


@pytest.mark.parametrize("pasted", ["f {} 0 0 1\t3\t4\t5\t6\t7\n", "f\t{}\t0\t0\t1\t3 4 5 6 7\n"])
def test_phenotypes_may_be_pasted_on_with_another_separator(pasted, tmp_path):
    G = read(tmp_path, fam="".join(map(pasted.format, "abc")))
    assert G.samples.loc["b"].tolist() == ["f", "b", "0", "0", 1, 3, 4, 5, 6, 7]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"bim": BIM.replace("\t", ",")}, "commas"),
        ({"fam": FAM.replace("\t", ";")}, "semicolons"),
        ({"bim": BIM.encode("utf-16")}, "UTF-16"),
        ({"bim": BIM.replace("250", "2.500")}, "Line 2 .* whole number"),
        ({"bim": BIM.replace("\tG", "").replace("\tC", "")}, "6 columns, and has 5"),
        ({"bim": BIM.replace("\t", " ").replace("rs", "rs ")}, "separate the columns by tabs"),
        ({"fam": FAM.replace("\t", " ").replace("g c", "g c d")}, "line 3 has 7"),
        ({"fam": "FID IID PAT MAT SEX PHENO\n" + FAM}, "no header"),
        ({"fam": "V1 V2 V3 V4 V5 V6\n" + FAM}, "no header"),
        ({"fam": "0 1 2 3 4 5\n" + FAM}, "no header"),
        ({"fam": FAM[:-5]}, "Line 3 .* cut off"),
    ],
)
def test_an_unclear_form_is_refused(given, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, **given)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"fam": "".join(f"f line {i} 0 0 1 0.5\n" for i in range(3))}, "shifted"),
        ({"fam": "".join(f"{i} f s{i} 0 0 1 0.5\n" for i in range(3))}, "row numbers"),
        ({"fam": FAM.replace(".", ",")}, "decimal point"),
        ({"bim": BIM.replace("100000", "1.23E+08")}, "rounded"),
    ],
)
def test_a_doubtful_form_draws_a_warning(given, cause, tmp_path):
    with pytest.warns(UserWarning, match=cause):
        read(tmp_path, **given)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("a.vcf.gz", r"--vcf \S+a\.vcf\.gz"),
        ("a.bcf", r"--bcf \S+a\.bcf"),
        ("a.bgen", r"--bgen \S+a\.bgen ref-first"),
        ("a.ped", r"--pedmap \S+a"),
    ],
)
def test_other_formats_get_their_command(name, command, tmp_path):
    (tmp_path / name).touch()
    for given in (name, "a"):
        with pytest.raises(InputError, match=f"plink2 {command} --make-pgen --out "):
            read_plink(tmp_path / given)
