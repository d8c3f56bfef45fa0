"""Tell a trial that kills its workers from one whose workers are killed by something else."""

from collections import Counter

from .trials import Task

# Deaths that convict a trial, if no other trial has outlived any. A kill is weaker evidence than a
# crash, since it may be for another job's memory, or come from a scheduler or a person.
CRASHES, KILLS = 2, 5
_MORE_FOR_EACH_OUTLIVED = 3


class Blame:
    """Counts the deaths of workers that had one trial each.

    A trial that finishes after some deaths shows that they can be bad luck. So the more that any
    has outlived, the more it takes to convict another.
    """

    def __init__(self) -> None:
        self.deaths: Counter[tuple[str, int]] = Counter()
        self._most_outlived = 0

    def acquit(self, task: Task) -> None:
        """Note that a trial has finished."""
        self._most_outlived = max(self._most_outlived, self.deaths.pop(task[:2], 0))

    def convicts(self, task: Task, least: int) -> bool:
        """Note a death, and say whether to give up on the trial. It takes at `least` so many."""
        self.deaths[task[:2]] += 1
        return self.deaths[task[:2]] >= least + _MORE_FOR_EACH_OUTLIVED * self._most_outlived
