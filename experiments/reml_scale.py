"""Time and memory at the full size of Strandén et al. (2024), and of the two routes for large pedigrees."""

import multiprocessing
import sys

import numpy as np
import pandas as pd
from common import RESULTS, parser, print_table
from reml_tables import GENETIC, HERITABILITY, TRAITS, herd, timed

import ocs_conic as ocs


def peak_gigabytes():
    if sys.platform == "win32":
        return None
    import resource

    return round(
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), 2
    )


def save_herd(size, markers, path):
    frame, genotypes = herd(size, markers)
    path.parent.mkdir(exist_ok=True)
    np.savez(path, traits=frame[TRAITS].to_numpy(), dosages=genotypes.to_frame().to_numpy())


def saved_herd(size, markers):
    """Another process simulates, so that this one's peak memory is the fit's."""
    path = RESULTS / f"herd-{size}-{markers}.npz"
    if not path.exists():
        child = multiprocessing.get_context("spawn").Process(target=save_herd, args=(size, markers, path))
        child.start()
        child.join()
    return path


def genomic(size, markers):
    with np.load(saved_herd(size, markers)) as saved:
        frame = pd.DataFrame(saved["traits"], columns=TRAITS).assign(id=range(size))
        genotypes = ocs.Genotypes(frame["id"], saved["dosages"])
    fit, seconds = timed(lambda: ocs.estimate(frame, genotypes, traits=TRAITS))
    misses = (fit.components["genetic"] - GENETIC) / fit.standard_errors["genetic"]
    yield {
        "individuals": size,
        "markers": len(genotypes.markers),
        "method": fit.method,
        "result": fit.headline,
        "G and its reduction, s": round(fit.seconds["prepare"], 1),
        "REML, s": round(fit.seconds["fit"], 1),
        "EBVs and reliabilities, s": round(fit.seconds["predict"], 1),
        "in all, s": round(seconds, 1),
        "peak GB": peak_gigabytes(),
        "farthest from Table 1, in SE": round(np.abs(misses.to_numpy()).max(), 1),
        "in h²": round(np.abs(fit.heritabilities["heritability"] - HERITABILITY).max(), 3),
    }


def pedigree(size):
    """Two traits, with a fifth of the second missing, in four generations of trees."""
    population = ocs.simulate(size=size, generations=4, traits=2, genetic_correlation=0.5, full_records=True)
    frame, related = population.phenotypes.copy(), ocs.Pedigree.from_frame(population.table)
    frame.loc[::5, "trait2"] = np.nan
    exact = None
    for method in ("augmented-direct", "monte-carlo"):
        fit = ocs.estimate(frame, related, traits=["trait1", "trait2"], fixed="site", method=method)
        exact, table = exact or fit, fit.table
        row = {"individuals": len(related), "method": method, "result": fit.headline}
        row["s"] = round(sum(fit.seconds.values()), 1)
        row["sampling error / SE"] = row["farthest from exact, in sampling errors"] = row[
            "reliability RMSE"
        ] = None
        if fit is not exact:
            misses = (table["estimate"] - exact.table["estimate"]) / table["sampling_error"]
            errors = fit.breeding_values["reliability"] - exact.breeding_values["reliability"]
            row["sampling error / SE"] = round((table["sampling_error"] / table["se"]).mean(), 2)
            row["farthest from exact, in sampling errors"] = round(misses.abs().max(), 1)
            row["reliability RMSE"] = round(np.sqrt(np.mean(errors**2)), 3)
        yield row


def main():
    options = parser(__doc__)
    options.add_argument("--only", choices=("genomic", "pedigree", "simulation"), help="one part")
    options.add_argument("--size", type=int, default=12_200, help="genotyped individuals")
    options.add_argument("--markers", type=int, default=54_000)
    options.add_argument("--trees", type=int, default=12_000, help="trees a generation, for the pedigree")
    args = options.parse_args()
    size, markers, trees = (120, 500, 60) if args.quick else (args.size, args.markers, args.trees)
    if args.only == "simulation":
        saved_herd(size, markers)
    if args.only in (None, "genomic"):
        print_table("Five-trait GBLUP", genomic(size, markers))
    if args.only in (None, "pedigree"):
        print_table("A large pedigree, exactly and by Monte Carlo", pedigree(trees))


if __name__ == "__main__":
    main()
