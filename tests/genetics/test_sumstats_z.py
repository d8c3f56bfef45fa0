"""z comes from the best source in each row, and disagreements are reported."""

import numpy as np
import pytest
from scipy import special, stats

from tests.genetics.sumstats_files import (
    BETA,
    MARKERS,
    PLAIN,
    SE,
    Z,
    assert_is_the_study,
    read,
    table,
)

pytestmark = pytest.mark.filterwarnings("error")


def test_p_values_below_the_least_float(tmp_path):
    z = read(tmp_path, "SNP BETA P\na -1 1e-400\nb 1 2.5E-5000\nc 1 4e-323\nd 1 1\n")["z"]
    logs = (special.log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)
    np.testing.assert_allclose(logs, [-400, np.log10(2.5) - 5000, np.log10(4) - 323, 0], atol=1e-6)
    assert z[0] < 0 < z[1]


@pytest.mark.parametrize("p", ["0", "<1e-300"])
def test_a_p_value_of_zero(tmp_path, p):
    assert read(tmp_path, f"SNP BETA SE P\na 1 0.02 {p}\n")["z"][0] == 50
    with pytest.warns(UserWarning, match="p-value of 0.*'a'"):
        assert np.isnan(read(tmp_path, f"SNP BETA P\na 1 {p}\nb 1 0.5\n")["z"][0])


@pytest.mark.parametrize("p", ["1e-300", "2.2e-16", "4.9e-324"])
def test_a_floor_under_p_is_no_disagreement(tmp_path, p):
    content = f"ID Allele1 Allele2 AF_Allele2 BETA SE P\na A C 0.1 1.001 0.02002 {p}\n"
    assert read(tmp_path, content)["z"][0] == pytest.approx(50)


def test_p_restores_what_rounding_took(tmp_path):
    rounded = table().assign(BETA=BETA.round(3), SE=SE.round(3))
    assert np.abs(rounded["BETA"] / rounded["SE"] - Z).max() > 0.02
    np.testing.assert_allclose(read(tmp_path, rounded)["z"], Z, atol=0.01)
    with pytest.warns(UserWarning, match="so few digits"):
        read(tmp_path, rounded.drop(columns="P").assign(BETA=(BETA / 4).round(2), SE=SE / 4))


def test_a_rounded_p_takes_nothing_from_a_precise_estimate(tmp_path):
    frame = table()
    assert_is_the_study(read(tmp_path, frame.assign(P=frame["P"].map("{:.1E}".format))))
    assert_is_the_study(read(tmp_path, frame.assign(P=frame["P"].map("{:.4f}".format))))


def test_an_estimate_that_is_rounded_to_zero(tmp_path):
    def z(rows, header="SNP BETA SE P"):
        return read(tmp_path, f"{header}\n{rows}\n")["z"].tolist()

    assert z("a 0.000 0.016 0.99") == [0]
    assert np.isnan(z("a 0.000 0.000 0.0455\nb 1 1 0.32")[0])
    assert z("a -0.000 0.000 0.0455\nb 0.000 0.000 0.0455") == pytest.approx([-2, 2], abs=1e-3)
    assert z("a 0 0 0.0455 -?-", "SNP BETA SE P Direction") == pytest.approx([-2], abs=1e-3)


def test_an_odds_ratios_error_on_either_scale(tmp_path):
    for se in "se", "or_se":
        found = read(tmp_path, table(f"{MARKERS} OR:or SE:{se} P:p"))
        assert_is_the_study(found)
        np.testing.assert_allclose(found["se"], SE, rtol=1e-4)


@pytest.mark.parametrize(
    ("layout", "test"),
    [
        ("ID:id ALLELE0:oa ALLELE1:ea CHISQ:chisq LOG10P:mlog", ["CHISQ", "LOG10P"]),
        ("ID:id Allele1:oa Allele2:ea AF_Allele2:f p.value:p", ["p.value"]),
    ],
)
def test_a_corrected_test_wins_over_the_wald_ratio(tmp_path, layout, test):
    frame = table(f"{layout} BETA:beta SE:se")
    frame.loc[38:, "SE"] /= 2
    assert_is_the_study(read(tmp_path, frame))
    with pytest.warns(UserWarning, match="disagree"):
        assert read(tmp_path, frame, columns={"se": "SE"})["z"][38] == pytest.approx(13, abs=1e-3)
    frame.loc[38, test] = np.nan
    assert np.isnan(read(tmp_path, frame)["z"][38])


def test_a_disagreement_with_p_draws_a_warning(tmp_path):
    frame = table()
    with pytest.warns(UserWarning, match="disagree with its p-values in 'P'"):
        read(tmp_path, frame.assign(SE=SE**2))
    frame.loc[5, "P"] = 1e-20
    with pytest.warns(UserWarning, match="1 of 40 rows, such as 'rs5'"):
        assert_is_the_study(read(tmp_path, frame))
    assert abs(read(tmp_path, frame, columns={"z": None, "se": None})["z"][5]) > 9


def test_students_t_is_no_disagreement(tmp_path):
    frame = table().assign(N=60, BETA=2 * BETA, P=2 * stats.t.sf(2 * np.abs(Z), 55))
    np.testing.assert_allclose(read(tmp_path, frame)["z"], 2 * Z, atol=1e-3)


def test_an_unsigned_z_is_not_taken_for_signed(tmp_path):
    assert_is_the_study(read(tmp_path, table(f"{PLAIN} Z:size")))


def test_gaps_and_their_codes(tmp_path):
    rows = "a #NA #NA #NA\nb . . .\nc -9 -9 -9\nd 0.1 inf nan\ne 0.5 0.25 0.0455\nf 0.5 - 0.0455"
    z = read(tmp_path, f"SNP BETA SE P\n{rows}\n")["z"]
    np.testing.assert_allclose(z, [np.nan] * 4 + [2, 2], atol=1e-3)
