"""Tables 1 to 6 of Safarina, Mullin and Yamashita (2021) on their own instances, theirs beside ours.

Each cell is saved as it finishes, so the same command resumes an interrupted run.
"""

import sys
import textwrap
from collections import defaultdict
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import common
import pandas as pd

import ocs_conic as ocs

Cell = dict[str, Any]
ANSWER = ("gain", "two_theta", "seconds")
TABLES = {
    1: ("LPP and LPP-ACSM at a gap of 5%", ("epsilon",), (*ANSWER, "build_seconds")),
    2: ("The size of the MILPs at ε = 0.007", (), ("rows", "columns", "nonzeros")),
    3: ("GENCONT", ("select",), (*ANSWER, "n_selected")),
    4: ("Equal deployment, N = 50", ("gap",), ANSWER),
    5: ("Equal deployment, N = 100", ("gap",), ANSWER),
    6: ("CDM's iterations and rows", ("select", "gap"), ("iterations", "first_rows", "last_rows")),
}
"""Each table's title, the settings that tell its rows apart, and its figures."""
DIFFERENCES = {
    1: "Any plan within the gap is a correct answer, so gains differ by up to 5%. Our builder makes each "
    "level of the tower in a few sparse operations, on the sparse pedigree factor. At ε = 0.006 and "
    "0.007 the printed number of stages does not keep the norm within 1 + ε, so we add stages. Where "
    "the MILP's own plan breaks the limit, it is shown with `violates_limit`. Our MILP starts from "
    "a rounded plan, which is often within the gap already, so ε then makes no difference to the gain.",
    2: "Ours count the model as built, before any presolving: about 17 rows a tree. The paper's LPP has "
    "8 a tree, fewer than its own formula gives, and it attributes ACSM's growth to CPLEX's "
    "presolving. ACSM only turns inequalities into equalities, so our two models are the same size.",
    3: "GENCONT solves the continuous problem, so it selects some other number than N. We run it with "
    "the cap 1/N that the paper describes. The paper's 25.91 on 1,050 trees is above the optimum "
    "under that cap (25.48) and equals the one without it, so the caps were not in force there. Its "
    "11.47 and 8.89 on 200 trees are less than half of the optimum, which we do not reproduce. "
    "`optimal` here means within 1% of the bound: GENCONT's elimination can stop short of the optimum.",
    4: "SCIP stands in for CPLEX, and our outer approximation for dsOpt. The paper allowed 3 hours a "
    "cell on other hardware, so compare our times only with each other. Every model here uses the "
    "sparse pedigree factor, and none needs a dense matrix. SCIP replaces y² by y for a binary y, "
    "which makes `misocp` far stronger than the paper's general solver. `auto` is not in the paper.",
    5: "As for Table 4. On 200 and 1,050 trees some of the paper's LPP plans are above the limit "
    "(0.02585 > 0.0258, 0.05401 > 0.0539). Ours are marked when they are.",
    6: "These runs are Algorithm 3.3 as printed; the default `cdm` of Tables 4 and 5 takes starting cuts "
    "from LPs and needs far fewer MILPs. Our first MILP has one row for each parent and two more. The "
    "paper's counts are below the m rows that define z, so they must have been taken after "
    "presolving. A cell that ran out of time shows how far it came.",
}


def published(tables: list[int]) -> list[Cell]:
    """The paper's cells, with one for `auto` after each of CDM's in Tables 4 and 5."""
    frame = pd.read_csv(Path(__file__).with_suffix(".csv"), comment="#", dtype=str)
    cells = []
    for _, row in frame[frame["table"].astype(int).isin(tables)].iterrows():
        cells.append(cell := row.dropna().to_dict())
        if cell["method"] == "cdm" and cell["table"] != "6":
            cells.append({key: cell[key] for key in ("table", "trees", "select", "gap")} | {"method": "auto"})
    return sorted(
        cells,
        key=lambda cell: (cell["table"], int(cell["select"]), int(cell["trees"]), -float(cell.get("gap", 0))),
    )


@cache
def instance(trees: int, select: int, continuous: bool) -> ocs.Problem:
    cases = common.equal_cases().set_index(["file", "select"], drop=False)
    problem = common.equal_problem(cases.loc[f"sorted{trees:06}.csv", select])
    return problem.replace(select=None, max_contribution=1 / select) if continuous else problem


def method_of(cell: Cell) -> tuple[str, tuple[tuple[str, object], ...]]:
    options = {"epsilon": float(cell["epsilon"])} if "epsilon" in cell else {}
    return cell["method"], tuple(({"as_printed": True} if cell["table"] == "6" else options).items())


def run(cells: list[Cell], time_limit: float, journal: Path) -> list[Cell]:
    """Our record for each cell. Cells that share a method and a gap make one grid."""
    grids: dict[Any, dict[str, ocs.Problem]] = defaultdict(dict)
    keys = [
        (method_of(cell), float(cell.get("gap", 0.01)), f"{cell['trees']} N={cell['select']}")
        for cell in cells
    ]
    for cell, (method, gap, name) in zip(cells, keys, strict=True):
        grids[method, gap][name] = instance(int(cell["trees"]), int(cell["select"]), cell["table"] == "3")
    records = {}
    for ((method, options), gap), instances in grids.items():
        comparison = ocs.compare(
            instances,
            {method: (method, dict(options))},
            gap=gap,
            time_limit=time_limit,
            out=journal,
            progress=lambda row: print(row["instance"], row["method"], row["status"], file=sys.stderr),
        )
        records |= {((method, options), gap, row["instance"]): row for row in comparison.runs}
    return [figures(records[key]) for key in keys]


def figures(record: Cell) -> Cell:
    ours = record | record["details"]
    limit = instance(*map(int, record["instance"].split(" N=")), False).limits[0].maximum
    if ours.get("milp_coancestry", 0) > limit * (1 + 1e-9):  # The paper lists the MILP's plan, valid or not.
        ours |= {"gain": ours["milp_gain"], "coancestry": ours["milp_coancestry"], "status": "violates_limit"}
    ours["two_theta"] = ours["coancestry"] and round(2 * ours["coancestry"], 5)
    return ours | {key: round(ours[key], 2) for key in ("gain", "seconds", "build_seconds") if ours.get(key)}


def row(cell: Cell, ours: Cell) -> Cell:
    _, settings, shown = TABLES[int(cell["table"])]
    line = {key: cell[key] for key in ("trees", *settings, "method")}
    for key in shown:
        title = "x′Ax" if key == "two_theta" else key.replace("_", " ")
        line |= {f"{title}, paper": cell.get(key), f"{title}, ours": ours.get(key)}
    return line if cell["table"] == "2" else line | {"status": ours["status"]}


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each cell (default 60)")
    parser.add_argument("--tables", type=int, nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--most-trees", type=int, default=15_222, help="leave out larger instances")
    arguments = parser.parse_args()
    cells = [cell for cell in published(arguments.tables) if int(cell["trees"]) <= arguments.most_trees]
    if arguments.quick:
        cells = [
            cell for cell in cells if (cell["table"], cell["trees"], cell["select"]) == ("6", "200", "50")
        ][:1]
        with TemporaryDirectory() as folder:
            records = run(cells, seconds := 0.5, Path(folder) / "journal.jsonl")
    else:
        common.RESULTS.mkdir(exist_ok=True)
        records = run(cells, seconds := arguments.time_limit, common.RESULTS / "tree_paper.jsonl")

    for number, (title, _, _) in TABLES.items():
        rows = [
            row(cell, ours) for cell, ours in zip(cells, records, strict=True) if int(cell["table"]) == number
        ]
        if rows:
            common.print_table(f"Table {number}. {title} ({seconds:g} s a cell)", rows)
            print(f"\n{textwrap.fill(DIFFERENCES[number], 110)}")


if __name__ == "__main__":
    main()
