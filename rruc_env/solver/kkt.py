"""The Newton system of the interior-point method, with the inequalities condensed into the Hessian.

    ⎡ H + Gᵀ·W·G + δ·I    Jᵀ ⎤ ⎡ dx     ⎤
    ⎣ J                  -ρ·I ⎦ ⎣ dprice ⎦

Injections are *leaves*: each meets only its bus's balance and its unit's y, and is eliminated
first. That leaves one 4×4 block for each bus and y, whose pattern is analysed once.
"""

from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Floats, Ints
from rruc_env.equations.compiled import kernel
from rruc_env.equations.kernels import Model
from rruc_env.equations.problem import Problem
from rruc_env.solver import blocks

DUAL_REGULARISATION = 1e-11
_FIXED = 1e30  # on the diagonal, holds a variable still without changing the pattern


class KKT(NamedTuple):
    """Unknowns are numbered x first, then prices. An *address* is a position in `values`."""

    pattern: blocks.Pattern
    values: Floats
    """The blocks; then each leaf's diagonal entry and its links to its two neighbours."""
    hessian_address: Ints
    jacobian_address: Ints
    diagonal_address: Ints
    pairs: Ints
    """Two entries of one row of G, and the address of their product."""
    leaves: Ints
    """A leaf, the slots of its balance and its y, and the three addresses that eliminating it changes."""
    kept: Ints
    """An unknown that is no leaf, and its slot in the block vector."""
    padding: Ints
    """Diagonal addresses of the slots that a y leaves unused."""


def _row_pairs(row: Ints) -> tuple[Ints, Ints]:
    """Every pair of entries, itself included, that shares a row."""
    order = np.argsort(row, kind="stable")
    pairs = [(order, order)]
    for gap in range(1, np.bincount(row).max()):
        same = row[order[gap:]] == row[order[:-gap]]
        pairs.append((order[gap:][same], order[:-gap][same]))
    return np.concatenate([a for a, _ in pairs]), np.concatenate([b for _, b in pairs])


def build_kkt(problem: Problem) -> KKT:
    model, size, buses, index = problem.model, problem.size, problem.buses, problem.variables.index
    unknowns, gates = np.arange(size + 2 * buses), index("y")
    leaves = np.concatenate([index(block.name) for block in problem.injections])
    kept = np.r_[index("va"), index("vm"), unknowns[size:], gates]
    node, place = np.full(len(unknowns), -1), np.zeros(len(unknowns), dtype=int)
    node[kept] = np.r_[np.tile(np.arange(buses), 4), buses + np.arange(len(gates))]
    place[kept[: 4 * buses]] = np.repeat([0, 2, 1, 3], buses)

    # A leaf without a y names its balance twice; its second link stays 0.
    balance = size + np.concatenate([problem.balance_rows(block) for block in problem.injections])
    gate = balance.copy()
    gate[leaves.searchsorted(index("p", "q")[: len(problem.gates)])] = problem.gates
    nodes = buses + len(gates)
    rank, pattern = blocks.analyse(
        nodes, np.r_[model.network.fr, node[balance]], np.r_[model.network.to, node[gate]]
    )
    slot = 4 * rank[node] + place
    keys = np.repeat(np.arange(nodes), np.diff(pattern.column_start)) * nodes + pattern.row
    leaf_address = np.full(len(unknowns), -1)
    leaf_address[leaves] = 16 * len(keys) + 3 * np.arange(len(leaves))

    def in_blocks(a: Ints, b: Ints) -> Ints:
        row, col = np.maximum(a, b), np.minimum(a, b)
        return 16 * np.searchsorted(keys, col // 4 * nodes + row // 4) + 4 * (row % 4) + col % 4

    def address(i: Ints, j: Ints) -> Ints:
        leaf = np.maximum(leaf_address[i], leaf_address[j])
        link = np.where(i == j, 0, np.where(np.maximum(i, j) >= size, 1, 2))
        return np.where(leaf >= 0, leaf + link, in_blocks(slot[i], slot[j])).astype(np.uint32)

    limits = model.limit_jacobian
    first, second = _row_pairs(limits.row)
    unused = (slot[gates, None] + np.arange(1, 4)).ravel()
    fill = address(balance, balance), address(balance, gate), address(gate, gate)
    return KKT(
        pattern,
        values=np.zeros(16 * len(keys) + 3 * len(leaves)),
        hessian_address=address(model.hessian.row, model.hessian.col),
        jacobian_address=address(size + model.balance_jacobian.row, model.balance_jacobian.col),
        diagonal_address=address(unknowns, unknowns),
        pairs=np.column_stack([first, second, address(limits.col[first], limits.col[second])]).astype(
            np.uint32
        ),
        leaves=np.column_stack([leaves, slot[balance], slot[gate], *fill]).astype(np.uint32),
        kept=np.column_stack([kept, slot[kept]]).astype(np.uint32),
        padding=in_blocks(unused, unused).astype(np.uint32),
    )


@kernel
def factorize(kkt: KKT, model: Model, free: Floats, weight: Floats, shift: float) -> bool:
    """Assemble and factorise with W = `weight` and δ = `shift`. True if the inertia is that of a minimum."""
    values, limits, pairs, leaves = kkt.values, model.limit_jacobian, kkt.pairs, kkt.leaves
    values[:] = 0.0
    for e, at in enumerate(kkt.hessian_address):
        values[at] += model.hessian.value[e]
    for e, at in enumerate(kkt.jacobian_address):
        values[at] += model.balance_jacobian.value[e]
    for e in range(len(pairs)):
        a, b = pairs[e, 0], pairs[e, 1]
        values[pairs[e, 2]] += weight[limits.row[a]] * limits.value[a] * limits.value[b]
    for i, at in enumerate(kkt.diagonal_address):
        values[at] += -DUAL_REGULARISATION if i >= len(free) else shift if free[i] else _FIXED
    for at in kkt.padding:
        values[at] = 1.0
    split = 16 * len(kkt.pattern.row)
    own = values[split:].reshape(-1, 3)
    for k in range(len(leaves)):
        inverse, to_balance, to_gate = 1 / own[k, 0], own[k, 1], own[k, 2]
        own[k, 0] = inverse
        values[leaves[k, 3]] -= inverse * to_balance * to_balance
        values[leaves[k, 4]] -= inverse * to_balance * to_gate
        values[leaves[k, 5]] -= inverse * to_gate * to_gate
    return blocks.factorize(kkt.pattern, values[:split].reshape(-1, 4, 4)) == len(model.load)


@kernel
def solve(kkt: KKT, x: Floats) -> None:
    """Overwrite the right-hand side with the solution."""
    leaves, kept, split = kkt.leaves, kkt.kept, 16 * len(kkt.pattern.row)
    own = kkt.values[split:].reshape(-1, 3)
    reduced = np.zeros(4 * (len(kkt.pattern.column_start) - 1))
    for k in range(len(kept)):
        reduced[kept[k, 1]] = x[kept[k, 0]]
    for k in range(len(leaves)):
        scaled = own[k, 0] * x[leaves[k, 0]]
        reduced[leaves[k, 1]] -= own[k, 1] * scaled
        reduced[leaves[k, 2]] -= own[k, 2] * scaled
    blocks.substitute(kkt.pattern, kkt.values[:split].reshape(-1, 4, 4), reduced.reshape(-1, 4))
    for k in range(len(kept)):
        x[kept[k, 0]] = reduced[kept[k, 1]]
    for k in range(len(leaves)):
        known = own[k, 1] * reduced[leaves[k, 1]] + own[k, 2] * reduced[leaves[k, 2]]
        x[leaves[k, 0]] = own[k, 0] * (x[leaves[k, 0]] - known)
