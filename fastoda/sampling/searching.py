"""What the samplers of all regressions do with the search."""

from abc import abstractmethod

from ..compiler import Indices
from .mode_search import ModeSearch
from .sampler import Estimate, Sampler


class SearchingSampler(Sampler):
    """A sampler whose warm-up searches for modes, and whose run is audited against them."""

    search: ModeSearch
    tol: float
    jumps = True  # whether it moves between the modes that are found

    @abstractmethod
    def models(self) -> list[Indices]:
        """List each chain's predictors."""

    @abstractmethod
    def shared_precision(self) -> float:
        """Return the chains' mean of the slab's shared factor."""

    @abstractmethod
    def move_chain(self, chain: int, model: Indices) -> None:
        """Put a chain in another model, in warm-up."""

    def search_modes(self, estimate: Estimate, stage_work: float) -> None:
        """Search, and move the chains that are far below the best mode."""
        targets = self.search.update(self.models(), self.shared_precision(), estimate, stage_work)
        for chain, model in enumerate(targets):
            if model is not None:
                self.move_chain(chain, model)

    def audit(self, estimate: Estimate) -> Estimate:
        """Search again from where the chains are."""
        return self.search.audit(
            estimate, self.models(), self.shared_precision(), self.tol, jumps=self.jumps
        )

    def complete(self, estimate: Estimate) -> Estimate:
        """Fill in the predictors that were never invited or proposed."""
        return self.search.fill_unseen(estimate, self.models()[0])

    @property
    def unsettled(self) -> bool:
        """Whether the last search moved a chain."""
        return self.search.moved

    @property
    def news(self) -> str:
        """The predictors for whose sake it did."""
        return self.search.news
