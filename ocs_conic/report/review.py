"""A result together with what its page and its figures both need, each part worked out once."""

from functools import cached_property

import pandas as pd

from ocs_conic.arrays import Floats
from ocs_conic.errors import InputError
from ocs_conic.models.problem import Problem
from ocs_conic.models.result import Result
from ocs_conic.report import ancestry
from ocs_conic.report.yardsticks import Yardsticks


class Review:
    def __init__(self, result: Result) -> None:
        self.result = result
        self.problem = result.problem
        self.yardsticks = Yardsticks(result)

    @property
    def x(self) -> Floats:
        if self.result.x is None:
            raise InputError(
                f"The result is {self.result.status}, so there is no plan to draw. "
                "kind='frontier' shows what is attainable."
            )
        return self.result.x

    @cached_property
    def families(self) -> ancestry.Sources | None:
        return ancestry.families(self.problem, self.x)

    @cached_property
    def founders(self) -> ancestry.Sources | None:
        return ancestry.founders(self.problem, self.x)

    @cached_property
    def coancestries(self) -> pd.DataFrame:
        return ancestry.coancestries(self.problem, self.x)


def has_sexes(problem: Problem) -> bool:
    """Whether each sex has a share of its own."""
    return "the shares by sex" in problem.rows.rules


def merit_name(problem: Problem) -> str:
    return "EBV" if problem.specification.index is None else "index"


def gain_label(problem: Problem) -> str:
    crop = "" if problem.specification.pollen is None else " of the seed crop"
    return f"Gain (mean {merit_name(problem)}{crop})"


def coancestry_label(problem: Problem) -> str:
    if problem.herd is not None:
        return "Coancestry of next year's herd"
    return "Coancestry" if problem.specification.pollen is None else "Coancestry of the seed crop"
