"""The cache's files, apart from any compiling."""

import os

import pytest

from fastoda.compiler import cache_files
from fastoda.compiler.cache_files import VERSIONS_KEPT, Key, read, write

pytestmark = pytest.mark.slow  # each compiles, or starts processes

KEY, PAYLOAD = Key("advance", "build", "sources"), bytes(range(256))


def write_in_order(folder, keys):
    for moment, key in enumerate(keys):
        write(folder, key, PAYLOAD)
        os.utime(folder / key.name, (moment, moment))


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"",
        lambda whole: whole[:10],
        lambda whole: whole[:-1],
        lambda whole: whole + b"\0",
        lambda whole: bytes(len(whole)),
        lambda whole: whole[:100] + b"?" + whole[101:],
    ],
)
def test_damage_is_noticed_and_written_over(tmp_path, damage):
    write(tmp_path, KEY, PAYLOAD)
    file = tmp_path / KEY.name
    file.write_bytes(damage(file.read_bytes()))
    assert read(tmp_path, KEY) is None
    write(tmp_path, KEY, PAYLOAD)
    assert read(tmp_path, KEY) == PAYLOAD


def test_a_file_under_another_name_is_refused(tmp_path):
    other = KEY._replace(build="other")
    write(tmp_path, KEY, PAYLOAD)
    (tmp_path / KEY.name).rename(tmp_path / other.name)
    assert read(tmp_path, other) is None


def test_a_write_that_cannot_finish_leaves_no_draft(tmp_path):
    (tmp_path / KEY.name).mkdir()
    write(tmp_path, KEY, PAYLOAD)
    assert (read(tmp_path, KEY), os.listdir(tmp_path)) == (None, [KEY.name])


def test_other_users_can_read_what_the_umask_allows(tmp_path):
    write(tmp_path, KEY, PAYLOAD)
    (tmp_path / "ordinary").touch()
    assert (tmp_path / KEY.name).stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_old_versions_go_and_other_builds_stay(tmp_path):
    builds = [KEY._replace(build=f"processor{number}") for number in range(10)]
    versions = [KEY._replace(sources=str(number)) for number in range(10)]
    write_in_order(tmp_path, builds + versions)
    assert set(os.listdir(tmp_path)) == {key.name for key in builds + versions[-VERSIONS_KEPT:]}


def test_a_folder_has_a_largest_size(tmp_path, monkeypatch):
    monkeypatch.setattr(cache_files, "MOST_BYTES", 1000)
    keys = [KEY._replace(function=f"renamed{number}") for number in range(10)]
    write_in_order(tmp_path, keys)
    assert set(os.listdir(tmp_path)) == {key.name for key in keys[-3:]}


def test_only_what_dead_processes_left_is_cleared(tmp_path):
    for name in ("dead.draft", "dead.lock", "notes.txt"):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (0, 0))
    (tmp_path / "live.draft").touch()
    write(tmp_path, KEY, PAYLOAD)
    assert set(os.listdir(tmp_path)) == {"notes.txt", "live.draft", KEY.name}
