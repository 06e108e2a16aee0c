"""What the experiments share: the public data, options, and Markdown tables."""

import argparse
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

import ocs_conic as ocs

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("OCS_CONIC_DATA", ROOT.parent / "shared" / "data"))
RESULTS = ROOT / "experiments" / "results"
NO_DATA = 77
"""The exit code that says the public data are absent."""


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    made.add_argument(
        "--quick", action="store_true", help="a few seconds on small cases, to see that it runs"
    )
    return made


def data_file(*parts: str) -> Path:
    path = DATA.joinpath(*parts)
    if not path.exists():
        print(f"{path} is absent. Set OCS_CONIC_DATA to the folder of the public data.", file=sys.stderr)
        sys.exit(NO_DATA)
    return path


def trees(name: str) -> pd.DataFrame:
    return ocs.read_candidates(data_file("trees", name))


def equal_cases() -> pd.DataFrame:
    return pd.read_csv(data_file("trees", "equal.csv"))


def equal_problem(case: pd.Series) -> ocs.Problem:
    """A row of `equal_cases`. As in the paper, every tree is a candidate, whatever its upper bound."""
    candidates = trees(case["file"]).drop(columns="max_ramets")
    return ocs.Problem(candidates, max_coancestry=case["two_theta"] / 2, select=int(case["select"]))


def print_table(title: str, rows: Iterable[Mapping[str, object]]) -> None:
    """Print each row as it arrives, under the first row's keys."""
    print(f"\n### {title}\n")
    for number, row in enumerate(rows):
        if number == 0:
            print("|", " | ".join(row), "|")
            print("|" + "---|" * len(row))
        print("|", " | ".join(_cell(value) for value in row.values()), "|", flush=True)


def _cell(value: object) -> str:
    if value is None:
        return "–"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
