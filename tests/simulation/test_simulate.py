import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocs_conic import InputError, Pedigree, Problem, simulate
from ocs_conic.simulation.breeding import family_index
from tests.oracles import tabular_a

DESIGNS = ["full-sib", "open-pollinated", "livestock"]


@given(
    st.sampled_from(DESIGNS), st.integers(6, 120), st.integers(1, 5), st.sampled_from([0, 0.8]), st.booleans()
)
def test_any_population_is_a_sound_problem(design, size, generations, variation, full):
    population = simulate(
        design, size=size, generations=generations, family_variation=variation, full_records=full
    )
    table = population.table
    assert len(Problem(table, delta_f=0.01)) == size
    row = pd.Series(table.index, index=table["id"])
    for parent in ("sire", "dam"):
        known = table[table[parent].notna()]
        assert (row[known[parent]].to_numpy() < known.index).all()
    assert list(population.phenotypes["id"]) == list((table if full else population.candidates)["id"])
    if not full:
        assert set(table["id"][table["ebv"].isna()]) <= set(table["sire"]) | set(table["dam"])
    families = population.candidates.fillna({"sire": ""}).groupby("family")[["sire", "dam"]].nunique()
    assert (families == 1).all(axis=None)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_seed_decides_everything(design):
    one, same, other = (simulate(design, size=60, markers=20, seed=seed) for seed in (1, 1, 2))
    assert one.table.equals(same.table) and one.phenotypes.equals(same.phenotypes)
    assert one.genotypes.to_frame().equals(same.genotypes.to_frame())
    assert not one.table.equals(other.table)


def test_the_structure_is_as_asked():
    crosses = simulate(size=600, parents=20, family_size=12).candidates
    assert set(crosses["family"].value_counts()) == {12}
    assert len(set(crosses["sire"]) | set(crosses["dam"])) == 20
    assert len({frozenset(pair) for pair in zip(crosses["sire"], crosses["dam"], strict=True)}) == 50
    wild = simulate("open-pollinated", size=8000, parents=200, family_variation=0.5).candidates
    sizes = wild["dam"].value_counts()
    assert wild["sire"].isna().all() and len(sizes) == 200
    assert sizes.std() / sizes.mean() == pytest.approx(0.5, abs=0.12)


def test_a_herd_overlaps():
    table = simulate("livestock", size=800, generations=6, sires=7, dams=50, max_age=4).table.set_index("id")
    assert table.groupby(["age", "sex"]).size().tolist() == [100] * 8
    young = table[table["age"].eq(1).fillna(False)]
    assert (young["sire"].nunique(), young["dam"].nunique()) == (7, 50)
    assert set(table.loc[young["sire"], "sex"]) == {"male"}
    assert set(table.loc[young["dam"], "sex"]) == {"female"}
    assert table.loc[young["dam"], "age"].nunique() > 1


def test_variances_and_correlations_are_as_asked():
    options = {"traits": 2, "heritability": [0.2, 0.6], "genetic_correlation": -0.5}
    population = simulate(size=20_000, parents=4000, generations=1, **options)
    records = population.phenotypes.set_index("id")
    true = population.true_values.loc[records.index]
    assert true.cov().to_numpy() == pytest.approx(np.array([[1, -0.5], [-0.5, 1]]), abs=0.06)
    residual = (records[true.columns] - true).groupby(records["site"]).var().mean()
    assert list(residual) == pytest.approx([4, 2 / 3], rel=0.05)
    # An unbiased predictor: the truth regresses on it with slope 1.
    assert np.polyfit(population.candidates["ebv2"], true["trait2"], 1)[0] == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("design", DESIGNS)
def test_selection_raises_the_true_values(design):
    chosen, random = (simulate(design, size=2000, generations=4, selection=on) for on in (True, False))
    assert chosen.true_values["trait1"].tail(500).mean() > random.true_values["trait1"].tail(500).mean() + 0.7


def test_the_family_index_is_blup_for_unrelated_families():
    family = np.array([0, 0, 0, 1, 1])
    parents = {"sire": [None] * 4 + list("aaacc"), "dam": [None] * 4 + list("bbbdd")}
    a, y = tabular_a(pd.DataFrame({"id": list("abcdefghi"), **parents}))[4:, 4:], np.array([1.0, 3, -1, 0, 2])
    gain = a @ np.linalg.inv(a + 2 * np.eye(5))
    ebv, error = family_index(
        y[:, None], family, np.zeros((2, 1)), np.full((2, 1), 0.5), 0.5, np.array([2.0])
    )
    assert ebv.ravel() == pytest.approx(gain @ y)
    assert error.ravel() == pytest.approx((a - gain @ a).diagonal())


def test_markers_follow_mendel_and_the_pedigree():
    population = simulate(size=300, parents=60, generations=1, markers=1203, full_records=True)
    dosages, offspring = population.genotypes.to_frame(), population.candidates
    own, sire, dam = (dosages.loc[offspring[name]].to_numpy() for name in ("id", "sire", "dam"))
    assert (own >= sire // 2 + dam // 2).all() and (own <= (sire + 1) // 2 + (dam + 1) // 2).all()
    everyone = np.arange(360)
    a, g = Pedigree.from_frame(population.table).block(everyone), population.genotypes.block(everyone)
    assert np.polyfit(a.ravel(), g.ravel(), 1)[0] == pytest.approx(1, abs=0.05)


def test_recombination_follows_haldanes_map():
    population = simulate(size=4000, parents=2, generations=1, markers=600, chromosomes=2, full_records=True)
    dosages = population.genotypes.to_frame()
    # Where just the first parent is heterozygous, an offspring's dosage shows which strand it got.
    telling = dosages.loc[:, (dosages.iloc[0] == 1) & (dosages.iloc[1] != 1)].iloc[2:]
    linkage = np.abs(np.corrcoef(telling.to_numpy().T))
    chromosome, place = np.array([name[3:].split("_") for name in telling], dtype=int).T
    expected = np.exp(-2 * np.abs(place - place[:, None]) / 300) * (chromosome == chromosome[:, None])
    assert linkage == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ("fullsib", {}, "Did you mean 'full-sib'"),
        ("full-sib", {"size": 0}, "size must be"),
        ("full-sib", {"size": 10**9}, "limited to"),
        ("full-sib", {"size": 10**6, "markers": 10**5}, "calls"),
        ("full-sib", {"sires": 3}, "has no sires"),
        ("full-sib", {"parents": 1}, "two parents"),
        ("full-sib", {"parents": 4, "family_size": 10}, "allow 6 crosses"),
        ("full-sib", {"heritability": 0}, "heritability must be"),
        ("full-sib", {"heritability": [0.1, 0.2]}, "2 heritabilities"),
        ("full-sib", {"traits": 3, "genetic_correlation": -0.6}, "genetic_correlation"),
        ("open-pollinated", {"parents": 4, "family_size": 10}, "not both"),
        ("livestock", {"size": 4}, "Raise size"),
        ("livestock", {"dams": 900}, "cannot mate"),
    ],
)
def test_bad_settings_are_named(design, options, message):
    with pytest.raises(InputError, match=message):
        simulate(design, **options)
