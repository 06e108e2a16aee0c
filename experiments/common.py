"""What the experiments share: the public data, options, and Markdown tables."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import pandas as pd

import ocs_conic as ocs

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("OCS_CONIC_DATA", ROOT.parent / "shared" / "data"))
RESULTS = ROOT / "experiments" / "results"
NO_DATA = 77
"""The exit code that says the public data, or something else that a script needs, are absent."""


Row = Mapping[str, object]

# A small parent reports the peak, since a child's own figure can start from that of the process that made it.
_WITH_PEAK_MEMORY = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(time.perf_counter() - started, peak)
"""


class Measured(NamedTuple):
    printed: str
    seconds: float
    megabytes: float


def command(*arguments: object, environment: Mapping[str, str] | None = None) -> Measured:
    """Run `ocs-conic` in a process of its own."""
    line = [sys.executable, "-c", _WITH_PEAK_MEMORY, sys.executable, "-m", "ocs_conic", *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    *printed, figures = done.stdout.splitlines()
    return Measured("\n".join(printed), *map(float, figures.split()))


def timed(build: Callable[[], ocs.Problem], *, repeats: int = 1, **settings: Any) -> tuple[ocs.Result, float]:
    """A result, and the shortest time to build its problem and solve it: what `seconds.solve` covers."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = ocs.solve(build(), **settings)
        times.append(time.perf_counter() - started)
    return result, min(times)


def verdict(passed: bool) -> str:
    return "yes" if passed else "NO"


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    made.add_argument(
        "--quick", action="store_true", help="a few seconds on small cases, to see that it runs"
    )
    return made


def skip(reason: str) -> NoReturn:
    """End a script that cannot run on this machine, so that its test is skipped with the reason."""
    print(reason, file=sys.stderr)
    sys.exit(NO_DATA)


def data_file(*parts: str) -> Path:
    path = DATA.joinpath(*parts)
    if not path.exists():
        skip(f"{path} is absent. Set OCS_CONIC_DATA to the folder of the public data.")
    return path


def trees(name: str) -> pd.DataFrame:
    return ocs.read_candidates(data_file("trees", name))


def equal_cases() -> pd.DataFrame:
    return pd.read_csv(data_file("trees", "equal.csv"))


def equal_problem(case: pd.Series) -> ocs.Problem:
    """A row of `equal_cases`. As in the paper, every tree is a candidate, whatever its upper bound."""
    candidates = trees(case["file"]).drop(columns="max_ramets")
    return ocs.Problem(candidates, max_coancestry=case["two_theta"] / 2, select=int(case["select"]))


def print_table(title: str, rows: Iterable[Row]) -> None:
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
