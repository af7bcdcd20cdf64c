"""Small wrappers of BLAS and LAPACK, which spare NumPy's overhead on matrices of this size."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg.blas import daxpy, dgemm
from scipy.linalg.lapack import dpotrf, dpstrf, dtrtri

from bayesid_ros.arrays import Array

# Relative loads on the diagonal, tried in turn where rounding has cost a matrix its definiteness.
_JITTERS = (1e-13, 1e-10, 1e-7, 1e-4, 1e-1)


class FactorisationError(np.linalg.LinAlgError):
    """A matrix is further from positive definite than rounding can explain."""


def cholesky(matrix: Array, loads: Array | float = 0.0, clean: bool = True) -> Array:
    """The lower factor of `matrix + diag(loads)`, with jitter if it is only semi-definite.

    Unless `clean`, the upper triangle is not zeroed. Raises FactorisationError if no jitter helps.
    """
    loaded = matrix.copy(order="F")
    add_to_diagonal(loaded, loads)
    factor, failed = dpotrf(loaded, 1, clean, 1)  # lower, and in place
    if not failed and factor.item(-1) > 0.0:  # some LAPACKs pass NaN through, to the last pivot
        return factor
    diagonal = np.abs(np.diag(matrix))
    diagonal = diagonal + 1e-6 * (diagonal.max() or 1.0)
    for jitter in _JITTERS:
        factor, failed = dpotrf(matrix + np.diag(loads + jitter * diagonal), lower=1)
        if not failed and factor.item(-1) > 0.0:
            return factor
    raise FactorisationError(f"A matrix of order {len(matrix)} is not positive definite")


def inverse(matrix: Array) -> Array:
    """Of a positive definite matrix."""
    half = dtrtri(cholesky(matrix), lower=1, overwrite_c=1)[0]
    return half.T @ half


def pivoted_root(gram: Array) -> Array:
    """S with SᵀS = `gram`, and as many rows as that has rank."""
    factor, order, rank, _ = dpstrf(gram)
    if not rank:
        raise FactorisationError(f"A Gram matrix of order {len(gram)} has no positive pivot")
    root = np.empty((rank, len(gram)), order="F")
    root[:, order - 1] = factor[:rank] * lower_ones(len(gram)).T[:rank]
    return root


def add_to_diagonal(matrix: Array, amount: float | Array) -> None:
    """In place, for a contiguous square matrix."""
    matrix.ravel("K")[:: len(matrix) + 1] += amount


def add_outer(matrix: Array, keep: float, left: Array, right: Array) -> Array:
    """`keep * matrix + leftᵀ right` as a new array, in one BLAS call."""
    return dgemm(1.0, left.T, right.T, keep, matrix, trans_b=1)


def add_scaled(matrix: Array, factor: float, other: Array) -> Array:
    """`matrix + factor * other` for symmetric matrices, in place if `matrix` is contiguous."""
    return daxpy(other.ravel("K"), matrix.ravel("K"), a=factor).reshape(matrix.shape).T


def inner(matrix: Array, other: Array) -> float:
    """⟨matrix, other⟩ for symmetric matrices, in whichever order they are stored."""
    return float(matrix.ravel("K").dot(other.ravel("K")))


def quadratic(matrix: Array, vector: Array) -> float:
    """vectorᵀ matrix vector."""
    return float(matrix.dot(vector).dot(vector))


def inverse_diagonal(factor: Array) -> Array:
    """diag((L Lᵀ)⁻¹). L is inverted by halves, since LAPACK's own routine is slow at this size."""
    half = len(factor) // 2
    factor = factor * lower_ones(len(factor))
    top = dtrtri(factor[:half, :half], lower=1)[0]
    bottom = dtrtri(factor[half:, half:], lower=1)[0]
    corner = bottom.dot(factor[half:, :half].dot(top))
    first = np.einsum("ij,ij->j", top, top) + np.einsum("ij,ij->j", corner, corner)
    return np.concatenate((first, np.einsum("ij,ij->j", bottom, bottom)))


@lru_cache(maxsize=16)
def lower_ones(size: int) -> Array:
    return np.tri(size).copy(order="F")
