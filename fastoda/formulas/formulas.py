"""A design and a response from a formula."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arguments import flag, listing
from ..base.errors import InputError
from ..base.limits import COLUMNS
from ..inputs.containers.foreign import is_pandas
from ..inputs.containers.labelled import as_table
from ..inputs.design import Design
from ..inputs.rows import RowLabels
from ..inputs.tables import NamedMatrix
from ..problem.names import Names, refuse_repeats
from ..runtime.memory import refusing_exhaustion
from .coding import Formula, evaluate
from .expansion import expand
from .expressions import Categorical, Expression
from .learning import learn_codings
from .lower_terms import Term, check_heredity, find_parents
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
        `scale`, `poly` and splines.
    data : DataFrame, or another table
    heredity : bool, default True
        Whether an interaction can be in a model only with its lower-order terms.
    weights : str or array_like, optional
        A column's name, or the values, as for `Design`.

    Returns
    -------
    design : Design
        Its fits predict from a new table, with the fitted levels and transformations.
    y : Series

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
    response, texts, terms, intercept = _parse(
        formula, [name for name in table.columns if not isinstance(weights, str) or name != weights]
    )
    if heredity := flag(heredity, "heredity"):
        check_heredity(terms)
    codings = learn_codings(texts, terms, table)
    if not intercept:  # nothing else takes up the level of a factor's baseline
        codings = {label: coding.centred() for label, coding in codings.items()}
    splitting = {label for label, coding in codings.items() if coding.sums_to_one(table)}
    coded = code_terms(terms, codings, splitting, intercept)
    built = Formula(codings, coded, {})
    COLUMNS.check(built.count, "The formula")
    values = built.matrix(table, fitting=True)
    built.parents = find_parents(terms) if heredity else {}
    names = Names(values.shape[1], built.names, formula=built)
    matrix = NamedMatrix(values, names, RowLabels.of(data))
    if isinstance(weights, str):
        weights = _column(f"`{weights}`", weights, table)
    design = Design(matrix, weights=weights, intercept=intercept, missing_code=np.nan)
    used = [name for text in texts.values() for name in Expression(text).columns]
    design._prepared.table = table[[*dict.fromkeys(used)]].copy()
    return design, _column(*response, table)


def _parse(
    formula: str, columns: list[str]
) -> tuple[tuple[str, str], dict[str, str], list[Term], bool]:
    """Return the response's text and label, the factors' texts, the terms, and the intercept."""
    if not isinstance(formula, str):
        raise InputError(f"formula must be text, such as 'y ~ a * b', not {formula!r}.")
    columns = ["`1`" if name == "1" else name for name in columns]  # or "." would lose it
    (left, left_kinds), (right, kinds) = expand(formula, columns)
    if len(left) != 1 or len(left[0]) != 1:
        raise InputError("A formula needs one response. For a sum, write 'I(a + b) ~ ...'.")
    if "`1`" in formula or any("`1`" in term for term in right):
        raise InputError(
            "A formula cannot tell the column '1' from the intercept. Rename the columns, as "
            "data.add_prefix('x') does."
        )
    terms: list[Term] = [term for term in right if term != ("1",)]
    if not terms:
        raise InputError("The formula has no terms to select among.")
    response = left[0][0]
    kinds[response] = left_kinds[response]
    labels = dict.fromkeys([response, *(label for term in terms for label in term)])
    if constants := [label for label in labels if kinds[label] == "value"]:
        raise InputError(
            f"The formula cannot be read: {listing(constants)} uses no column of the table. Put "
            "arithmetic in I(), and a column's name in backticks if it is a number."
        )
    texts = {label: f"`{label}`" if kinds[label] == "name" else label for label in labels}
    if any(response in term for term in terms):
        raise InputError(f"The response {response!r} is on both sides of the formula.")
    return (texts.pop(response), response), texts, terms, len(terms) < len(right)


def _column(text: str, label: str, table: Any) -> Any:
    import pandas as pd

    values, whole = evaluate(text, table, {})
    values = values.values if isinstance(values, Categorical) else values
    if np.ndim(values) != 1:
        raise InputError(f"{label!r} must be one column.")
    column = pd.Series(values, name=label).set_axis(np.flatnonzero(whole))
    if column.isna().any():
        raise InputError(f"{label!r} cannot be computed in row {column.index[column.isna()][0]}.")
    return column.reindex(range(len(table))).set_axis(table.index)
