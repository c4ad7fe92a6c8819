"""A table from CSV or Excel, as people save it: any separator, decimal mark, title rows and header case."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.errors import InputError
from rruc_env.files.tables import text
from rruc_env.files.tables.rows import HEADER_SEARCH_ROWS, HeaderFinder, Rows, read_rows, too_large
from rruc_env.files.tables.text import listing

MAX_CELLS = 20_000_000

_BLANKS = {"", "-", "--", "na", "n/a", "n/e", "nan", "null", "none", "missing", "empty", "<na>"}
_FAILED_FORMULA = re.compile(r"#(n/[adbv]|nv|[a-zäéíñ¡¿/0]+[!?])|err:\d{3}|#{3,}", re.IGNORECASE)
"""What a spreadsheet leaves where a formula failed, in any language: `#N/A`, `#REF!`, `#WERT!`, `Err:502`."""
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y", "t", "wahr", "vrai"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n", "f", "falsch", "faux"), False
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "∞": "inf"} | dict.fromkeys("$'’ \u00a0\u202f\u2009"))
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})(\{mark}\d*)?([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def key(name: object) -> str:
    """A header without its case, spaces and punctuation: `Load (MW)` becomes `load_mw`."""
    return re.sub(r"[\W_]+", "_", normalize("NFKC", str(name)).casefold()).strip("_")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table of text. Its methods convert a column, and raise `InputError` at the first cell that fails."""

    source: str
    cells: pd.DataFrame
    """Trimmed text under the keys of the headers, indexed by the file's row numbers."""
    separator: str = ","
    decimal: str | None = None
    title: str = ""
    """Whatever stands above the header."""
    short_rows: tuple[int, ...] = ()
    """Rows that had fewer cells than there are headers, and were filled with blanks."""
    headers: Mapping[str, str] = field(default_factory=dict)
    """The header of each key, as it was written."""

    def __contains__(self, column: str) -> bool:
        return column in self.cells.columns

    def __len__(self) -> int:
        return len(self.cells)

    def header(self, column: str) -> str:
        return self.headers.get(column, column)

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if column not in self]:
            raise InputError(
                f"{self.source} has no column {listing(missing)}: add it (found {listing(self.cells, 20)})"
            )

    def error(self, position: int, column: str, cure: str) -> InputError:
        value = self.cells[column].iloc[position][:60]
        return InputError(f"{self.source}, row {self.cells.index[position]}: {column} is {value!r}; {cure}")

    def refuse(self, bad: Bools, column: str, cure: str) -> None:
        if bad.any():
            raise self.error(int(bad.argmax()), column, cure)

    def refuse_short(self, rows: Sequence[int]) -> None:
        if len(rows):
            raise InputError(
                f"{self.source}, row {rows[0]} has fewer cells than the header: one is missing, or the "
                "file is cut short; write every cell, leaving blank ones empty between their separators"
            )

    def texts(self, column: str) -> list[str]:
        self.require(column)
        cells = self.cells[column].tolist()
        if re.search("#|Err:", "".join(cells)):
            failed = np.array([_FAILED_FORMULA.fullmatch(cell) is not None for cell in cells])
            self.refuse(failed, column, "a formula has failed here, so write the value")
        return cells

    def with_failures_blank(self, columns: list[str]) -> "Sheet":
        """The sheet for a reader that reports gaps itself, to which a failed formula is one more gap."""
        failed = [name for name in columns if re.search("#|Err:", "".join(self.cells[name]))]
        blank = {
            name: self.cells[name].mask(self.cells[name].str.fullmatch(_FAILED_FORMULA), "")
            for name in failed
        }
        return replace(self, cells=self.cells.assign(**blank)) if failed else self

    def numbers(self, column: str) -> Floats:
        """The column's values, NaN where blank or marked as missing, as by `NA` or `-`."""
        cells = self.texts(column)
        if self.separator == "," and self.decimal is None and "," not in "".join(cells):
            with suppress(ValueError):
                return np.array([cell or "nan" for cell in cells], dtype=float)
        values = np.empty(len(cells))
        for position, cell in enumerate(cells):
            try:
                values[position] = self._number(cell)
            except ValueError as error:
                raise self.error(position, column, str(error)) from None
        return values

    def integers(self, column: str) -> Ints:
        values = self.numbers(column)
        self.refuse(~(np.abs(values) < 2**53) | (values != np.round(values)), column, "write a whole number")
        return values.astype(int)

    def flags(self, column: str) -> Floats:
        """1 or 0, NaN where blank."""
        cells = [cell.casefold() for cell in self.texts(column)]
        self.refuse(np.array([cell not in _FLAGS and cell != "" for cell in cells]), column, "write 0 or 1")
        return np.array([_FLAGS.get(cell, np.nan) for cell in cells], dtype=float)

    def _number(self, cell: str) -> float:
        plain = _plain(cell)
        if plain.casefold() in _BLANKS:
            return np.nan
        if plain.casefold().lstrip("+-") in ("inf", "infinity"):
            return float(plain)
        marks = _possible_marks(plain)
        if _EITHER_MARK.fullmatch(plain):
            if self._mark is None:
                raise ValueError(
                    "its mark may be decimal or part thousands: write a fourth decimal or no mark, "
                    "or for load set the option decimal"
                )
            marks = [self._mark]
        with suppress(ValueError, IndexError):
            return float(plain.replace("," if marks[0] == "." else ".", "").replace(marks[0], "."))
        raise ValueError("write a number")

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark of the cells that can be read in only one way, if they agree."""
        if self.decimal:
            return self.decimal
        marked = (cell for cell in self.cells.to_numpy().flat if "." in cell or "," in cell)
        readings = (_possible_marks(_plain(cell)) for cell in islice(marked, 50_000))
        seen = {marks[0] for marks in readings if len(marks) == 1}
        if not seen and self.separator == ",":
            return "."
        return seen.pop() if len(seen) == 1 else None


def _possible_marks(number: str) -> list[str]:
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(number)]


def _plain(cell: str) -> str:
    """A number without currency signs and spaces, and with an ordinary minus in front."""
    return re.sub(r"^\((.+)\)$|^([\d.,]+)-$", r"-\1\2", normalize("NFKC", cell).translate(_PLAIN))


def header_with(names: Collection[str]) -> HeaderFinder:
    """Find the header as the row that holds most of these column names."""

    def find(rows: Rows) -> int | None:
        counts = [len({key(cell) for cell in row}.intersection(names)) for row in rows]
        return int(np.argmax(counts)) if any(counts) else None

    return find


def read_sheet(
    path: Path,
    find_header: HeaderFinder,
    expected: str,
    decimal: str | None = None,
    data: bytes | None = None,
    *,
    max_rows: int = MAX_CELLS,
    ragged: bool = False,
) -> Sheet:
    """Read the first table that `find_header` recognises. `expected` describes it for the message.

    Raises `InputError` for a file without one, for more than `max_rows` rows, and for a row with more cells
    than headers. So it does for a row with fewer, unless the caller will judge `ragged` rows itself.
    """
    try:
        rows, separator = read_rows(data or text.read_bytes(path), path, find_header, max_rows, MAX_CELLS)
        header = find_header(rows[:HEADER_SEARCH_ROWS])
        if header is None:
            raise InputError(
                f"{path} has no table in its first {HEADER_SEARCH_ROWS} rows: give it {expected}"
            )
        cells, short = _frame(rows, header, path)
    except MemoryError:
        raise InputError(f"{path} does not fit in the memory at hand: keep only what you need") from None
    title = " ".join(cell for row in rows[: max(header, 0)] for cell in row)
    headers = {key(cell): cell.strip() for cell in rows[header]} if header >= 0 else {}
    sheet = Sheet(str(path), cells, separator or ",", decimal, title, short if separator else (), headers)
    if not ragged:
        sheet.refuse_short(sheet.short_rows)
    return sheet


def _frame(rows: Rows, header: int, path: Path) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """The cells under the header, and the numbers of the rows that end before the last header."""
    names = (
        [key(cell) for cell in rows[header]]
        if header >= 0
        else [f"column_{i + 1}" for i in range(len(max(rows[:HEADER_SEARCH_ROWS], key=len)))]
    )
    if len(names) * len(rows) > 2 * MAX_CELLS:
        raise too_large(path, MAX_CELLS, "cells")
    body, short, width = {}, [], max((i + 1 for i, name in enumerate(names) if name), default=0)
    for number, raw in enumerate(rows[header + 1 :], header + 2):
        row = [cell.strip() for cell in raw]
        remark = bool(row) and row[0].startswith("#") and not any(row[1:])
        if not any(row) or remark or (header >= 0 and raw == rows[header]):
            continue
        if any(row[len(names) :]):
            raise InputError(
                f"{path}, row {number} has {len(row)} cells under {len(names)} headers: "
                "put quotes round a cell that holds the separator"
            )
        if len(row) < width:
            short.append(number)
        body[number] = row[: len(names)] + [""] * (len(names) - len(row))
    frame = pd.DataFrame(list(body.values()), list(body), range(len(names)), dtype=object)
    used = [i for i, name in enumerate(names) if name or frame[i].any()]
    frame = frame[used].set_axis([names[i] or f"column_{i + 1}" for i in used], axis=1)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{path}, row {header + 1} names the column {twice} twice: rename or remove one")
    return frame, tuple(short)
