"""Complete records and one relationship matrix: after one eigendecomposition, an iteration is O(n).

With ZKZ′ = U·diag(λ)·U′, the rows of U′Y are independent. With Φ′(G₀ + R₀)Φ = I and Φ′G₀Φ = diag(h), so are
the columns of U′YΦ, whose cell (i, s) has variance λ_i·h_s + 1 − h_s.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from ocs_conic.arrays import Floats
from ocs_conic.evaluation.model import Model
from ocs_conic.evaluation.point import Point
from ocs_conic.relationship.calls import row_chunks


class Spectrum:
    """The model in the basis of the eigenvectors."""

    def __init__(self, model: Model) -> None:
        self.model = model
        # The transpose is in LAPACK's order, so the vectors overwrite the matrix.
        matrix = model.genetic.relationship.block(model.genetic.individual).T
        values, self.vectors = linalg.eigh(matrix, driver="evd", overwrite_a=True, check_finite=False)
        self.values = np.maximum(values, 0.0)
        self.y, self.x = self.vectors.T @ model.y, self.vectors.T @ model.fixed.dense(0)

    def __call__(self, components: Floats) -> Point:
        return _EigenPoint(self, components)


class _EigenPoint(Point):
    """For the canonical trait s, P = diag(w_s) − Q_s·Q_s′."""

    def __init__(self, spectrum: Spectrum, components: Floats) -> None:
        super().__init__(spectrum.model, components)
        self._spectrum, x = spectrum, spectrum.x
        genetic, residual = components
        _, self._canonical = linalg.eigh(genetic, genetic + residual)
        # Taken apart, a small 1 − h keeps its digits.
        shares = np.einsum("as,kab,bs->ks", self._canonical, components, self._canonical)
        self._weights = 1 / (np.outer(spectrum.values, shares[0]) + shares[1])
        logdet = (len(x) - x.shape[1]) * np.linalg.slogdet(genetic + residual)[1] - np.log(
            self._weights
        ).sum()
        self._absorbed = []
        for weights in self._weights.T:
            weighted = x * weights[:, None]
            triangle = np.linalg.cholesky(x.T @ weighted)
            self._absorbed.append(weighted @ np.linalg.inv(triangle).T)
            logdet += 2 * np.log(triangle.diagonal()).sum()
        self.py = self.project(spectrum.y[:, :, None])[:, :, 0]
        self.loglik = -float(logdet + np.vdot(spectrum.y, self.py)) / 2

    def project(self, columns: Floats) -> Floats:
        self.solves += columns.shape[2]
        turned = np.tensordot(self._canonical.T, columns, (1, 1))
        for part, weights, q in zip(turned, self._weights.T, self._absorbed, strict=True):
            part[:] = weights[:, None] * part - q @ (q.T @ part)
        return np.tensordot(self._canonical, turned, 1).transpose(1, 0, 2)

    @cached_property
    def carried(self) -> Floats:
        return np.array([self._spectrum.values[:, None] * self.py, self.py])

    def traces(self) -> Floats:
        diagonal = self._weights - np.column_stack([(q**2).sum(axis=1) for q in self._absorbed])
        sums = np.array([self._spectrum.values @ diagonal, diagonal.sum(axis=0)])
        return (self._canonical * sums[:, None, :]) @ self._canonical.T

    def record_py(self) -> Floats:
        return self._spectrum.vectors @ self.py

    def explained(self) -> Floats:
        genetic, vectors = self.model.genetic, self._spectrum.vectors
        forms = np.empty((len(genetic.relationship), self.model.n_traits))
        recorded, record = np.unique(genetic.individual, return_index=True)
        # A row of ZKZ′·U is a row of U times λ, so those with a record need no product. Slices of U's
        # columns are contiguous, which is why all records are done at once.
        squares = np.zeros_like(self._weights)
        scaled = self._spectrum.values[:, None] ** 2 * self._weights
        for part in row_chunks(*vectors.shape):
            squares += vectors[:, part] ** 2 @ scaled[part]
        absorbed = [vectors @ (self._spectrum.values[:, None] * q) for q in self._absorbed]
        forms[recorded] = (squares - np.column_stack([(each**2).sum(axis=1) for each in absorbed]))[record]
        others = np.setdiff1d(np.arange(len(forms)), recorded)
        for part in row_chunks(len(others), len(vectors) // 8):
            rows = genetic.relationship.block(others[part], genetic.individual) @ vectors
            lost = np.column_stack([((rows @ q) ** 2).sum(axis=1) for q in self._absorbed])
            forms[others[part]] = rows**2 @ self._weights - lost
        return forms @ (self._canonical.T @ self.components[0]) ** 2
