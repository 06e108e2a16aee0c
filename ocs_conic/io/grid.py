"""From rows to a header and columns: titles, blank rows, footers, and rows of the wrong width."""

import re
import warnings
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from ocs_conic.arrays import Flags, Ints
from ocs_conic.errors import InputError, InputWarning, listing
from ocs_conic.io import text
from ocs_conic.io.headers import Schema, key
from ocs_conic.io.numbers import MISSING, is_number
from ocs_conic.io.rows import BLANKS, Cells, Reading, Rows, tidy, usual_width

MAX_CELLS = 200_000_000

# Small enough that a chunk's lists are gone before the garbage collector takes an interest in them.
_CHUNK_CELLS = 2000


@dataclass
class Grid:
    """A header, one array of text a column, and each row's number in the file."""

    header: Cells
    columns: list[np.ndarray]
    numbers: Ints
    headed: bool

    def keep(self, kept: Flags) -> None:
        if not kept.all():
            self.columns, self.numbers = [column[kept] for column in self.columns], self.numbers[kept]


def read_grid(rows: Rows, schema: Schema, reading: Reading) -> Grid:
    if rows.n_lines > text.MAX_ROWS + 2:
        raise text.too_many_rows(rows.name, text.MAX_ROWS)
    header, first, headed = _find_header(rows, schema, reading)
    body = [cells for cells in rows.sample[first:] if any(cells)]
    if rows.delimiter is None:
        header = header + [""] * (max(map(len, body), default=0) - len(header))
    elif headed and _has_row_names(header, body, rows.delimiter):
        header = ["", *header]
    if rows.n_lines * len(header) > MAX_CELLS:
        raise InputError(
            f"{rows.name} has more than the limit of {MAX_CELLS:,} cells. Leave out some columns."
        )
    widths = _Widths(rows, header, body)
    grid = Grid(header, *_gather(rows, first, widths), headed)
    if rows.delimiter and first + len(grid.numbers) < rows.n_lines - 1:
        _refuse_open_quotes(rows, grid)
    _drop_what_is_not_data(grid)
    widths.report(grid.numbers)
    return grid


def _find_header(rows: Rows, schema: Schema, reading: Reading) -> tuple[Cells, int, bool]:
    """The header, the index of the first row of data, and whether the header is the file's own."""
    sample = rows.sample
    width = usual_width(sample)
    start = next((n for n, cells in enumerate(sample) if _is_full(cells, width)), 0)
    first = sample[start] if sample else []
    if reading.header is not None:
        header = [name.strip() for name in reading.header]
        if len(header) != width:
            raise InputError(
                f"{schema.flags}header names {len(header)} columns, but {rows.name} has {width}."
            )
        repeats = any(key(cell) == key(name) != "" for cell, name in zip(first, header, strict=False))
        return header, start + (repeats and not _is_data(first, [])), False
    fits = [schema.fit(cells, reading.columns) for cells in sample[:60]]
    best = fits.index(max(fits)) if fits else 0
    # One familiar word proves little: it may stand in a title, or in a row of data.
    if fits and (fits[best] > 1 or (fits[best] and _is_full(sample[best], width) and best <= start + 1)):
        return sample[best], best + 1, True
    if not _is_data(first, sample[start + 1 :]) and width > 1:
        return first, start + 1, True
    if width in schema.unheaded:
        return list(schema.unheaded[width]), start, False
    example = ",".join([*schema.required, *schema.numbers, *(f"other{n}" for n in range(1, 9))][:width])
    raise InputError(
        f"{rows.name} has {width} column{'s' * (width != 1)} and no header; row {start + 1} is: "
        f"{listing(first)}. Add a header, or name the columns in order, as in {schema.flags}header "
        f"{example}."
    )


def _is_full(cells: Cells, width: int) -> bool:
    """Whether a row is as wide as the table, and so no title."""
    filled = sum(map(bool, cells))
    comment = cells[:1] and re.match(r"#(\s|$)|sep=.?$", cells[0])
    lone = filled == 1 and width > 1 and (" " in "".join(cells) or len(cells) != width)
    return bool(filled) and not comment and not lone and width - 1 <= len(cells) <= width + 1


def _is_data(cells: Cells, below: list[Cells]) -> bool:
    """Whether a first row is data. Headings are not numbers, and do not come up again."""
    later = set(chain.from_iterable(below))
    if any(is_number(cell) or cell in ("NA", ".") or (cell and cell in later) for cell in cells):
        return True
    return all(re.search(r"\d", cell) or cell in MISSING for cell in cells) and not re.fullmatch(
        "[VX]1", cells[0] if cells else ""
    )


def _has_row_names(header: Cells, body: list[Cells], delimiter: str) -> bool:
    """R's write.table gives its row names no heading. With commas, a split decimal would look the same."""
    if (
        not body
        or any(len(cells) != len(header) + 1 for cells in body)
        or not any(cells[-1] for cells in body)
    ):
        return False
    names = [cells[0] for cells in body]
    if len(set(names)) < len(names):
        return False
    if delimiter == "," and all(cells[-1].isdigit() for cells in body):
        return False
    counted = all(name.isdigit() for name in names) or names == [cells[1] for cells in body]
    return counted or not Schema().fit(header, {})


class _Widths:
    """Brings rows to the header's width, and remembers those for which that may lose or shift a value."""

    def __init__(self, rows: Rows, header: Cells, body: list[Cells]) -> None:
        self.rows, self.width = rows, len(header)
        self.named = max((place for place, name in enumerate(header, 1) if name), default=0)
        self.padded = all(len(cells) > self.width and not cells[-1] for cells in body)
        self.short: list[int] = []
        self.long: list[int] = []

    def fit(self, cells: Cells, number: int) -> Cells:
        cells, delimiter = tidy(cells), self.rows.delimiter
        if not any(cells) or (cells[0].startswith("#") and (len(cells) > self.width or delimiter == BLANKS)):
            return [""] * self.width
        if delimiter is not None and len(cells) < self.named:
            self.short.append(number)
        elif delimiter is not None and len(cells) > self.width:
            # Even an empty cell too many may come from 1,5 having pushed the others along.
            pushed = delimiter == "," and not self.padded and not any("." in cell for cell in cells)
            if pushed or any(cells[self.width :]):
                self.long.append(number)
        return cells[: self.width] + [""] * (self.width - len(cells))

    def report(self, kept: Ints) -> None:
        name, problems = self.rows.name, []
        short, long = (
            np.intersect1d(np.array(each, dtype=int), kept).tolist() for each in (self.short, self.long)
        )
        if long:
            problems.append(
                f"{name}, row {listing(long)}: more cells than the {self.width} columns. Put quotation "
                "marks round a value that holds the delimiter, such as a decimal comma, or name another "
                "--delimiter."
            )
        cause = f"{name}, row {listing(short)}: fewer cells than the {self.width} columns"
        if short and self.rows.delimiter == BLANKS:
            problems.append(f"{cause}, and spaces cannot show which is empty. Write NA for an empty cell.")
        if problems:
            raise InputError(*problems)
        if short:
            warnings.warn(f"{cause}. The last were taken to be empty.", InputWarning, stacklevel=2)


def _gather(rows: Rows, first: int, widths: _Widths) -> tuple[list[np.ndarray], Ints]:
    width, source = widths.width, islice(rows, first, None)
    columns: list[Cells] = [[] for _ in range(width)]
    # Parents, sexes and families repeat, and each distinct text need be held only once.
    known: list[dict[str, str] | None] = [{} for _ in range(width)]
    count = 0
    while chunk := list(islice(source, max(_CHUNK_CELLS // width, 20))):
        if set(map(len, chunk)) != {width}:
            chunk = [
                cells if len(cells) == width else widths.fit(cells, number)
                for number, cells in enumerate(chunk, first + count + 1)
            ]
        count += len(chunk)
        flat = tidy(list(chain.from_iterable(chunk)))
        for place, (column, seen) in enumerate(zip(columns, known, strict=True)):
            cells = flat[place::width]
            column.extend(cells if seen is None else map(seen.setdefault, cells, cells))
            if seen is not None and len(seen) > max(0.9 * count, 20_000):
                known[place] = None
    arrays = []
    while columns:
        arrays.append(np.fromiter(columns.pop(0), dtype=object, count=count))
    return arrays, np.arange(first + 1, first + count + 1)


def _refuse_open_quotes(rows: Rows, grid: Grid) -> None:
    """A cell may span lines, but not lines that are rows of the table."""
    for column in grid.columns:
        joined = "".join(column)
        for place, cell in enumerate(column if "\n" in joined or "\r" in joined else ()):
            lines = cell.splitlines()[1:]
            if sum(line.count(rows.delimiter) >= len(grid.header) - 1 for line in lines) > len(lines) / 2.5:
                raise InputError(
                    f"{rows.name}, row {grid.numbers[place]}: a quotation mark opens a cell that swallows "
                    "the rows below. Close it or remove it."
                )


def _drop_what_is_not_data(grid: Grid) -> None:
    """Blank rows, comments, the header again where files were joined, and remarks below the table."""
    lead = grid.columns[0]
    odd = (lead == "") | (lead == grid.header[0])
    if "#" in "".join(lead):
        odd |= np.array([cell.startswith("#") for cell in lead])
    kept = np.ones(len(lead), dtype=bool)
    places = np.flatnonzero(odd)
    cells = np.column_stack([column[places] for column in grid.columns])
    comment = np.array([re.match(r"#(\s|$)", cell) is not None for cell in lead[places]], dtype=bool)
    repeated = (cells == np.array(grid.header, dtype=object)).all(axis=1) & grid.headed
    kept[places] = (cells != "").any(axis=1) & ~comment & ~repeated
    grid.keep(kept)

    end = len(grid.numbers)
    while end > 1 and len(grid.columns) > 1:
        filled = [column[end - 1] for column in grid.columns if column[end - 1]]
        if len(filled) > 1 or len(filled[0].split()) < 3:
            break
        end -= 1
    grid.keep(np.arange(len(grid.numbers)) < end)
