"""The limits that Linux's control groups, of either version, put on this process."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def memory_limit(root: Path = Path("/")) -> float:
    """Return the most bytes that the process may use, or infinity."""
    limits = [math.inf]
    for folder in _folders("memory", root):
        texts = [_read(folder / name) for name in ("memory.max", "memory.limit_in_bytes")]
        # Version 1 also tells of ancestors that a container cannot see.
        texts += re.findall(r"hierarchical_memory_limit (\d+)", _read(folder / "memory.stat"))
        limits += [int(text) for text in texts if text.isdecimal()]
    return min(limits)


def cpu_quota(root: Path = Path("/")) -> float:
    """Return the cores' worth of time that the process may use, or infinity."""
    limits = [math.inf]
    for folder in _folders("cpu", root):
        first_version = [_read(folder / f"cpu.cfs_{part}_us") for part in ("quota", "period")]
        with suppress(ValueError):  # "max", or no such files
            quota, period = map(int, _read(folder / "cpu.max").split() or first_version)
            if quota > 0 and period > 0:
                limits.append(quota / period)
    return min(limits)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""


def _folders(controller: str, root: Path) -> Iterator[Path]:
    """Yield the folders of the process's group and of its ancestors, whose limits all bind."""
    groups = {}
    for names, group in re.findall(r"^\d+:([^:]*):(.*)$", _read(root / "proc/self/cgroup"), re.M):
        groups.update(dict.fromkeys(names.split(","), group))
    for name in ("", controller):  # version 2 has one hierarchy, without a name
        own = PurePosixPath(groups.get(name, "/"))
        for top, point in [*_mounts(name, root)] or [("/", f"/sys/fs/cgroup/{name}")]:
            # A container may have only part of the hierarchy mounted.
            below = own.relative_to(top).parts if own.is_relative_to(top) else ()
            for depth in range(1 if ".." in below else len(below) + 1):
                yield root.joinpath(point.lstrip("/"), *below[:depth])


def _mounts(name: str, root: Path) -> Iterator[tuple[str, str]]:
    """Yield the topmost group in each mount of a hierarchy, and where it is mounted."""
    pattern = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for top, point, kind, options in re.findall(pattern, _read(root / "proc/self/mountinfo"), re.M):
        if name in options.split(",") if name else kind == "cgroup2":
            yield _unescape(top), _unescape(point)


def _unescape(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)
