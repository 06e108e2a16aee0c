"""Reasons for infeasibility that counting alone reveals."""

import numpy as np

from ocs_conic.errors import listing
from ocs_conic.models.problem import Problem
from ocs_conic.models.verify import TOLERANCE


def obstacle(problem: Problem) -> str | None:
    """A sentence on why there can be no plan, or None where that takes more than counting to tell."""
    domain, rows = problem.domain, problem.rows
    squeezed = domain.lower > domain.upper
    if squeezed.any():
        return (
            f"The least that {listing(problem.ids[squeezed])} must contribute is more than the most allowed. "
            "Raise the cap, or lower the minimum."
        )
    available, equal = (domain.upper > 0).astype(float), problem.specification.select is not None
    for row in np.flatnonzero(rows.lower == rows.upper):
        members = rows.matrix.indices[rows.matrix.indptr[row] : rows.matrix.indptr[row + 1]]
        who = "" if row == 0 else f" for {rows.names[row]}"
        share, count = rows.upper[row], int(available[members].sum())
        least, most = domain.lower[members].sum(), domain.upper[members].sum()
        if most < share * (1 - TOLERANCE):
            if not equal or domain.step is None:
                return (
                    f"The caps of the {count:,} available candidates{who} sum to {most:.6g}, so they cannot "
                    f"sum to {share:.6g}. Raise the caps, or add candidates."
                )
            cap = problem.specification.max_contribution
            if cap is not None and cap < domain.step[members].max():
                return (
                    f"Each selected candidate{who} contributes {domain.step[members].max():.6g}, but the "
                    f"caps allow {cap:.6g}. Select more, or raise max_contribution."
                )
            return (
                f"Too few candidates{who}: {round(share / domain.step[members].max()):,} are to be selected, "
                f"and {count:,} are available. Select fewer, or add candidates."
            )
        if least > share + TOLERANCE:
            return (
                f"The minimum, fixed and forced contributions{who} sum to {least:.6g}, more than "
                f"{share:.6g}. Lower them, or force fewer in."
            )
    return _count_obstacle(problem) if problem.counts_selected else None


def _count_obstacle(problem: Problem) -> str | None:
    domain, least, most = problem.domain, problem.min_selected, problem.max_selected
    floors = np.sort(domain.floor[domain.upper > 0])
    if len(floors) < least:
        return f"Too few candidates: min_selected is {least:,}, and {len(floors):,} are available. Lower it."
    if floors[:least].sum() > 1 + TOLERANCE:
        return (
            f"The minimum contributions of min_selected = {least:,} candidates sum to "
            f"{floors[:least].sum():.6g}, more than 1. Lower one or the other."
        )
    if (forced := np.count_nonzero(domain.lower)) > most:
        return f"{forced:,} candidates are forced in, but max_selected is {most:,}. Raise it."
    if (largest := np.sort(domain.upper)[-most:].sum()) < 1 - TOLERANCE:
        return (
            f"The caps of max_selected = {most:,} candidates sum to {largest:.6g} at most, so they cannot "
            "sum to 1. Raise one or the other."
        )
    return None
