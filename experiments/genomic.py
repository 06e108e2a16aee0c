"""Markers: continuous shares against ocs-rs, and equal deployment against `misocp`.

ocs-rs comes with the extra `benchmark`. Without it, that comparison is left out.
"""

import time
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
from common import Row, parser, print_table, timed

import ocs_conic as ocs


class Panel:
    """Simulated candidates with their raw calls, so that preparing the markers is timed too."""

    def __init__(self, size: int, markers: int, parents: int) -> None:
        population = ocs.simulate("full-sib", size=size, markers=markers, parents=parents, generations=1)
        self.candidates = population.candidates
        self.dosages = population.genotypes.to_frame().to_numpy(dtype=np.int8)

    def problem(self, **options: float) -> ocs.Problem:
        return ocs.Problem(self.candidates, ocs.Genotypes(self.candidates["id"], self.dosages), **options)


def against_ocs_rs(size: int) -> Iterator[Row]:
    panel, limit = Panel(size, size, 100), 0.01
    ours, seconds = timed(lambda: panel.problem(max_coancestry=limit / 2), repeats=2)
    yield {
        "Solver": "`auto`",
        "Gain": f"{ours.gain:.8f}",
        "x′Gx": f"{2 * ours.coancestry:.8f}",
        "Selected": ours.n_selected,
        "s": round(seconds, 2),
        "Ratio": None,
    }
    if find_spec("ocs_rs") is None:
        return
    import ocs_rs

    frequencies = panel.dosages.mean(axis=0) / 2
    centred, scale = panel.dosages - 2 * frequencies, 2 * frequencies @ (1 - frequencies)
    started = time.perf_counter()
    theirs = ocs_rs.solve(centred, panel.candidates["ebv"].to_numpy(), k=limit, s=scale)
    elapsed = time.perf_counter() - started
    # Its ridge takes up a little of the limit, so ours is solved again at what that leaves.
    reached = float(np.sum((centred.T @ theirs.c) ** 2) / scale)
    matched = ocs.solve(ours.problem.with_limit(reached / 2))
    yield {
        "Solver": f"ocs-rs ({theirs.status})",
        "Gain": f"{theirs.gain:.8f}",
        "x′Gx": f"{reached:.8f}",
        "Selected": len(theirs.support),
        "s": round(elapsed, 2),
        "Ratio": f"{elapsed / seconds:.0f}×",
    }
    yield {
        "Solver": "`auto` at that x′Gx",
        "Gain": f"{matched.gain:.8f}",
        "x′Gx": f"{2 * matched.coancestry:.8f}",
        "Selected": matched.n_selected,
        "s": None,
        "Ratio": None,
    }


def against_misocp(cases: list[tuple[int, int, int, float]], select: int, time_limit: float) -> Iterator[Row]:
    for size, markers, parents, limit in cases:
        panel = Panel(size, markers, parents)
        row: dict[str, object] = {"Candidates": size, "Markers": markers, "Parents": parents, "θ": limit}
        seconds = 0.0
        for method in ("auto", "misocp"):  # The second gets long enough to show a ratio of 10.
            build = lambda: panel.problem(max_coancestry=limit, select=select)  # noqa: B023, E731
            result, seconds = timed(build, method=method, gap=0.01, time_limit=max(time_limit, 12 * seconds))
            gap = "" if result.gap is None else f", {result.gap:.2%}"
            row |= {f"`{method}`": f"{result.status}{gap}", f"`{method}`, s": round(seconds, 1)}
        yield row


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    ocs.solve(Panel(200, 300, 20).problem(max_coancestry=0.03, select=10))  # Loads the compiled kernels.
    print_table("Continuous, x′Gx ≤ 0.01", against_ocs_rs(500 if quick else 10_000))
    equal = [(30, 50, 6, 0.06)] if quick else [(2000, 5000, 50, 0.015), (2000, 1000, 100, 0.01)]
    print_table("Equal deployment at a gap of 1%", against_misocp(equal, 5 if quick else 50, 40))
