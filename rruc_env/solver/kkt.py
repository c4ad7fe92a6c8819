"""The Newton system of the interior-point method, with the inequalities condensed into the Hessian.

    ⎡ H + Gᵀ·W·G + δ·I    Jᵀ ⎤ ⎡ dx     ⎤
    ⎣ J                  -ρ·I ⎦ ⎣ dprice ⎦

Injections are *leaves*: each meets only its bus's balance and its unit's y, and is eliminated
first. That leaves one 4×4 block for each bus and for up to four y, whose pattern is analysed once.
"""

from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Floats, Ints
from rruc_env.equations.compiled import kernel
from rruc_env.equations.kernels import Model, branch_hessian
from rruc_env.equations.lanes import prefetch
from rruc_env.equations.problem import Problem
from rruc_env.equations.vectors import fill, square
from rruc_env.solver import halves, ordering

DUAL_REGULARISATION = 1e-11
_AHEAD = 6  # branches: a large factor is not in the cache, so blocks are asked for early
_FIXED = 1e30  # on the diagonal, holds a variable still without changing the pattern


class KKT(NamedTuple):
    """The *kept* unknowns are the prices, then the variables before the leaves.

    An *address* is a position in `factor.values`, and a *slot* one in `factor.x`.
    """

    factor: halves.Factor
    slot: Ints
    """Of each kept unknown."""
    diagonal_address: Ints
    unused_address: Ints
    """The places on the diagonal that a block of fewer than four y leaves."""
    hessian_address: Ints
    jacobian_address: Ints
    pairs: Ints
    """Two entries of a linear row of G that holds no leaf, and the address of their product."""
    gate_address: Ints
    """For each output of a relaxation, where its balance meets its y."""
    link: Floats
    """The entry between each such output and its y."""
    inverse: Floats
    """Of the diagonal entry of each leaf."""


def _row_pairs(row: Ints) -> tuple[Ints, Ints]:
    """Every pair of entries, itself included, that shares a row."""
    order = np.argsort(row, kind="stable")
    pairs = [(order, order)]
    for gap in range(1, np.bincount(row).max(initial=0)):
        same = row[order[gap:]] == row[order[:-gap]]
        pairs.append((order[gap:][same], order[:-gap][same]))
    return np.concatenate([a for a, _ in pairs]), np.concatenate([b for _, b in pairs])


def build_kkt(problem: Problem) -> KKT:
    """Order the blocks, and find the address of every entry."""
    model, buses, at, gates = problem.model, problem.buses, problem.model.offsets, problem.gates
    case, prices, y = problem.case, 2 * buses, np.zeros(0, dtype=int)
    if len(gates):
        y = ordering.in_fours(len(case.buses), case.branch_fr, case.branch_to, case.unit_bus)
    groups = int(y.max(initial=-1)) // 4 + 1
    nodes, unused = buses + groups, np.setdiff1d(np.arange(4 * groups), y)
    node = np.r_[np.tile(np.arange(buses), 4), buses + y // 4]
    place = np.r_[np.repeat([1, 3, 0, 2], buses), y % 4]
    gated = model.balance_jacobian.row[at.injection_jacobian :][: len(gates)]
    rank, pattern = ordering.analyse(
        nodes,
        np.r_[model.network.fr, node[gated]],
        np.r_[model.network.to, node[prices + gates]],
    )
    slot = 4 * rank[node] + place
    keys = np.repeat(np.arange(nodes), np.diff(pattern.column_start)) * nodes + pattern.row

    def address(i: Ints, j: Ints) -> Ints:
        row, col = np.maximum(slot[i], slot[j]), np.minimum(slot[i], slot[j])
        block = np.searchsorted(keys, col // 4 * nodes + row // 4)
        return (16 * block + 4 * (col % 4) + row % 4).astype(np.uint32)

    limits, kept = model.limit_jacobian, np.arange(len(slot))
    linear = slice(at.linear_limit_jacobian, at.gate_jacobian)
    first, second = (linear.start + entries for entries in _row_pairs(limits.row[linear]))
    products = address(prices + limits.col[first], prices + limits.col[second])
    hessian_row, hessian_col = (prices + part[: at.cost_hessian] for part in model.hessian[:2])
    jacobian_row, jacobian_col = (part[: at.injection_jacobian] for part in model.balance_jacobian[:2])
    return KKT(
        halves.Factor.of(pattern),
        slot=slot.astype(np.uint32),
        diagonal_address=address(kept, kept),
        unused_address=(16 * pattern.column_start[rank[buses + unused // 4]] + 5 * (unused % 4)).astype(
            np.uint32
        ),
        hessian_address=address(hessian_row, hessian_col),
        jacobian_address=address(jacobian_row, prices + jacobian_col),
        pairs=np.column_stack([first, second, products]).astype(np.uint32),
        gate_address=address(gated, prices + gates),
        link=np.zeros(len(gates)),
        inverse=np.zeros(problem.size),
    )


@kernel
def add_branches(kkt: KKT, model: Model, weight: Floats, first: int, stop: int, sign: float) -> None:
    """Add the entries of these branches, or with a `sign` of -1 take them out again."""
    values, at = kkt.factor.values, model.offsets
    jacobian, by_flow = (
        model.balance_jacobian.value[at.flow_jacobian :],
        kkt.jacobian_address[at.flow_jacobian :],
    )
    thermal, by_end = weight[at.thermal_rows :], model.limit_jacobian.value[at.thermal_jacobian :]
    hessian, address = model.hessian.value[at.flow_hessian :], kkt.hessian_address[at.flow_hessian :]
    for k in range(first, stop):
        if kkt.factor.pattern.top and k + _AHEAD < stop:
            for e in (0, 3, 5):  # one in each of the branch's three blocks
                block = address[10 * (k + _AHEAD) + e] & ~15
                prefetch(values, block)
                prefetch(values, block + 8)
        aa = af = ao = ff = fo = oo = 0.0
        for end in range(2 * k, 2 * k + 2):
            w, a, f, o = thermal[end], by_end[4 * end], by_end[4 * end + 1], by_end[4 * end + 3]
            aa, af, ao = aa + w * a * a, af + w * a * f, ao + w * a * o
            ff, fo, oo = ff + w * f * f, fo + w * f * o, oo + w * o * o
        condensed = branch_hessian(aa, af, ao, ff, fo, oo)
        for e in range(10):
            values[address[10 * k + e]] += sign * (hessian[10 * k + e] + condensed[e])
        for e in range(16):
            values[by_flow[16 * k + e]] += sign * jacobian[16 * k + e]


@kernel
def _add_buses(kkt: KKT, model: Model, weight: Floats) -> None:
    """The other entries that hold no leaf."""
    values, at = kkt.factor.values, model.offsets
    row, limits = model.limit_jacobian.row, model.limit_jacobian.value
    _scatter(model.hessian.value[at.voltage_hessian :], kkt.hessian_address[at.voltage_hessian :], values)
    _scatter(
        model.balance_jacobian.value[at.shunt_jacobian :], kkt.jacobian_address[at.shunt_jacobian :], values
    )
    for e in range(len(kkt.pairs)):
        first, second = kkt.pairs[e, 0], kkt.pairs[e, 1]
        values[kkt.pairs[e, 2]] += weight[row[first]] * limits[first] * limits[second]


@kernel
def _scatter(entries: Floats, address: Ints, values: Floats) -> None:
    for e in range(len(address)):
        values[address[e]] += entries[e]


@kernel
def _add(entries: Floats, out: Floats) -> None:
    for i in range(len(entries)):
        out[i] += entries[i]


@kernel
def _add_variables(kkt: KKT, model: Model, free: Floats, weight: Floats, shift: float) -> None:
    """The diagonal, with the caps and floors; and what eliminating the leaves does to their neighbours."""
    values, at, prices, own = kkt.factor.values, model.offsets, len(model.load), kkt.inverse[: len(free)]
    diagonal, leaves = kkt.diagonal_address[prices:], own[at.p :]
    for i in range(len(own)):
        own[i] = shift if free[i] else _FIXED
    _add(weight[at.cap_rows : at.floor_rows], own[at.vm :])
    _add(weight[at.floor_rows :], own[at.vm :])
    _add(model.hessian.value[at.cost_hessian : at.perspective_hessian], leaves)
    _scatter(own, diagonal, values)
    for i in range(prices):
        values[kkt.diagonal_address[i]] -= DUAL_REGULARISATION
    for i in range(len(kkt.unused_address)):
        values[kkt.unused_address[i]] = 1.0
    for k in range(len(leaves)):
        leaves[k] = 1 / leaves[k]
    balance = model.balance_jacobian.row[at.injection_jacobian :]
    sign = model.balance_jacobian.value[at.injection_jacobian :]
    for k in range(len(leaves)):
        values[kkt.diagonal_address[balance[k]]] -= leaves[k]
    row, gate = model.limit_jacobian.row, model.limit_jacobian.value
    row, gate, outputs = row[at.gate_jacobian :], gate[at.gate_jacobian :], len(kkt.link)
    perspective = model.hessian.value[at.perspective_hessian :]
    for k in range(outputs):
        floor, cap = weight[row[k]] * gate[k], weight[row[outputs + k]] * gate[outputs + k]
        link, curvature = cap - floor, floor * gate[k] + cap * gate[outputs + k]
        if 2 * k < len(perspective):
            link, curvature = link + perspective[2 * k], curvature + perspective[2 * k + 1]
        kkt.link[k] = link
        values[kkt.gate_address[k]] -= leaves[k] * sign[k] * link
        values[diagonal[model.gate[k]]] += curvature - leaves[k] * square(link)


@kernel
def assemble(kkt: KKT, model: Model, free: Floats, weight: Floats, shift: float) -> None:
    """Fill the matrix, with W = `weight` and δ = `shift`."""
    halves.clear(kkt.factor)
    first = int(0)  # noqa: RUF046, UP018  (a bare constant would get a compiled version of its own)
    add_branches(kkt, model, weight, first, len(model.network.fr), 1.0)
    _add_buses(kkt, model, weight)
    _add_variables(kkt, model, free, weight, shift)


@kernel
def factorize(kkt: KKT, model: Model, free: Floats, weight: Floats, shift: float) -> bool:
    """Assemble and factorise. True if the inertia is that of a minimum."""
    assemble(kkt, model, free, weight, shift)
    return halves.factorize(kkt.factor) == len(model.load)


@kernel
def solve(kkt: KKT, model: Model, x: Floats, price: Floats) -> None:
    """Overwrite the two parts of the right-hand side with the solution."""
    at, reduced, link, jacobian = model.offsets, kkt.factor.x, kkt.link, model.balance_jacobian
    balance, sign = jacobian.row[at.injection_jacobian :], jacobian.value[at.injection_jacobian :]
    leaves, inverse, slot = x[at.p :], kkt.inverse[at.p :], kkt.slot[len(price) :]
    for k in range(len(leaves)):
        price[balance[k]] -= sign[k] * inverse[k] * leaves[k]
    for k in range(len(link)):
        x[model.gate[k]] -= link[k] * inverse[k] * leaves[k]
    fill(reduced, 0.0)
    for i in range(len(price)):
        reduced[kkt.slot[i]] = price[i]
    for i in range(len(slot)):
        reduced[slot[i]] = x[i]
    halves.substitute(kkt.factor)
    for i in range(len(price)):
        price[i] = reduced[kkt.slot[i]]
    for i in range(len(slot)):
        x[i] = reduced[slot[i]]
    for k in range(len(link)):
        leaves[k] -= link[k] * x[model.gate[k]]
    for k in range(len(leaves)):
        leaves[k] = inverse[k] * (leaves[k] - sign[k] * price[balance[k]])
