import numpy as np
import pandas as pd
import pytest

import ocs_conic as ocs
from tests.oracles import random_pedigree, tabular_a


def trees(**columns):
    base = {
        "id": list("abcd"),
        "sire": ["p", "p", "q", None],
        "dam": ["q", "q", None, None],
        "ebv": [4, 3, 2, 1],
    }
    return pd.DataFrame(base | columns)


def test_the_three_ways_to_state_a_limit():
    frame = random_pedigree(np.random.default_rng(1), 20)
    base = tabular_a(frame)[5:, 5:].mean() / 2
    frame.loc[:4, "ebv"] = np.nan
    assert ocs.Problem(frame, status_number=8).limits[0].maximum == 1 / 16
    limit = ocs.Problem(frame, delta_f=0.01).limits[0]
    assert (limit.base, limit.maximum) == pytest.approx((base, base + 0.01 * (1 - base)))
    assert ocs.Problem(frame, delta_f=0.1, base_coancestry=0.5).limits[0].maximum == 0.55


def test_a_row_without_an_ebv_is_an_ancestor_only():
    assert list(ocs.Problem(trees(ebv=[1, None, "NA", "2.5"]), status_number=1).ids) == ["a", "d"]


def test_a_cap_of_no_ramets_means_not_available_under_every_deployment():
    frame = trees(max_ramets=[0, None, None, None])
    for options in ({}, {"select": 2}, {"ramets": 10}, {"ramets": 10, "continuous": True}):
        assert "a" not in ocs.solve(ocs.Problem(frame, status_number=1, **options)).contributions


def test_counts_of_ramets_without_a_total_earn_a_warning():
    with pytest.warns(ocs.InputWarning, match="max_ramets are not applied"):
        ocs.Problem(trees(max_ramets=[5, 5, 5, 5]), status_number=1)


def test_bounds_round_inward_to_whole_ramets():
    domain = ocs.Problem(
        trees(min=[0.07, 0.071, 0, 0], max=[0.29, 0.299, 1, 1]), status_number=1, ramets=100
    ).domain
    np.testing.assert_allclose(domain.lower[:2] * 100, [7, 8])
    np.testing.assert_allclose(domain.upper[:2] * 100, [29, 29])


def test_one_sex_alone_sums_to_one_and_two_get_a_half_each():
    alone = ocs.solve(ocs.Problem(trees(sex=["M"] * 4), status_number=1))
    assert alone.contributions == pytest.approx({"a": 1})
    both = ocs.solve(ocs.Problem(trees(sex=[1, "m", "Female", 2]), status_number=1))
    assert both.contributions == pytest.approx({"a": 0.5, "c": 0.5})


def test_numbers_for_each_sex_share_its_half():
    problem = ocs.Problem(trees(sex=list("mmff")), status_number=1, select={"male": 1, "female": 2})
    assert ocs.solve(problem).contributions == {"a": 0.5, "c": 0.25, "d": 0.25}


def test_replace_swaps_the_limit_and_keeps_the_rest():
    problem = ocs.Problem(trees(), delta_f=0.1, base_coancestry=0.2, select=2).replace(status_number=2)
    assert (problem.limits[0].maximum, problem.specification.select) == (0.25, 2)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"max_coancestry": 0.2}, "exactly one way"),
        ({}, {"status_number": None}, "exactly one way"),
        ({}, {"status_number": -1}, "status_number must be a number above 0"),
        ({}, {"status_number": float("nan")}, "status_number must be"),
        ({}, {"minimize_coancestry": True}, "takes the place"),
        ({}, {"ramet": 5}, "Did you mean 'ramets'"),
        ({}, {"select": 2.5}, "whole number"),
        ({}, {"select": 2, "ramets": 5}, "Choose one"),
        ({}, {"include": ["z"]}, "include names z"),
        ({}, {"include": ["a"]}, "Give min_contribution"),
        ({}, {"include": ["a"], "exclude": ["a"], "select": 2}, "forced in and left out: a"),
        ({}, {"fixed": {"a": 0.15}, "ramets": 10}, "a is not a whole multiple"),
        ({}, {"min_selected": 3}, "needs the least share"),
        ({}, {"min_contribution": 0.5, "max_contribution": 0.1}, "exceeds max_contribution"),
        ({}, {"floors": {"ebvs": 1}}, "no column 'ebvs'. Did you mean 'ebv'"),
        ({}, {"select": {"male": 1}}, "needs a sex column"),
        ({"ebv": [1, "high", 2, np.inf]}, {}, "not a finite number for b, d"),
        ({"ebv": [None] * 4}, {}, "no candidates"),
        ({"id": list("abca")}, {}, "rows that differ for a"),
        ({"id": ["a", None, "c", "d"]}, {}, "Row 2 of the candidates has no ID"),
        ({"max": [50, 1, 1, 1]}, {}, "max is above 1 for a"),
        ({"min": [0.5, 0, 0, 0], "max": [0.1, 1, 1, 1]}, {}, "minimum exceeds the maximum for a"),
        ({"sex": ["m", "x", "f", None]}, {}, "not understood for b, d"),
        ({"sex": list("mmff")}, {"select": 3}, "even number"),
        ({"sex": list("mmff")}, {"ramets": 7}, "7 ramets cannot be split"),
        ({"site": list("xxyy")}, {"shares": {"site": {"x": 0.5, "y": 0.4}}}, "sum to 0.9"),
        ({"site": list("xxyy")}, {"caps": {"site": {"z": 0.5}}}, "no candidate has site 'z'"),
        ({"height": [1, None, 2, 3]}, {"index": {"ebv": 1, "height": 1}}, "are empty for b"),
    ],
)
def test_bad_input_names_its_cause(columns, options, message):
    with pytest.raises(ocs.InputError, match=message):
        ocs.Problem(trees(**columns), **({"status_number": 1} | options))


def test_a_relationship_must_be_given_and_cover_the_candidates():
    frame = trees()[["id", "ebv"]]
    with pytest.raises(ocs.InputError, match="Nothing says how"):
        ocs.Problem(frame, status_number=1)
    with pytest.raises(ocs.InputError, match="Missing from the pedigree: c, d"):
        ocs.Problem(frame, ocs.Pedigree(["a"], ["b"], [None]), status_number=1)
    with pytest.raises(ocs.InputError, match="not a ndarray"):
        ocs.Problem(frame, np.eye(4), status_number=1)


def test_frames_as_people_have_them_at_hand():
    expected = ocs.solve(ocs.Problem(trees(), status_number=2)).contributions
    pedigree = trees()[["id", "sire", "dam"]]
    for given in [
        (trees().set_index("id"),),
        (trees().rename(columns=str.upper),),
        ({name: column.to_numpy() for name, column in trees().items()},),
        (trees().set_index("id")["ebv"], pedigree),
    ]:
        assert ocs.solve(ocs.Problem(*given, status_number=2)).contributions == pytest.approx(expected)
