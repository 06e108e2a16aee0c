"""Negative eigenvalues of a given matrix: finding them cheaply, and setting them to zero."""

import math
import warnings

import numpy as np

from ocs_conic.arrays import Floats
from ocs_conic.errors import InputError, InputWarning
from ocs_conic.relationship.dense import EPSILON

_FEW = 16
_INVERSE_ITERATIONS = 8


def make_semidefinite(matrix: Floats, step: float, repair: bool) -> float:
    """Zero the negative eigenvalues, in place, and return the lowest. Entries are rounded to `step`."""
    n = len(matrix)
    # A singular matrix passes Cholesky's test once it is shifted, on a copy, by double precision's own noise.
    noise = 16 * EPSILON * n * max(np.abs(matrix.diagonal()).max(), EPSILON)
    if _cholesky(matrix.copy(), noise) is not None:
        return 0.0
    # Independent rounding errors move an eigenvalue by about 0.6·step·√n; clones' equal errors, by more.
    explained = step * min(3 * math.sqrt(n), n)
    values, vectors = _few_negative(matrix, explained, noise) or _all_negative(matrix)
    lowest = float(values.min(initial=0.0))
    if lowest >= -noise:
        return 0.0
    rounding = -lowest <= explained
    if not (rounding or repair):
        raise InputError(
            f"The matrix is not positive semidefinite: its smallest eigenvalue is {lowest:.3g}, more than "
            "rounding explains. Check how it was made, or ask for a repair (--repair, or repair=True), which "
            "sets the negative eigenvalues to zero."
        )
    lift = vectors * np.sqrt(-values)
    matrix += lift @ lift.T
    cause = "is singular, and rounding gave it" if rounding else "was repaired, since it had"
    warnings.warn(
        f"The matrix {cause} negative eigenvalues (down to {lowest:.3g}). They were set to zero, which moved "
        f"no entry by more than {np.einsum('ij,ij->i', lift, lift).max():.2g}.",
        InputWarning,
        stacklevel=3,
    )
    return lowest


def _cholesky(matrix: Floats, shift: float) -> Floats | None:
    """The upper factor of matrix + shift·I, written over `matrix`; None unless that is positive definite."""
    from scipy.linalg.lapack import dpotrf

    matrix.flat[:: len(matrix) + 1] += shift
    factor, failed = dpotrf(matrix.T, overwrite_a=True, clean=False)
    return None if failed else factor


def _few_negative(matrix: Floats, shift: float, noise: float) -> tuple[Floats, Floats] | None:
    """The negative eigenpairs by inverse iteration, or None where that does not provably find them all.

    With more markers than individuals, G has just one such pair, and this spares the full decomposition.
    """
    from scipy.linalg import cho_solve

    factor = _cholesky(matrix.copy(), shift) if len(matrix) > 4 * _FEW else None
    if factor is None:
        return None
    basis = np.random.default_rng(0).standard_normal((len(matrix), _FEW))
    for _ in range(_INVERSE_ITERATIONS):
        basis = np.linalg.qr(cho_solve((factor, False), basis, check_finite=False))[0]
    del factor
    values, rotation = np.linalg.eigh(basis.T @ (matrix @ basis))
    values, vectors = values[values < 0], basis @ rotation[:, values < 0]
    if np.abs(matrix @ vectors - vectors * values).max(initial=0.0) > math.sqrt(noise * shift):
        return None
    clipped = (vectors * -values) @ vectors.T
    clipped += matrix
    return None if _cholesky(clipped, noise) is None else (values, vectors)


def _all_negative(matrix: Floats) -> tuple[Floats, Floats]:
    from scipy.linalg import eigh

    values, vectors = eigh(matrix, driver="evd", check_finite=False)
    return values[values < 0], vectors[:, values < 0]
