"""Tables 2 to 6 and Figure 1 of Dagnachew and Meuwissen (2016), Genetics Selection Evolution 48:70.

The paper's data are private. These are simulated herds with the candidates of its Table 1, bred to come near
its pedigree sizes and relationships, with the EBVs put on its scales. As there, all candidates are males.
"""

import time
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from common import RESULTS, parser, print_table

import ocs_conic as ocs


@dataclass(frozen=True)
class Herd:
    """Table 1, and the programme that imitates it."""

    name: str
    candidates: int
    pedigree: int
    ebv: tuple[float, float, float]
    relationship: float
    inbreeding: float
    years: int
    sires: int
    dams: int


CATTLE = Herd("Cattle", 3907, 23_224, (0.595, 1.118, 1.569), 0.04234, 0.01709, years=17, sires=118, dams=3250)
PIG = Herd("Pig", 2929, 11_945, (88.5, 111.8, 134.0), 0.1928, 0.09269, years=17, sires=29, dams=1450)
SHEEP = Herd("Sheep", 6875, 82_225, (63.0, 123.6, 156.0), 0.14595, 0.02771, years=44, sires=255, dams=5700)

# ΔF: gain, average relationship, number selected, time, correlation. Gencont's figures are in brackets.
RATES = {
    CATTLE: {
        0.05: ("1.539", 0.14057, "15", "8.1%", 0.999),
        0.01: ("1.471", 0.06227, "75", "7.9%", 0.999),
        0.005: ("1.449 (1.448)", 0.05249, "104 (106)", "7.9%", 0.998),
        0.001: ("1.424 (1.423)", 0.04465, "127 (128)", "7.9%", 0.996),
    },
    PIG: {
        0.05: ("129.55", 0.28481, "28", "6.8%", 0.999),
        0.01: ("125.43 (125.39)", 0.21259, "73 (77)", "6.5%", 0.986),
        0.005: ("124.37 (124.42)", 0.20356, "84 (90)", "8.2%", 0.986),
        0.001: ("123.40 (123.44)", 0.19634, "103", "9.3%", 0.990),
    },
    SHEEP: {
        0.05: ("146.11", 0.14922, "25", "507 s", None),
        0.01: ("140.03", 0.07129, "70", "507 s", None),
        0.005: ("138.86", 0.06156, "89", "492 s", None),
        0.001: ("137.70", 0.05376, "107", "434 s", None),
    },
}

# Cmin, Cmax: gain and number selected at ΔF = 0.01, for the cattle (Table 5) and then the pigs (Table 6).
RESTRICTIONS = {
    (0.0025, None): ("1.471", "62 (65)", "125.42 (125.39)", "62 (68)"),
    (0.005, None): ("1.471", "51 (57)", "125.34 (125.36)", "48 (55)"),
    (None, 0.01): ("1.437", "100", "123.77 (123.76)", "102"),
    (None, 0.02): ("1.464 (1.463)", "76 (77)", "124.97 (124.90)", "84 (86)"),
    (None, 0.03): ("1.470", "74", "125.19 (125.18)", "81"),
    (None, 0.04): ("1.472 (1.471)", "75 (76)", "125.34 (125.32)", "78 (79)"),
    (None, 0.05): ("1.472 (1.471)", "75", "125.37", "77"),
    (0.0025, 0.01): ("1.437", "100", "123.754", "101"),
    (0.0025, 0.02): ("1.462", "68", "125.05 (124.90)", "76 (78)"),
    (0.0025, 0.03): ("1.471 (1.470)", "61 (62)", "125.24 (125.18)", "71 (73)"),
    (0.0025, 0.04): ("1.471", "64 (65)", "125.33 (125.32)", "70 (71)"),
    (0.0025, 0.05): ("1.472 (1.471)", "63 (65)", "125.37", "69"),
    (0.005, 0.01): ("1.437", "100", "124.97", "100"),
    (0.005, 0.02): ("1.462", "61", "125.05 (124.90)", "71"),
    (0.005, 0.03): ("1.470 (1.469)", "53 (55)", "125.24 (125.27)", "66 (67)"),
    (0.005, 0.04): ("1.471", "55 (56)", "125.32", "62"),
    (0.005, 0.05): ("1.471", "57", "125.54 (125.36)", "56 (58)"),
}
FIXED_NUMBER = {CATTLE: (120, "1.429"), PIG: (110, "122.45 (122.36)")}

DIFFERENCES = """
### Why the figures differ

- The animals are simulated, so gains and numbers selected can agree in their pattern only. The gain hangs on
  the upper tail of the EBVs, of which Table 1 gives just the maximum.
- The average relationship is twice the limit, so it differs by as much as the herds' own do. Table 1 gives
  0.14595 for the sheep, but the limits in Table 4 imply 0.052, and the herd is bred toward that.
- Our Gencont2 sweeps a small working set from the start, where the paper's sweeps everyone for 500 rounds.
  Hence its smaller share of Gencont's time. Both times leave out the set-up that the methods share, mostly
  the pedigree's inbreeding, which Table 1 lists.
- The paper could not run Gencont on the sheep. With today's LAPACK it runs.
- Some of the paper's gains cannot be optima within the limit. Gencont beats Gencont2 on convex cases in
  Table 3, and in Table 6 a restriction raises the gain (125.54 against 125.43, and 124.97 against 123.77).
  The paper's stopping rule allows 0.0001 either side of the limit; ours keeps it to 1e-9.
- The paper does not say how Cmin is decided. Both methods are heuristic there, so a proved bound is shown.
"""


@cache
def males(herd: Herd, shrink: int) -> pd.DataFrame:
    table = ocs.simulate(
        "livestock",
        size=2 * (herd.candidates // shrink),
        generations=herd.years if shrink == 1 else 4,
        sires=max(herd.sires // shrink, 30),
        dams=herd.dams // shrink,
        max_age=2,
        heritability=0.2,
    ).table
    ebv = table["ebv"].where(table["sex"] == "male")
    _, mean, top = herd.ebv
    return table[["id", "sire", "dam"]].assign(
        ebv=mean + (ebv - ebv.mean()) * (top - mean) / (ebv.max() - ebv.mean())
    )


@cache
def base(herd: Herd, shrink: int) -> ocs.Problem:
    return ocs.Problem(males(herd, shrink), delta_f=0.01)


def at_rate(herd: Herd, shrink: int, rate: float) -> ocs.Problem:
    problem = base(herd, shrink)
    mean = problem.limits[0].base
    return problem.with_limit(mean + rate * (1 - mean))


def timed(problem: ocs.Problem, method: str, repeats: int) -> ocs.Result:
    """The run with the median time."""
    runs = [ocs.solve(problem, method=method) for _ in range(repeats)]
    return sorted(runs, key=lambda run: run.seconds["solve"])[repeats // 2]


def pair(new: ocs.Result, old: ocs.Result, name: str) -> str:
    """Gencont2's figure, with Gencont's in brackets if it differs."""
    first, second = (f"{getattr(run, name):.5g}" if run.valid else run.status for run in (new, old))
    return first if first == second else f"{first} ({second})"


def description(herd: Herd, shrink: int) -> dict[str, object]:
    males(herd, shrink)
    started = time.perf_counter()
    problem = base(herd, shrink)
    seconds, pedigree, ebv = time.perf_counter() - started, problem.relationship, problem.ebv
    return {
        "Herd": herd.name,
        "Candidates": f"{len(problem)} / {herd.candidates}",
        "Pedigree": f"{len(pedigree.members)} / {herd.pedigree}",
        "EBV min, mean, max": "{:.4g}, {:.4g}, {:.4g} / {}, {}, {}".format(
            ebv.min(), ebv.mean(), ebv.max(), *herd.ebv
        ),
        "Relationship": f"{2 * problem.limits[0].base:.4f} / {herd.relationship}",
        "Inbreeding": f"{pedigree.inbreeding().mean():.4f} / {herd.inbreeding}",
        "Set-up, s": round(seconds, 3),
    }


def rate_row(herd: Herd, shrink: int, rate: float, repeats: int) -> dict[str, object]:
    problem = at_rate(herd, shrink, rate)
    new, old = timed(problem, "gencont2", repeats), timed(problem, "gencont", 1 if herd is SHEEP else repeats)
    gain, relationship, selected, spent, correlation = RATES[herd][rate]
    fast, slow = new.seconds["solve"], old.seconds["solve"]
    either = (new.x > 0) | (old.x > 0)
    return {
        "ΔF": rate,
        "Gain": f"{pair(new, old, 'gain')} / {gain}",
        "Relationship": f"{2 * new.coancestry:.5f} / {relationship}",
        "Selected": f"{pair(new, old, 'n_selected')} / {selected}",
        "Time": f"{fast / slow:.1%} / {spent}",
        "Correlation": f"{np.corrcoef(new.x[either], old.x[either])[0, 1]:.3f} / {correlation or '–'}",
        "Seconds": f"{fast:.3f} ({slow:.2f})",
        "Speed-up": f"{slow / fast:.0f}×",
        "Proved gap": f"{new.gap:.0e}",
    }


def restriction_rows(herd: Herd, shrink: int):
    first = 0 if herd is CATTLE else 2
    cases = [
        (low, high, {"min_contribution": low, "max_contribution": high}, *published[first : first + 2])
        for (low, high), published in RESTRICTIONS.items()
    ]
    n, gain = FIXED_NUMBER[herd]
    cases.append((round(1 / n, 4), round(1 / n, 4), {"select": n}, gain, n))
    for low, high, options, gain, selected in cases if shrink == 1 else cases[::17]:
        problem = base(herd, shrink).replace(**options)
        new, old = (ocs.solve(problem, method=method) for method in ("gencont2", "gencont"))
        yield {
            "Cmin": low,
            "Cmax": high,
            "Gain": f"{pair(new, old, 'gain')} / {gain}",
            "Selected": f"{pair(new, old, 'n_selected')} / {selected}",
            "`auto`'s bound": f"{ocs.solve(problem, gap=1e-4, time_limit=1 / shrink).bound:.5g}",
            "Seconds": f"{new.seconds['solve']:.3f} ({old.seconds['solve']:.2f})",
        }


def figure_1(shrink: int) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for axes, rate in zip(figure.subplots(1, 2, sharex=True, sharey=True), (0.01, 0.05), strict=True):
        result = ocs.solve(at_rate(CATTLE, shrink, rate), method="gencont2")
        gain, _, selected, *_ = RATES[CATTLE][rate]
        axes.scatter(result.plan["ebv"], 100 * result.plan["contribution"], s=16)
        axes.set(title=f"ΔF = {rate}", xlabel="EBV", ylabel="Contribution, %")
        note = (
            f"Here: {result.n_selected} bulls, gain {result.gain:.3f}\nPaper: {selected} bulls, gain {gain}"
        )
        axes.text(0.03, 0.95, note, transform=axes.transAxes, va="top")
        axes.spines[["top", "right"]].set_visible(False)
        axes.label_outer()
    RESULTS.mkdir(exist_ok=True)
    path = RESULTS / f"gencont2-figure-1{'' if shrink == 1 else '-quick'}.png"
    figure.savefig(path, dpi=120)
    print(
        f"\n### Figure 1\n\nContribution against EBV of the selected bulls: experiments/results/{path.name}"
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--tables", type=int, nargs="+", choices=range(2, 7), default=range(2, 7))
    asked = arguments.parse_args()
    shrink, repeats = (12, 1) if asked.quick else (1, 3)
    for method in ("gencont2", "gencont"):  # Imports and compiling stay out of the times.
        ocs.solve(ocs.Problem(ocs.simulate().table, delta_f=0.01), method=method)

    print("Each cell is ours / the paper's. Gencont's figure follows Gencont2's in brackets if it differs.")
    print("Time is Gencont2's share of Gencont's. The correlation is over those that either selected.")
    numbered = {2: CATTLE, 3: PIG, 4: SHEEP, 5: CATTLE, 6: PIG}
    herds = dict.fromkeys(numbered[table] for table in asked.tables)
    print_table("Table 1: the herds", (description(herd, shrink) for herd in herds))
    for table in asked.tables:
        herd = numbered[table]
        if table <= 4:
            rates = [0.01] if asked.quick else RATES[herd]
            print_table(
                f"Table {table}: {herd.name}", (rate_row(herd, shrink, each, repeats) for each in rates)
            )
        else:
            print_table(
                f"Table {table}: {herd.name} with Cmin and Cmax, ΔF = 0.01", restriction_rows(herd, shrink)
            )
    if CATTLE in herds:
        figure_1(shrink)
    print(DIFFERENCES)


if __name__ == "__main__":
    main()
