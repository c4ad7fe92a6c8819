"""The rows of a CSV file or an Excel workbook, as text. Sizes are checked before the rows are parsed."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

from rruc_env.data.errors import InputError
from rruc_env.files.tables import text

HEADER_SEARCH_ROWS = 60

Rows = list[list[str]]
HeaderFinder = Callable[[Rows], int | None]
"""Given the first rows, the position of the header: -1 if the table has none, None if there is no table."""

_FILLED_LINE = re.compile(r'^[ \t,;|"]*+[^\n#].*', re.MULTILINE)
_LAST_LINE = "\x1e"  # comes back as a row of its own unless a quote is left open
# A formula that a program wrote and that no spreadsheet has calculated. An empty text result has t="str".
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f>[^<]*</f>(<v ?/>|<v></v>)?</c>')


def too_large(path: Path, limit: int, what: str) -> InputError:
    return InputError(f"{path} has more than the limit of {limit:,} {what}: keep only those you need")


def read_rows(
    data: bytes, path: Path, find_header: HeaderFinder, max_rows: int, max_cells: int
) -> tuple[Rows, str | None]:
    """The rows and their separator, which is None for a workbook. Of that, the first sheet with a header."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is in Excel's old or encrypted format: save it as .xlsx or CSV")
    if not data.startswith(b"PK\x03\x04"):
        return _csv_rows(text.decode(data, path), path, find_header, max_rows, max_cells)
    try:
        return _excel_rows(data, path, find_header, max_rows, max_cells), None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path} is not an Excel workbook ({error}): save it as .xlsx or CSV") from None


def _csv_rows(
    content: str, path: Path, find_header: HeaderFinder, max_rows: int, max_cells: int
) -> tuple[Rows, str]:
    lines, most = content.count("\n"), max_rows + HEADER_SEARCH_ROWS
    if lines > most and text.more_than(most, _FILLED_LINE, content):
        raise too_large(path, max_rows, "rows")
    head = content.split("\n", HEADER_SEARCH_ROWS)[:HEADER_SEARCH_ROWS]

    def width(separator: str) -> int:
        rows = list(csv.reader(head, delimiter=separator, skipinitialspace=True))
        header = find_header(rows)
        return 0 if header is None else len(rows[header] if header >= 0 else max(rows, key=len))

    try:
        separator = max(";\t|,", key=width)  # on a tie, the commas are decimal marks
        if content.count(separator) + lines > max_cells:
            raise too_large(path, max_cells, "cells")
        file = io.StringIO(f"{content}\n{_LAST_LINE}")
        rows = list(csv.reader(file, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV table ({error}): look for an unclosed quote") from None
    if rows.pop() != [_LAST_LINE]:
        raise InputError(f"{path}, row {len(rows) + 1} has an unclosed quote: the file may be cut short")
    return rows, separator


def _excel_rows(data: bytes, path: Path, find_header: HeaderFinder, max_rows: int, max_cells: int) -> Rows:
    uncalculated = _survey(data, path, max_rows, max_cells)
    formulas = _pages(data, results=False)
    for page in _pages(data, results=True):
        written = next(formulas) if uncalculated else None
        rows, cells, filled = [], 0, 0
        for row in page:
            if written:  # show the formula, which no reader takes for a blank
                row = [result or formula for result, formula in zip(row, next(written), strict=True)]
            rows.append(row)
            if (cells := cells + len(row) + 1) > max_cells:
                raise too_large(path, max_cells, "cells")
            if (filled := filled + any(row)) > max_rows + HEADER_SEARCH_ROWS:
                raise too_large(path, max_rows, "rows")
            if len(rows) == HEADER_SEARCH_ROWS and find_header(rows) is None:
                break
        if find_header(rows[:HEADER_SEARCH_ROWS]) is not None:
            return rows
    return []


def _survey(data: bytes, path: Path, max_rows: int, max_cells: int) -> bool:
    """Refuse a workbook whose every sheet is too large, and say whether a formula lacks its result."""
    rows, cells, uncalculated = [], [], False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        text.refuse_unpacked(sum(member.file_size for member in archive.infolist()), path)
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                xml = archive.read(name)
                rows.append(xml.count(b"</c></row>"))
                cells.append(xml.count(b"</c>"))
                uncalculated |= b"<f>" in xml and _UNCALCULATED.search(xml) is not None
    if min(rows, default=0) > max_rows + HEADER_SEARCH_ROWS:
        raise too_large(path, max_rows, "rows")
    if min(cells, default=0) > max_cells:
        raise too_large(path, max_cells, "cells")
    return uncalculated


def _pages(data: bytes, results: bool) -> Iterator[Iterator[list[str]]]:
    import openpyxl

    for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results).worksheets:
        page.reset_dimensions()
        yield (
            ["" if cell is None else str(cell) for cell in row] for row in page.iter_rows(values_only=True)
        )
