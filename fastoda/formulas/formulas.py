"""A design and a response from a formula."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import flag
from ..base.errors import InputError
from ..base.limits import COLUMNS
from ..inputs.containers.foreign import is_pandas
from ..inputs.containers.labelled import as_table
from ..inputs.design import Design
from ..inputs.rows import RowLabels
from ..inputs.tables import NamedMatrix
from ..problem.names import Names, refuse_repeats
from ..runtime.memory import refusing_exhaustion
from .coding import Formula
from .earlier import Rereading
from .expressions import Expression
from .learning import learn_codings, learn_row_coding
from .lower_terms import check_heredity, find_parents
from .reading import read_formula
from .response import column_of, response_of
from .scanning import scan
from .spelling import column_factor
from .term_coding import code_terms


@refusing_exhaustion("The formula", "Use fewer terms, or merge levels.")
def from_formula(
    formula: str, data: Any, heredity: bool = True, *, weights: str | ArrayLike | None = None
) -> tuple[Design, Any]:
    """Build a design whose terms are selected whole. Needs formulaic.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ (a + b + c)**2 + bs(x, df=4)"``, or ``"y ~ ."`` for all other columns. It may
        use arithmetic in ``I()``, NumPy's elementwise functions, and formulaic's `C`, `center`,
        `scale`, `poly` and splines. ``offset(np.log(t))`` among the terms, and a response of
        ``cbind(events, failures)``, are for the models that take an offset or trials. So are
        ``(1 | id)`` for clusters, and ``Surv(time, event)``, ``Surv(start, stop, event)`` and
        ``strata(a)`` for survival.
    data : DataFrame, or another table
    heredity : bool, default True
        Whether an interaction can be in a model only with its lower-order terms.
    weights : str or array_like, optional
        A column's name, or the values, as for `Design`. Any fit but a linear one finds a named
        column again in the tables that it averages over.

    Returns
    -------
    design : Design
        Its fits predict from a new table, with the fitted levels and transformations. It holds
        any offset, trials, clusters, strata, events and times of entry.
    y : Series
        The response, the events of a ``cbind``, or the time at which a ``Surv`` ends.

    Raises
    ------
    InputError
        For an unknown column or function, an empty cell of an interaction, or a formula that is
        past a limit on its size.

    Examples
    --------
    >>> import fastoda
    >>> X, y = fastoda.datasets.load_diabetes()
    >>> design, y = from_formula("y ~ bmi * C(sex) + poly(bp, 2)", X.assign(y=y))
    >>> fastoda.fit_linear(design, y, slab=fastoda.ZellnerSiow()).terms()["pip"].round(1).to_dict()
    {'bmi': 1.0, 'C(sex)': 0.6, 'poly(bp, 2)': 1.0, 'bmi:C(sex)': 0.4}
    """
    if not is_pandas(table := as_table(data), "DataFrame"):
        raise InputError(f"data must be a table with named columns, not a {type(data).__name__}.")
    table = table.rename(columns=str)
    refuse_repeats(list(table.columns), "data")
    written = scan(formula, table.columns)
    weighting = weights if isinstance(weights, str) else None
    response, texts, terms, intercept, by_row = read_formula(written, table, weighting)
    if heredity := flag(heredity, "heredity"):
        check_heredity(terms)
    codings = learn_codings(texts, terms, table)
    if not intercept:  # nothing else takes up the level of a factor's baseline
        codings = {label: coding.centred() for label, coding in codings.items()}
    splitting = {label for label, coding in codings.items() if coding.sums_to_one(table)}
    coded = code_terms(terms, codings, splitting, intercept)
    row_codings = {
        name: [learn_row_coding(part, name, table) for part in parts]
        for name, parts in by_row.items()
    }
    built = Formula(codings, coded, {}, row_codings)
    COLUMNS.check(built.count, "The formula")
    values = built.matrix(table, fitting=True)
    built.parents = find_parents(terms) if heredity else {}
    names = Names(values.shape[1], built.names, formula=built)
    matrix = NamedMatrix(values, names, RowLabels.of(data))
    if isinstance(weights, str):
        built.lookups["weights"] = column_factor(weights).text
        weights = column_of(built.lookups["weights"], weights, table)
    if "event" in by_row:
        built.lookups["time"] = response.text
    design = Design(matrix, weights=weights, intercept=intercept, missing_code=np.nan)
    y = response_of(response, table)
    prepared = design._prepared
    prepared.by_row = {name: built.row_values(name, table) for name in by_row}
    used = [name for text in texts.values() for name in Expression(text).columns]
    used += [name for each in by_row for name in built.columns_for(each)]
    prepared.table = table[[*dict.fromkeys(used)]].copy()
    left = Expression(response.text).columns
    others = [name for name in table.columns if name != weighting and name not in left]
    prepared.rereading = Rereading(written, built, table[left].copy(), others)
    return design, y
