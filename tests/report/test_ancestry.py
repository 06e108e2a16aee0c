import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocs_conic as ocs
from ocs_conic.report import ancestry
from tests.oracles import random_pedigree, tabular_a

CROSSES = pd.DataFrame(
    {
        "id": list("abcde"),
        "sire": ["p", "q", None, None, "p"],
        "dam": ["q", "p", "q", None, "p"],
        "ebv": [5, 4, 3, 2, 1],
    }
)
SHARES = np.array([0.3, 0.2, 0.25, 0.15, 0.1])


def by_name(sources):
    return dict(zip(sources.shares["name"], sources.shares["plan"], strict=True))


def test_reciprocal_crosses_are_one_family():
    problem = ocs.Problem(CROSSES, status_number=1)
    found = ancestry.families(problem, SHARES)
    assert by_name(found) == pytest.approx({"q × p": 0.5, "q × ?": 0.25, "p × p": 0.1})
    assert found.shares["candidates"].tolist() == pytest.approx([0.4, 0.2, 0.2])
    assert found.unknown == pytest.approx(0.15)


def test_the_users_families_come_first():
    problem = ocs.Problem(CROSSES.assign(Family=[7, 8, 8, None, 8]), status_number=1)
    assert by_name(ancestry.families(problem, SHARES)) == pytest.approx({"8": 0.55, "7": 0.3})


@given(st.integers(0, 10**6))
def test_a_founders_share_is_its_relationship_to_the_plan(seed):
    rng = np.random.default_rng(seed)
    table, x = random_pedigree(rng, 14), rng.dirichlet(np.ones(14))
    found = ancestry.founders(ocs.Problem(table, status_number=1), x)
    founder = (table["sire"].isna() & table["dam"].isna()).to_numpy()
    expected = (tabular_a(table) @ x)[founder]
    assert by_name(found) == pytest.approx(dict(zip(table["id"][founder], expected, strict=True)))
    assert found.unknown == pytest.approx(1 - expected.sum())


def test_parents_that_make_a_loop_are_no_pedigree():
    table = CROSSES.assign(sire=["b", "a", None, None, None])
    problem = ocs.Problem(table, ocs.RelationshipMatrix(table["id"], np.eye(5)), status_number=1)
    assert ancestry.founders(problem, SHARES) is None


@pytest.mark.parametrize("most", [300, 6])
def test_coancestries_are_half_of_a_under_their_own_ids(most, monkeypatch):
    monkeypatch.setattr(ancestry, "MOST_COMPARED", most)
    table = random_pedigree(np.random.default_rng(1), 30)
    x = np.r_[np.zeros(10), np.arange(1, 21) / 210]
    found = ancestry.coancestries(ocs.Problem(table, status_number=1), x)
    a = pd.DataFrame(tabular_a(table), index=table["id"], columns=table["id"])
    assert len(found) == min(most, 20)
    assert {"t10", "t29"} <= set(found.index) <= set(table["id"][10:])
    assert found.to_numpy() == pytest.approx(a.loc[found.index, found.index].to_numpy() / 2)
