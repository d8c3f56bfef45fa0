"""When a trial is blamed for the deaths of its workers."""

from fastoda.studies.blame import Blame
from fastoda.studies.trials import Task


def test_deaths_that_one_trial_outlived_make_it_harder_to_convict_another():
    blame, (first, second, third) = Blame(), (Task("", number, {}) for number in range(3))
    assert [blame.convicts(first, 2) for _ in range(2)] == [False, True]
    assert not blame.convicts(second, 2)
    blame.acquit(second)
    assert [blame.convicts(third, 2) for _ in range(5)] == [False] * 4 + [True]
