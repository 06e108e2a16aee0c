"""The candidates that are still in question, and the best proof about them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocs_conic.arrays import Floats, Ints
from ocs_conic.models.limits import Coancestry
from ocs_conic.models.program import Program
from ocs_conic.models.verify import TOLERANCE
from ocs_conic.relationship.pedigree import Pedigree
from ocs_conic.solvers.auto import lagrangian, split
from ocs_conic.solvers.auto.continuous import solve_continuous
from ocs_conic.solvers.auto.families import is_binary
from ocs_conic.solvers.auto.lagrangian import Proof
from ocs_conic.solvers.auto.squares import DenseSquares, PedigreeSquares, Squares
from ocs_conic.solvers.strategy import Run

_MOST_FOR_ROUNDING = 1000


@dataclass(frozen=True)
class Core:
    """`program` is the problem among the `live` candidates. It holds every plan above `ruled_out`.

    `diagonals` has, for each dense limit, what has been split off it.
    """

    program: Program
    live: Ints
    proof: Proof
    diagonals: tuple[Floats, ...]
    ruled_out: float = -math.inf

    @property
    def is_dense(self) -> bool:
        return not all(isinstance(limit.relationship, Pedigree) for limit in self.program.limits)

    def cutoff_for(self, room: int) -> float:
        """The lowest cutoff that leaves about this many candidates undecided."""
        margins = np.abs(self.proof.advantage[self.program.domain.lower == 0])
        margins = np.where(self.proof.advantage[self.program.domain.lower == 0] > 0, 0.0, margins)
        return (
            -math.inf if room >= len(margins) else self.proof.bound - float(np.partition(margins, room)[room])
        )

    def narrowed(self, cutoff: float) -> "Core | None":
        """Without the choices that cannot lead above `cutoff`. None where that leaves no plan."""
        domain = self.proof.narrow(self.program.domain, cutoff)
        if (
            self.proof.bound <= cutoff
            or domain.upper.sum() < 1 - TOLERANCE
            or domain.lower.sum() > 1 + TOLERANCE
        ):
            return None
        kept = np.flatnonzero(domain.upper > 0)
        program = self.program.within(domain).take(kept)
        if len(kept) <= _MOST_FOR_ROUNDING:
            program = replace(
                program, limits=tuple(_rounded_down(program, limit) for limit in program.limits)
            )
        proof = replace(self.proof, advantage=self.proof.advantage[kept], x=self.proof.x[kept])
        diagonals = tuple(diagonal[kept] for diagonal in self.diagonals)
        return Core(program, self.live[kept], proof, diagonals, max(self.ruled_out, cutoff))

    def squares(self) -> list[Squares]:
        program = self.program
        return [
            PedigreeSquares(program, limit)
            if isinstance(limit.relationship, Pedigree)
            else DenseSquares(program, limit, diagonal)
            for limit, diagonal in zip(program.limits, self.diagonals, strict=True)
        ]

    def strengthened(self, appeal: Floats, precision: float, run: Run) -> Iterator["Core"]:
        """This core under new proofs, from relaxations that know the contributions to be discrete."""
        from ocs_conic.solvers.auto.root import strengthened_proofs

        core = self
        if self.is_dense:
            core = self._split(run)
            yield core
            if is_binary(core.program).all():
                return
        for proof in strengthened_proofs(
            core.program, core.squares(), core.proof.x, appeal, precision, run.remaining
        ):
            if proof.bound < core.proof.bound:
                core = replace(core, proof=proof)
                yield core

    def _split(self, run: Run) -> "Core":
        program, proof, floor = self.program, self.proof, self.program.domain.floor

        def stop() -> bool:
            return run.remaining() == 0

        blocks = [split.as_block(limit) for limit in program.limits]
        curvature = sum(price * limit.scale for price, limit in zip(proof.prices.limits, blocks, strict=True))
        reach = np.maximum(floor, proof.x.max() / 10)
        slack = np.abs(proof.advantage) / np.maximum(curvature * reach**2 / 2, 1e-300)
        slack[(proof.x > program.domain.lower) & (proof.x < program.domain.upper)] = 0.0
        diagonals = tuple(
            split.split(program, *pair[:1], np.minimum(slack, 1e6), pair[1], stop)
            for pair in zip(blocks, self.diagonals, strict=True)
        )
        pairs = zip(program.limits, blocks, strict=True)
        program = replace(
            program,
            limits=tuple(old if isinstance(old.relationship, Pedigree) else new for old, new in pairs),
        )
        binary = is_binary(program)
        limits = tuple(
            split.linearised(limit, diagonal * binary, floor)
            for limit, diagonal in zip(blocks, diagonals, strict=True)
        )
        linear = replace(program, limits=limits)
        found = lagrangian.from_relaxation(linear, solve_continuous(linear, stop))
        return replace(
            self, program=program, diagonals=diagonals, proof=min(found, proof, key=lambda each: each.bound)
        )


def _rounded_down(program: Program, limit: Coancestry) -> Coancestry:
    """A pedigree's coancestry takes values on a lattice, so its limit can drop to the next of them.

    With whole y, y′Ay − A₀₀·Σy is a whole combination of the entries 2A and of the differences on the diagonal.
    """
    step = program.domain.step
    if step is None or np.ptp(step) > 0 or limit.linear.any() or limit.maximum == math.inf:
        return limit
    if not isinstance(limit.relationship, Pedigree) or len(limit.relationship.sire) > 5 * _MOST_FOR_ROUNDING:
        return limit
    resolution = 2.0**24
    block = limit.relationship.block(np.arange(len(program))) * resolution
    if (block != np.round(block)).any():
        return limit
    whole = block.astype(np.int64)
    spacing = (
        np.gcd(2 * np.gcd.reduce(whole, axis=None), np.gcd.reduce(whole.diagonal() - whole[0, 0]))
        / resolution
    )
    unit, origin = limit.scale * step[0] ** 2 / 2, round(1 / step[0]) * block[0, 0] / resolution
    reached = origin + np.floor((lagrangian.budget(limit) / unit - origin) / spacing) * spacing
    maximum = reached * unit + limit.constant
    return replace(limit, maximum=maximum) if 0 < maximum < limit.maximum else limit
