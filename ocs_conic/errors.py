"""What the package raises and warns with, and the wording helpers that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. Each of `problems` names a cause and its remedy.

    `ids` holds the individuals at fault, where there are any, so that a reader can add their file and row.
    """

    def __init__(self, *problems: str, ids: Iterable[str] = ()) -> None:
        super().__init__(*problems)
        self.problems = problems
        self.ids = tuple(ids)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class SolverError(RuntimeError):
    """A method or its backend failed. The message says what to try instead."""


class InputWarning(UserWarning):
    """Input that was usable, but that the user should hear about."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, counting those past `most`.

    >>> listing("abcde", most=3)
    'a, b, c and 2 more'
    """
    names = list(items)
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def suggestion(wrong: str, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists them where none is near.

    >>> suggestion("ramet", ["ramets", "select"])
    "Did you mean 'ramets'?"
    """
    names = [str(name) for name in known]
    near = get_close_matches(wrong, names, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from: {listing(names, most=20)}."
