"""Small random problems with random combinations of features, and their answers by brute force.

A case keeps its own dense description of every rule, so the answers owe nothing to `Problem`.
"""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

import ocs_conic as ocs
from tests.oracles import coancestries, compositions, random_pedigree, tabular_a


@dataclass
class Case:
    frame: pd.DataFrame
    ids: list
    gain: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    floor: float = 0.0
    counts: tuple = (0, 99)
    relationship: object = None
    options: dict = field(default_factory=dict)
    rows: list = field(default_factory=list)
    matrices: list = field(default_factory=list)
    maxima: list = field(default_factory=list)
    outside: float = 0.0
    plans: np.ndarray | None = None

    def problem(self):
        return ocs.Problem(self.frame, self.relationship, **self.options)

    def coancestry(self, plans, k=0):
        return coancestries(np.atleast_2d(plans), self.matrices[k]) + self.outside

    def allowed(self, plans, tolerance=1e-9):
        """Which plans meet every rule but the main limit."""
        plans = np.atleast_2d(plans)
        ok = ((plans >= self.lower - tolerance) & (plans <= self.upper + tolerance)).all(axis=1)
        ok &= ((plans == 0) | (plans >= self.floor - tolerance)).all(axis=1)
        ok &= ((plans > 0).sum(axis=1) >= self.counts[0]) & ((plans > 0).sum(axis=1) <= self.counts[1])
        for row, least, most in [(np.ones(len(self.ids)), 1, 1), *self.rows]:
            ok &= (plans @ row >= least - tolerance) & (plans @ row <= most + tolerance)
        for k in range(1, len(self.matrices)):
            ok &= self.coancestry(plans, k) <= self.maxima[k] * (1 + tolerance)
        return ok

    def best(self, minimize=False):
        """The best gain, or the lowest coancestry; None where there is no plan."""
        if self.plans is None:
            return self._best_continuous(minimize)
        plans = self.plans[self.allowed(self.plans)]
        if minimize:
            return self.coancestry(plans).min() if len(plans) else None
        plans = plans[self.coancestry(plans) <= self.maxima[0] * (1 + 1e-9)]
        return (plans @ self.gain).max() if len(plans) else None

    def _best_continuous(self, minimize):
        import cvxpy as cp

        n = len(self.ids)
        x, lower, upper = cp.Variable(n), cp.Parameter(n), cp.Parameter(n)
        squares = []
        for matrix in self.matrices:
            values, vectors = np.linalg.eigh(matrix)
            squares.append(cp.sum_squares((vectors * np.sqrt(values.clip(0))).T @ x) / 2 + self.outside)
        rules = [cp.sum(x) == 1, x >= lower, x <= upper]
        rules += [row @ x >= least for row, least, _ in self.rows if least > -np.inf]
        rules += [row @ x <= most for row, _, most in self.rows if most < np.inf]
        rules += [square <= most for square, most in zip(squares, self.maxima, strict=True)][minimize:]
        model = cp.Problem(cp.Minimize(squares[0] if minimize else -self.gain @ x), rules)
        sizes = (
            range(max(self.counts[0], 1), min(self.counts[1], n) + 1)
            if self.floor or self.counts[1] < n
            else [n]
        )
        values = []
        for chosen in (
            np.isin(np.arange(n), subset) for size in sizes for subset in combinations(range(n), size)
        ):
            lower.value, upper.value = np.maximum(self.lower, chosen * self.floor), chosen * self.upper
            if (lower.value <= upper.value).all() and lower.value.sum() <= 1 <= upper.value.sum() + 1e-12:
                model.solve(solver="CLARABEL")
                values += [model.value] if model.status.startswith("optimal") else []
        return (1 if minimize else -1) * min(values) if values else None


def van_raden(dosages):
    p = dosages.mean(axis=0) / 2
    return (dosages - 2 * p) @ (dosages - 2 * p).T / (2 * p @ (1 - p))


def random_case(seed, deployment, *, features=0.25):
    """`deployment` is "equal", "ramets", "continuous" or "choice" (continuous, with minimums or counts).

    Each further feature is present with the probability `features`.
    """
    rng = np.random.default_rng(seed)
    n = {
        "equal": rng.integers(6, 15),
        "ramets": rng.integers(4, 9),
        "continuous": rng.integers(4, 40),
        "choice": 6,
    }[deployment]
    frame = random_pedigree(rng, n + rng.integers(0, 5))
    a = tabular_a(frame)
    chosen = np.sort(
        rng.permutation(len(frame))[:n] if rng.random() < 0.5 else np.arange(len(frame) - n, len(frame))
    )
    frame.loc[~frame.index.isin(chosen), "ebv"] = np.nan
    ids = frame["id"][chosen].tolist()
    case = Case(
        frame,
        ids,
        frame["ebv"].to_numpy()[chosen],
        np.zeros(n),
        np.ones(n),
        matrices=[a[np.ix_(chosen, chosen)]],
    )

    def has(weight=1.0):
        return rng.random() < features * weight

    def column(name, values):
        frame[name] = pd.Series(values, index=chosen)
        return values

    _add_markers(case, rng, has)
    male = _add_groups(case, rng, has, column)
    _add_deployment(case, rng, has, column, deployment, male)
    _add_bounds(case, rng, has, column, deployment)
    if has(0.5):
        case.options["pollen"] = ocs.Pollen(rate=0.4, fathers=5, ebv=-1.0)
        case.gain, case.outside = 0.8 * case.gain - 0.2, 0.2**2 / 10
        case.matrices = [0.8**2 * matrix for matrix in case.matrices]
    _add_limits(case, rng)
    case.frame = frame.sample(frac=1, random_state=seed % 1000)
    return case


def _add_markers(case, rng, has):
    if has(1.5):
        dosages = rng.integers(0, 3, (len(case.ids), rng.choice([5, 40]))).astype(float)
        dosages[:2, 0] = 0, 2
        markers, g = ocs.Genotypes(case.ids, dosages), van_raden(dosages)
        if rng.random() < 0.5:
            case.relationship, case.matrices = markers, [g]
        else:
            case.options["limits"] = [markers]
            case.matrices.append(g)


def _add_groups(case, rng, has, column):
    n, male = len(case.ids), None
    if has():
        male = column("sex", rng.permutation(np.resize(["male", "female"], n))) == "male"
        case.rows.append((male * 1.0, 0.5, 0.5))
    if has():
        site, cap = column("site", rng.permutation(np.resize(list("abc"), n))), rng.choice([0.4, 0.5, 0.7])
        case.options["caps"] = {"site": cap}
        case.rows += [((site == name) * 1.0, -np.inf, cap) for name in "abc"]
    if has(0.5):
        zone = column("zone", rng.permutation(np.resize(["north", "south"], n)))
        case.options["shares"] = {"zone": {"north": 0.5}}
        case.rows.append(((zone == "north") * 1.0, 0.5, 0.5))
    if has():
        density = column("density", rng.normal(400, 30, n).round())
        edge = float(np.quantile(density, rng.uniform(0.3, 0.7))) + 0.013
        setting, edges = ("floors", (edge, np.inf)) if rng.random() < 0.5 else ("ceilings", (-np.inf, edge))
        case.options[setting] = {"density": edge}
        case.rows.append((density, *edges))
    if has(0.5):
        height = column("height", rng.normal(0, 1, n))
        case.options["index"], case.gain = {"ebv": 1.0, "height": -2.0}, case.gain - 2 * height
    return male


def _add_deployment(case, rng, has, column, deployment, male):
    n, even = len(case.ids), male is not None or "shares" in case.options
    if deployment == "equal" and male is not None and rng.random() < 0.5:
        males, females = rng.integers(1, 4, 2)
        case.options["select"] = {"male": int(males), "female": int(females)}
        picks = compositions(males + females, [1] * n)
        case.plans = picks[picks @ male == males] * np.where(male, 0.5 / males, 0.5 / females)
    elif deployment in ("equal", "ramets"):
        total = int(2 * rng.integers(1, 4) if even else rng.integers(2, 7)) + 2 * (deployment == "ramets")
        case.options["select" if deployment == "equal" else "ramets"] = total
        case.plans = compositions(total, [1 if deployment == "equal" else total] * n) / total
        if deployment == "ramets" and has(2):
            case.upper = column("max_ramets", rng.integers(0, 5, n)) / total


def _add_bounds(case, rng, has, column, deployment):
    n, options = len(case.ids), case.options
    if deployment != "equal" and has():
        options["max_contribution"] = cap = rng.uniform(0.3, 0.6)
        case.upper = np.minimum(case.upper, cap)
    if (deployment == "ramets" and has(1.5)) or (deployment == "choice" and rng.random() < 0.7):
        options["min_contribution"] = case.floor = rng.uniform(0.1, 0.3)
    if (deployment == "ramets" and has(1.5)) or (deployment == "choice" and (not case.floor or has(2))):
        if rng.random() < 0.4 and (case.floor or deployment == "ramets"):
            options["min_selected"] = int(rng.integers(3, 6))
        else:
            options["max_selected"] = int(rng.integers(2, 5))
        case.counts = options.get("min_selected", 0), options.get("max_selected", 99)
    first, second, third = rng.permutation(n)[:3]
    if has(0.7):
        options["exclude"], case.upper[first] = [case.ids[first]], 0
    if has(0.7) and (case.plans is not None or case.floor):
        options["include"], case.lower[second] = [case.ids[second]], max(case.floor, 0.01)
    if has(0.7) and case.plans is None and not case.floor:
        options["fixed"] = {case.ids[third]: 0.125}
        case.lower[third] = case.upper[third] = 0.125


def _add_limits(case, rng):
    """Limits that mostly bind, sometimes lie exactly on a plan, and sometimes cannot be met."""
    n = len(case.ids)
    plans = rng.dirichlet(np.full(n, 0.6), 200) if case.plans is None or not len(case.plans) else case.plans
    for k in range(len(case.matrices)):
        values = np.sort(case.coancestry(plans, k))
        limit = values[int(len(values) * rng.random() ** 2 * (0.6 if k == 0 else 1))]
        case.maxima.append(max(float(limit * rng.choice([1, 1.02, 0.9], p=[0.3, 0.5, 0.2])), 1e-3))
    case.options["max_coancestry"] = case.maxima[0]
    if "limits" in case.options:
        case.options["limits"] = [ocs.Limit(case.options["limits"][0], max_coancestry=case.maxima[1])]


def assert_agrees(case, result, *, minimize=False, tolerance=1e-6):
    """The plan is valid by the case's own rules, and plan and bound enclose the true optimum tightly."""
    best = case.best(minimize)
    if best is None:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal", result
    x = np.array([result.contributions.get(id_, 0.0) for id_ in case.ids])
    assert case.allowed(x, 1e-6)[0]
    assert case.plans is None or np.abs(case.plans - x).max(axis=1).min() < 1e-12
    assert minimize or case.coancestry(x)[0] <= case.maxima[0] * (1 + 2e-9)
    margin = tolerance * max(abs(best), 1)
    assert abs((case.coancestry(x)[0] if minimize else case.gain @ x) - best) <= margin
    assert -margin / 3 <= (best - result.bound if minimize else result.bound - best) <= margin
