"""A worked plug-in for ocs-conic, to copy: equal deployment by swapping one candidate at a time."""

from dataclasses import dataclass

import numpy as np

from ocs_conic import Feature, InputError, Problem, Run, Strategy


@dataclass(frozen=True, kw_only=True)
class Swap(Strategy):
    """Local search on gain − price × (coancestry over its limit), from random starts.

    The fields are the method's options: `--option restarts=20` on the command line.
    """

    name = "swap"
    summary = "An example plug-in: steepest swaps from random starts, for equal deployment."
    # A problem that asks for anything else is refused before `propose` is called.
    supports = frozenset({Feature.EQUAL})

    restarts: int = 5

    def __post_init__(self) -> None:
        if not isinstance(self.restarts, int) or self.restarts < 1:
            raise InputError(f"restarts must be a whole number of at least 1, not {self.restarts!r}.")

    def propose(self, problem: Problem, run: Run) -> None:
        available = np.flatnonzero(problem.domain.upper > 0)
        share = problem.domain.step[0]
        count = round(1 / share)
        # No plan gains more than the best candidates would with no limit. A bound must be a proof.
        run.prove(share * np.sort(problem.merit[available])[-count:].sum())

        rng = np.random.default_rng(run.seed)
        for restart in range(1, self.restarts + 1):
            x = np.zeros(len(problem))
            x[rng.choice(available, count, replace=False)] = share
            # The price rises until the best plan under it is within the limit.
            for price in np.ptp(problem.merit) / problem.limits[0].maximum * np.geomspace(0.01, 1e4, 20):
                while not run.finished and _improve(problem, x, share, price):
                    pass
                # The verifier judges each offer, and the best valid one survives a time limit or Ctrl-C.
                if run.offer(x):
                    break
            run.details["restarts"] = restart
            if run.finished:
                return


def _improve(problem: Problem, x: np.ndarray, share: float, price: float) -> bool:
    """Make the best swap in x, and tell whether there was one worth making."""
    limit = problem.limits[0]
    inside, outside = np.flatnonzero(x), np.flatnonzero((x == 0) & (problem.domain.upper > 0))
    if not len(outside):
        return False
    gradient, diagonal = limit.gradient(x), limit.relationship.diagonal()
    # Row i, column j: what changes when inside[i] makes way for outside[j].
    distance = diagonal[inside, None] + diagonal[outside] - 2 * limit.relationship.block(inside, outside)
    rise = share * (gradient[outside] - gradient[inside, None]) + limit.scale * share**2 * distance / 2
    gain = share * (problem.merit[outside] - problem.merit[inside, None])
    excess = limit.value(x) - limit.maximum
    benefit = gain - price * (np.maximum(excess + rise, 0) - max(excess, 0))
    i, j = np.unravel_index(benefit.argmax(), benefit.shape)
    if benefit[i, j] <= 1e-9 * np.ptp(problem.merit):
        return False
    x[inside[i]], x[outside[j]] = 0.0, share
    return True
