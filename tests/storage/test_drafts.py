"""What a killed save leaves behind."""

import os
import signal

import pytest

from fastoda.storage.atomic import replacing

pytest.importorskip("fcntl")


def write(path):
    with replacing(path) as file:
        file.write(b"whole")


def names(folder):
    return sorted(each.name for each in folder.iterdir())


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_save_clears_a_killed_ones_draft(tmp_path):
    if not (child := os.fork()):
        with replacing(tmp_path / "killed"):
            os.kill(os.getpid(), signal.SIGKILL)
    os.waitpid(child, 0)
    assert len(names(tmp_path)) == 1
    write(tmp_path / "later")
    assert names(tmp_path) == ["later"]


def test_a_draft_that_is_being_written_is_left(tmp_path):
    with replacing(tmp_path / "slow") as file:
        write(tmp_path / "quick")
        file.write(b"whole")
    assert names(tmp_path) == ["quick", "slow"]


def test_another_machines_draft_goes_only_when_old_and_other_files_never(tmp_path):
    new, old, foreign = (tmp_path / f".{name}.part" for name in ("1" * 32, "2" * 32, "download"))
    for path in (new, old, foreign):
        path.touch()
    for path in (old, foreign):
        os.utime(path, (0, 0))
    write(tmp_path / "fit")
    assert names(tmp_path) == [new.name, foreign.name, "fit"]
