"""The list of the selected, as it is printed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ocs_conic.errors import listing
from ocs_conic.models.problem import Problem
from ocs_conic.models.result import Result
from ocs_conic.relationship.ids import text_ids
from ocs_conic.report import wording
from ocs_conic.report.grid import Grid

MOST_ROWS = 10_000
_MOST_EXTRA = 4
_OURS = {"id": "ID", "dam": "Dam", "sire": "Sire"}


@dataclass(frozen=True)
class Planting:
    """`unlisted` counts the selected past `MOST_ROWS`, and `omitted` names the columns that did not fit."""

    title: str
    grid: Grid
    total: list[str]
    unlisted: int
    omitted: str


def planting_list(result: Result) -> Planting:
    problem, whole = result.problem, result.plan
    plan, merit = whole.head(MOST_ROWS), "ebv" if problem.specification.index is None else "index"
    shares = 100 * plan["contribution"].to_numpy()
    # Enough places for the typical share, so that a long list is not a column of zeros.
    places = min(max(wording.decimals(np.array([np.median(shares)]), 2), 2), 6)
    columns = [("No.", [f"{k:,}" for k in range(1, len(plan) + 1)], "")]
    columns += [
        (header, cells, "Total" * (name == "id"))
        for name, header in _OURS.items()
        if name in plan and any(cells := text_ids(plan[name]).tolist())
    ]
    words = set(range(1, len(columns)))
    merit_places = wording.gain_places(problem.ebv)
    columns += [
        (
            "EBV" if merit == "ebv" else "Index",
            [wording.fixed(each, merit_places) for each in plan[merit]],
            "",
        ),
        (
            "Share",
            [_share(each, places) for each in shares],
            _share(100 * whole["contribution"].sum(), places),
        ),
    ]
    if problem.specification.ramets is not None:
        places = int(problem.specification.continuous)
        cells = [wording.fixed(each, places) for each in plan["ramets"]]
        columns.append(("Ramets", cells, wording.fixed(whole["ramets"].sum(), places)))
    ours = {*_OURS, merit, "contribution", "ramets"}
    extra = [name for name in plan if name not in ours and plan[name].notna().any()]
    extra.sort(key=lambda name: name not in _columns_in_rules(problem))
    for name in extra[:_MOST_EXTRA]:
        words |= set() if pd.api.types.is_numeric_dtype(plan[name]) else {len(columns)}
        columns.append((str(name), _cells(plan[name]), ""))
    headers, cells_by_column, total = zip(*columns, strict=True)
    return Planting(
        "List of parents" if "the shares by sex" in problem.rows.rules else "Planting list",
        Grid(headers, list(zip(*cells_by_column, strict=True)), words),
        list(total),
        len(whole) - len(plan),
        listing(extra[_MOST_EXTRA:]),
    )


def _share(percent: float, places: int) -> str:
    smallest = 10.0**-places
    return f"< {smallest:.{places}f}%" if 0 < percent < smallest / 2 else f"{wording.fixed(percent, places)}%"


def _columns_in_rules(problem: Problem) -> set[str]:
    spec = problem.specification
    rules = (spec.shares, spec.caps, spec.index, spec.floors, spec.ceilings)
    return {"sex", "age", *(name for rule in rules for name in rule or {})}


def _cells(values: pd.Series) -> list[str]:
    """A user's column. Whole numbers may be labels, such as years, so only fractions are reformatted."""
    if pd.api.types.is_float_dtype(values) and (values.dropna() % 1 != 0).any():
        return wording.column(values.to_numpy(dtype=float, na_value=np.nan))
    return list(text_ids(values))
