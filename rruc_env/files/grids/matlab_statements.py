"""The arithmetic with which MATPOWER cases convert their own units, interpreted without running anything.

A statement assigns to a variable, or to some rows and columns of a matrix. Its right side may hold numbers,
variables, parts of matrices, `+ - * / ^` and their dotted forms, comparisons, `& |` and `FUNCTIONS`.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from rruc_env.data.arrays import Floats, Ints

MAX_VALUES = 200_000_000
"""The most values that the statements of one file may compute. Each step counts as a thousand at least."""


def _numbered(names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), 1)}


def _returned(columns: str, order: str) -> dict[str, int]:
    """Column numbers in the order in which an `idx_` function returns them, which is not the columns' own."""
    numbers = _numbered(columns)
    return {name: numbers[name] for name in order.split()}


_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS {} {} MU_ANGMIN MU_ANGMAX"
_ANGLES, _FLOWS = "ANGMIN ANGMAX", "PF QF PT QT MU_SF MU_ST"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN {} {}"
_CAPABILITY = "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
_PRICES = "MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
INDEX_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_brch": _returned(_BRANCH.format(_ANGLES, _FLOWS), _BRANCH.format(_FLOWS, _ANGLES)),
    "idx_gen": _returned(_GEN.format(_CAPABILITY, _PRICES), _GEN.format(_PRICES, _CAPABILITY)),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan", "isinf", "isnan")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
    "find": lambda mask: np.flatnonzero(mask.T)[:, None] + 1.0,
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "true": True, "false": False}
# From the loosest binding to the tightest. Signs and then powers bind tighter still.
_OPERATORS: tuple[dict[str, Any], ...] = (
    {"|": np.logical_or},
    {"&": np.logical_and},
    {"==": np.equal, "~=": np.not_equal, "<": np.less, "<=": np.less_equal}
    | {">": np.greater, ">=": np.greater_equal},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
)
_NUMBER = r"(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"[ \t\v]*+({_NUMBER}|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^]|[=~<>]=|.|\n|$)")
_NAME = re.compile(r"[A-Za-z][\w.]*")


class UnsupportedError(Exception):
    """Code outside the set that is interpreted. The message, if any, says why."""


class Interpreter:
    """Holds a file's variables, and applies one statement at a time."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        """By full name, such as `mpc.bus`. A value is replaced, never changed, so a shallow copy is safe."""
        self._code, self._token, self._start, self._end, self._computed = "", "", 0, 0, 0

    def assign(self, code: str, start: int) -> tuple[str, int]:
        """Apply the assignment at `start`. Returns the name that it sets, and where it ends."""
        name = self._guarded(code, start, self._assignment)
        return name, self._start

    def number(self, code: str) -> float:
        """The value of an expression such as `12/sqrt(3)`."""
        value = self._guarded(code, 0, self._expression)
        if value.size != 1 or self._token:
            raise UnsupportedError
        return float(value.item())

    def _guarded(self, code: str, start: int, read: Callable[[], Any]) -> Any:
        self._code, self._end = code, start
        self._next()
        try:
            with np.errstate(all="raise", under="ignore"):
                return read()
        except FloatingPointError:
            raise UnsupportedError("its result is not a finite real number") from None
        except RecursionError:
            raise UnsupportedError("it is nested too deeply") from None

    def _next(self) -> str:
        """Move to the next token, and return the one that is left behind."""
        match = _TOKEN.match(self._code, self._end)
        assert match is not None
        passed, self._token = self._token, match[1]
        self._start, self._end = match.span(1)
        return passed

    def _take(self, token: str) -> bool:
        if found := self._token == token:
            self._next()
        return found

    def _expect(self, token: str) -> None:
        if not self._take(token):
            raise UnsupportedError

    def _count(self, values: int) -> None:
        self._computed += max(values, 1000)
        if self._computed > MAX_VALUES:
            raise UnsupportedError(f"the statements compute more than the limit of {MAX_VALUES:,} values")

    def _assignment(self) -> str:
        if not _NAME.fullmatch(name := self._next()):
            raise UnsupportedError
        part = self._part(self._matrix(name)) if self._take("(") else None
        self._expect("=")
        value = self._expression()
        if self._token not in (";", ",", "\n", ""):
            raise UnsupportedError
        if part is not None:
            matrix = self._matrix(name).astype(float)
            if value.size != 1 and value.shape != matrix[part].shape:
                raise UnsupportedError("its two sides differ in size")
            matrix[part] = value
            value = matrix
        self.variables[name] = value
        return name

    def _expression(self, level: int = 0) -> Floats:
        if level == len(_OPERATORS):
            return self._signed(self._power)
        value = self._expression(level + 1)
        while self._token in _OPERATORS[level]:
            symbol = self._next()
            value = self._combine(symbol, _OPERATORS[level][symbol], value, self._expression(level + 1))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        if self._token not in ("-", "+"):
            return operand()
        return (-1.0 if self._next() == "-" else 1.0) * self._signed(operand)

    def _power(self) -> Floats:
        value = self._operand()
        while self._token in ("^", ".^"):
            value = self._combine(self._next(), np.power, value, self._signed(self._operand))
        return value

    def _combine(self, symbol: str, operation: Any, left: Floats, right: Floats) -> Floats:
        one_left, one_right = left.size == 1, right.size == 1
        if not {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}.get(symbol, True):
            raise UnsupportedError(
                f"{symbol} between matrices is linear algebra; .{symbol} goes cell by cell"
            )
        if not (one_left or one_right or left.shape == right.shape):
            raise UnsupportedError(f"the two sides of {symbol} differ in size")
        self._count(max(left.size, right.size))
        return operation(left.astype(float), right.astype(float))

    def _operand(self) -> Floats:
        if self._take("("):
            value = self._expression()
        elif self._token in FUNCTIONS and self._token not in self.variables:
            function = FUNCTIONS[self._next()]
            self._expect("(")
            value = function(self._expression().astype(float))
            self._count(value.size)
        else:
            value = self._atom()
            return value[self._part(value)] if self._take("(") else value
        self._expect(")")
        return value

    def _atom(self) -> Floats:
        token = self._next()
        return np.array([[float(token)]]) if re.fullmatch(_NUMBER, token) else self._matrix(token)

    def _matrix(self, name: str) -> Floats:
        if not _NAME.fullmatch(name):
            raise UnsupportedError
        value = self.variables.get(name, _CONSTANTS.get(name))
        if value is None:
            raise UnsupportedError(f"{name[:40]} is not a variable that is set above, or a known function")
        try:
            matrix = np.atleast_2d(value)
            if matrix.dtype.kind not in "bif":
                raise ValueError
        except ValueError:
            raise UnsupportedError(f"{name[:40]} is not a matrix of numbers in rows of one length") from None
        self._count(matrix.size)
        return matrix

    def _part(self, matrix: Floats) -> tuple[Ints, ...]:
        """The rows and columns between parentheses, of which the first has been read."""
        rows = self._index(matrix.shape[0])
        self._expect(",")
        columns = self._index(matrix.shape[1])
        self._expect(")")
        self._count(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _index(self, size: int) -> Ints:
        if self._take(":"):
            return np.arange(size)
        if not self._take("["):
            return self._range(size, self._expression)
        pieces = [self._range(size, self._atom)]
        while not self._take("]"):
            self._take(",")
            pieces.append(self._range(size, self._atom))
        return np.concatenate(pieces)

    def _range(self, size: int, read: Callable[[], Floats]) -> Ints:
        """Positions, counted from 0, from `k`, `first:last` or a mask."""

        def positions() -> Ints:
            value = np.array([size]) if self._take("end") else read().T.ravel()
            value = np.flatnonzero(value) + 1 if value.dtype == bool else value
            if not ((value >= 1) & (value <= size) & (value == np.floor(value))).all():
                raise UnsupportedError(f"an index is not a whole number from 1 to {size}")
            return value.astype(int) - 1

        found = positions()
        if self._take(":"):
            last = positions()
            if found.size != 1 or last.size != 1:
                raise UnsupportedError
            found = np.arange(found[0], last[0] + 1)
        self._count(found.size)
        return found
