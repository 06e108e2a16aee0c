import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocs_conic as ocs
from ocs_conic.models.verify import verify
from tests.cases import random_case

UNRELATED = pd.DataFrame({"id": list("abcd"), "sire": None, "ebv": [4, 3, 2, 1], "site": list("xxyy")})


@given(st.integers(0, 2**32 - 1), st.sampled_from(["equal", "ramets"]))
def test_the_verdict_agrees_with_the_dense_rules(seed, deployment):
    case = random_case(seed, deployment)
    problem = case.problem()
    order = [case.ids.index(id_) for id_ in problem.ids]
    valid = case.allowed(case.plans) & (case.coancestry(case.plans) <= case.maxima[0] * (1 + 1e-9))
    for number in [*np.flatnonzero(valid)[:5], *np.random.default_rng(seed).permutation(len(valid))[:10]]:
        plan = case.plans[number]
        verdict = verify(problem, plan[order])
        assert verdict.valid == valid[number]
        assert (verdict.gain, verdict.coancestries[0]) == pytest.approx(
            (case.gain @ plan, case.coancestry(plan)[0])
        )


@pytest.mark.parametrize(("excess", "valid"), [(5e-10, True), (2e-9, False)])
def test_a_limit_may_be_exceeded_by_one_part_in_a_billion(excess, valid):
    problem = ocs.Problem(UNRELATED, max_coancestry=0.125 / (1 + excess))
    assert verify(problem, np.full(4, 0.25)).valid is valid


@pytest.mark.parametrize(
    ("options", "x", "violation"),
    [
        ({}, [0.5, 0.4, 0, 0], "the sum of contributions is 0.9, below 1"),
        ({}, [1, 0.1, 0, -0.1], "a negative contribution: d"),
        ({"max_contribution": 0.5}, [0.6, 0.4, 0, 0], "above the maximum contribution: a"),
        ({"min_contribution": 0.2}, [0.9, 0.1, 0, 0], "below the minimum contribution: b"),
        ({"exclude": ["c"]}, [1 - 1e-12, 0, 1e-12, 0], "selected though not available: c"),
        ({"ramets": 10}, [0.55, 0.45, 0, 0], "not a whole number of ramets: a, b"),
        ({"max_selected": 2}, [0.5, 0.25, 0.25, 0], "3 are selected, more than the most, 2"),
        ({"caps": {"site": 0.7}}, [0.5, 0.25, 0.25, 0], "the share of site x is 0.75, above 0.7"),
        ({"min_gain": 3.6}, [0.5, 0.5, 0, 0], "the gain is 3.5, below 3.6"),
    ],
)
def test_each_broken_rule_is_named(options, x, violation):
    assert verify(ocs.Problem(UNRELATED, max_coancestry=1, **options), np.array(x)).violations == (violation,)


def test_binding_constraints_are_named():
    problem = ocs.Problem(UNRELATED, max_coancestry=0.25, max_contribution=0.5, floors={"ebv": 3.5})
    assert verify(problem, np.array([0.5, 0.5, 0, 0])).binding == (
        "at the maximum contribution: a, b",
        "coancestry is at its limit of 0.25",
        "the mean of ebv is at its limit of 3.5",
    )
