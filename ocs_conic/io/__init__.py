"""Files as breeders have them, in and out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ocs_conic.io.candidates import read_candidates
    from ocs_conic.io.genotypes import read_genotypes
    from ocs_conic.io.matrices import read_relationship
    from ocs_conic.io.pedigrees import read_pedigree
    from ocs_conic.io.problems import read_problem
    from ocs_conic.io.results import read_result, write_result
    from ocs_conic.io.tables import read_table
    from ocs_conic.io.writing import write_table

__all__ = [
    "read_candidates",
    "read_genotypes",
    "read_pedigree",
    "read_problem",
    "read_relationship",
    "read_result",
    "read_table",
    "write_result",
    "write_table",
]

# The readers load on first use, so that the command line can check its outputs without the numeric stack.
_HOMES = {
    "read_candidates": "candidates",
    "read_genotypes": "genotypes",
    "read_pedigree": "pedigrees",
    "read_problem": "problems",
    "read_relationship": "matrices",
    "read_result": "results",
    "read_table": "tables",
    "write_result": "results",
    "write_table": "writing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
