"""A table from CSV or Excel, as people save it: any separator, decimal mark, title rows and header case."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.errors import InputError
from rruc_env.files.tables import text
from rruc_env.files.tables.text import listing

MAX_CELLS = 20_000_000
HEADER_SEARCH_ROWS = 60

Rows = list[list[str]]
HeaderFinder = Callable[[Rows], int | None]
"""Given the first rows, the position of the header: -1 if the table has none, None if there is no table."""

_BLANKS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "empty", "<na>"}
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
    source: str
    cells: pd.DataFrame
    """Trimmed text under the keys of the headers, indexed by the file's row numbers."""
    separator: str = ","
    decimal: str | None = None

    def __contains__(self, column: str) -> bool:
        return column in self.cells.columns

    def __len__(self) -> int:
        return len(self.cells)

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

    def texts(self, column: str) -> list[str]:
        self.require(column)
        return self.cells[column].tolist()

    def numbers(self, column: str) -> Floats:
        """The column's values, NaN where blank."""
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
) -> Sheet:
    """Read the first table that `find_header` recognises. `expected` describes it for the message."""
    data = data or text.read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is in Excel's old or encrypted format: save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        rows, separator = _excel_rows(data, path, find_header), ","
    else:
        rows, separator = _csv_rows(text.decode(data, path), path, find_header)
    header = find_header(rows[:HEADER_SEARCH_ROWS])
    if header is None:
        raise InputError(f"{path} has no table in its first {HEADER_SEARCH_ROWS} rows: give it {expected}")
    return Sheet(str(path), _frame(rows, header, path), separator, decimal)


def _csv_rows(content: str, path: Path, find_header: HeaderFinder) -> tuple[Rows, str]:
    head = content.split("\n", HEADER_SEARCH_ROWS)[:HEADER_SEARCH_ROWS]

    def width(separator: str) -> int:
        rows = list(csv.reader(head, delimiter=separator, skipinitialspace=True))
        header = find_header(rows)
        return 0 if header is None else len(rows[header] if header >= 0 else max(rows, key=len))

    try:
        separator = max(";\t|,", key=width)  # on a tie, the commas are decimal marks
        if content.count(separator) + content.count("\n") > MAX_CELLS:
            raise _too_many_cells(path)
        reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
        return list(reader), separator
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV table ({error}): look for an unclosed quote") from None


def _excel_rows(data: bytes, path: Path, find_header: HeaderFinder) -> Rows:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            text.refuse_unpacked(sum(member.file_size for member in archive.infolist()), path)
        for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            page.reset_dimensions()
            rows, cells = [], 0
            for values in page.iter_rows(values_only=True):
                rows.append(["" if value is None else str(value) for value in values])
                if (cells := cells + len(values) + 1) > MAX_CELLS:
                    raise _too_many_cells(path)
                if len(rows) == HEADER_SEARCH_ROWS and find_header(rows) is None:
                    break
            if find_header(rows[:HEADER_SEARCH_ROWS]) is not None:
                return rows
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path} is not an Excel workbook ({error}): save it as .xlsx or CSV") from None
    return []


def _too_many_cells(path: Path) -> InputError:
    return InputError(f"{path} has more than the limit of {MAX_CELLS:,} cells: keep only those you need")


def _frame(rows: Rows, header: int, path: Path) -> pd.DataFrame:
    names = (
        [key(cell) for cell in rows[header]]
        if header >= 0
        else [f"column_{i + 1}" for i in range(len(max(rows[:HEADER_SEARCH_ROWS], key=len)))]
    )
    if len(names) * len(rows) > 2 * MAX_CELLS:
        raise _too_many_cells(path)
    body = {}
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
        body[number] = row[: len(names)] + [""] * (len(names) - len(row))
    frame = pd.DataFrame(list(body.values()), list(body), range(len(names)), dtype=object)
    used = [i for i, name in enumerate(names) if name or frame[i].any()]
    frame = frame[used].set_axis([names[i] or f"column_{i + 1}" for i in used], axis=1)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{path}, row {header + 1} names the column {twice} twice: rename or remove one")
    return frame
