"""Outputs that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ocs_conic.errors import InputError

StrPath = str | os.PathLike[str]


def check_writable(path: StrPath) -> None:
    """Refuse a path where no file can be written."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise InputError(f"Cannot write {path}: it is {kind}. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {Path(path).parent} does not exist. Create it.")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise InputError(f"Cannot write {path}: permission denied. Choose another place.")


def check_outputs(outputs: Iterable[StrPath | None], inputs: Iterable[StrPath | None]) -> None:
    """Refuse, before any work is done, an output that cannot be written or that would replace an input."""
    read = [path for path in map(Path, filter(None, inputs)) if path.exists()]
    written: set[Path] = set()
    for output in map(Path, filter(None, outputs)):
        if output.exists() and any(output.samefile(path) for path in read):
            raise InputError(
                f"{output} is an input of this run, and is never overwritten. Choose another name."
            )
        if output.resolve() in written:
            raise InputError(f"{output} is named for two outputs. Give each its own name.")
        written.add(output.resolve())
        check_writable(output)


@contextmanager
def atomic_write(path: StrPath) -> Iterator[Path]:
    """A temporary path beside `path`, with the same suffixes, that takes its place if the block succeeds."""
    check_writable(path)
    target = Path(path).resolve()
    temporary = target.with_name(f".{secrets.token_hex(4)}-{Path(path).name[-100:]}")
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Close it if another program has it open, or "
            "choose another place."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)
