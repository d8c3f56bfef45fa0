"""Each program's columns are given their meaning, and unclear ones are refused."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import InputError
from tests.genetics.sumstats_files import (
    EFFECT,
    MARKERS,
    OTHER,
    PLAIN,
    POSITIONS,
    ROWS,
    assert_is_the_study,
    read,
    table,
    text,
)

pytestmark = pytest.mark.filterwarnings("error")

PLINK2 = "#CHROM:chr POS:pos ID:id REF:ref ALT:alt A1:ea TEST:add OBS_CT:n"
LINEAR = f"{PLINK2} BETA:beta SE:se T_STAT:z P:p"
METAL = "MarkerName:id Allele1:small_ea Allele2:small_oa"
SSF = "chromosome:chr base_pair_location:pos effect_allele:ea other_allele:oa rsid:id n:n"
LAYOUTS = [
    ("plink2", "wald", LINEAR),
    ("plink2", "score", f"{PLINK2} OMITTED:oa OR:or LOG(OR)_SE:se Z_STAT:z NEG_LOG10_P:mlog"),
    ("plink2", "score", f"{PLINK2} AX:oa BETA:beta SE:se Z_STAT:z LOG10_P:mlog"),
    ("plink2", "wald", "#CHROM:chr POS:pos ID:id REF:oa ALT1:ea OBS_CT:n T_STAT:z"),
    ("plink 1.9", "score", f"{MARKERS} F_A:f F_U:f CHISQ:chisq P:p OR:or NMISS:n"),
    (
        "REGENIE",
        "score",
        "CHROM:chr GENPOS:pos ID:id ALLELE0:oa ALLELE1:ea A1FREQ:f N:n TEST:add BETA:beta SE:se "
        "CHISQ:chisq LOG10P:mlog EXTRA:na",
    ),
    (
        "BOLT-LMM",
        "score",
        "SNP:id CHR:chr BP:pos GENPOS:f ALLELE1:ea ALLELE0:oa BETA:beta SE:se P_BOLT_LMM_INF:p "
        "P_BOLT_LMM:other_p",
    ),
    (
        "SAIGE",
        "score",
        "CHR:chr POS:pos MarkerID:id Allele1:oa Allele2:ea AF_Allele2:f BETA:beta SE:se "
        "Tstat:score p.value:p p.value.NA:other_p N_case:half N_ctrl:half",
    ),
    (
        "fastGWA",
        "score",
        "CHR:chr SNP:id POS:pos A1:ea A2:oa N:n AF1:f T:score P_noSPA:other_p BETA:beta SE:se P:p",
    ),
    ("METAL", None, f"{METAL} Weight:n Zscore:z P-value:p"),
    ("METAL", None, f"{METAL} Effect:beta StdErr:se log(P):log"),
    ("METAL", None, f"{METAL} Effect:beta log(P):log"),
    ("GWAS-SSF", None, f"{SSF} beta:beta standard_error:se p_value:p variant_id:na"),
    ("GWAS-SSF", "score", f"{SSF} beta:na odds_ratio:or standard_error:na p_value:p"),
    ("GWAS-SSF", "score", f"{SSF} hazard_ratio:or neg_log_10_p_value:mlog"),
    ("GWAS-SSF", "score", f"{SSF} odds_ratio:or ci_lower:or_lower ci_upper:or_upper"),
    ("GWAS-SSF", None, f"{SSF} beta:beta ci_lower:lower ci_upper:upper"),
    (None, None, "SNP:id A1:ea A2:oa Z:z N:n"),
    (None, None, "rsids:id ref:oa alt:ea af_alt:f beta:beta sebeta:se mlogp:mlog pval:p"),
    (None, None, "rs:id n_miss:half allele1:ea allele0:oa beta:beta se:se p_wald:p"),
    (None, None, "snp:id ref:ref alt:alt Effect-Allele:ea b:beta se:se"),
    (None, None, f"{PLAIN} POS:pos STAT:chisq"),
]


@pytest.mark.parametrize(("program", "statistic", "layout"), LAYOUTS)
def test_a_layout(tmp_path, program, statistic, layout):
    found = read(tmp_path, table(layout))
    assert_is_the_study(found)
    assert (found.attrs.get("layout"), found.attrs.get("statistic")) == (program, statistic)
    if ":pos" in layout:
        assert found["position"].dtype == np.int64
        assert (found["position"] == POSITIONS).all()
        assert (found["chromosome"] == "X").all()
    else:
        assert found[["chromosome", "position"]].isna().all(axis=None)
    sized = ":n " in f"{layout} " or "N_case" in layout
    np.testing.assert_array_equal(found["n"], 50_000 if sized else np.nan)


def test_other_columns_keep_their_names(tmp_path):
    found = read(tmp_path, table(f"{PLAIN} A1FREQ:f INFO:f"), n=99.5)
    plain = ["beta", "se", "p", "effect_allele_frequency"]
    assert list(found)[7:] == [*plain, "N", "BETA", "SE", "P", "A1FREQ", "INFO"]
    assert (found["n"] == 99.5).all()
    found.loc[0, ["beta", "p"]] = 7
    assert (found.loc[0, ["BETA", "P"]] != 7).all()
    found = read(tmp_path, table(f"{MARKERS} z:minus mine:z"), columns={"z": "MINE"})
    assert_is_the_study(found)
    assert "z_file" in found


def test_rows_for_covariates_go_and_failed_markers_stay(tmp_path):
    markers = table(LINEAR)
    markers.loc[3, ["BETA", "SE", "T_STAT", "P"]] = np.nan
    rows = pd.concat([markers.assign(TEST="age", T_STAT=30), markers]).sort_index(kind="stable")
    found = read(tmp_path, rows)
    assert len(found) == ROWS
    assert np.flatnonzero(found["z"].isna()).tolist() == [3]
    with pytest.warns(UserWarning, match="not those of each marker alone"):
        read(tmp_path, rows.replace({"TEST": {"age": "ADDxage"}}))
    with pytest.warns(UserWarning, match="test DOM"):
        assert len(read(tmp_path, rows.replace({"TEST": {"ADD": "DOM"}}))) == ROWS
    with pytest.raises(InputError, match="no ADD"):
        read(tmp_path, markers.assign(TEST="GENO_2DF"))


def test_alleles(tmp_path):
    def alleles(content):
        return read(tmp_path, content)[["effect_allele", "other_allele"]].to_numpy().tolist()

    assert alleles("SNP A1 A2 Z\na 1 3 1\nb 4 2 -1\n") == [["A", "G"], ["T", "C"]]
    assert alleles("SNP A1 A2 Z\na 1 2 1\n") == [["1", "2"]]
    assert alleles("SNP A1 A2 Z\na TRUE at 1\n") == [["T", "AT"]]
    assert alleles("SNP A1 A2 Z STRAND\na A C 1 -\nb A C 1 +\n") == [["T", "G"], ["A", "C"]]
    assert alleles("ID REF ALT A1 Z\na A C,G G 1\nb A C A 1\n") == [["G", "A,C"], ["A", "C"]]
    assert read(tmp_path, "SNP A1 Z\n007 A 1\n")["other_allele"].isna().all()
    assert read(tmp_path, "SNP A1 Z\n007 A 1\n")["id"].tolist() == ["007"]


@pytest.mark.parametrize(
    ("layout", "named", "columns"),
    [
        ("ID:id REF:oa ALT:ea Z:z", "'REF', 'ALT'", {"effect_allele": "ALT"}),
        ("ID:id REF:oa ALT:ea OBS_CT:n Z:z", "'REF', 'ALT'", {"effect_allele": "ALT"}),
        ("SNP:id Allele1:oa Allele2:ea Z:z", "'Allele1', 'Allele2'", {"effect_allele": "Allele2"}),
        ("SNP:id A1:oa A2:ea AF2:f Z:z", "'A1', 'A2'", {"effect_allele": "A2"}),
        (f"{MARKERS} BETA:beta Effect:z SE:se", "'BETA', 'Effect'", {"beta": "BETA"}),
        (f"{MARKERS} pos_hg38:n Z:z", "'BP', 'pos_hg38'", {"position": "BP"}),
        (f"{MARKERS} BETA:beta P:mlog", "'P'.*logarithms", {"log10p": "P"}),
        (f"{MARKERS} BETA:beta P:log", "'P'.*logarithms", {"log10p": "P"}),
        (f"{MARKERS} BETA:beta LOGP:mlog", "'LOGP'.*base 10", {"log10p": "LOGP"}),
        (f"{MARKERS} OR:beta SE:se", "'OR'.*negative", {"beta": "OR"}),
        (f"{MARKERS} Effect:or SE:se", "'Effect'.*odds ratios", {"odds_ratio": "Effect"}),
        (f"{MARKERS} Effect:or SE:se P:p", "'Effect'.*odds ratios", {"odds_ratio": "Effect"}),
        (f"{MARKERS} Z:minus BETA:beta SE:se", "'Z' and 'BETA'", {"z": None}),
        (f"{MARKERS} OR:or BETA:minus SE:se", "'BETA'.*'OR'", {"beta": None}),
        (f"{MARKERS} A0:ea Z:z", "'A2', 'A0'", {"other_allele": "A2"}),
        (f"{MARKERS} STAT:chisq mine:z", "'STAT'.*never negative", {"z": "mine"}),
        (f"{MARKERS} P:p mine:beta", "no signed statistic", {"beta": "mine"}),
        ("a:id c:ea d:oa e:z", "no header", {"id": "a", "a1": "c", "a2": "d", "z": "e"}),
    ],
)
def test_an_unclear_column_is_named_and_columns_settles_it(tmp_path, layout, named, columns):
    with pytest.raises(InputError, match=f"{named}.*columns="):
        read(tmp_path, table(layout))
    assert_is_the_study(read(tmp_path, table(layout), columns=columns))


def test_a_repeated_name_is_unclear(tmp_path):
    with pytest.raises(InputError, match=r"'Z', 'Z\.1'"):
        read(tmp_path, text(table(f"{MARKERS} Z:z Y:minus")).replace("Y", "Z"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must"),
        ({"columns": ["SNP"]}, "must map"),
        ({"columns": {"colour": "SNP"}}, "key 'colour'"),
        ({"columns": {"z": "absent"}}, "'absent', which study.txt lacks"),
        ({"columns": {"z": "SE", "se": "SE"}}, "two meanings"),
        ({"columns": {"z": "A1"}}, "effect allele|not a number"),
        ({"columns": {"position": "SE", "se": None}}, "not a count of bases"),
        ({"columns": {"effect_allele": "SE"}}, "not an allele"),
    ],
)
def test_bad_arguments(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table(), **options)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
def test_plink2s_own_results_have_the_sign_of_the_counted_allele(tmp_path):
    rng = np.random.default_rng(1)
    calls = rng.binomial(2, rng.uniform(0.2, 0.8, ROWS), (400, ROWS))
    y = calls[:, 0] + rng.normal(size=400)
    people = pd.DataFrame({"#IID": [f"s{i}" for i in range(400)], "y": y, "age": rng.random(400)})
    people.assign(ill=1 + (y > y.mean())).to_csv(tmp_path / "people", sep="\t", index=False)
    lines = ["##fileformat=VCFv4.2", "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT"]
    lines[1] += " " + " ".join(people["#IID"])
    for j, column in enumerate(np.array(["0/0", "0/1", "1/1"])[calls].T):
        lines.append(f"1 {j + 1} rs{j} {OTHER[j]} {EFFECT[j]} . . . GT {' '.join(column)}")
    (tmp_path / "calls.vcf").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    command = (
        "plink2 --vcf calls.vcf --pheno people --pheno-name y ill --covar people --covar-name age "
        "--glm --threads 1 --memory 700"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    for name, trait in ("y.glm.linear", y), ("ill.glm.logistic.hybrid", y > y.mean()):
        found = fastoda.read_sumstats(tmp_path / f"plink2.{name}")
        signs = np.where(found["effect_allele"] == EFFECT, 1, -1)
        assert set(signs) == {1, -1}
        assert (found["other_allele"] == np.where(signs > 0, OTHER, EFFECT)).all()
        assert np.corrcoef(signs * found["z"], np.corrcoef(calls.T, trait)[-1, :-1])[0, 1] > 0.99
