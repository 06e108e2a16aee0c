"""The space of the components: stacked covariance matrices, their vector θ, and steps that keep them PSD.

θ lists each matrix's lower triangle by rows. The last matrix is the residual's.
"""

import numpy as np
from scipy import linalg, sparse

from ocs_conic.arrays import Flags, Floats

# The least eigenvalues, on the model's scale. They stand in for zero, where the equations would be singular.
# The residual's is larger since its inverse enters the traces twice.
FLOOR, RESIDUAL_FLOOR = 1e-8, 1e-6
_TOUCHING = 1e-8
# In the units of `whitening`, one informative record gives information near 1. This much more changes no
# step that the data determine, and holds still a parameter that they do not.
_DAMPING = 1e-6


def vector(matrices: Floats) -> Floats:
    """θ of a stack of symmetric matrices.

    >>> vector(np.array([[[1, 2], [2, 3]], [[4, 5], [5, 6]]])).tolist()
    [1, 2, 3, 4, 5, 6]
    """
    return matrices[:, *np.tril_indices(matrices.shape[1])].ravel()


def stack(theta: Floats, traits: int) -> Floats:
    """The inverse of `vector`."""
    rows, columns = np.tril_indices(traits)
    matrices = np.empty((len(theta) // len(rows), traits, traits))
    matrices[:, rows, columns] = matrices[:, columns, rows] = theta.reshape(len(matrices), -1)
    return matrices


def derivatives(matrices: Floats) -> Floats:
    """Derivatives by θ from those by each cell of the matrices. A covariance stands in two cells."""
    return vector((matrices + matrices.mT) * (1 - np.eye(matrices.shape[1]) / 2))


def _above_floor(components: Floats) -> tuple[Floats, Floats, Floats]:
    floors = np.append(np.full(len(components) - 1, FLOOR), RESIDUAL_FLOOR)[:, None]
    values, vectors = np.linalg.eigh(components)
    excess = values - floors
    return np.where(excess > _TOUCHING + 1e-14 * values[:, -1:], excess, 0.0), floors, vectors


def _rebuild(values: Floats, vectors: Floats) -> Floats:
    matrices = (vectors * values[:, None, :]) @ vectors.mT
    return (matrices + matrices.mT) / 2


def ranks(components: Floats) -> Floats:
    """How many eigenvalues of each matrix are clear of the floor."""
    return np.count_nonzero(_above_floor(components)[0], axis=1)


def singular(components: Floats) -> Flags:
    return ranks(components) < components.shape[1]


def lifted(components: Floats) -> Floats:
    """The matrices with every eigenvalue that is below the floor, or touches it, put on the floor."""
    excess, floors, vectors = _above_floor(components)
    return np.where(singular(components)[:, None, None], _rebuild(excess + floors, vectors), components)


def lowered(components: Floats) -> Floats:
    """The matrices with the eigenvalues on the floor put to zero. The residual stays invertible."""
    excess, floors, vectors = _above_floor(components)
    matrices = _rebuild(np.where(excess > 0, excess + floors, 0.0), vectors)
    varies = np.diagonal(matrices, axis1=1, axis2=2) > FLOOR
    matrices *= varies[:, :, None] & varies[:, None, :]
    matrices[-1] = components[-1]
    return matrices


def roots(components: Floats) -> Floats:
    """Λ with ΛΛ′ = Σ for each matrix, its columns along the principal axes."""
    values, vectors = np.linalg.eigh(components)
    return vectors * np.sqrt(np.maximum(values, FLOOR / 2))[:, None, :]


def whitening(components: Floats) -> Floats:
    """B such that θ = Bδ measures each matrix against the variation around it, whatever the correlations.

    δ holds the lower triangles of M⁻¹ΣM⁻ᵀ with √2 off the diagonal, as Clarabel's cones do.
    """
    traits = components.shape[1]
    units = np.array([stack(each, traits)[0] for each in np.eye(traits * (traits + 1) // 2)])
    units /= np.linalg.norm(units, axis=(1, 2), keepdims=True)
    around = roots(components + components[0] + components[-1])
    return linalg.block_diag(*(vector(m @ units @ m.T).reshape(len(units), -1).T for m in around))


def damping(components: Floats) -> Floats:
    """What is added to the information before a step is solved for."""
    inverse = np.linalg.inv(whitening(components))
    return _DAMPING * inverse.T @ inverse


def _curvature(basis: Floats, information: Floats) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(basis.T @ information @ basis)
    return np.maximum(values, 0.0) + _DAMPING, vectors


def newton_step(components: Floats, score: Floats, information: Floats) -> Floats:
    """Δ = AI⁻¹s."""
    basis = whitening(components)
    values, vectors = _curvature(basis, information)
    axes = basis @ vectors
    return axes @ (axes.T @ score / values)


def bounded_step(components: Floats, score: Floats, information: Floats) -> Floats | None:
    """The Δ that maximises s′Δ − ½Δ′·AI·Δ with every eigenvalue at or above the floor. None if that fails.

    Unlike a shortened Newton step, it can turn a singular matrix, and so moves along the boundary.
    """
    import clarabel

    basis, traits = whitening(components), components.shape[1]
    values, vectors = _curvature(basis, information)
    excess, _, axes = _above_floor(components)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.chordal_decomposition_enable = False, 1, False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    # One unit for a whole matrix leaves its cone as it is, and evens out the curvature among the matrices.
    curvature = (vectors * values) @ vectors.T
    typical = np.exp(np.log(curvature.diagonal().reshape(len(components), -1) + 1).mean(axis=1))
    unit = np.repeat(typical**-0.5, len(score) // len(components))
    basis = basis * unit
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(curvature * np.outer(unit, unit))),
        -basis.T @ score,
        -sparse.identity(len(score), format="csc"),
        np.linalg.solve(basis, vector(_rebuild(excess, axes))),
        [clarabel.PSDTriangleConeT(traits)] * len(components),
        settings,
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        return None
    return vector(lifted(components + stack(basis @ np.array(solution.x), traits)) - components)
