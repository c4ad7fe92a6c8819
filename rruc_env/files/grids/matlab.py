"""The variables of a MATLAB case file, `.m` or `.mat`. Nothing is run: only literal values are read."""

import re
import struct
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rruc_env.data.errors import InputError
from rruc_env.files.tables import text

_STRING = r"""'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_NOISE = re.compile(rf"({_STRING})|[%#].*|(\.\.\..*\n)")
_CONTINUED = "\v"  # stands for the line break after `...`, so that lines can still be counted
_HEAD = re.compile(r"function\s+(?:\[?\s*(\w+)\s*\]?|\[[\w\s,]*\])\s*=\s*[\w.-]+[ \t]*(?:\([ \t]*\))?")
_LITERAL = re.compile(
    rf"([A-Za-z][\w.]*+)[ \t\v]*=[ \t\v]*"
    rf"(\[[^\[\]]*+\]|\{{(?:{_STRING}|[^{{}}'\"])*+\}}|{_STRING}|[-+]?[\d.]+(?:[eE][-+]?\d+)?)"
    r"[ \t]*(?=[;,\n]|$)"
)
_HARMLESS = re.compile(r"(define_constants|\[[\w\s,]*\]\s*=\s*idx_\w+)[ \t]*(?=[;,\n]|$)")
_LAST = re.compile(r"(return|end|endfunction)\b")
_GAP = re.compile(r"[\s;,]*")
_COMPRESSED = 15


class Variables(NamedTuple):
    values: dict[str, Any]
    lines: dict[str, list[int]]
    """The line on which each row of each matrix stands, for a text file."""


def read_m(path: Path) -> Variables:
    code = _NOISE.sub(lambda m: m[1] or (_CONTINUED if m[2] else ""), _without_blocks(text.read_text(path)))
    code = code.replace("\u00a0", " ")
    found, prefix, position, line = Variables({}, {}), "mpc.", 0, 1
    while True:
        start = _GAP.match(code, position).end()  # type: ignore[union-attr]
        line += _breaks(code[position:start])
        if start == len(code) or _LAST.match(code, start):
            return found
        if position == 0 and (match := _HEAD.match(code, start)):
            prefix = f"{match[1]}." if match[1] else ""
        elif (match := _LITERAL.match(code, start)) and f"{match[1]}." != prefix:
            if match[1].startswith(prefix):
                name = match[1].removeprefix(prefix)
                found.values[name], found.lines[name] = _value(match[2], line, path)
        elif not (match := _HARMLESS.match(code, start)):
            statement = code[start : start + 70].split("\n")[0].strip()
            raise InputError(
                f"{path}, line {line}: cannot read `{statement}`. Files are never run, so a statement must "
                "assign a whole number, text or closed matrix: load the case in MATPOWER and savecase it"
            )
        line += _breaks(match[0])
        position = match.end()


def _breaks(code: str) -> int:
    return code.count("\n") + code.count(_CONTINUED)


def _without_blocks(code: str) -> str:
    """Blank the lines of block comments, which may nest."""
    lines, depth = code.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            lines[number] = ""
            depth -= line.strip() in ("%}", "#}")
    return "\n".join(lines)


def _value(literal: str, line: int, path: Path) -> tuple[Any, list[int]]:
    if literal[0] in "'\"":
        return _unquote(literal), []
    if literal[0] == "{":
        cells = re.findall(rf"{_STRING}|[;\n]|[^\s,;'\"]+", literal[1:-1])
        table: list[list[str]] = [[]]
        for cell in cells:
            table.append([]) if cell in ";\n" else table[-1].append(_unquote(cell))
        return [row for row in table if row], []
    rows, lines = [], []
    for source in literal.strip("[]").split("\n"):
        for row in source.replace(",", " ").replace("−", "-").split(";"):
            if cells := row.split():
                rows.append([_number(cell, line, path) for cell in cells])
                lines.append(line)
        line += 1 + source.count(_CONTINUED)
    return rows, lines


def _unquote(cell: str) -> str:
    return cell[1:-1].replace("''", "'") if cell[0] in "'\"" else cell


def _number(cell: str, line: int, path: Path) -> float:
    try:
        return float(cell)
    except ValueError:
        if re.fullmatch(r"[-+]?\d+\.?\d*[dD][-+]?\d+", cell):
            return float(cell.lower().replace("d", "e"))
        raise InputError(
            f"{path}, line {line}: {cell[:40]!r} is not a plain number; write its value"
        ) from None


def read_mat(path: Path) -> Variables:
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
