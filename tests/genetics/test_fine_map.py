"""`fine_map` from end to end: its tables, its store and workers, its plot and its command."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fastoda
from fastoda import InputError
from fastoda.__main__ import main
from fastoda.base.errors import warn
from fastoda.mapping import running
from tests.genetics.mapping_data import Study

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLES = ("sets", "markers", "loci", "dropped")


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("plain")).map()


@pytest.fixture
def fits(monkeypatch):
    """Record each fit's first marker and options, and run what `before` has for that marker."""

    class Fits(list):
        def __call__(self, z, genotypes, n, rng, **options):
            self.append(first := genotypes.markers.index[0])
            self.options = options
            self.before.get(first, lambda: None)()
            return real(z, genotypes, n, rng, **options)

    real, spy = running.fit_locus, Fits()
    spy.before = {}
    monkeypatch.setattr(running, "fit_locus", spy)
    return spy


def raising(error):
    def fail():
        raise error

    return fail


def assert_same(result, other):
    for name in TABLES:
        assert_frame_equal(getattr(result, name), getattr(other, name), check_exact=True)


def test_each_effect_has_a_set(plain):
    best = plain.sets.drop_duplicates("set")
    assert best[["locus", "set", "id"]].values.tolist() == [[1, 1, "rs20"], [2, 2, "rs90"]]
    assert (best["probability"] >= 0.95).all() and (best["min_correlation"] >= 0.5).all()
    assert plain.loci[["markers", "lead", "sets", "converged"]].values.tolist() == [
        [60, "rs20", 1, True],
        [60, "rs90", 1, True],
    ]
    assert plain.markers["set"].count() == len(plain.sets)
    assert "2 credible sets at 95%, in 2 loci" in repr(plain) and "rs90" in repr(plain)


def test_spelling_does_not_change_a_pip(study, plain):
    study.swap(np.arange(0, 120, 2))
    study.flip(np.arange(0, 120, 3))
    given = study.table.copy()
    study.table = study.table.drop(columns=["id", "n"])[::-1]
    markers = study.map(n=400).markers
    assert_frame_equal(markers[["id", "pip"]], plain.markers[["id", "pip"]], check_exact=True)
    for name in "z", "effect_allele", "other_allele":
        assert markers[name].tolist() == given[name].tolist()


def test_no_hit_gives_empty_tables(study, plain):
    study.table["z"] /= 10
    with pytest.warns(UserWarning, match="No marker has p < 5e-08"):
        result = study.map()
    for name in TABLES:
        assert list(getattr(result, name)) == list(getattr(plain, name))
    assert result.sets.empty and result.loci.empty and len(result.dropped) == 120
    assert "0 credible sets" in repr(result)
    with pytest.raises(InputError, match="no loci"):
        result.plot()


def test_options_reach_the_fit(study, fits):
    study.table.attrs["statistic"] = "wald"
    options = {"slab": fastoda.Normal(10), "inclusion": 0.01, "tol": 0.05, "panel_size": np.inf}
    study.map("2", **options)
    assert fits.options == options | {"statistic": "wald"}


def test_a_store_redoes_only_what_is_missing_or_changed(study, plain, fits, tmp_path):
    def refitted(**options):
        fits.clear()
        study.map(store=tmp_path / "store", **options)
        return list(fits)

    fits.before["rs60"] = raising(RuntimeError("no luck"))
    with pytest.warns(UserWarning, match=r"1 could not be fitted.*\nLocus 2 .*no luck") as caught:
        result = study.map(store=tmp_path / "store")
    assert len(caught) == 1
    assert result.sets["id"][0] == "rs20" and result.loci["error"].notna().tolist() == [False, True]
    assert result.dropped["reason"].tolist() == ["locus not fitted"] * 60
    fits.before.clear()
    assert refitted() == ["rs60"]
    assert refitted() == []
    assert_same(study.map(store=tmp_path / "store"), plain)
    study.table.loc[70, "z"] += 0.001
    assert refitted() == ["rs60"]
    study.calls[0, 3] = 2 - study.calls[0, 3] or 1
    assert refitted() == ["rs0"]
    assert refitted(regions="2", n=401) == refitted(regions="2", level=0.9) == ["rs0"]


def test_a_fits_warnings_reach_the_user_even_from_a_store(study, fits, tmp_path):
    fits.before["rs0"] = lambda: warn("Look out.")
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"1 gave warnings.*\nLocus 1 .*Look out") as caught:
            result = study.map(store=tmp_path / "store")
        assert len(caught) == 1 and caught[0].filename.endswith("mapping_data.py")
        assert result.loci["warning"].fillna("").tolist() == ["Look out.", ""]


def test_ctrl_c_keeps_the_finished_loci(study, fits):
    fits.before["rs60"] = raising(KeyboardInterrupt())
    with pytest.raises(fastoda.Interrupted) as stop:
        study.map()
    assert stop.value.fit.loci["error"].fillna("").tolist() == ["", "The run was interrupted."]


def test_a_huge_locus_is_reported_and_not_split(study):
    study.table = study.table[:100]
    with pytest.warns(UserWarning, match="60 markers are more than max_markers"):
        result = study.map(max_markers=50)
    assert result.loci["markers"].tolist() == [0, 40]
    assert result.plot()[0].get_title("left").startswith("Locus 2")
    assert result.plot(1)[0].get_title("right") == "not fitted"


def test_the_plot(plain):
    above, below = fastoda.plot.locus(plain, "rs90")
    assert above.get_title("left").startswith("Locus 2: 10:")
    assert above.get_legend().get_texts()[0].get_text().startswith("2: rs90")
    np.testing.assert_array_equal(below.lines[0].get_ydata(), plain.markers["pip"][60:])
    with pytest.raises(InputError, match="from 1 to 2"):
        plain.plot(0)


@pytest.mark.slow
@pytest.mark.xdist_group("workers")
def test_processes_give_the_same_tables(study, plain):
    assert_same(study.map(n_jobs=2), plain)


@pytest.mark.slow
@pytest.mark.xdist_group("workers")
def test_dask_gives_the_same_tables(study, plain):
    from distributed import Client

    with Client(n_workers=2, processes=False, protocol="inproc", dashboard_address=None) as client:
        assert_same(study.map(client=client), plain)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
def test_from_a_result_of_plink2(study, tmp_path):
    study.calls[:, ::2] = 2 - study.calls[:, ::2]  # so that plink2 tests the panel's second allele
    panel = study.panel()
    people = fastoda.read_plink(panel).samples
    people[["fid", "iid"]].assign(y=study.y).to_csv(
        tmp_path / "y", sep="\t", index=False, header=["FID", "IID", "y"]
    )
    command = f"plink2 --bfile {panel.name} --pheno y --glm allow-no-covars --memory 700 --out r"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    result = fastoda.fine_map(tmp_path / "r.y.glm.linear", panel)
    assert result.sets.drop_duplicates("set")["id"].tolist() == ["rs20", "rs90"]
    assert result.dropped.empty and result.markers["swapped"].sum() == 60


@pytest.fixture
def files(study, tmp_path):
    study.table.to_csv(tmp_path / "stats.tsv", sep="\t", index=False)
    return ["fine-map", str(tmp_path / "stats.tsv"), str(study.panel())]


@pytest.mark.slow
def test_the_command_writes_tables(files, tmp_path, capsys):
    main([*files, "--out", str(tmp_path / "new" / "trait"), "--regions", "chr2", "--plot"])
    assert "1 credible set at 95%" in capsys.readouterr().out
    names = {f"trait.{name}.tsv" for name in TABLES} | {"trait.locus1.png"}
    assert {each.name for each in (tmp_path / "new").iterdir()} == names
    assert pd.read_table(tmp_path / "new" / "trait.sets.tsv")["id"][0] == "rs20"
    assert len(pd.read_table(tmp_path / "new" / "trait.dropped.tsv")) == 60


def test_the_command_prints_sets_and_warnings(files, capsys):
    main([*files, "--regions", "10", "7", "--seed", "3", "--n", "400"])
    printed = capsys.readouterr()
    assert printed.out.startswith("locus\tset\tid\tpip") and "\trs90\t" in printed.out
    assert printed.err.startswith("fastoda: warning: Of 2 loci, 1 could not be fitted")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--regions", "2:9-1"], "to a later one"),
        (["--plot"], "needs --out"),
        (["--max-markers", "5"], "no locus could be fitted"),
        (["--columns", "z"], "takes pairs"),
        (None, "absent"),
    ],
)
def test_the_commands_errors_are_one_line(files, more, message):
    with pytest.raises(SystemExit, match=rf"^fastoda: [^\n]*{message}[^\n]*$"):
        main([*files, *more] if more else [*files[:2], files[2] + "absent"])
