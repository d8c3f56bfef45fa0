"""PLINK files as an X: against bed-reader, and against the same genotypes held densely."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fastoda
from fastoda import InputError, fit_linear, read_plink
from tests.genetics.plink_files import mean_filled, opened, with_gaps, write
from tests.harness import quietly
from tests.oracles import LinearPosterior

pytestmark = pytest.mark.filterwarnings("ignore:Filled", "ignore:Dropped")


@pytest.mark.parametrize("rows", [5, 30, 31, 32, 33, 151, 700])
def test_calls_and_their_products_are_those_of_the_file(rows, tmp_path):
    G, calls, _ = opened(tmp_path, rows)
    rng = np.random.default_rng(0)
    np.testing.assert_array_equal(G, calls)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(G))[::-2, [7, 3]], calls[::-2, [7, 3]])
    np.testing.assert_array_equal(G["s2", :], calls[2])
    np.testing.assert_array_equal(G[:, "rs9"], calls[:, 9])
    others = rng.normal(size=(rows, 2))
    for some in (slice(None), rng.permutation(rows)[1:], rng.integers(rows, size=rows + 3)):
        for weights in (None, rng.random(len(calls[some]))):
            dense = np.column_stack([mean_filled(calls[some], None, weights), others[some]])
            with pytest.warns(UserWarning) if rows == 5 else np.errstate():
                packed, plain = (
                    fastoda.Design(X, weights=weights)._prepared.source
                    for X in (G.with_covariates(others)[some], dense)
                )
            chosen, varies = np.array([401, 0, 17, 399]), plain.sd > 1e-9
            np.testing.assert_allclose(packed.length, plain.length, atol=1e-12)
            np.testing.assert_allclose(
                packed.gram_rows(chosen)[:, varies][varies[chosen]],
                plain.gram_rows(chosen)[:, varies][varies[chosen]],
                atol=1e-10,
            )


def test_enumeration_matches_an_exact_answer(tmp_path):
    G, calls, y = opened(tmp_path)
    some = [8, 9, 10, 11, 101, 200, 302]
    exact = LinearPosterior(mean_filled(calls[:, some]), y, 0.3)
    with pytest.warns(UserWarning, match=f"Filled {np.isnan(calls[:, some]).sum()} missing"):
        fit = fit_linear(G[:, some], y, inclusion=0.3, missing="mean", method="exact")
    np.testing.assert_allclose(fit.pip, exact.pip, atol=1e-10)
    np.testing.assert_allclose(
        fit.predict(G), exact.intercept + mean_filled(calls[:, some]) @ exact.coef
    )
    with pytest.raises(InputError, match=r"missing values.*missing='mean'"):
        fit_linear(G, y)


@pytest.mark.parametrize("rows", [slice(None), slice(None, 3, -1)])
@pytest.mark.parametrize("fit", [fit_linear, fastoda.fit_probit])
def test_kernels_read_the_file_as_they_read_an_array(fit, rows, tmp_path):
    G, calls, y = opened(tmp_path)
    age, y = np.arange(151.0) % 7, y[rows] if fit is fit_linear else y[rows] > 0
    options = {"draws": 20, "warmup": 0, "seed": 1, "inclusion": 0.02, "search": "local"}
    packed = fastoda.Design(G.with_covariates(age)[rows], cache_bytes=0)
    dense = fastoda.Design(np.column_stack([mean_filled(calls[rows]), age[rows]]), cache_bytes=0)
    one = quietly(fit, packed, y, missing="mean", **options)
    np.testing.assert_allclose(
        one.pip, quietly(fit, dense, y, always=400, **options).pip, atol=1e-4
    )


def test_from_tables_to_credible_sets(tmp_path):
    G, calls, y = opened(tmp_path)
    rng, ids = np.random.default_rng(0), G.samples["iid"].to_numpy()
    sex = rng.choice(["F", "M"], 151)
    table = pd.DataFrame({"FID": 0, "IID": ids, "sex": sex, "y": 2 * y + (sex == "M")})
    table = pd.concat([table[5:], table[:1].assign(IID="stranger")]).sample(frac=1, random_state=1)
    X = G.with_covariates(table[["IID", "sex"]])
    with pytest.warns(UserWarning, match="Dropped 5 of 151"):
        fit = fit_linear(X, table[["FID", "IID", "y"]], missing="mean", seed=1)
    dense = np.column_stack([mean_filled(calls[5:]), sex[5:] == "M"])
    same = fit_linear(dense, (2 * y + (sex == "M"))[5:], always=400, seed=1)
    assert (np.abs(fit.pip - same.pip) <= 6 * np.hypot(fit.pip_mcse, same.pip_mcse) + 1e-3).all()
    fit.save(tmp_path / "fit.npz")
    for each in (fit, fastoda.load(tmp_path / "fit.npz")):
        row = each.summary().loc["rs302"]
        assert row[["chromosome", "position", "allele_1", "allele_2"]].tolist() == [
            "2",
            4020,
            "A",
            "G",
        ]
        (group,) = (group for group in each.credible_sets() if "rs10" in group)
        assert group.markers.loc["rs10", "position"] == 1100
        assert " at 1:" in repr(group)
        assert all("sex[M]" not in group for group in each.credible_sets())
        assert [tick.get_text() for tick in fastoda.plot.pips(each).get_xticklabels()] == ["1", "2"]
        np.testing.assert_allclose(each.predict(X[5:]), each.predict(dense))
    assert quietly(each.resume, X, table[["IID", "y"]], tol=0.02).converged


def test_prediction_matches_markers_by_name_and_allele(tmp_path):
    G, calls, y = opened(tmp_path, count=12)
    fit, names = fit_linear(G, y, missing="mean"), list(G.markers.index[::-1])
    other = write(
        tmp_path, 2 - calls[:, ::-1], "other", sid=names, allele_1=["G"] * 12, allele_2=["A"] * 12
    )
    np.testing.assert_allclose(fit.predict(read_plink(other)), fit.predict(G))
    with pytest.raises(InputError, match=r"'rs0'.* other alleles"):
        fit.predict(read_plink(write(tmp_path, calls, "strand", allele_1=["T"] * 12)))
    with pytest.raises(InputError, match="no marker 'rs11'"):
        fit.predict(G[:, :11])


def test_prediction_does_not_guess_which_marker_is_meant(tmp_path):
    calls, y = with_gaps(count=3, share=0)
    G = read_plink(write(tmp_path, calls, sid=["."] * 3))
    alleles = {"allele_1": ["G"] * 3, "allele_2": ["A"] * 3}
    swapped = read_plink(write(tmp_path, 2 - calls, "b", sid=["."] * 3, **alleles))
    with pytest.raises(InputError, match="no marker '1:1000:A:G'"):
        fit_linear(G, y).predict(swapped)
    with pytest.raises(InputError, match="'1:1000:A:G' more than once"):
        fit_linear(G, y).predict(G[:, [0, 0, 1, 2]])
    with pytest.warns(UserWarning, match="by position"):
        fit_linear(pd.DataFrame(calls, columns=G.markers.index), y).predict(swapped)


def test_row_numbers_that_could_be_ids_in_another_order_draw_a_warning(tmp_path):
    calls, y = with_gaps(count=3, share=0)
    ids = np.random.default_rng(0).permutation(len(y))
    G = read_plink(write(tmp_path, calls, iid=ids.astype(str)))
    table = pd.Series(y, ids).sort_index()
    fit = fit_linear(G, table.rename_axis("IID"))
    np.testing.assert_array_equal(fit.pip, fit_linear(G, y).pip)
    for use in (fit_linear, fit.log_score):
        with pytest.warns(UserWarning, match="IDs in another order"):
            use(G, table)


@pytest.mark.parametrize(
    ("name", "by_row"),
    [
        ("linear", "weights"),
        ("quantile", None),
        ("probit", None),
        ("logistic", "offset"),
        ("counts", "offset"),
    ],
)
def test_scores_match_tables_by_sample(name, by_row, tmp_path):
    G, _, y = opened(tmp_path, count=12, share=0)
    y = y if name in ("linear", "quantile") else 1 * (y > np.median(y))
    given = {"y": y} | ({by_row: np.linspace(0.5, 1.5, len(y))} if by_row else {})
    table = pd.DataFrame(given | {"IID": G.samples.index}).sample(frac=1, random_state=0)
    fit = quietly(getattr(fastoda, f"fit_{name}"), G, **given, draws=20, seed=1)
    expected = fit.log_score(G[:40], **{key: given[key][:40] for key in given}, pointwise=True)
    for form in (lambda key: table[["IID", key]], lambda key: table.set_index("IID")[key]):
        found = fit.log_score(G[:40], **{key: form(key) for key in given}, pointwise=True)
        np.testing.assert_array_equal(found, expected)
    with pytest.raises(InputError, match=f"y is missing for sample '{table['IID'].iloc[0]}'"):
        fit.log_score(G, **given | {"y": table[["IID", "y"]].iloc[1:]})


def test_ids_are_matched_however_they_were_read(tmp_path):
    calls, y = with_gaps(9, 12, 0)
    G = read_plink(write(tmp_path, calls, iid=[f"00{row + 1}" for row in range(9)]))
    numbers = pd.Series(y, np.arange(1, 10))[::-1]
    headerless = pd.DataFrame({0: "0", 1: G.samples["iid"].to_numpy(), 2: y})[::-1]
    for table in (
        numbers,
        numbers.to_dict(),
        headerless,
        pd.Series(y),
        numbers.rename_axis("#IID").reset_index(),
    ):
        np.testing.assert_array_equal(np.ravel(G.match(table)), y)
    for table, cause in [
        (numbers[2:], "IDs or row numbers"),
        (pd.Series(y, ["001"] * 9), "more than one row for sample '001'"),
        (pd.Series(y, [*"abcdefghi"]), "No sample ID"),
        (pd.Series(y[:5]), "5 rows for 9 samples"),
    ]:
        with pytest.raises(InputError, match=cause):
            G.match(table)
    twins = read_plink(write(tmp_path, calls, "twins", fid=[*"aaabbbccc"], iid=[*"123"] * 3))
    table = twins.samples[["fid", "iid"]].assign(y=y).reset_index(drop=True)[::-1]
    np.testing.assert_array_equal(twins.match(table)["y"], y)
    with pytest.raises(InputError, match="both FID and IID"):
        twins.match(table[["iid", "y"]][:3])


def test_any_white_space_and_repeated_names_are_ordinary(tmp_path):
    calls = with_gaps(7, 4)[0]
    stem = write(
        tmp_path, calls, "a.b", sid=[".", ".", "NA", "rs"], pheno=[*"1210", "-9", "NA", "2"]
    )
    for ending in (".bim", ".fam"):
        text = (path := tmp_path / f"a.b{ending}").read_text()
        path.write_bytes(
            ("\ufeff" + text.replace("\t", "  ").replace("\n", " \r\n") + "\r\n").encode()
        )
    G = read_plink(f"{stem}.bed")
    np.testing.assert_array_equal(G, calls)
    assert list(G.markers.index) == ["1:1000:A:G", "1:1010:A:G", "NA", "rs"]
    np.testing.assert_array_equal(G.samples["phenotype"], [1, 2, 1, np.nan, np.nan, np.nan, 2])


def lines(change):
    return lambda content: b"".join(change(content.splitlines(keepends=True)))


@pytest.mark.parametrize(
    ("ending", "damage", "cause"),
    [
        ("bed", lambda content: content[:-5], "cut off"),
        ("bed", lambda content: content[:2], "cut off"),
        ("bed", lambda content: content + b"0", "not of one set"),
        ("bed", lambda content: b"\x1f\x8b" + content[2:], "magic bytes.*compressed"),
        ("bed", lambda content: content[:2] + b"\0" + content[3:], "sample-major"),
        ("bim", lines(lambda own: own[:-1]), "should have 400 markers"),
        ("bim", lambda content: content[:-5], "Line 400 .* cut off"),
        ("bim", lambda content: b"CHR SNP CM BP A1 A2\n" + content, "no header"),
        ("bim", lines(lambda own: [*own[:3], b"x " + own[3], *own[4:]]), "differ in length"),
        ("fam", lines(lambda own: own[:-8]), "should have 149 to 152 samples"),
        ("fam", lines(lambda own: own[:-1]), "more samples than the 150"),
        ("fam", lines(lambda own: own + own[:1]), "no calls for the last"),
        ("fam", lambda content: b"", "empty"),
    ],
)
def test_a_damaged_set_is_refused_for_its_cause(ending, damage, cause, tmp_path):
    stem = write(tmp_path, with_gaps()[0])
    path = stem.with_suffix(f".{ending}")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=cause):
        read_plink(stem)


def test_a_file_that_is_absent_or_has_changed_is_named(tmp_path):
    G, _, y = opened(tmp_path)
    with open(tmp_path / "set.bed", "ab") as file:
        file.write(b"0")
    with pytest.raises(InputError, match="has changed"):
        fit_linear(G, y, missing="mean")
    with pytest.raises(FileNotFoundError, match=r"none\.bed"):
        read_plink(tmp_path / "none")


@pytest.mark.parametrize("codes", ["-9", "0, 1 and 2"])
def test_plinks_codes_for_a_gap_in_a_phenotype_draw_a_warning(codes, tmp_path):
    G, _, y = opened(tmp_path, count=6, share=0)
    y = np.append(-9, y[1:]) if codes == "-9" else np.append(0, 1 + (y[1:] > 0))
    with pytest.warns(UserWarning, match=f"y has .*{codes}.*PLINK"):
        fit_linear(G, y)


def test_quoted_fields_are_read_as_plain_ones(tmp_path):
    G, *_ = opened(tmp_path, count=6)
    for path in (tmp_path / "set.fam", tmp_path / "set.bim"):
        lines = path.read_text().splitlines()
        path.write_text("".join('"' + '" "'.join(line.split()) + '"\n' for line in lines))
    again = read_plink(tmp_path / "set")
    pd.testing.assert_frame_equal(again.samples, G.samples)
    pd.testing.assert_frame_equal(again.markers, G.markers)


def test_a_gene_is_a_credible_set_with_all_its_markers(tmp_path):
    G, _, y = opened(tmp_path, count=12, share=0)
    fit = fit_linear(G, y, groups={"gene": ["rs9", "rs10", "rs11"]}, seed=1)
    (found,) = fit.credible_sets()
    assert (found, found.markers.index.tolist()) == (("gene",), ["rs9", "rs10", "rs11"])
    assert fastoda.plot.pips(fit).get_legend().get_texts()[0].get_text().strip() == "gene"


@pytest.mark.parametrize("word", ["0,25", "far", "inf", "NA", ".", "0.25"])
def test_centimorgans_are_a_number_or_a_gap(word, tmp_path):
    (tmp_path / "s.bed").write_bytes(b"\x6c\x1b\x01\x2c")
    (tmp_path / "s.bim").write_text(f"1 rs1 {word} 1000 A G\n")
    (tmp_path / "s.fam").write_text("".join(f"0 i{i} 0 0 0 -9\n" for i in range(4)))
    if word in ("0,25", "far", "inf"):
        with pytest.raises(InputError, match="as its centimorgans, which is not a number"):
            fastoda.read_plink(tmp_path / "s")
    else:
        found = fastoda.read_plink(tmp_path / "s").markers["centimorgans"]
        np.testing.assert_array_equal(found, [0.25 if word == "0.25" else np.nan])
