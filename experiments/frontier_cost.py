"""What 50 points of a continuous frontier cost, counted in single solves."""

import json
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Row, command, data_file, parser, print_table, timed, trees

import ocs_conic as ocs


def costs(names: list[str], points: int) -> Iterator[Row]:
    for name in names:
        build = partial(ocs.Problem, trees(name), ramets=2800, continuous=True)
        times = []
        for _ in range(3):
            started = time.perf_counter()
            frontier = ocs.frontier(build(status_number=14), points=points)
            times.append(time.perf_counter() - started)
        cold = np.mean(
            [timed(partial(build, max_coancestry=limit))[1] for limit in frontier.table["max_coancestry"]]
        )
        middle = timed(partial(build, status_number=14), repeats=3)[1]
        flags = data_file("trees", name), "--ramets", 2800, "--continuous", "--json"
        whole = (("frontier", *flags, "--points", points), ("solve", *flags, "--status-number", 14))
        traced, single = (
            min(json.loads(command(*each).printed)["seconds"]["solve"] for _ in range(3)) for each in whole
        )
        yield {
            "Trees": len(frontier.problem),
            "Frontier, s": round(min(times), 3),
            "In solves at its own limits": round(min(times) / cold, 1),
            "In solves at status number 14": round(min(times) / middle, 1),
            "The same, by the commands' `seconds.solve`": round(traced / single, 1),
            "Selected at the lowest point": frontier.results[0].n_selected,
            "Largest gap": f"{frontier.table['gap'].max():.0e}",
        }


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    sizes = (1050,) if quick else (1050, 2045, 5050, 10100, 15222, 50100)
    print_table("The frontier", costs([f"sorted{size:06d}.csv" for size in sizes], 5 if quick else 50))
