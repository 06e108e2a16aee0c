"""The public cases, against ASReml, AIREMLF90 and rrBLUP, and against their exact likelihoods."""

import json

import numpy as np
import pandas as pd
import pytest

import ocs_conic as ocs

FITS = {
    "globulus": ["main", "with_blocks"],
    "gryphon": ["main", "two_iid_effects", "single_trait", "repeatability"],
    "wheat": ["main", "yield2", "yield3", "yield4", "four_traits"],
    "blupf90": ["inbreeding_included"],
}


def relationship(folder):
    if folder.name == "wheat":
        return ocs.Genotypes.from_frame(pd.read_csv(folder / "genotypes.csv.gz", index_col="id"))
    return ocs.Pedigree.from_frame(pd.read_csv(folder / "pedigree.csv"))


@pytest.mark.parametrize(("case", "name"), [(case, name) for case in FITS for name in FITS[case]])
def test_a_known_fit(data_dir, case, name):
    folder = data_dir / "reml" / case
    [fit] = [
        each for each in json.loads((folder / "expected.json").read_text())["fits"] if each["name"] == name
    ]
    model, published = fit["model"], fit.get("published", {})
    effects = {"fixed": model["fixed_factors"], "random": model["random_factors"]}
    found = ocs.estimate(
        pd.read_csv(folder / model["phenotypes"]), relationship(folder), traits=model["traits"], **effects
    )
    assert found.converged
    assert found.boundary == (("genetic",) if name == "four_traits" else ())
    assert found.loglik == pytest.approx(fit["recomputed"]["loglik"], abs=1e-5)
    for ours, theirs, tolerance in (
        (found.components, fit["recomputed"]["components"], 1e-4),
        (found.components, published.get("components", {}), fit.get("rtol")),
        (found.standard_errors, published.get("se", {}), fit.get("rtol")),
    ):
        for term, matrix in theirs.items():
            assert ours[term].to_numpy() == pytest.approx(np.array(matrix), rel=tolerance)
    if "fixed_effects" in published:
        assert found.fixed_effects["estimate"][0] == pytest.approx(
            published["fixed_effects"]["mean"], abs=1e-3
        )
    if "gebv" in published:
        gebv = pd.read_csv(folder / "published_gebv.csv")[model["traits"][0]]
        assert found.breeding_values["ebv"].to_numpy() == pytest.approx(gebv, abs=1e-4)


def test_douglas_fir_by_two_independent_routes(data_dir):
    folder = data_dir / "reml" / "douglas"
    frame, pedigree = pd.read_csv(folder / "phenotypes.csv"), relationship(folder)
    model = {"traits": ["H04", "C13"], "fixed": "orig", "random": "block"}
    found = ocs.estimate(frame, pedigree, **model)
    dense = ocs.estimate(frame, pedigree, **model, components=found.components, method="dense")
    assert found.converged
    assert found.loglik == pytest.approx(dense.loglik, abs=1e-6)
    pd.testing.assert_frame_equal(found.breeding_values, dense.breeding_values, atol=1e-6)
