"""A discrete program on a working set, as a linear model in HiGHS whose squares are refined by cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ocs_conic.arrays import Floats, Ints
from ocs_conic.models.program import Program
from ocs_conic.solvers.auto import families
from ocs_conic.solvers.auto.continuous import objective_size
from ocs_conic.solvers.auto.highs_model import HighsModel
from ocs_conic.solvers.auto.lagrangian import Prices, Proof, budget, prove
from ocs_conic.solvers.auto.squares import Squares, Terms, secant

_ELASTIC = 1e4
_COARSE = 0.25


@dataclass
class _Limit:
    """Where one limit stands in the model: w ≥ t² for each term, and one column for the rest."""

    terms: Terms
    t: Ints
    w: Ints
    t_unit: Floats
    definitions: Ints
    rest: int
    row: int
    rest_cuts: list[tuple[int, Floats]] = field(default_factory=list)
    anchors: set[tuple[int, float]] = field(default_factory=set)


class LinearModel:
    """Contributions are counted in a `unit` of about one selected individual, and the objective in `size`s.

    With `integer`, this is the exact problem once enough cuts are in. Without, it is the relaxation, and its
    constraints are elastic, so that even a poor working set gives prices.
    """

    def __init__(
        self, program: Program, squares: Sequence[Squares], working: Ints, centre: Floats, *, integer: bool
    ) -> None:
        self.program, self._squares, self.working, self._integer = program, squares, working, integer
        self.part = part = program.take(working)
        domain = part.domain
        self.unit = 1 / np.count_nonzero(centre) if domain.step is None else float(domain.step.max())
        self.size = objective_size(program) * self.unit
        self.level = 0.0 if program.minimize else float(program.merit @ centre)
        self.highs = HighsModel()

        self._scale = np.full(len(part), self.unit) if domain.step is None else domain.step
        self._groups = families.sib_groups(part) if integer else np.arange(len(part))
        self._add_candidates()
        self._rows = self._add_rows()
        self._limits = [self._add_limit(k, each.terms(working)) for k, each in enumerate(squares)]

    def _add_candidates(self) -> None:
        """One column a candidate, and one whole number for each group of interchangeable sibs."""
        part, domain, highs = self.part, self.part.domain, self.highs
        whole = self._integer and domain.step is not None
        grouped = np.bincount(self._groups)[self._groups] > 1
        gain = 0.0 if part.minimize else (part.merit - self.level) * self._scale / self.size
        lower, upper = (edge / self._scale for edge in (domain.lower, domain.upper))
        if domain.step is not None:
            lower, upper = np.round(lower), np.round(upper)
        self._x = highs.add_columns(lower, upper, gain, integer=whole & ~grouped)
        # `_through` maps coefficients on contributions to the columns that carry them.
        carrier, first = self._x.copy(), np.unique(self._groups, return_index=True)[1]
        if grouped.any():
            _, number = np.unique(self._groups[grouped], return_inverse=True)
            totals = highs.add_columns(0.0, np.bincount(number).astype(float), integer=True)
            carrier[grouped] = totals[number]
            cells = (np.append(number, np.arange(len(totals))), np.append(self._x[grouped], totals))
            highs.add_cells(np.append(np.ones(len(number)), -np.ones(len(totals))), *cells, 0.0, 0.0)
        self._carrier = carrier
        self._through = sparse.csr_array(
            (self._scale[first] / self.unit, (first, carrier[first])), (len(part), highs.width)
        )

        self._indicator = np.full(len(part), -1)
        binary = families.is_binary(part)
        gapped = (domain.floor > (0 if domain.step is None else 1.5 * domain.step)) & (domain.lower == 0)
        if domain.step is not None:
            binary &= upper <= 1
        else:
            binary[:] = False
        self._indicator[binary] = self._x[binary]
        extra = np.flatnonzero((gapped | self.program.counts_selected) & ~binary)
        z = self._indicator[extra] = highs.add_columns(
            (domain.lower[extra] > 0) * 1.0, 1.0, integer=self._integer
        )
        rows, ones = np.tile(np.arange(len(extra)), 2), np.ones(len(extra))
        for edge, sides in ((domain.upper[extra], (-np.inf, 0.0)), (domain.floor[extra], (0.0, np.inf))):
            highs.add_cells(
                np.append(ones, -edge / self._scale[extra]), rows, np.append(self._x[extra], z), *sides
            )

    def _add_rows(self) -> Ints:
        rows, program, highs = self.part.rows, self.program, self.highs
        largest = abs(rows.matrix).max(axis=1).toarray().ravel()
        self._row_size = np.where(largest > 0, largest, 1.0)
        matrix = sparse.diags_array(1 / self._row_size) @ rows.matrix @ self._through
        added = highs.add_rows(
            matrix, *(edge / self._row_size / self.unit for edge in (rows.lower, rows.upper))
        )
        if program.counts_selected:
            n = len(self.part)
            added = np.append(
                added,
                highs.add_cells(
                    np.ones(n), np.zeros(n, int), self._indicator, program.min_selected, program.max_selected
                ),
            )
        if not self._integer:
            highs.make_elastic(added, _ELASTIC)
        return added

    def _add_limit(self, k: int, terms: Terms) -> _Limit:
        limit, highs, unit, count = self.part.limits[k], self.highs, self.unit, len(terms.weight)
        # Branching on a parent's total settles many candidates at once, so coarse lattices are whole numbers.
        whole = self._integer & (terms.step >= _COARSE * unit * 0.999) & ~terms.alone
        t_unit = np.where(whole, terms.step, unit)
        t = highs.add_columns(
            np.where(terms.step > 0, 0.0, -np.inf) if self._integer else np.full(count, -np.inf),
            np.inf,
            integer=whole,
        )
        w = highs.add_columns(np.full(count, -np.inf), np.inf)
        rest = int(highs.add_columns(np.zeros(1), np.inf)[0])
        load, system = (
            (terms.load @ self._through).tocoo(),
            (terms.system @ sparse.diags_array(t_unit / unit)).tocoo(),
        )
        cells = np.append(system.row, load.row), np.append(t[system.col], load.col)
        definitions = highs.add_cells(np.append(system.data, -load.data), *cells, 0.0, 0.0)

        own = ((terms.own + limit.linear) / unit) @ self._through
        values, columns = (
            np.concatenate([own, terms.weight, [1.0]]),
            np.concatenate([np.arange(len(own)), w, [rest]]),
        )
        if limit.maximum == np.inf:
            value = highs.add_columns(np.array([-np.inf]), np.inf, -(unit**2) / self.size)
            values, columns = np.append(values, -1.0), np.append(columns, value)
        row = highs.add_cells(values, np.zeros(len(values), int), columns, -np.inf, budget(limit) / unit**2)
        if not self._integer and limit.maximum < np.inf:
            highs.make_elastic(row, _ELASTIC)
        placed = _Limit(terms, t, w, t_unit, definitions, rest, int(row[0]))
        self._cut(placed, np.arange(count), np.zeros(count))
        return placed

    def _cut(self, limit: _Limit, which: Ints, at: Floats) -> int:
        """Add w ≥ (a + b)t − ab for the secants at these points, unless they are in already."""
        terms, unit = limit.terms, self.unit
        a, b = secant(at, terms.step[which])
        new = np.zeros(len(which), dtype=bool)
        for number, key in enumerate(zip(which.tolist(), np.round(a / unit, 9).tolist(), strict=True)):
            new[number] = key not in limit.anchors
            limit.anchors.add(key)
        which, a, b = which[new], a[new] / unit, b[new] / unit
        owner = terms.owner[which]
        lift = self._lift(owner, a, b)
        # The square of a contribution alone is zero when that candidate is out, so its cut scales with z.
        z = np.where(terms.alone[which], self._indicator[owner], -1)
        values = [
            np.ones(len(a)),
            -(a + b) * limit.t_unit[which] / unit,
            -lift * self._scale[owner] / unit,
            np.where(z >= 0, a * b, 0.0),
        ]
        columns = [limit.w[which], limit.t[which], self._x[owner], np.maximum(z, 0)]
        rows = np.tile(np.arange(len(a)), 4)
        self.highs.add_cells(
            np.concatenate(values), rows, np.concatenate(columns), np.where(z >= 0, 0.0, -a * b), np.inf
        )
        return len(a)

    def _lift(self, owner: Ints, a: Floats, b: Floats) -> Floats:
        """Selected, an owner puts t at its floor or above, where t² exceeds a lower secant by this much·x."""
        floor = np.where(owner >= 0, self.part.domain.floor[owner] / self.unit, 0.0)
        return np.where((floor > b) & (a >= 0), (floor - a) * (floor - b) / np.maximum(floor, 1e-300), 0.0)

    def surround(self, x: Floats, spacing: float, offsets: Floats) -> None:
        """Add cuts at each term's value in x and `offsets` from it, in steps of `spacing` units or more."""
        for limit in self._limits:
            terms = limit.terms
            stride = np.maximum(terms.step, spacing * self.unit / np.sqrt(np.maximum(terms.weight, 1e-12)))
            stride = np.where(terms.step > 0, secant(stride, terms.step)[0], stride)
            at = terms.at(x)[:, None] + stride[:, None] * offsets
            signed = (terms.step == 0) & (terms.owner < 0) & (terms.load.min(axis=1).toarray().ravel() < 0)
            which, _ = np.nonzero(kept := ((at >= 0) | signed[:, None]) & (np.abs(at) <= 1))
            self._cut(limit, which, at[kept])
            self._cut_rest(limit, x)

    def _cut_rest(self, limit: _Limit, x: Floats) -> int:
        if limit.terms.rest is None:
            return 0
        value, gradient = limit.terms.rest(x)
        slope = (gradient / self.unit) @ self._through
        cells = np.zeros(len(slope) + 1, int), np.append(np.arange(len(slope)), limit.rest)
        row = self.highs.add_cells(np.append(-slope, 1.0), *cells, -value / self.unit**2, np.inf)
        limit.rest_cuts.append((int(row[0]), x))
        return 1

    def separate(self, solution: Floats, tolerance: float) -> int:
        """Cut off this solution where it understates a limit by more than `tolerance` of it.

        Returns the number of cuts.
        """
        x, unit, added = self.contributions(solution), self.unit, 0
        for limit, stated in zip(self._limits, self.part.limits, strict=True):
            terms = limit.terms
            t = solution[limit.t] * limit.t_unit
            z = np.where(
                terms.alone & (self._indicator[terms.owner] >= 0), solution[self._indicator[terms.owner]], 1.0
            )
            floor = np.where(terms.owner >= 0, self.part.domain.floor[terms.owner], 0.0)
            inside = np.where(floor > 0, x[terms.owner] / np.maximum(floor, 1e-300), 0.0)
            # The deepest lifted cut is at the value that t has in the part of the plan without its owner.
            without = np.maximum(t - x[terms.owner], 0.0) / np.maximum(1 - inside, 1e-9)
            at = np.where(
                (floor > 0) & (t < floor) & ~terms.alone, np.minimum(without, floor), t / np.maximum(z, 1e-9)
            )
            a, b = (edge / unit for edge in secant(at, terms.step))
            needed = (a + b) * t / unit - a * b * z + self._lift(terms.owner, a, b) * x[terms.owner] / unit
            short = terms.weight * np.maximum(needed - solution[limit.w], 0.0) * unit**2
            rest = 0.0 if terms.rest is None else max(terms.rest(x)[0] - solution[limit.rest] * unit**2, 0.0)
            allowed = tolerance * (
                stated.maximum if stated.maximum < np.inf else objective_size(self.program)
            )
            if short.sum() + rest > allowed:
                which = np.flatnonzero(short > allowed / 2 / max(np.count_nonzero(short), 1))
                added += self._cut(limit, which, at[which])
                added += self._cut_rest(limit, x) if rest > allowed / 2 else 0
        return added

    def exclude(self, solution: Floats) -> None:
        """Rule out the solution's choice of who is selected."""
        z = self._indicator[self._indicator >= 0]
        inside = solution[z] > 0.5
        self.highs.add_cells(
            np.where(inside, 1.0, -1.0), np.zeros(len(z), int), z, -np.inf, inside.sum() - 1.0
        )

    def contributions(self, solution: Floats) -> Floats:
        """The solution's contributions, among the working set."""
        return np.clip(solution[self._x] * self._scale, self.part.domain.lower, self.part.domain.upper)

    def plan(self, solution: Floats) -> Floats:
        """An integer solution's contributions, with exact zeros and whole steps."""
        x = self.contributions(solution)
        if self.part.domain.step is None:
            return np.where(
                (self._indicator >= 0) & (solution[self._indicator] < 0.5),
                0.0,
                np.maximum(x, self.part.domain.floor + 1e-15),
            )
        order, rank = families.ranked(self.part, self._groups)
        counts = np.round(solution[self._carrier[order]])
        x[order] = (
            np.where(self._carrier[order] == self._x[order], counts, rank < counts) * self._scale[order]
        )
        return x

    def value(self, objective: float) -> float:
        """The program's objective for the model's."""
        return self.level + objective * self.size

    def objective(self, value: float) -> float:
        """The model's objective for the program's."""
        return (value - self.level) / self.size

    def proof(self, solution: Floats, duals: Floats) -> Proof:
        """What the relaxation's duals prove about the whole program, not just the working set."""
        program, x = self.program, self.contributions(solution)
        row_prices = duals[self._rows[: len(program.rows)]] * self.size / self.unit / self._row_size
        row_prices[0] += self.level
        selected = duals[self._rows[-1]] * self.size if program.counts_selected else 0.0
        prices, minorants = [], []
        for squares, limit, stated in zip(self._squares, self._limits, program.limits, strict=True):
            terms, price = limit.terms, max(duals[limit.row], 0.0)
            slopes, touch = 2 * terms.at(x), x
            if price > 1e-12:
                slopes = (
                    -(duals[limit.definitions] @ terms.system)
                    * self.unit
                    / (price * np.maximum(terms.weight, 1e-300))
                )
                if limit.rest_cuts:
                    touch = sum((-duals[row] / price * point for row, point in limit.rest_cuts), 0 * x)
            prices.append(price * self.size / self.unit**2 if stated.maximum < np.inf else 1.0)
            minorants.append(squares.minorant(self.working, terms, slopes, touch))
        spread = np.zeros(len(program))
        spread[self.working] = x
        return prove(program, minorants, Prices(np.array(prices), row_prices, selected), spread)
