"""Let Python's own tools recurse as deep as an expression may go.

A sum nests once for each of its parts, and `ast.unparse` takes several calls for each level.
"""

import ast
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..base.limits import DEPTH
from ..runtime.forking import new_lock

_SHALLOW = 100  # levels, which Python's usual limit has room for
_CALLS_PER_LEVEL = 6
_lock = new_lock()  # as the limit is the process's


def depth_of(tree: ast.AST) -> int:
    """Count the operations and calls around the deepest operand."""
    depth, level = -1, [tree]
    while level:
        depth += any(isinstance(node, ast.expr) for node in level)
        level = [part for node in level for part in ast.iter_child_nodes(node)]
    return depth


@contextmanager
def room_for(depth: int) -> Iterator[None]:
    """Raise Python's limit on recursion, if this depth needs it, until the block ends."""
    if depth <= _SHALLOW:
        yield
        return
    with _lock:
        usual = sys.getrecursionlimit()
        sys.setrecursionlimit(usual + _CALLS_PER_LEVEL * min(depth, DEPTH.most))
        try:
            yield
        finally:
            sys.setrecursionlimit(usual)
