"""What a regression's result says of its terms and models."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arguments import fraction, whole
from ..base.errors import InputError
from ..compiler import Indices, Vector
from ..problem.inclusion import Inclusion
from ..problem.names import Names, Predictors
from ..problem.term_prior import prior_chances
from ..problem.terms import Terms
from .bayes_factors import BayesFactor, by_visits, inclusion_table
from .credible_sets import CredibleSet, find_sets
from .draws import Draws
from .evidence import Model, log_prior
from .gram_source import GramLookup
from .model_space import VisitCounts

if TYPE_CHECKING:
    import pandas as pd

_FEW_FORCED = 6  # columns, which are shown however many others there are
_NARROW = 3  # columns, as a treatment may have


def ranked(pip: Vector, most: int | None = None) -> Indices:
    """Order terms or predictors from the most probable down. Ties keep their order."""
    if most is None or not 0 < most < len(pip):
        return np.argsort(-pip, kind="stable")[:most]
    least = np.sort(pip)[-most]  # far quicker than ordering them all
    leaders = np.append(np.flatnonzero(pip > least), np.flatnonzero(pip == least)[:most])
    return leaders[ranked(pip[leaders])[:most]]


class Leading(NamedTuple):
    """The terms or predictors that a table or a plot has room for."""

    free: Indices  # most probable first
    forced: Indices
    hidden: Indices  # the other forced ones

    @property
    def shown(self) -> Indices:
        """Those that get a row, in order."""
        return np.append(self.forced, self.free)


@dataclass(frozen=True)
class Units:
    """What is selected: the terms, or the predictors if there are none."""

    names: Names
    first: Indices  # a column of each that has its PIP
    owners: Indices  # each column's unit
    forced: NDArray[np.bool_]  # whether each is in every model
    family: Callable[[int], str]  # the factor or term that a unit is a part of, or its own name
    asked: tuple[str, ...]  # what `always` named, in its order

    @cached_property
    def sizes(self) -> Indices:
        """The number of columns in each."""
        return np.bincount(self.owners)

    def families(self, units: Indices) -> dict[str, list[int]]:
        """Group some units by the factor or term that they are a part of."""
        found = defaultdict(list)
        for unit in units.tolist():
            found[self.family(unit)].append(unit)
        return found

    def leading(self, pip: Vector, most_free: int, room: int) -> Leading:
        """Choose the most probable free units, and then forced ones, which never displace them.

        All the forced are shown if that makes no more than `room` rows. If not, a few columns are,
        in the order of `always`. Wide families come last: a trial has more centres than arms.
        """
        forced, free = np.flatnonzero(self.forced), np.flatnonzero(~self.forced)
        free = free[ranked(pip[free], most_free)]
        possible = np.count_nonzero(pip[free])
        if self.sizes[forced].sum() <= room - possible:
            return Leading(free, forced, forced[:0])
        spare, chosen = _FEW_FORCED if possible else room, []
        places = {name: place for place, name in enumerate(self.asked)}

        def precedence(own: list[int]) -> tuple[int, int]:
            return max(self.sizes[own].sum(), _NARROW), places.get(self.names[own[0]], len(places))

        for own in sorted(self.families(forced).values(), key=precedence):
            width = self.sizes[own].sum()
            if spare >= (width if possible else 1):
                chosen += own[:spare]
                spare -= width
        shown = np.array(sorted(chosen), np.int64)
        return Leading(free, shown, np.setdiff1d(forced, shown))


class Selecting:
    """The part of a `Fit` that weighs terms and models."""

    pip: Vector
    pip_mcse: Vector
    method: str
    iterations: int
    _largest_error: float
    _settings: dict[str, Any]
    _names: Names
    _terms: Terms | None
    _inclusion: Inclusion
    _draws: Draws
    _models: VisitCounts
    _source: GramLookup

    @property
    def _always(self) -> tuple[str, ...]:
        return tuple(self._settings.get("always") or ())

    def _units(self) -> Units:
        if not (terms := self._terms):
            return self._column_units()
        forced = np.isin(np.arange(terms.names.count), terms.inclusion.forced)
        return Units(
            terms.names,
            terms.first_columns,
            terms.owners,
            forced,
            terms.names.__getitem__,
            self._always,
        )

    def _column_units(self) -> Units:
        """Describe the predictors as units, whether or not there are terms."""
        columns, forced = np.arange(len(self.pip)), np.zeros(len(self.pip), bool)
        if not (terms := self._terms):
            forced[self._inclusion.forced] = True
            return Units(self._names, columns, columns, forced, self._names.source, self._always)

        def family(column: int) -> str:
            name = terms.names[terms.owners[column]]
            return self._names.source(column) if name == self._names[column] else name

        forced = np.isin(terms.owners, terms.inclusion.forced)
        return Units(self._names, columns, columns, forced, family, self._always)

    def _read_model(self, predictors: Predictors, argument: str) -> Model:
        if self._terms:
            found = self._terms.columns_of(self._terms.find(predictors, self._names, argument))
        else:
            found = self._names.positions(predictors, argument)
        return tuple(np.unique(found).tolist())

    def terms(self) -> "pd.DataFrame":
        """Describe each term, or each predictor if there are none.

        Returns
        -------
        DataFrame
            Indexed by name: the `prior` probability that it is in, given any heredity; `pip` and
            `pip_mcse`; and the inclusion `bayes_factor`, which is the posterior odds over the prior
            odds, with its `bayes_factor_mcse`. Where a PIP is too near 0 or 1 to resolve, `bound`
            is "lower" or "upper", and the factor is only that bound. It is NaN for a term that is
            always in or never.
        """
        units = self._units()
        names, first = units.names, units.first
        prior = (
            prior_chances(self._terms)
            if self._terms
            else np.outer([1, 0], self._inclusion.all_chances())
        )
        iterations = np.inf if self.method == "exact" else self.iterations
        return inclusion_table(
            names.array, prior, self.pip[first], self.pip_mcse[first], iterations
        )

    def bayes_factor(self, model: Predictors, against: Predictors = ()) -> BayesFactor:
        """Return how many times likelier the data are under one model than under another.

        It is exact for a linear model whose weights have a closed form. Otherwise it comes from how
        often the two were drawn.

        Parameters
        ----------
        model, against : names of terms or predictors, positions or a boolean mask
            Those that are always in are added to both. By default `against` has only those.

        Returns
        -------
        BayesFactor
            A float, with its `log`, its `mcse`, and whether it is only a `bound`.
        """
        given, forced = {"model": model, "against": against}, self._inclusion.forced.tolist()
        models = [
            tuple(sorted({*self._read_model(each, name), *forced})) for name, each in given.items()
        ]
        priors = [log_prior(each, self._inclusion, self._terms) for each in models]
        for name, prior in zip(given, priors, strict=True):
            if prior == -np.inf:
                raise InputError(
                    f"{name} has a prior probability of zero: it has a term without one that it "
                    "requires, or one that is left out of every model."
                )
        if (evidence := self._models._evidence) is None:
            return by_visits(
                self._draws,
                models,
                priors[0] - priors[1],
                max(4 * self._largest_error**2 * self._draws.count, 1),
            )
        one, other = evidence.log_marginals(models).tolist()
        if one == other == -np.inf:
            raise InputError("Both models have collinear columns, which a g-prior gives no weight.")
        return BayesFactor(one - other)

    def top_models(self, n: int = 10) -> "pd.DataFrame":
        """List the most probable models that the run found.

        Parameters
        ----------
        n : int, default 10
            How many. Enumeration keeps the best 65,536.

        Returns
        -------
        DataFrame
            Best first, with `predictors` (a tuple of names), `size` and `probability`, and `terms`
            if there are any. If some are in every model, `selected` names the other terms or
            predictors, which are what tells the models apart.
        """
        import pandas as pd

        top = self._models.top(whole(n, "n"))
        rows = [(tuple(self._names.of(model)), len(model), value) for model, value in top]
        table = pd.DataFrame(rows, columns=["predictors", "size", "probability"])
        units = self._units()
        members = [np.unique(units.owners[[*model]]) for model, _ in top]
        if self._terms:
            table["terms"] = [tuple(units.names.of(own)) for own in members]
        if units.forced.any():
            table["selected"] = [tuple(units.names.of(own[~units.forced[own]])) for own in members]
        return table

    def model_probability(self, predictors: Predictors) -> float:
        """Return the posterior probability that exactly these predictors are in.

        Parameters
        ----------
        predictors : names, positions or a boolean mask
            The whole model, with any predictors that are always in. Terms may be named too.

        Returns
        -------
        float
        """
        return self._models.probability(self._read_model(predictors, "predictors"))

    def median_model(self) -> list[str]:
        """Name the predictors whose PIP is above one half, in column order.

        Returns
        -------
        list of str
        """
        return self._names.of(np.flatnonzero(self.pip > 0.5))

    def credible_sets(
        self, level: float = 0.95, *, min_correlation: float = 0.5
    ) -> list[CredibleSet]:
        """Find groups of correlated predictors that hold an effect with probability `level`.

        Parameters
        ----------
        level : float, default 0.95
            The least posterior probability that one or more of a group's predictors are in.
        min_correlation : float, default 0.5
            The least absolute correlation between any two predictors of a group.

        Returns
        -------
        list of CredibleSet
            Disjoint groups. Each is a tuple of names with `probability`, `min_correlation` and
            `markers`. What is in every model, such as a covariate beside markers, is in none. If
            there are terms, the sets are of those.
        """
        if min_correlation not in (0, 1):
            fraction(min_correlation, "min_correlation")
        pip = np.where(self._column_units().forced, 0.0, self.pip)
        pip[self._names.covariates] = 0.0
        terms, level = self._terms, fraction(level, "level")
        found = find_sets(self._draws, pip, self._source, level, min_correlation, terms)
        return [
            CredibleSet(
                terms.names.of(terms.owners[own]) if terms else self._names.of(own),
                chance,
                purity,
                self._markers(terms.columns_of(terms.owners[own]) if terms else own),
            )
            for own, chance, purity in found
        ]

    def _markers(self, columns: Indices) -> "pd.DataFrame | None":
        if (loci := self._names.loci) is None:
            return None
        return loci.table(self._names.of(columns), columns).assign(pip=self.pip[columns])
