import pandas as pd
import pytest

import ocs_conic as ocs


@pytest.mark.parametrize("row", range(12))
def test_equal_deployment_beats_the_paper_with_a_proof(data_dir, row):
    case = pd.read_csv(data_dir / "trees" / "equal.csv").iloc[row]
    trees = ocs.read_candidates(data_dir / "trees" / case["file"]).drop(columns="max_ramets")
    result = ocs.solve(
        ocs.Problem(trees, max_coancestry=case["two_theta"] / 2, select=case["select"]), gap=0.005
    )
    assert (result.status, result.n_selected) == ("optimal", case["select"])
    assert case["paper_best_gain"] <= result.gain <= case["upper_bound"]
    assert result.bound >= case["best_known_gain"]


@pytest.mark.parametrize("row", range(6))
def test_unequal_deployment_and_whole_ramets(data_dir, row):
    case = pd.read_csv(data_dir / "trees" / "unequal.csv").iloc[row]
    trees = ocs.read_candidates(data_dir / "trees" / case["file"])
    problem = ocs.Problem(trees, status_number=case["status_number"], ramets=case["ramets"], continuous=True)
    assert ocs.solve(problem).gain == pytest.approx(case["continuous_gain"], rel=1e-6)
    whole = ocs.solve(problem.replace(continuous=False))
    assert whole.gain == pytest.approx(case["continuous_gain"], rel=1e-4)
    assert whole.plan["ramets"].sum() == case["ramets"]
