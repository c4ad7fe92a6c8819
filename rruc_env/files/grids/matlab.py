"""The variables of a MATLAB case file, `.m` or `.mat`. Nothing is run: values and arithmetic are read."""

import re
import struct
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rruc_env.data.checks import MAX_ROWS
from rruc_env.data.errors import InputError
from rruc_env.files.grids.matlab_statements import INDEX_NAMES, Interpreter, UnsupportedError
from rruc_env.files.tables import text
from rruc_env.files.tables.sheet import MAX_CELLS

_STRING = r"""'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_NOISE = re.compile(rf"({_STRING})|[%#].*|(\.\.\..*\n)")
_CONTINUED = "\v"  # stands for the line break after `...`, so that lines can still be counted
_HEAD = re.compile(r"function\s+(?:\[?\s*(\w+)\s*\]?|\[[\w\s,]*\])\s*=\s*[\w.-]+[ \t]*(?:\([ \t]*\))?")
_LITERAL = re.compile(
    rf"([A-Za-z][\w.]*+)[ \t\v]*=[ \t\v]*"
    rf"(\[[^\[\]]*+\]|\{{(?:{_STRING}|[^{{}}'\"])*+\}}|{_STRING}|[-+]?[\d.]+(?:[eE][-+]?\d+)?)"
    r"[ \t]*(?=[;,\n]|$)"
)
_INDEX_NAMES = re.compile(r"(?:define_constants|\[([\w\s,~]*)\]\s*=\s*(idx_\w+)(?:\(\))?)[ \t]*(?=[;,\n]|$)")
_SWITCH = re.compile(r"if[ \t]+([A-Za-z]\w*)[ \t]*(?=[;,\n]|$)")
_SWITCH_END = re.compile(r"end(if)?\b")
_ROW = re.compile(r"[^\s;,\[\]][^;\n]*")
_TABLES = {"bus": "buses", "gen": "units"}
_LAST = re.compile(r"(return|end|endfunction)\b")
_GAP = re.compile(r"[\s;,]*")
_COMPRESSED = 15


class Variables(NamedTuple):
    values: dict[str, Any]
    lines: dict[str, list[int]]
    """The line on which each row of each matrix stands, for a text file."""


def read_m(path: Path) -> Variables:
    """The fields of the case that a `.m` file builds.

    Raises `InputError`, with the line, at anything but a literal value, the arithmetic of `Interpreter`,
    MATPOWER's column names, or an `if FLAG … end` around those.
    """
    code = _NOISE.sub(lambda m: m[1] or (_CONTINUED if m[2] else ""), _without_blocks(text.read_text(path)))
    script = _Script(code.replace("\u00a0", " "), path)
    script.read()
    found = Variables({}, {})
    for name, value in script.interpreter.variables.items():
        if name.startswith(script.prefix) and not isinstance(value, int):  # an int numbers a column
            field = name.removeprefix(script.prefix)
            found.values[field] = value.astype(float).tolist() if isinstance(value, np.ndarray) else value
            lines = script.lines.get(name, [])
            found.lines[field] = lines if len(lines) == len(value) else []
    return found


class _Script:
    """A pass through the statements of a file that has lost its comments."""

    def __init__(self, code: str, path: Path) -> None:
        self.code, self.path, self.position, self.line = code, path, 0, 1
        self.prefix = "mpc."
        self.interpreter = Interpreter()
        self.lines: dict[str, list[int]] = {}

    def read(self) -> None:
        self._match(_GAP)
        if head := self._match(_HEAD):
            self.prefix = f"{head[1]}." if head[1] else ""
        while self._more() and not self._match(_LAST):
            try:
                if switch := _SWITCH.match(self.code, self.position):
                    self._switch(switch)
                else:
                    self._statement()
            except UnsupportedError as error:
                statement = self.code[self.position : self.position + 70].split("\n")[0].strip()
                cause = str(error) or "only values, and arithmetic on rows and columns, are understood"
                raise InputError(
                    f"{self.path}, line {self.line}: cannot read `{statement}`: {cause}. Files are never "
                    "run, so correct it, or load the case in MATPOWER and savecase it"
                ) from None

    def _move(self, end: int) -> None:
        self.line += _breaks(self.code[self.position : end])
        self.position = end

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.code, self.position):
            self._move(match.end())
        return match

    def _more(self) -> bool:
        self._match(_GAP)
        return self.position < len(self.code)

    def _switch(self, switch: re.Match[str]) -> None:
        """The block of a flag that is off is read too, so that its end is certain, and then forgotten."""
        on, line = self.interpreter.number(switch[1]), self.line
        before = dict(self.interpreter.variables), dict(self.lines)
        self._move(switch.end())
        while self._more():
            if self._match(_SWITCH_END):
                if not on:
                    self.interpreter.variables, self.lines = before
                return
            self._statement()
        raise InputError(f"{self.path}, line {line}: this `if` has no `end`; the file may be cut short")

    def _statement(self) -> None:
        variables = self.interpreter.variables
        if names := _INDEX_NAMES.match(self.code, self.position):
            if names[2] is None:
                for columns in INDEX_NAMES.values():
                    variables |= columns
            else:
                numbers = INDEX_NAMES.get(names[2], {}).values()
                variables |= zip(names[1].replace(",", " ").split(), numbers, strict=False)
            name, end = "", names.end()
        elif literal := _LITERAL.match(self.code, self.position):
            name, end = literal[1], literal.end()
            try:
                variables[name], self.lines[name] = self._value(name, literal[2])
            except InputError:
                if name.startswith(self.prefix):
                    raise
                variables.pop(name, None)  # no part of the case, so it matters only if a statement uses it
        else:
            name, end = self.interpreter.assign(self.code, self.position)
        if f"{name}." == self.prefix:
            raise UnsupportedError("it replaces the whole case")
        self._move(end)

    def _value(self, name: str, literal: str) -> tuple[Any, list[int]]:
        if literal[0] in "'\"":
            return _unquote(literal), []
        self._refuse_oversize(name, literal)
        if literal[0] == "{":
            table: list[list[str]] = [[]]
            for cell in re.findall(rf"{_STRING}|[;\n]|[^\s,;'\"]+", literal[1:-1]):
                table.append([]) if cell in ";\n" else table[-1].append(_unquote(cell))
            return [row for row in table if row], []
        rows, lines, line, computed = [], [], self.line, cache(self.interpreter.number)

        def number(cell: str) -> float:
            try:
                return float(cell)
            except ValueError:
                with suppress(UnsupportedError):
                    return computed(re.sub(r"^([-+]?[\d.]+)[dD](?=[-+]?\d+$)", r"\1e", cell))
            raise InputError(
                f"{self.path}, line {line}: {cell[:40]!r} is not a plain number; write its value"
            )

        for source in literal.strip("[]").split("\n"):
            for row in source.replace(",", " ").replace("−", "-").split(";"):
                if cells := row.split():
                    rows.append(list(map(number, cells)))
                    lines.append(line)
            line += 1 + source.count(_CONTINUED)
        return rows, lines

    def _refuse_oversize(self, name: str, literal: str) -> None:
        place = f"{self.path}, line {self.line}: {name} has more than the limit of"
        most = MAX_ROWS[_TABLES.get(name.removeprefix(self.prefix), "branches")]
        if text.more_than(most, _ROW, literal):
            raise InputError(f"{place} {most:,} rows; give a smaller grid")
        if len(literal) > 2 * MAX_CELLS:
            gap = np.frombuffer(literal.replace(",", " ").encode(errors="replace"), np.uint8) <= ord(" ")
            if np.count_nonzero(gap[:-1] > gap[1:]) > MAX_CELLS:
                raise InputError(f"{place} {MAX_CELLS:,} values; give a smaller grid")


def _breaks(code: str) -> int:
    return code.count("\n") + code.count(_CONTINUED)


def _without_blocks(code: str) -> str:
    """Blank the lines of block comments, which may nest."""
    if "%{" not in code and "#{" not in code:
        return code
    lines, depth = code.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            lines[number] = ""
            depth -= line.strip() in ("%}", "#}")
    return "\n".join(lines)


def _unquote(cell: str) -> str:
    return cell[1:-1].replace("''", "'") if cell[0] in "'\"" else cell


def read_mat(path: Path) -> Variables:
    """The fields of the one case in a `.mat` file. Raises `InputError` if it is damaged or too large."""
    from scipy.io import loadmat

    data = text.read_bytes(path)
    if data.startswith(b"MATLAB 7.3") or data[126:128] not in (b"IM", b"MI"):
        raise InputError(f"{path} is not a MATLAB file of version 5 to 7: save it with save(..., '-v7')")
    try:
        _refuse_oversize(data, path)
        content = loadmat(path, simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # SciPy has no error class of its own for a damaged file
        raise InputError(f"{path} is damaged ({error}): save it again") from None
    cases = {name: value for name, value in content.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1:
        raise InputError(f"{path} holds the cases {text.listing(cases)}: save one to a file")
    values = next(
        iter(cases.values()), {name: content[name] for name in content if not name.startswith("__")}
    )
    return Variables({name: _plain(value) for name, value in values.items()}, {})


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) and value.dtype.kind in "OU" else value


def _refuse_oversize(data: bytes, path: Path) -> None:
    position, total = 128, 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from("<II" if data[126:128] == b"IM" else ">II", data, position)
        packed, position = data[position + 8 : position + 8 + size], position + 8 + size
        stream = zlib.decompressobj()
        while kind == _COMPRESSED and packed and not stream.eof:
            total += len(stream.decompress(packed, 1 << 24))
            packed = stream.unconsumed_tail
            text.refuse_unpacked(total, path)
