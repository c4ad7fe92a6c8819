"""Named blocks laid end to end. Every position in a problem's vectors and matrices comes from here."""

from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rruc_env.data.arrays import Floats, Ints

Entries = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows, columns and values of a sparse matrix, which broadcast against one another."""


class Triplets(NamedTuple):
    """A sparse matrix in which repeated entries add up."""

    row: Ints
    col: Ints
    value: Floats


class Blocks(dict[str, slice]):
    """Where each named block of a vector lies."""

    @classmethod
    def of(cls, sizes: Mapping[str, int]) -> "Blocks":
        ends = pairwise(accumulate(map(int, sizes.values()), initial=0))
        return cls({name: slice(*end) for name, end in zip(sizes, ends, strict=True)})

    @property
    def size(self) -> int:
        return int(next(reversed(self.values())).stop)

    def span(self, first: str, last: str) -> slice:
        """From the start of one block to the end of another."""
        return slice(self[first].start, self[last].stop)

    def index(self, first: str, last: str | None = None) -> Ints:
        """The positions of a block, or of a span of blocks."""
        return np.arange(self[first].start, self[last or first].stop)


def assemble(groups: Mapping[str, Entries]) -> tuple[Triplets, Blocks]:
    """One matrix from named groups of entries, and where each group's values lie in it."""
    spread = {name: np.broadcast_arrays(*group) for name, group in groups.items()}
    row, col, value = (np.concatenate([group[k].ravel() for group in spread.values()]) for k in range(3))
    places = Blocks.of({name: group[0].size for name, group in spread.items()})
    return Triplets(row.astype(np.uint32), col.astype(np.uint32), value.astype(float)), places


class Layout(NamedTuple):
    """The blocks of a problem."""

    variables: Blocks
    limits: Blocks
    balance_jacobian: Blocks
    limit_jacobian: Blocks
    hessian: Blocks


class Offsets(NamedTuple):
    """Where the blocks that compiled code reads or fills begin. It cannot look them up by name."""

    va: int
    vm: int
    y: int
    p: int
    thermal_rows: int
    cap_rows: int
    floor_rows: int
    flow_jacobian: int
    shunt_jacobian: int
    linear_balance_jacobian: int
    injection_jacobian: int
    thermal_jacobian: int
    linear_limit_jacobian: int
    gate_jacobian: int
    bound_jacobian: int
    flow_hessian: int
    voltage_hessian: int
    cost_hessian: int
    perspective_hessian: int

    @classmethod
    def of(cls, layout: Layout) -> "Offsets":
        """In each Jacobian the groups that the kernels fill come first, and the constant ones follow."""
        variables, limits, balance_jacobian, limit_jacobian, hessian = layout
        return cls(
            va=variables["va"].start,
            vm=variables["vm"].start,
            y=variables["y"].start,
            p=variables["p"].start,
            thermal_rows=limits["thermal"].start,
            cap_rows=limits["cap"].start,
            floor_rows=limits["floor"].start,
            flow_jacobian=balance_jacobian["flows"].start,
            shunt_jacobian=balance_jacobian["shunts"].start,
            linear_balance_jacobian=balance_jacobian["shunts"].stop,
            injection_jacobian=balance_jacobian["p"].start,
            thermal_jacobian=limit_jacobian["thermal"].start,
            linear_limit_jacobian=limit_jacobian["thermal"].stop,
            gate_jacobian=limit_jacobian["gates"].start,
            bound_jacobian=limit_jacobian["cap"].start,
            flow_hessian=hessian["flows"].start,
            voltage_hessian=hessian["voltages"].start,
            cost_hessian=hessian["costs"].start,
            perspective_hessian=hessian["perspective"].start,
        )
