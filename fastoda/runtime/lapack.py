"""The LAPACK routines for which SciPy or NumPy hold the GIL, and so would keep Ctrl-C waiting.

A large matrix goes to SciPy's routine by its address, with the same arguments, which frees the GIL.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.linalg import cython_lapack, lapack

Array = NDArray[Any]

_LARGE = 800  # rows; with fewer, no call takes more than a fifth of a second
# Operations of a matrix product that take as long as a decomposition, over the cube of its rows.
EIGENVALUES, EIGENVECTORS = 3.0, 6.0


@cache
def _routine(name: str, arguments: int) -> Any:
    capsule, python = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    text, anything, address = ctypes.c_char_p, ctypes.py_object, ctypes.c_void_p
    label = ctypes.PYFUNCTYPE(text, anything)(("PyCapsule_GetName", python))(capsule)
    find = ctypes.PYFUNCTYPE(address, anything, text)(("PyCapsule_GetPointer", python))
    return ctypes.CFUNCTYPE(None, *[address] * arguments)(find(capsule, label))


def _call(name: str, *arguments: Any) -> int:
    """Return `info`. Integers are passed in 64 bits, which suits either build of SciPy."""
    info = _integers(1)
    held = [
        np.array(each, np.int64) if isinstance(each, int) else np.asarray(each)
        for each in (*arguments, info)
    ]
    _routine(name, len(held))(*(each.ctypes.data for each in held))
    return int(info.view(np.int32)[0])


def _integers(count: int) -> NDArray[np.int64]:
    return np.zeros(count, np.int64)


def _copy(matrix: Array) -> Array:
    return np.array(matrix, np.float64, order="F")


def dpotrf(matrix: Array) -> tuple[Array, int]:
    """Return the upper Cholesky factor, and a failure's code or 0."""
    if (size := len(matrix)) < _LARGE:
        return lapack.dpotrf(matrix)
    factor = _copy(matrix)
    info = _call("dpotrf", b"U", size, factor, size)
    for column in range(size):
        factor[column + 1 :, column] = 0.0
    return factor, info


def dtrtri(matrix: Array, *, lower: bool = False) -> Array:
    """Invert a triangular matrix."""
    if (size := len(matrix)) < _LARGE:
        return lapack.dtrtri(matrix, lower=lower)[0]
    _call("dtrtri", b"L" if lower else b"U", b"N", size, inverse := _copy(matrix), size)
    return inverse


def dposv(matrix: Array, right: Array) -> tuple[Array, Array, int]:
    """Solve a positive definite system. Return the factor, the solution, and a failure's code."""
    if (size := len(matrix)) < _LARGE:
        return lapack.dposv(matrix, right)
    factor, solved = _copy(matrix), _copy(right)
    return (
        factor,
        solved,
        _call("dposv", b"U", size, right.size // size, factor, size, solved, size),
    )


def dpstrf(matrix: Array, tol: float) -> tuple[Array, NDArray[np.integer], int]:
    """Return the upper Cholesky factor with pivoting, the order counted from 1, and the rank."""
    if (size := len(matrix)) < _LARGE:
        return lapack.dpstrf(matrix, tol=tol)[:3]
    factor, order, rank = _copy(matrix), _integers(size), _integers(1)
    _call("dpstrf", b"U", size, factor, size, order, rank, float(tol), np.empty(2 * size))
    return factor, order if order[-1] else order.view(np.int32)[:size], int(rank[0])


def _dsyevr(matrix: Array, *, vectors: bool) -> tuple[Array, Array]:
    size = len(matrix)
    reals, integers, _ = lapack.dsyevr_lwork(size, lower=True)
    values, found = np.empty(size), np.zeros((size, size if vectors else 1), order="F")
    task = b"V" if vectors else b"N", b"A", b"L", size, _copy(matrix), size, 0.0, 1.0, 1, size, 0.0
    room = np.empty(int(reals)), int(reals), _integers(int(integers)), int(integers)
    if _call("dsyevr", *task, _integers(1), values, found, size, _integers(2 * size), *room):
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    return values, found


def eigvalsh(matrix: Array) -> Array:
    """Return a symmetric matrix's eigenvalues, in rising order."""
    if len(matrix) < _LARGE:
        return np.asarray(scipy.linalg.eigvalsh(matrix, check_finite=False))
    return _dsyevr(matrix, vectors=False)[0]


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return those, and its eigenvectors."""
    if len(matrix) < _LARGE:
        return scipy.linalg.eigh(matrix, check_finite=False)
    return _dsyevr(matrix, vectors=True)


def least_squares(matrix: Array, right: Array) -> Array:
    """Solve a square system that may be singular, for the columns of `right`."""
    if (size := len(matrix)) < _LARGE:
        return np.asarray(scipy.linalg.lstsq(matrix, right, lapack_driver="gelsy")[0])
    solved, count, least = _copy(right), right.shape[1], float(np.finfo(float).eps)
    room = int(lapack.dgelsy_lwork(size, size, count, least)[0])
    system = size, size, count, _copy(matrix), size, solved, size
    _call("dgelsy", *system, _integers(size), least, _integers(1), np.empty(room), room)
    return solved


def log_determinant(matrix: Array) -> float:
    """Return the logarithm of a determinant's size."""
    if (size := len(matrix)) < 3 * _LARGE:
        return float(np.linalg.slogdet(matrix).logabsdet)
    _call("dgetrf", size, size, factor := _copy(matrix), size, _integers(size))
    with np.errstate(divide="ignore"):
        return float(np.log(np.abs(factor.diagonal())).sum())
