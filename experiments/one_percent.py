"""The 12 equal cases at a gap of 1%: `auto` against the general solver."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from common import Row, equal_cases, equal_problem, parser, print_table, timed

import ocs_conic as ocs

BASELINES = {"`misocp`": {}, "With SCIP's defaults": {"scip_defaults": True}}


def rows(cases: pd.DataFrame, time_limit: float) -> Iterator[Row]:
    for _, case in cases.iterrows():
        frame = equal_problem(case).candidates
        build = partial(ocs.Problem, frame, max_coancestry=case["two_theta"] / 2, select=case["select"])
        _, ours = timed(build, repeats=3, gap=0.01)
        row: dict[str, object] = {"Trees": len(frame), "N": case["select"], "`auto`, s": round(ours, 3)}
        for name, options in BASELINES.items():
            result, seconds = timed(build, method="misocp", options=options, gap=0.01, time_limit=time_limit)
            over = "" if result.status == "optimal" else "> "
            row[f"{name}, s (ratio)"] = f"{over}{seconds:.2f} ({over}{seconds / ours:.0f}×)"
        yield row


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--time-limit", type=float, default=20)
    given = arguments.parse_args()
    cases = equal_cases()[2:3] if given.quick else equal_cases()
    print_table("A gap of 1%", rows(cases, given.time_limit))
