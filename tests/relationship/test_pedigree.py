import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import ocs_conic as ocs
from ocs_conic.relationship.reduced_model import ReducedModel
from tests.oracles import random_pedigree, tabular_a

seeds = st.integers(0, 2**32 - 1)


def shuffled(seed, most=60):
    """Some individuals of a pedigree whose rows were shuffled, with their dense A."""
    rng = np.random.default_rng(seed)
    frame = random_pedigree(rng, rng.integers(2, most))
    chosen = rng.permutation(len(frame))[: rng.integers(1, len(frame) + 1)]
    pedigree = ocs.Pedigree.from_frame(frame.iloc[rng.permutation(len(frame))])
    return pedigree.subset(frame["id"][chosen]), tabular_a(frame)[np.ix_(chosen, chosen)], rng


@given(seeds)
def test_products_blocks_and_inbreeding_equal_the_tabular_method(seed):
    pedigree, a, rng = shuffled(seed)
    x, rows, columns = rng.normal(size=(len(a), 3)), rng.permutation(len(a))[:7], rng.permutation(len(a))[:40]
    np.testing.assert_allclose(pedigree.matvec(x), a @ x, atol=1e-12)
    np.testing.assert_allclose(pedigree.matvec(x[:, 0]), a @ x[:, 0], atol=1e-12)
    np.testing.assert_allclose(pedigree.quadratic(x[:, 0]), x[:, 0] @ a @ x[:, 0])
    np.testing.assert_allclose(pedigree.block(rows, columns), a[np.ix_(rows, columns)], atol=1e-14)
    np.testing.assert_allclose(pedigree.inbreeding(), a.diagonal() - 1, atol=1e-14)


@given(seeds)
def test_the_cone_factor_and_the_inverse_give_back_a(seed):
    pedigree, a, _ = shuffled(seed)
    factor = pedigree.factor()
    t = spsolve(factor.system.tocsc(), factor.load.toarray()).reshape(-1, len(a))
    np.testing.assert_allclose((t.T * factor.weights) @ t, a, atol=1e-12)
    among = np.ix_(pedigree.place, pedigree.place)
    np.testing.assert_allclose(np.linalg.inv(pedigree.inverse().toarray())[among], a, atol=1e-9)


@given(seeds, st.booleans())
def test_the_reduced_model_solves_any_principal_block(seed, with_diagonal):
    pedigree, a, rng = shuffled(seed)
    chosen = np.flatnonzero(rng.random(len(a)) < 0.8)
    extra, b = with_diagonal * rng.exponential(size=len(chosen)), rng.normal(size=(len(chosen), 2))
    z = ReducedModel(pedigree).solver(chosen, extra)(b)
    np.testing.assert_allclose((a[np.ix_(chosen, chosen)] + np.diag(extra)) @ z, b, atol=1e-9)


def test_inbreeding_with_more_sires_in_a_generation_than_one_product_holds():
    frame = ocs.simulate("full-sib", size=400, parents=100, generations=3, full_records=True).table
    expected = tabular_a(frame).diagonal() - 1
    assert expected.max() > 0
    np.testing.assert_allclose(
        ocs.Pedigree.from_frame(frame).subset(frame["id"]).inbreeding(), expected, atol=1e-14
    )


@pytest.mark.parametrize("size", ["000200", "001050", "002045", "005050", "010100", "015222", "050100"])
def test_inbreeding_equals_the_published_column(data_dir, size):
    trees = pd.read_csv(data_dir / "trees" / f"sorted{size}.csv", skipinitialspace=True)
    pedigree = ocs.Pedigree(trees.iloc[:, 0], trees.iloc[:, 1], trees.iloc[:, 2])
    np.testing.assert_allclose(pedigree.inbreeding(), trees.iloc[:, 5], atol=1e-12)


def test_repeated_selfing_halves_heterozygosity_even_ten_thousand_deep():
    ids = [f"s{i}" for i in range(10_000)]
    parents = [None, *ids[:-1]]
    pedigree = ocs.Pedigree(ids[::-1], parents[::-1], parents[::-1])
    assert pedigree.subset(ids[:4]).inbreeding().tolist() == [0, 0.5, 0.75, 0.875]


def test_ids_are_text_and_parents_need_no_row():
    pedigree = ocs.Pedigree(["007", "7", "276000802875148"], ["x", "0", "007"], ["NA", ".", "7"])
    assert list(pedigree.ids) == ["007", "7", "276000802875148", "x"]
    assert pedigree.block(np.array([0]), np.arange(4)).tolist() == [[1, 0, 0.5, 0.5]]


def test_whole_floats_from_pandas_match_their_integers():
    frame = pd.DataFrame({"id": [1, 2, 3], "sire": [np.nan, np.nan, 1], "dam": [np.nan, 0, 2]})
    assert ocs.Pedigree.from_frame(frame).parents().loc["3"].tolist() == ["1", "2"]


def test_an_exact_duplicate_is_harmless():
    assert list(ocs.Pedigree(["a", "a"], ["s", "s"], ["0", None]).ids) == ["a", "s"]


@pytest.mark.parametrize(
    ("rows", "message", "ids"),
    [
        ([("a", "s", "d"), ("a", "s", "e"), ("b", "a", "0")], "different parents: a", {"a"}),
        (
            [("a", "b", "0"), ("b", "c", "0"), ("c", "0", "a"), ("d", "a", "b")],
            "a, b, c are their own",
            set("abc"),
        ),
        (
            [("a", "a", "0"), ("x", "y", "0"), ("y", "x", "0")],
            "(?s)a is its own parent.*x, y are",
            set("axy"),
        ),
        ([("a", "0", "0"), ("0", "a", "a")], "Row 2 ", {"0"}),
    ],
)
def test_what_no_pedigree_can_hold_is_refused_by_id(rows, message, ids):
    with pytest.raises(ocs.InputError, match=message) as caught:
        ocs.Pedigree(*zip(*rows, strict=True))
    assert set(caught.value.ids) == ids


def test_an_id_that_lost_digits_is_refused():
    with pytest.raises(ocs.InputError, match="dtype=str"):
        ocs.Pedigree([2.76e17], [None], [None])
