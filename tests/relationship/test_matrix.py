import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocs_conic import InputError, InputWarning, Problem, RelationshipMatrix, solve
from ocs_conic.relationship import spectrum
from tests.oracles import random_pedigree, tabular_a

pytestmark = pytest.mark.filterwarnings("error::ocs_conic.errors.InputWarning")

INDEFINITE = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


def singular(n=120, rank=30):
    z = np.random.default_rng(0).normal(size=(n, rank))
    z -= z.mean(axis=0)
    return z @ z.T / rank


@given(st.integers(0, 10**6), st.booleans())
def test_every_view_is_the_given_matrix_matched_by_id(seed, kinship):
    rng = np.random.default_rng(seed)
    frame = random_pedigree(rng, 9, founders=5)
    a = tabular_a(frame)
    table = pd.DataFrame(a / (1 + kinship), index=frame["id"], columns=frame["id"])
    shuffled = table.iloc[rng.permutation(9), rng.permutation(9)]
    matrix = RelationshipMatrix.from_frame(shuffled, kinship=kinship).subset(frame["id"])
    for x in (rng.normal(size=9), rng.normal(size=(9, 2)), np.eye(9)[3]):
        assert matrix.matvec(x) == pytest.approx(a @ x)
    assert matrix.block(np.array([4, 1]), np.array([8])) == pytest.approx(a[[4, 1], 8:])
    assert matrix.diagonal() == pytest.approx(a.diagonal())
    load = matrix.factor().load.toarray()
    assert load.T @ load == pytest.approx(a)


def test_a_singular_matrix_is_left_as_it_is():
    g = singular()
    matrix = RelationshipMatrix(range(120), g)
    assert matrix.clipped_eigenvalue == 0
    np.testing.assert_array_equal(matrix.block(np.arange(120)), g)
    assert matrix.factor().load.shape == (30, 120)


@pytest.mark.parametrize(
    "written",
    [
        lambda g: g.round(3),
        lambda g: g.round(4),
        lambda g: g.round(6),
        lambda g: g.astype(np.float32),
        lambda g: g.round(4).astype(np.float32),
        np.vectorize(lambda value: float(f"{value:.5g}")),
    ],
)
def test_rounding_is_forgiven_openly_and_consistently(written):
    given_ = written(singular())
    with pytest.warns(InputWarning, match="rounding"):
        matrix = RelationshipMatrix(range(120), given_)
    used, load = matrix.block(np.arange(120)), matrix.factor().load.toarray()
    assert matrix.clipped_eigenvalue == pytest.approx(np.linalg.eigvalsh(given_.astype(float))[0])
    assert np.linalg.eigvalsh(used)[0] > -1e-12
    assert np.linalg.eigvalsh(used - given_)[0] > -1e-12
    assert load.T @ load == pytest.approx(used, abs=1e-11)
    assert matrix.matvec(np.eye(120)) == pytest.approx(used, abs=1e-14)


def test_one_negative_eigenvalue_needs_no_full_decomposition(monkeypatch):
    monkeypatch.setattr(spectrum, "_all_negative", None)
    g = singular(rank=400)
    with pytest.warns(InputWarning, match="rounding"):
        matrix = RelationshipMatrix(range(120), g - 1e-6 / 120)
    assert matrix.clipped_eigenvalue == pytest.approx(-1e-6)
    assert matrix.block(np.arange(120)) == pytest.approx(g, abs=1e-13)


def test_a_plan_keeps_its_limit_under_the_matrix_as_given():
    g = singular().round(4)
    with pytest.warns(InputWarning):
        matrix = RelationshipMatrix(range(120), g)
    candidates = pd.DataFrame({"id": range(120), "ebv": np.random.default_rng(1).normal(size=120)})
    result = solve(Problem(candidates, matrix, max_coancestry=0.005))
    assert result.status == "optimal"
    assert 0.00499 < result.x @ g @ result.x / 2 <= 0.005


def test_an_indefinite_matrix_is_refused_or_repaired():
    with pytest.raises(InputError, match=r"smallest eigenvalue is -0\.8.*repair"):
        RelationshipMatrix("abc", INDEFINITE)
    with pytest.raises(InputError, match=r"-0\.001"):
        RelationshipMatrix(range(120), singular() - 1e-3 * np.eye(120))
    with pytest.warns(InputWarning, match="repaired"):
        repaired = RelationshipMatrix("abc", INDEFINITE, repair=True).block(np.arange(3))
    assert np.linalg.eigvalsh(repaired) == pytest.approx([0, 1.9, 1.9])
    assert INDEFINITE[0, 0] == 1


def test_a_diagonal_of_the_other_kind_earns_a_warning():
    with pytest.warns(InputWarning, match="--kinship.*halved"):
        RelationshipMatrix("ab", np.eye(2) / 2)
    with pytest.warns(InputWarning, match="--relationship.*doubled"):
        RelationshipMatrix("ab", np.eye(2), kinship=True)


@pytest.mark.parametrize(
    ("values", "message", "ids"),
    [
        ([[1, np.nan, 0], [np.nan] * 3, [0, np.nan, 1]], "most of all for b", ("b",)),
        (np.full((3, 3), np.nan), "Every value", ()),
        ([[1, 0, 0], [0, 1, 0], [0.5, 0, 1]], "row a has 0 for c, but row c has 0.5", ("a", "c")),
        (np.ones((3, 2)), "square", ()),
    ],
)
def test_bad_values_are_named(values, message, ids):
    with pytest.raises(InputError, match=message) as caught:
        RelationshipMatrix("abc", values)
    assert caught.value.ids == ids


def test_a_header_that_differs_from_the_rows_is_refused():
    with pytest.raises(InputError, match="b, c"):
        RelationshipMatrix.from_frame(pd.DataFrame(np.eye(2), index=["a", "b"], columns=["a", "c"]))
