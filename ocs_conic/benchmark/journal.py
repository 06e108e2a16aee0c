"""The file of finished runs: one JSON object a line, on disk before the next run starts."""

import json
import os
from pathlib import Path
from typing import Any

from ocs_conic.errors import InputError

_HEADER = b'{"format": "ocs-conic compare", "version": 1}\n'


class Journal:
    """`rows` holds what earlier calls finished, by key. Without a path, nothing is kept."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path)
        self.rows: dict[str, dict[str, Any]] = {}
        if self.path is None:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            content = self.path.read_bytes() if self.path.exists() else b""
        except OSError as error:
            raise self._unusable(error) from error
        if not content:
            self._append(_HEADER)
        elif not content.startswith(_HEADER[:-1]):
            raise InputError(
                f"{path} is not a file of compare's runs, and is left alone. Choose another name."
            )
        elif not content.endswith(b"\n"):
            self._append(b"\n")
        for row in filter(None, map(parse, content.splitlines()[1:])):
            self.rows[row.get("key", "")] = row

    def add(self, row: dict[str, Any]) -> None:
        self.rows[row["key"]] = row
        self._append(json.dumps(row, allow_nan=False).encode() + b"\n")

    def _append(self, line: bytes) -> None:
        if self.path is None:
            return
        try:
            with self.path.open("ab") as file:
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise self._unusable(error) from error

    def _unusable(self, error: OSError) -> InputError:
        return InputError(f"Cannot keep the runs in {self.path}: {error.strerror}. Choose another place.")


def parse(line: bytes) -> dict[str, Any] | None:
    """The object on a line, or None where its writer was killed halfway."""
    try:
        found = json.loads(line)
    except ValueError:
        return None
    return found if isinstance(found, dict) else None
