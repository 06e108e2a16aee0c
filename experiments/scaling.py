"""From file to plan at 100,000 and 1,000,000 candidates, and the whole command's time on a first run."""

import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import Row, command, data_file, parser, print_table

_DESIGNS = {"Trees, 3 generations": ("full-sib", 3), "Livestock, 20 years": ("livestock", 20)}
_PLANS = {"Continuous": [], "N = 100 at 0.5%": ["--select", 100, "--gap", 0.005]}


def scaling(sizes: tuple[int, int], folder: Path) -> Iterator[Row]:
    for name, (design, generations) in _DESIGNS.items():
        files = [folder / f"{design}-{size}.csv" for size in sizes]
        for size, file in zip(sizes, files, strict=True):
            command("simulate", design, "--size", size, "--generations", generations, "--out", file)
        for plan, flags in _PLANS.items():
            small, large = (command("solve", file, "--delta-f", 0.007, *flags, "--json") for file in files)
            result = json.loads(large.printed)
            yield {
                "Pedigree": name,
                "Plan": plan,
                f"{sizes[0]:,}, s": round(small.seconds, 1),
                f"{sizes[1]:,}, s": round(large.seconds, 1),
                "Ratio": round(large.seconds / small.seconds, 1),
                "Peak memory, MB": round(large.megabytes),
                "Status": result["status"],
                "Limit binds": "yes" if result["coancestry"] > 0.999 * result["max_coancestry"] else "no",
            }


def first_runs(folder: Path) -> Iterator[Row]:
    file = data_file("trees", "sorted002045.csv")
    yield {
        "Plan": "`--help` alone",
        "First run, s": None,
        "Later runs, s": round(command("--help").seconds, 2),
    }
    plans = {
        "Continuous": ["--ramets", 2800, "--continuous"],
        "N = 50": ["--select", 50],
        "N = 50 at 0.01%, which branches": ["--select", 50, "--gap", 0.0001],
    }
    for number, (name, flags) in enumerate(plans.items()):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / f"cache-{number}")}
        first, *later = (
            command("solve", file, "--status-number", 14, *flags, environment=environment) for _ in range(4)
        )
        yield {
            "Plan": name,
            "First run, s": round(first.seconds, 1),
            "Later runs, s": round(min(run.seconds for run in later), 2),
        }


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    with tempfile.TemporaryDirectory() as scratch:
        if quick:
            del _DESIGNS["Livestock, 20 years"], _PLANS["N = 100 at 0.5%"]
        print_table("Scaling", scaling((2000, 4000) if quick else (100_000, 1_000_000), Path(scratch)))
        if not quick:
            print_table("The whole command on 2,045 trees", first_runs(Path(scratch)))
