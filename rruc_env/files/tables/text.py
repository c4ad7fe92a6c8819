"""Bytes to text, within the size limits that every reader shares."""

import codecs
import json
import os
import random
import re
import unicodedata
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

from rruc_env.data.errors import DataWarning, InputError

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 400_000_000
"""What an Excel or MATLAB file may hold once decompressed."""

_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def _size(path: Path, limit: int) -> int:
    if not path.is_file():
        cause = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}: check the path")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read: check its permissions")
    if (size := path.stat().st_size) > limit:
        raise InputError(
            f"{path} has {size / 1e6:,.0f} MB and the limit is {limit / 1e6:,.0f} MB: "
            "keep only the rows and columns that you need"
        )
    return size


def read_bytes(path: Path) -> bytes:
    _size(path, MAX_FILE_BYTES)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}): close any program that holds it"
        ) from None


def thinned(path: Path, target_bytes: int, limit: int) -> tuple[bytes, float]:
    """A repeatable sample of a long CSV file's lines, the others left blank, and the share that it keeps."""
    share = target_bytes / max(_size(path, limit), 1)
    with path.open("rb") as file:
        head = file.read(20_000)
        if share >= 1 or b"\0" in head:  # a workbook, or UTF-16, cannot be cut at newline bytes
            return read_bytes(path), 1.0
        draw = random.Random(0).random
        return head + file.readline() + b"".join(line if draw() < share else b"\n" for line in file), share


def refuse_unpacked(size: int, path: Path) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:,.0f} MB: trim it"
        )


def more_than(most: int, pattern: re.Pattern[str], content: str) -> bool:
    """Whether the pattern occurs more than `most` times. Counting stops there, so a huge text is quick."""
    return len(content) > most and next(islice(pattern.finditer(content), most, None), None) is not None


def write_new(path: Path, content: str) -> None:
    """Write a file that does not exist yet."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8", newline="") as file:
            file.write(content)
    except OSError as error:
        cause = "exists already" if path.exists() else f"cannot be written ({error.strerror})"
        raise InputError(f"{path} {cause}: choose another name") from None


def decode(data: bytes, path: Path) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark; failing those, Windows-1252."""
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), "utf-8")
    head = data[:400]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file: save it as UTF-8 text")
    if not text.strip():
        raise InputError(f"{path} is empty: save it again")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii() and (stray := re.search("[\udc80-\udcff]", text)):
        # Numbers and dates read the same in every code page; only names can come out wrong.
        line = text.count("\n", 0, stray.start()) + 1
        warn(f"{path}, line {line} is not UTF-8, so read as Windows-1252: if names look wrong, save as UTF-8")
        text = text.translate(_WINDOWS_1252)
    return unicodedata.normalize("NFC", text)


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def read_json(path: Path, data: bytes | None = None) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path) if data is None else decode(data, path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}; correct the JSON there") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read: export it again") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold one JSON object, in braces")
    return content


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items for a message, cut short when there are many."""
    texts = [str(item)[:80] for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


class Notes(list[str]):
    """What a reader assumed or changed, to be kept with its result."""

    def warn(self, message: str) -> None:
        """Keep the note, and raise it as a `DataWarning` too."""
        self.append(message)
        warn(message)
