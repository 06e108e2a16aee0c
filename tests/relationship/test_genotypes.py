import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocs_conic import Genotypes, InputError, InputWarning
from ocs_conic.relationship import calls, genotypes


def van_raden(dosages, p=None):
    p = np.nanmean(dosages, axis=0) / 2 if p is None else p
    kept = (p > 0) & (p < 1)
    z = np.nan_to_num(dosages - 2 * p)[:, kept]
    return z @ z.T / (2 * p @ (1 - p))


def quietly(dosages, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return Genotypes([f"i{k}" for k in range(len(dosages))], dosages, **options)


def random_dosages(rng, n, m, decimals):
    dosages = rng.uniform(0, 2, (n, m)).round(decimals)
    dosages[2:, 1:][rng.random((n - 2, m - 1)) < 0.1] = np.nan
    dosages[:2, 0], dosages[:, -1] = (0, 2), 2
    return dosages


@given(st.integers(0, 10**6), st.integers(3, 30), st.integers(2, 30), st.sampled_from([0, 3, 12]))
def test_every_view_is_van_radens_matrix(seed, n, m, decimals):
    rng = np.random.default_rng(seed)
    dosages = random_dosages(rng, n, m, decimals)
    order = rng.permutation(n)[: n - 1]
    part, g = quietly(dosages).take(order), van_raden(dosages)[np.ix_(order, order)]
    x, everyone = rng.normal(size=(n - 1, 7)) * (rng.random((n - 1, 1)) < 0.6), np.arange(n - 1)
    assert list(part.ids) == [f"i{k}" for k in order]
    for columns in (x[:, 0], x[:, :2], x):
        assert part.matvec(columns) == pytest.approx(g @ columns, abs=1e-11)
    assert part.quadratic(x[:, 0]) == pytest.approx(x[:, 0] @ g @ x[:, 0], abs=1e-11)
    assert part.block(everyone) == pytest.approx(g, abs=1e-12)
    assert part.block(everyone[::2], everyone[::-1]) == pytest.approx(g[::2, ::-1], abs=1e-12)
    assert part.diagonal() == pytest.approx(g.diagonal(), abs=1e-12)
    load = part.factor().load.toarray()
    assert load.T @ load == pytest.approx(g, abs=1e-11)
    assert len(load) == np.linalg.matrix_rank(g)


def test_chunks_add_up(monkeypatch):
    for module in (calls, genotypes):
        monkeypatch.setattr(module, "CHUNK_CELLS", 1000)
    dosages = random_dosages(np.random.default_rng(0), 9, 700, 0)
    made, g = quietly(dosages), van_raden(dosages)
    assert made.block(np.arange(9)) == pytest.approx(g)
    assert made.block(np.arange(9), np.arange(3)) == pytest.approx(g[:, :3])
    assert made.matvec(np.eye(9)) == pytest.approx(g)
    assert made.block(np.arange(0)).shape == (0, 0)


@pytest.mark.parametrize(("decimals", "size"), [(0, 1), (4, 2), (12, 8)])
def test_calls_are_stored_compactly_and_without_loss(decimals, size):
    dosages = random_dosages(np.random.default_rng(1), 20, 8, decimals)
    made = quietly(dosages)
    assert made._calls.itemsize == size
    np.testing.assert_array_equal(made.to_frame(), dosages[:, :-1])


def test_missing_calls_and_monomorphic_markers_are_counted():
    dosages = np.array([[0, 2, -127, 1], [-127, 2, -127, 1], [2, 2, -127, 0]], dtype=np.int8)
    with pytest.warns(InputWarning, match=r"imputed.*: 1 .*dropped: 2"):
        made = Genotypes("abc", dosages, markers="wxyz")
    assert (made.n_imputed, made.n_monomorphic, list(made.markers)) == (1, 2, ["w", "z"])
    assert made.frequencies == pytest.approx([1 / 2, 1 / 3])


def test_an_individual_that_is_mostly_imputed_is_named():
    with pytest.warns(InputWarning, match="Over half of the calls are missing for c"):
        Genotypes("abc", [[0, 1, 2], [2, 1, 0], [1, None, None]])


def test_base_frequencies_and_regions():
    rng = np.random.default_rng(2)
    dosages, p = rng.integers(0, 3, (12, 6)), np.array([0.2, 0.5, 0, 0.4, 0.9, 0.5])
    made = Genotypes.from_frame(pd.DataFrame(dosages, columns=list("uvwxyz")), frequencies=p)
    everyone = np.arange(12)
    region = made.subset(["3", "1"]).region(["v", "w", "x"])
    assert region.block(np.arange(2)) == pytest.approx(van_raden(dosages[[3, 1], 1:4], p[1:4]))
    assert made.block(everyone) == pytest.approx(van_raden(dosages, p))
    assert quietly(dosages, frequencies=0.5).block(everyone) == pytest.approx(
        van_raden(dosages, np.full(6, 0.5))
    )
    with pytest.raises(InputError, match="no marker q"):
        made.region(["q"])


@pytest.mark.parametrize(
    ("ids", "dosages", "options", "message"),
    [
        ("ab", [[0, 1], [-1, 2]], {}, "such as -1, for b"),
        ("ab", [[0, np.inf], [1, 2]], {}, "such as inf, for a"),
        ("ab", [[0, "AA"], [1, 2]], {}, "'AA', for a"),
        ("aa", [[0, 1], [1, 2]], {}, "more than once in the genotypes: a"),
        (["a", None], [[0, 1], [1, 2]], {}, "Row 2"),
        ("abc", [[0, 1], [1, 2]], {}, "3 IDs"),
        ("ab", [[0, 1], [1]], {}, "differ in length"),
        ("ab", [[0, 2], [0, 2]], {}, "No marker is polymorphic"),
        ("ab", [[1, 1], [np.nan, np.nan]], {}, "Every call is missing for b"),
        ("ab", [[0, 1], [1, 2]], {"markers": ["m"]}, "1 marker names"),
        ("ab", [[0, 1], [1, 2]], {"frequencies": [0.5, 1.5]}, "from 0 to 1"),
    ],
)
def test_bad_input_is_named(ids, dosages, options, message):
    with pytest.raises(InputError, match=message):
        Genotypes(ids, dosages, **options)
