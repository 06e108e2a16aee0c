"""`auto` at its default gap on varied simulated populations and constraints."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from common import Row, parser, print_table, timed

import ocs_conic as ocs

_TREES = {"design": "full-sib", "size": 5000, "generations": 3}
_HERD = {"design": "livestock", "size": 3000, "generations": 8}
_MARKERS = {"design": "full-sib", "size": 1000, "generations": 1, "parents": 40, "markers": 3000}
CASES: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
    ("Full sibs", _TREES, {"status_number": 7, "select": 10}),
    ("Full sibs", _TREES, {"status_number": 12, "select": 50}),
    ("Full sibs", _TREES | {"size": 20000}, {"status_number": 30, "select": 500}),
    ("Families of 4", _TREES | {"parents": 500, "family_size": 4}, {"status_number": 45, "select": 100}),
    ("Open-pollinated", _TREES | {"design": "open-pollinated"}, {"status_number": 35, "select": 50}),
    ("Full sibs", _TREES, {"status_number": 8, "ramets": 20}),
    ("Full sibs", _TREES, {"status_number": 12, "ramets": 200}),
    ("Full sibs", _TREES, {"status_number": 12, "ramets": 2800, "min_contribution": 0.02}),
    ("Full sibs", _TREES, {"status_number": 12, "min_contribution": 0.02}),
    ("Full sibs", _TREES, {"status_number": 8, "ramets": 200, "min_selected": 60}),
    ("Full sibs", _TREES, {"status_number": 10, "ramets": 1000, "max_selected": 20}),
    ("Full sibs", _TREES, {"status_number": 10, "max_selected": 20}),
    ("Full sibs", _TREES, {"minimize_coancestry": True, "select": 50}),
    ("Livestock", _HERD, {"delta_f": 0.01, "select": 60}),
    ("Livestock", _HERD, {"delta_f": 0.015, "select": {"male": 12, "female": 70}}),
    ("Livestock", _HERD | {"size": 20000, "generations": 20}, {"delta_f": 0.01, "select": 100}),
    ("Markers", _MARKERS, {"max_coancestry": 0.025, "select": 20}),
    ("Markers", _MARKERS, {"max_coancestry": 0.015, "select": 50}),
    ("Markers", _MARKERS, {"max_coancestry": 0.025, "ramets": 100}),
]


def rows(cases: list[tuple[str, dict[str, Any], dict[str, Any]]], time_limit: float) -> Iterator[Row]:
    for name, design, options in cases:
        population = ocs.simulate(**design, seed=7)
        data = (population.candidates, population.genotypes) if "markers" in design else (population.table,)
        result, seconds = timed(partial(ocs.Problem, *data, **options), time_limit=time_limit)
        yield {
            "Population": f"{name}, {design['size']:,}",
            "Problem": ", ".join(f"{key} {value}" for key, value in options.items()),
            "Status": result.status,
            "Gap": None if result.gap is None else f"{result.gap:.2%}",
            "s": round(seconds, 1),
        }


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--time-limit", type=float, default=20)
    given = arguments.parse_args()
    if not given.quick:
        list(rows([CASES[0], CASES[-3]], 2))  # Loads the compiled kernels.
    print_table("Varied populations", rows(CASES[4:5] if given.quick else CASES, given.time_limit))
