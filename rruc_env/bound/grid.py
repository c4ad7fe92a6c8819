"""A convex set that holds every AC operating point of a grid.

Its coordinates are the entries of W = V·Vᴴ, in which all flows are linear. The one fact given up is that W
has rank 1: it need only be positive semidefinite on the cliques of a chordal extension of the grid.
"""

import heapq
from collections.abc import Iterator
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from rruc_env.data.arrays import Floats
from rruc_env.data.case import Case
from rruc_env.equations.network import Network, build_network
from rruc_env.solver.solver import RESIDUAL_TOLERANCE_PU

LARGEST_CLIQUE = 8
"""Larger cliques cost more time than they are worth. Leaving one out only loosens the set."""


class Cones(NamedTuple):
    """`constant + matrix @ w` must lie in a product of `copies` cones of one kind and size."""

    kind: Literal["nonnegative", "second-order", "semidefinite"]
    size: int
    copies: int
    matrix: sp.csr_array
    constant: Floats


def _cliques(buses: int, pairs: list[tuple[int, int]]) -> Iterator[tuple[int, ...]]:
    """The maximal cliques met in eliminating buses by least degree, as far as they are small."""
    near: list[set[int]] = [set() for _ in range(buses)]
    for i, j in pairs:
        near[i].add(j)
        near[j].add(i)
    found: list[list[set[int]]] = [[] for _ in range(buses)]
    queue = sorted((len(others), bus) for bus, others in enumerate(near))
    while queue:
        degree, bus = heapq.heappop(queue)
        if degree != len(near[bus]) or not 0 < degree < LARGEST_CLIQUE:
            continue
        others, near[bus] = near[bus], set()
        clique = others | {bus}
        if not any(clique <= earlier for earlier in found[bus]):
            yield tuple(sorted(clique))
        for other in others:
            near[other] = (near[other] | others) - {bus, other}
            found[other].append(clique)
            heapq.heappush(queue, (len(near[other]), other))
    yield from ((i, j) for i, j in pairs if j in near[i])


class ConvexGrid:
    """w is |V|² at each bus, then Re W and Im W for each pair of buses that share a clique, in per unit."""

    def __init__(self, case: Case, *, contingency: bool) -> None:
        self.network = network = build_network(case, contingency=contingency)
        self.buses = len(case.buses)
        fr, to = network.fr.astype(int), network.to.astype(int)
        lines = list(zip(np.minimum(fr, to).tolist(), np.maximum(fr, to).tolist(), strict=True))
        cliques = list(_cliques(self.buses, sorted(set(lines))))
        pairs = sorted({pair for clique in cliques for pair in combinations(clique, 2)})
        self._real = {pair: self.buses + 2 * k for k, pair in enumerate(pairs)}
        self._i, self._j = np.array(pairs, dtype=int).reshape(-1, 2).T
        self._vm_min, self._vm_max = case.buses.vm_min_pu, case.buses.vm_max_pu
        reach = np.repeat([self._vm_max[i] * self._vm_max[j] for i, j in pairs], 2)
        self.lower, self.upper = np.r_[self._vm_min**2, -reach], np.r_[self._vm_max**2, reach]
        """A box that holds w."""

        real = np.array([self._real[line] for line in lines], dtype=int)
        self._columns = np.column_stack([fr, to, real, real + 1])
        self._signs = np.column_stack([np.ones((len(fr), 3)), np.sign(to - fr)])
        flows = [self._per_branch(network.flow[:, k]) for k in range(4)]
        at_fr, at_to = (self._pick(end).T[: self.buses] for end in (fr, to))
        squares = self._pick(np.arange(self.buses))
        real_draw = at_fr @ flows[0] + at_to @ flows[2] + sp.diags_array(network.shunt_g) @ squares
        reactive_draw = at_fr @ flows[1] + at_to @ flows[3] - sp.diags_array(network.shunt_b) @ squares
        self.draw = sp.csr_array(sp.vstack([real_draw, reactive_draw]))
        """What the grid takes from each bus, real then reactive, as a linear function of w."""

        rated = np.flatnonzero(network.inverse_rate > 0)
        rate = (1 + RESIDUAL_TOLERANCE_PU) / network.inverse_rate[rated]
        self.linear_limits = [self._voltage_limits(squares), *self._angle_limits(network)]
        self.thermal_limits = [
            _thermal_limits(flows[end][rated], flows[end + 1][rated], rate) for end in (0, 2)
        ]
        cones = [*self.linear_limits, *self.thermal_limits]
        for end, bus in ((0, fr), (2, to)):
            cones.append(self._current_limits(network.flow[:, end : end + 2], end // 2, bus, rated, rate))
        for size in sorted({len(clique) for clique in cliques}):
            cones.append(self._semidefinite([clique for clique in cliques if len(clique) == size]))
        self.cones = [cone for cone in cones if cone.copies]

    def coordinates(self, voltage: np.ndarray) -> Floats:
        """The w of these complex voltages."""
        return np.r_[abs(voltage) ** 2, (voltage[self._i] * voltage[self._j].conj()).view(float)]

    def derivative(self, voltage: np.ndarray) -> sp.coo_array:
        """Of w by each bus's angle, then by the logarithm of its magnitude: one row for each."""
        w, buses, n = self.coordinates(voltage), np.arange(self.buses), self.buses
        i, j, pairs = np.repeat(self._i, 2), np.repeat(self._j, 2), np.arange(n, len(w))
        turned = (1j * w[n:].view(complex)).view(float)
        places = np.concatenate([i, j, n + i, n + j, n + buses]), np.concatenate([*[pairs] * 4, buses])
        return sp.coo_array(
            (np.concatenate([turned, -turned, w[n:], w[n:], 2 * w[:n]]), places), (2 * n, len(w))
        )

    def hermitian(self, weights: Floats) -> np.ndarray:
        """The matrix S for which `weights @ w` is Vᴴ·S·V."""
        form = np.diag(weights[: self.buses].astype(complex))
        form[self._i, self._j] = weights[self.buses :].view(complex) / 2
        form[self._j, self._i] = form[self._i, self._j].conj()
        return form

    def _pick(self, columns: np.ndarray) -> sp.csr_array:
        rows = np.arange(len(columns))
        return sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(rows), len(self.lower)))

    def _per_branch(self, weights: Floats) -> sp.csr_array:
        """A row for each branch from its weights on vm_fr², vm_to², and vm_fr·vm_to times cos θ, sin θ."""
        rows = np.repeat(np.arange(len(weights)), 4)
        entries = (weights * self._signs).ravel(), (rows, self._columns.ravel())
        return sp.csr_array(entries, shape=(len(weights), len(self.lower)))

    def _voltage_limits(self, squares: sp.csr_array) -> Cones:
        return _nonnegative(sp.vstack([squares, -squares]), np.r_[-(self._vm_min**2), self._vm_max**2])

    def _angle_limits(self, network: Network) -> Iterator[Cones]:
        """sin(θ - low) ≥ 0 and sin(high - θ) ≥ 0, which hold where the range is at most half a turn."""
        narrow = network.angle_max - network.angle_min <= np.pi - 2 * RESIDUAL_TOLERANCE_PU
        for sign, limit in ((1, network.angle_min), (-1, network.angle_max)):
            angle = np.where(narrow, limit, 0.0) - sign * RESIDUAL_TOLERANCE_PU
            weights = sign * np.column_stack([0 * angle, 0 * angle, -np.sin(angle), np.cos(angle)])
            yield _nonnegative(self._per_branch(weights)[np.flatnonzero(narrow)], np.zeros(narrow.sum()))

    def _current_limits(
        self, flow: Floats, end: int, bus: np.ndarray, rated: np.ndarray, rate: Floats
    ) -> Cones:
        """|I|² ≤ rate²/|V|² ≤ its chord over the range of |V|². It caps the power that a line can burn."""
        own, cos, sin = (flow[:, 0, k] + 1j * flow[:, 1, k] for k in (end, 2, 3))
        # S = own·|V|² + cos·Re W + sin·Im W with sin = ±i·cos, and |I|² = |S|²/|V|².
        weights = np.zeros((len(flow), 4))
        weights[:, end], weights[:, 1 - end] = abs(own) ** 2, abs(cos) ** 2
        weights[:, 2], weights[:, 3] = 2 * (own.conj() * cos).real, 2 * (own.conj() * sin).real
        low, high = self._vm_min[bus[rated]] ** 2, self._vm_max[bus[rated]] ** 2
        current = sp.diags_array(low * high / rate**2) @ self._per_branch(weights)[rated]
        scale = 1 / np.maximum(abs(own[rated]) / rate, 1)
        return _nonnegative(sp.diags_array(-scale) @ (current + self._pick(bus[rated])), scale * (low + high))

    def _semidefinite(self, cliques: list[tuple[int, ...]]) -> Cones:
        """[[Re W, -Im W], [Im W, Re W]] on each clique: upper triangles by column, off-diagonals times √2."""
        size = len(cliques[0])
        if size == 2:  # the same set as a cheaper cone: |2W|² + (w_i - w_j)² ≤ (w_i + w_j)²
            i, j, real = np.array([(*pair, self._real[pair[0], pair[1]]) for pair in cliques]).T
            w_i, w_j = self._pick(i), self._pick(j)
            parts = [w_i + w_j, w_i - w_j, 2 * self._pick(real), 2 * self._pick(real + 1)]
            return Cones("second-order", 4, len(i), _interleave(parts), np.zeros(4 * len(i)))
        triangle = [(row, col) for col in range(2 * size) for row in range(col + 1)]
        terms = [self._entry(clique, row, col) for clique in cliques for row, col in triangle]
        columns, values = zip(*terms, strict=True)
        matrix = sp.csr_array(sp.diags_array(np.array(values)) @ self._pick(np.array(columns)))
        return Cones("semidefinite", 2 * size, len(cliques), matrix, np.zeros(len(terms)))

    def _entry(self, clique: tuple[int, ...], row: int, col: int) -> tuple[int, float]:
        i, j = clique[row % len(clique)], clique[col % len(clique)]
        if i == j:
            return i, float(row == col)
        real = self._real[min(i, j), max(i, j)]
        return (real + 1, np.sqrt(2) * np.sign(i - j)) if row < len(clique) <= col else (real, np.sqrt(2))


def _nonnegative(matrix: sp.csr_array | sp.coo_array, constant: Floats) -> Cones:
    return Cones("nonnegative", 1, len(constant), sp.csr_array(matrix), constant)


def _interleave(parts: list[sp.csr_array]) -> sp.csr_array:
    order = np.arange(len(parts) * parts[0].shape[0]).reshape(len(parts), -1).T.ravel()
    return sp.csr_array(sp.vstack(parts))[order]


def _thermal_limits(p: sp.csr_array, q: sp.csr_array, rate: Floats) -> Cones:
    constant = np.column_stack([rate, 0 * rate, 0 * rate]).ravel()
    return Cones("second-order", 3, len(rate), _interleave([0 * p, p, q]), constant)
