"""The forms that follow-up may take, and the mistakes that are refused or warned of."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import fastoda
from fastoda import InputError, fit_survival, from_formula
from tests.harness import quietly

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

_rng = np.random.default_rng(0)
X = pd.DataFrame(_rng.normal(size=(60, 3)), columns=[*"abc"])
TIME = pd.Series(np.ceil(100 * _rng.exponential(np.exp(-X.a))), name="time")
EVENT = pd.Series(_rng.random(60) < 0.7, name="status")
TABLE = X.assign(time=TIME, status=EVENT, site=np.arange(60) % 3, start=TIME // 3)
DAYS = pd.to_timedelta(TIME, "D")


def fitted(*data, **options):
    return quietly(fit_survival, *data, draws=10, warmup=10, chains=1, seed=1, **options)


def words(event, other):
    return np.where(EVENT, event, other)


FORMS = {
    "numbers": (TIME.tolist(), EVENT.astype(int).tolist()),
    "floats": (TIME.to_numpy(), EVENT.astype(float)),
    "nullable": (TIME.astype("Int64"), EVENT.astype("boolean")),
    "structured": (np.rec.fromarrays([EVENT, TIME], names="cens,t"),),
    "structured, time first": (np.rec.fromarrays([TIME, EVENT * 1], names="days,fustat"),),
    "table": (TABLE[["status", "time"]],),
    "polars table": (pl.from_pandas(TABLE[["time", "status"]]),),
    "array": (np.column_stack([TIME, EVENT]),),
    "pairs": ([*zip(EVENT, TIME, strict=True)],),
    "timedeltas": (DAYS, EVENT),
    "numpy timedeltas": (DAYS.to_numpy(), EVENT),
    "python timedeltas": ([each.to_pytimedelta() for each in DAYS], EVENT),
    "polars timedeltas": (pl.from_pandas(DAYS), pl.from_pandas(EVENT)),
    "table of timedeltas": (pd.DataFrame({"t": DAYS, "fate": words("died", "alive")}),),
    "dead": (TIME, pd.Categorical(words("Dead", "Alive"))),
    "failure": (TIME, words("failure", "censored")),
    "anything": (TIME, words("churned", "censored")),
    "not censored": (TIME, words("not censored", "censored")),
    "negated": (TIME, words("relapse", "no relapse")),
    "numbered": (TIME, words("1:DECEASED", "0:LIVING")),
    "words under a doubtful name": (TIME, pd.Series(words("dead", "alive"), name="censor")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_fit(form):
    fit, plain = fitted(X, *FORMS[form]), fitted(X, TIME, EVENT)
    np.testing.assert_array_equal(fit.coef, plain.coef)
    np.testing.assert_array_equal(fit.predict_survival(X, 50), plain.predict_survival(X, 50))
    assert fit.concordance(X, *FORMS[form]) == plain.concordance(X, TIME, EVENT)


def test_a_formula_carries_the_event_the_entry_and_the_strata():
    design, y = from_formula("Surv(start, time, status) ~ a + b + c + strata(site)", TABLE)
    fit, given = fitted(design, y), (TIME, EVENT, TABLE.site, TABLE.start)
    plain = fitted(X, *given)
    np.testing.assert_allclose(fit.coef, plain.coef)
    curves = plain.predict_survival(X, 50, strata=TABLE.site)
    np.testing.assert_allclose(fit.predict_survival(TABLE.drop(columns="status"), 50), curves)
    assert fit.concordance(TABLE, y) == fit.concordance(design, y) == plain.concordance(X, *given)


REFUSED = {
    "1 and 2": ((TIME, EVENT + 1), "event=status == 2"),
    "-1 and 1": ((TIME, 2 * EVENT - 1), "event=status == 1"),
    "three codes": ((TIME, np.arange(60) % 3), "competing event"),
    "success": ((TIME, words("success", "failure")), "do not say"),
    "two events": ((TIME, words("death", "relapse")), "do not say"),
    "censored": ((TIME, EVENT.rename("is_censored")), "named 'is_censored'"),
    "CNSR": ((TIME, pd.Series(words("Y", "N"), name="CNSR")), "named 'CNSR'"),
    "censored in a table": ((pd.DataFrame({"t": TIME, "cens": EVENT * 1}),), "named 'cens'"),
    "censored field": ((np.rec.fromarrays([EVENT, TIME], names="censored,t"),), "named 'censored'"),
    "swapped": ((EVENT * 1, TIME), "swapped"),
    "swapped booleans": ((EVENT, TIME), "swapped"),
    "no event given": ((TIME,), "event is needed"),
    "a name": ((TIME, "status"), r"table\['status'\]"),
    "twice": ((TABLE[["time", "status"]], EVENT), "passed too"),
    "unclear table": ((np.column_stack([TIME, EVENT + 1]),), "not clear"),
    "three columns": ((TABLE[["start", "time", "status"]],), "3 columns"),
    "no events": ((TIME, EVENT & False), "no events"),
    "negative": ((TIME.mask(TIME.index == 7, -1), EVENT), "negative in row 7"),
    "infinite": ((TIME.mask(~EVENT, np.inf), EVENT), "infinite"),
    "dates": ((DAYS + pd.Timestamp("2020"), EVENT), "Subtract"),
    "late entry": ((TIME, EVENT, None, TIME.where(TIME.index == 4, 0)), "before time in row 4"),
    "mixed units": ((DAYS, EVENT, None, TABLE.start), "units may differ"),
    "another order": ((TIME, EVENT[::-1]), "another order"),
    "table in another order": ((TABLE[["time", "status"]][::-1],), "another order"),
    "gap": ((TIME, EVENT.astype("boolean").mask(TIME.index == 2)), "event is missing .* row 2"),
}


@pytest.mark.parametrize("mistake", REFUSED)
def test_a_mistake_is_named(mistake):
    data, message = REFUSED[mistake]
    with pytest.raises(InputError, match=message):
        fitted(X, *data)


def test_the_remedies_for_a_column_named_censored_work():
    table, plain = TABLE.assign(censored=1 - EVENT), fitted(X, TIME, EVENT)
    with pytest.raises(InputError, match=r"Surv\(time, censored == 0\)"):
        fitted(*from_formula("Surv(time, censored) ~ a", table))
    fit = fitted(*from_formula("Surv(time, censored == 0) ~ a + b + c", table))
    np.testing.assert_allclose(fit.coef, plain.coef)
    fit = fitted(X, TIME, (table["censored"] == 0).rename("event"))
    np.testing.assert_array_equal(fit.coef, plain.coef)


@pytest.mark.parametrize(
    ("time", "event"),
    [(TIME // 40, EVENT), (TIME, np.arange(60) < 3), (TIME, True), (TIME * 0 + 5, EVENT)],
    ids=["zeros and ties", "95% censored", "none censored", "one time"],
)
def test_awkward_follow_up_is_ordinary(time, event):
    fit = fit_survival(X, time, event, seed=1)
    assert fit.converged
    assert np.isfinite(fit.survival_interval(X, [0, time.max()])).all()


def test_times_that_differ_by_rounding_are_tied():
    time = np.ceil(TIME / 50) / 10
    rounded = (time + X.b.abs()) - X.b.abs()
    assert rounded.nunique() > time.nunique()
    fit, plain = fitted(X, rounded, EVENT), fitted(X, time, EVENT)
    np.testing.assert_allclose(fit.predict_survival(X, 0.2), plain.predict_survival(X, 0.2))


def test_gaps_follow_missing():
    table = TABLE.astype({"status": object, "site": object})
    for row, name in enumerate(["time", "status", "site", "start"]):
        table.loc[row, name] = None
    plain = fitted(X[4:], *(TABLE[name][4:] for name in ("time", "status", "site", "start")))
    for data in [
        (X, table.time, table.status, table.site, table.start),
        from_formula("Surv(start, time, status) ~ a + b + c + strata(site)", table),
    ]:
        with pytest.warns(UserWarning, match="Dropped 4 of 60"):
            np.testing.assert_allclose(fitted(*data, missing="drop").coef, plain.coef)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (EVENT + 1, "'leak' of X tells exactly"),
        (np.log(TIME), "'leak' of X is y itself"),
        (TABLE.site**2 / 7, "'leak' of X is constant within every stratum"),
    ],
)
def test_a_column_that_misleads_is_warned_of(column, message):
    with pytest.warns(UserWarning, match=message):
        fitted(X.assign(leak=column), TIME, EVENT, TABLE.site)


def test_the_time_is_found_among_many_columns_with_few_events():
    wide = np.column_stack([np.random.default_rng(1).normal(size=(60, 2000)), TIME])
    with pytest.warns(UserWarning, match="'x2000' of X is y itself"):
        fitted(wide, TIME, np.arange(60) < 3, search="local")


def test_the_columns_are_always_centred():
    fit = fitted(X, TIME, EVENT)
    np.testing.assert_array_equal(fitted(X, TIME, EVENT, intercept=False).coef, fit.coef)
    far = fitted(sparse.csc_array(X + 100), TIME, EVENT)
    np.testing.assert_allclose(far.predict(X + 100), fit.predict(X), 1e-3)
    with pytest.raises(InputError, match="Leave intercept= out"):
        fitted(fastoda.Design(X, intercept=False), TIME, EVENT)
    with pytest.raises(InputError, match="out of the formula"):
        fitted(*from_formula("Surv(time, status) ~ a - 1", TABLE))


def test_concordance_takes_its_time_from_the_formula():
    design, y = from_formula("Surv(start / 365, time / 365, status) ~ a + b", TABLE)
    fit = fitted(design, y)
    expected = fit.concordance(TABLE, TIME, entry=TABLE.start)
    for data in ([TABLE], [design], [design, y], [TABLE, TIME / 365], [pl.from_pandas(TABLE)]):
        assert fit.concordance(*data) == expected
    with pytest.raises(InputError, match="units may differ"):
        fit.concordance(TABLE, TIME)
    with pytest.warns(UserWarning, match="may be in other units"):
        fit.concordance(TABLE.drop(columns="time"), TIME)
    with pytest.raises(InputError, match="columns of the formula's time / 365"):
        fit.concordance(TABLE.drop(columns="time"))
    with pytest.raises(InputError, match="Pass time= and event="):
        fitted(X, TIME, EVENT).concordance(X)
    days = TABLE.assign(time=DAYS)
    fit = fitted(*from_formula("Surv(time, status) ~ a", days))
    assert fit.concordance(days) == fit.concordance(days, TIME)


@pytest.mark.parametrize("name", ["event_free", "DiseaseFree", "no_event", "lost_to_follow_up"])
def test_a_name_that_says_nothing_happened_is_doubted(name):
    table = TABLE.assign(**{name: EVENT})
    formula = from_formula(f"Surv(time, {name}) ~ a", table)
    for data in ((X, TIME, table[name]), (X, table[["time", name]]), formula):
        with pytest.warns(UserWarning, match="taken as the event"):
            assert fitted(*data).events == EVENT.sum()
    fitted(*from_formula(f"Surv(time, {name} == 1) ~ a", table))


@pytest.mark.parametrize("name", ["dfs", "not_alive", "freeze", "node_event"])
def test_other_names_are_not(name):
    fitted(X, TIME, EVENT.rename(name))


def test_a_refused_name_is_offered_both_readings():
    with pytest.raises(InputError, match=r"Surv\(time, cens == 1\).*Surv\(time, cens == 0\)"):
        fitted(X, TIME, EVENT.rename("cens"))
