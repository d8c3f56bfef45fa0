"""A sampler's use of the search: in warm-up, for its jumps, and to audit its run."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..base.arguments import listing, one_of
from ..base.mechanisms import uses
from ..compiler import Indices
from ..kernels.collapsed.mode_pairs import Jumper
from ..kernels.model.inclusion import NEVER
from ..search import tuning
from ..search.additions import addition_chances
from ..search.audit import DrawnModels, missed_mode
from ..search.jumps import Pair, attempt_work, choose_pairs, new_jumpers, within
from ..search.landscape import ExpandedLandscape, Landscape
from ..search.modes import Findings, Mode, search_modes
from ..search.nodewise import Nodewise, nodewise_regressions
from .checkpoint import Saved, State
from .record import Record
from .sampler import Estimate


def read_search(search: object) -> str:
    """Check the `search` argument."""
    return one_of(search, "search", ("auto", "full", "local"))


def _shares_by_chain(record: Record, modes: list[Mode]) -> dict[int, list[float]]:
    """Return the share of each chain's draws that hold each firm predictor of these modes."""
    firm, count = np.concatenate([mode.firm for mode in modes]), record.contents.terms
    shares = [
        np.bincount(trace.columns[: trace.starts[trace.kept]], minlength=count)[firm] / trace.kept
        for trace in record.traces
    ]
    return dict(zip(firm.tolist(), np.transpose(shares).tolist(), strict=True))


class ModeSearch:
    """The modes known so far. `landscape` takes the chains' mean of any shared precision."""

    def __init__(self, landscape: Callable[..., Landscape], breadth: str, shared: float) -> None:
        self._landscape_at, self._breadth = landscape, breadth
        self._shared, self.landscape = shared, landscape(shared)
        self.modes: list[Mode] = []
        self.latest: list[Mode] = []  # all that the last `update` found, if it searched
        self._pairs: list[Pair] = []
        self._rivals: list[Indices] = []  # a mode of like mass that is too far for a jump, if any
        self._rate, self._work = 0.0, 0.0
        self.moved = False  # whether the last search moved a chain
        self.news = ""  # which predictors it moved them to

    def _nodewise(self) -> Nodewise | None:
        if self._breadth == "local" or not uses("nodewise regressions"):
            return None
        return nodewise_regressions(self.landscape.design, full=self._breadth == "full")

    def _searchable(self, model: Indices) -> bool:
        return len(model) <= len(self.landscape.inclusion.forced) + tuning.LARGEST_START

    def _search(
        self, landscape: Landscape, models: list[Indices], more: list[Indices]
    ) -> Findings | None:
        models = [model for model in models if self._searchable(model)]
        if len(landscape.inclusion.free) < 2 or not models or not uses("search"):
            return None
        known = more + self._rivals + [mode.predictors for mode in self.modes]
        found = search_modes(landscape, self._nodewise(), models, known)
        # At the very edge of collinearity, rounding can make every model seem impossible.
        return found if found.modes[0].log_weight > NEVER / 8 else None

    def update(
        self, models: list[Indices], shared: float, estimate: Estimate, stage_work: float
    ) -> list[Indices | None]:
        """Search if that is due or cheap. Return for each chain the model to move it to, if any."""
        stay: list[Indices | None] = [None] * len(models)
        self.latest = []
        missed = [] if estimate.missed is None else [estimate.missed]
        if not (missed or self.moved or self._work < tuning.SEARCH_SHARE * stage_work):
            return stay
        if shared != self._shared:
            self._shared, self.landscape = shared, self._landscape_at(shared)
        found, self.moved = self._search(self.landscape, models, missed), False
        if found is None:
            return stay
        self.latest = found.modes
        self._work = found.work
        best = found.modes[0]
        self._rivals = [found.rival.predictors] if found.rival else []
        shares = _shares_by_chain(estimate.record, found.modes)
        reached = set(self.predictors()[1].tolist())
        near = [best] + [
            mode
            for mode in found.modes[1:]
            if mode.log_weight > best.log_weight - tuning.FAINTEST_MODE
            # Where every chain flips every predictor that differs, there is nothing to jump over.
            and any(
                each in reached
                or not tuning.SELDOM < min(shares[each]) <= max(shares[each]) < 1 - tuning.SELDOM
                for each in mode.apart_from(best) + best.apart_from(mode)
            )
        ]
        self._keep_modes(near if uses("jumps") else [best])
        if not uses("restarts"):
            return stay
        searched = [chain for chain, model in enumerate(models) if self._searchable(model)]
        for start, (chain, home) in enumerate(zip(searched, found.homes, strict=True)):
            # A much larger model may be one of so many that their weights add up to more.
            dense = len(models[chain]) > 2 * len(best.predictors) + 16
            behind = home.log_weight < best.log_weight - tuning.LEFT_BEHIND
            apart = best.apart_from(home) if behind else found.stranded(start)
            if any(shares[each][chain] < tuning.SELDOM for each in apart) and not dense:
                stay[chain], self.moved = best.predictors, True
                self.news = self._name(np.array(apart))
        return stay

    def _keep_modes(self, modes: list[Mode]) -> None:
        """Keep those that have a jump, and pair them as a resumed run will."""
        self._pairs = choose_pairs(self.landscape, modes)
        self.modes = [
            modes[place] for place in sorted({0}.union(*(pair.modes for pair in self._pairs)))
        ]
        if self._pairs and len(self.modes) < len(modes):
            self._pairs = choose_pairs(self.landscape, self.modes)

    def _name(self, predictors: Indices) -> str:
        return listing(self.landscape.design.names.of(predictors), 12)

    def predictors(self) -> tuple[Indices, Indices]:
        """List those that the best mode has or a jump moves, and then their rivals."""
        slots = [slot for pair in self._pairs for side in pair.sides for slot in side]
        best = self.modes[0].predictors.tolist() if self.modes else []
        needed, rivals = (
            best + [next(iter(slot)) for slot in slots],
            [each for slot in slots for each in slot],
        )
        return np.array(needed, np.int64), np.array(rivals, np.int64)

    def tune_rate(self, iteration_work: float) -> None:
        """Jump often if modes are of like weight, within a share of one chain's work."""
        if self._pairs:
            affordable = (
                tuning.JUMP_SHARE
                * iteration_work
                / attempt_work(self.landscape, len(self.modes[0].predictors))
            )
            wanted = sum(pair.share for pair in self._pairs)
            if isinstance(self.landscape, ExpandedLandscape):  # whose shares can be far out
                wanted = max(wanted, 1.0)
            self._rate = float(np.clip(min(wanted, affordable), *tuning.JUMP_RATES))

    def jumpers(self, chains: int, allowed: np.ndarray | None = None) -> list[Jumper]:
        """Give each chain its jumps, among the predictors that are `allowed`."""
        pairs = self._pairs if allowed is None else within(self._pairs, allowed)
        return new_jumpers(self.landscape, self.modes, pairs, self._rate, chains)

    def audit(
        self,
        estimate: Estimate,
        models: list[Indices],
        shared: float,
        tol: float,
        *,
        jumps: bool = True,
    ) -> Estimate:
        """Search from the chains once more. No state changes, so a run can go on regardless."""
        landscape = self.landscape if shared == self._shared else self._landscape_at(shared)
        found, record = self._search(landscape, models, []), estimate.record
        if found is None:
            return replace(estimate, searched=self._unsearched(models))
        estimate = replace(estimate, searched=self._scope())
        drawn = DrawnModels(record.kept_coefficients()[0], record.sizes().ravel())
        reached = set(self.predictors()[1].tolist() * jumps)
        if missed := missed_mode(landscape, found, drawn, reached, tol):
            doubt = (
                "the search found a mode that the chains have missed or visited too seldom, which "
                f"differs in {self._name(missed[1])}"
            )
            return replace(estimate, doubt=doubt, missed=missed[0].predictors)
        return estimate

    def fill_unseen(self, estimate: Estimate, model: Indices) -> Estimate:
        """Give a predictor that the run says nothing of its probability given one drawn model."""
        free = self.landscape.inclusion.free
        unseen = np.setdiff1d(free[estimate.pip[free] == 0], model)
        if not unseen.size or self.landscape.terms:
            return estimate
        pip, error = estimate.pip.copy(), estimate.pip_mcse.copy()
        pip[unseen] = addition_chances(
            self._landscape_at(self._shared, faint=True), np.sort(model), unseen
        )
        error[unseen] = np.maximum(error[unseen], np.minimum(pip[unseen], 0.5))
        return replace(estimate, pip=pip, pip_mcse=error)

    def _unsearched(self, models: list[Indices]) -> str:
        if len(self.landscape.inclusion.free) < 2:
            return "There are no groups of predictors to search for."
        if any(map(self._searchable, models)):
            return "The columns are too nearly collinear to search among."
        return f"Models of {min(map(len, models)):,} predictors are too large to search from."

    def _scope(self) -> str:
        nodewise = self._nodewise()
        among = f", and for hidden groups among {nodewise.scope}" if nodewise else " only"
        return f"Searched round the chains' models{among}."

    def checkpoint(self) -> State:
        """Return the modes, from which the jumps are built again."""
        return {
            "modes": [mode._asdict() for mode in self.modes],
            "shared_precision": self._shared,
            "rival": self._rivals[0] if self._rivals else None,
            "jump_rate": self._rate,
            "work": self._work,
            "moved": self.moved,
        }

    def restore(self, saved: Saved) -> None:
        """Take up the "search" of a sampler's checkpoint, which format 1 lacks."""
        if not saved.has("search"):
            return
        own, inclusion = saved.part("search"), self.landscape.inclusion
        self._shared = own.positive("shared_precision")
        self.landscape = self._landscape_at(self._shared)
        self.modes = [
            Mode(
                np.sort(mode.predictors("predictors", inclusion, model=True)),
                mode.number("log_weight"),
                mode.predictors("firm", inclusion),
            )
            for mode in own.parts("modes")
        ]
        self.modes.sort(key=lambda mode: -mode.log_weight)
        self._pairs = choose_pairs(self.landscape, self.modes)
        self._rate, self._work = (
            own.number("jump_rate", 0, tuning.JUMP_RATES[1]),
            own.number("work", 0),
        )
        self.moved = own.flag("moved")
        if own.has("rival"):
            self._rivals = [own.predictors("rival", inclusion, model=True)]
