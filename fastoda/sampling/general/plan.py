"""What warm-up has learned, and the tuning that the kernels get from it."""

import numpy as np

from ...base.mechanisms import uses
from ...compiler import Indices
from ...kernels.general.state import CHEAP, SHIFTED, Tiles, Tuning
from ...likelihoods.likelihood import Expansion, Parabola
from ..checkpoint import Saved, State
from . import schedule, tuning
from .mix import Mix
from .posterior import TermPosterior
from .tangent import Lines, normal_tangent


class Plan:
    """The tuning follows from the items of a checkpoint alone. `lines` is for other likelihoods."""

    parabola: Parabola | None = None
    typical: Expansion  # the tangent model that it gives

    def __init__(self, posterior: TermPosterior, lines: Lines | None) -> None:
        self._posterior, self._lines, self._rivals = posterior, lines, schedule.Rivals(posterior)
        self.rough_pip = np.zeros(len(posterior.widths))  # by term
        self.mix = Mix()
        self.longest_lag = 0.0  # of the PIPs, in any stage
        self.typical_shared = posterior.problem.slab.form.typical_shared

    def for_kernels(self) -> Tuning:
        """Schedule the moves. The likely terms get shifted ones, and their products made ahead."""
        posterior, pip, inclusion = self._posterior, self.rough_pip, self._posterior.terms.inclusion
        counts = tuning.LEAST_CORE, tuning.MOST_CORE
        likely = schedule.leading(pip, inclusion.free, tuning.CORE_PIP, counts)
        likely = likely[posterior.widths[likely].cumsum() <= tuning.MOST_CORE]
        core = posterior.columns_of(np.append(inclusion.forced, likely))
        self.tiers = schedule.visit_tiers(pip, inclusion.free) * uses("visit tiers")
        rivals, rate = self._rivals.pairs(pip)
        size = float(pip @ posterior.widths)
        own = Tuning(
            rivals=rivals.ravel(),
            shifted_swaps=np.ceil(self.mix.swap_share * rate) * uses("rival swaps"),
            stretches=uses("stretches"),
            renews=uses("renewals"),
            shifted_period=1,
            precision_period=1 + self.mix.coupled * int(size / tuning.SLOTS_PER_PRECISION_DRAW),
        )
        if self._lines:
            self._add_likelihood(own, self._lines, likely, core)
            own.cheap_swaps = np.ceil(
                tuning.CHEAP_SWAPS * own.shifted_swaps / 2**self.mix.cheap_tier
            )
            return own
        own.tangent, self._gram_rows = normal_tangent(posterior.problem, core)
        own.tiles, own.shifted_tiers = Tiles(), schedule.by_tier(inclusion.free, self.tiers)
        own.tallied_by = np.full(len(pip), SHIFTED, np.uint8)
        return own

    def _add_likelihood(self, own: Tuning, lines: Lines, likely: Indices, core: Indices) -> None:
        posterior, pip, mix = self._posterior, self.rough_pip, self.mix.in_use()
        assert self.parabola is not None
        self.typical = posterior.problem.likelihood.nearest_normal(self.parabola)
        own.tangent = lines.tangent(self.typical, self.typical_shared, core)
        own.needs = np.zeros(len(pip))
        own.needs[likely] = np.sqrt(np.maximum(pip * (1 - pip), 1e-6))[likely]
        one_sided = np.bincount(posterior.terms.owners, lines.one_sided[:-1]) > 0
        cheap, free = (
            (own.needs == 0) | one_sided | (mix.cheap_tier == 0),
            posterior.terms.inclusion.free,
        )
        lines.lay_out_tiles(own, free, (self.tiers + mix.cheap_tier * ~cheap)[free])
        own.shifted_tiers = schedule.by_tier(np.sort(likely), self.tiers)
        own.tallied_by = np.where(cheap, CHEAP, SHIFTED).astype(np.uint8)
        own.shifted_period, own.coupled = mix.shifted_period, mix.coupled
        own.step, own.leaps, own.redraw_share = mix.step, mix.leaps, mix.redraw_share

    @property
    def longest_period(self) -> int:
        """The most iterations from one estimate of a term's PIP to the next."""
        return 2 ** int(self.tiers[self._posterior.terms.inclusion.free].max(initial=0))

    def checkpoint(self) -> State:
        """Return what has been learned."""
        return {
            "rough_pip": self.rough_pip,
            "mix": self.mix._asdict(),
            "longest_lag": self.longest_lag,
            "parabola": self.parabola and self.parabola._asdict(),
            "typical_shared_precision": self.typical_shared,
        }

    def restore(self, saved: Saved) -> None:
        """Undo `checkpoint`. That of an earlier sampler has only the rough PIPs."""
        self.rough_pip = 1.0 * saved.array("rough_pip", len(self.rough_pip), least=0, most=10)
        if not saved.has("mix"):
            return
        self.mix = Mix.restored(saved.part("mix"))
        self.longest_lag = saved.number("longest_lag", 0, 1e12)
        self.typical_shared = saved.positive("typical_shared_precision")
        if self._lines:
            own, likelihood = saved.part("parabola"), self._posterior.problem.likelihood
            rows, count = len(likelihood.y), len(likelihood.parameter_names)
            self.parabola = Parabola(
                1.0 * own.array("curvature", rows, least=1e-300, most=1e200),
                1.0 * own.array("pull", rows, least=-1e200, most=1e200),
                1.0 * own.array("parameters", count, least=1e-100, most=1e100),
                1.0 * own.array("centre", rows, least=-1e9, most=1e9)
                if own.has("centre")
                else None,
            )
