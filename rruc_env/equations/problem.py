"""An AC optimal power flow over one or more scenarios, laid out once and refilled for each solve.

Commitment, ramps, load and prices change only numbers, never the sparsity pattern.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.case import Case
from rruc_env.equations.kernels import Model, Triplets, evaluate
from rruc_env.equations.network import Network, side_by_side

COST_UNIT = 1000.0
"""$/h in one unit of the objective, which puts ordinary prices near 1."""
FAR = 1e5
"""Stands in for an absent limit: far enough not to matter, near enough to leave digits for the residual."""

Entries = tuple[ArrayLike, ArrayLike, ArrayLike]


def _triplets(*groups: Entries) -> Triplets:
    spread = [np.broadcast_arrays(*group) for group in groups]
    row, col, value = (np.concatenate([group[k].ravel() for group in spread]) for k in range(3))
    return Triplets(row.astype(np.uint32), col.astype(np.uint32), value.astype(float))


def _slices(*sizes: int) -> list[slice]:
    return [slice(a, b) for a, b in pairwise(accumulate(sizes, initial=0))]


def _span(part: slice) -> Ints:
    return np.arange(part.start, part.stop)


class Problem:
    """Variables, in per unit and scenario by scenario within each group:

    va, vm     each bus
    p, q       each unit
    y          each unit's relaxed commitment, shared by the scenarios (only if `relaxed`)
    slack      power that appears at each bus, real then reactive; then power that vanishes
    """

    def __init__(self, case: Case, scenarios: Sequence[Network], *, relaxed: bool = False) -> None:
        self.case, self.scenarios = case, len(scenarios)
        network = side_by_side(scenarios)
        buses, units = len(network.reference), self.scenarios * len(case.units)
        self.va, self.vm, self.p, self.q, self.y, self.slack = _slices(
            buses, buses, units, units, len(case.units) * relaxed, 4 * buses
        )
        self.size = self.slack.stop
        self.lower, self.upper = np.zeros(self.size), np.zeros(self.size)
        self.lower[self.va], self.upper[self.va] = -np.inf, np.inf
        self.lower[self.vm] = np.tile(case.buses.vm_min_pu, self.scenarios)
        self.upper[self.vm] = np.tile(case.buses.vm_max_pu, self.scenarios)
        self.unit_bus = (case.unit_bus + len(case.buses) * np.arange(self.scenarios)[:, None]).ravel()
        self._gates = np.tile(_span(self.y), self.scenarios)
        ends = np.stack([network.fr, buses + network.fr, network.to, buses + network.to], axis=1)
        limit, limit_jacobian = self._limits(network, ends)
        self.model = Model(
            network,
            load=np.zeros(2 * buses),
            cost=np.zeros(self.size),
            cost_a=np.zeros(units),
            gate=self._gates if relaxed else np.full(units, -1),
            limit=limit,
            balance_jacobian=self._balance_jacobian(ends),
            limit_jacobian=limit_jacobian,
            hessian=self._hessian(ends),
        )

    def _balance_jacobian(self, ends: Ints) -> Triplets:
        rows, buses = np.arange(self.vm.stop), self.va.stop
        return _triplets(
            (ends[:, :, None], ends[:, None, :], 0.0),
            (rows, np.tile(_span(self.vm), 2), 0.0),
            (self.unit_bus, _span(self.p), -1.0),
            (buses + self.unit_bus, _span(self.q), -1.0),
            (rows, _span(self.slack).reshape(2, -1), [[-1.0], [1.0]]),
            (self.unit_bus[: len(_span(self.y))], _span(self.y), 0.0),  # see `stopping_output`
        )

    def _limits(self, network: Network, ends: Ints) -> tuple[Floats, Triplets]:
        angled = np.isfinite(network.angle_min) | np.isfinite(network.angle_max)
        gated = self.p.start + np.arange(2 * len(self._gates))
        floored, capped = np.arange(self.vm.start, self.size), np.arange(self.vm.start, self.y.stop)
        lines, angles, self.gate_rows, self.floor_rows, self.cap_rows = _slices(
            2 * len(ends), 2 * int(angled.sum()), 2 * len(gated), len(floored), len(capped)
        )
        limit = np.zeros(self.cap_rows.stop)
        limit[lines] = 1.0
        limit[angles] = np.minimum(np.r_[-network.angle_min[angled], network.angle_max[angled]], FAR)
        sides = np.array([[-1.0], [1.0]])
        return limit, _triplets(
            (_span(lines).reshape(-1, 2, 1), ends[:, None, :], 0.0),
            (_span(angles).reshape(2, -1), network.fr[angled], sides),
            (_span(angles).reshape(2, -1), network.to[angled], -sides),
            (_span(self.floor_rows), floored, -1.0),
            (_span(self.cap_rows), capped, 1.0),
            (_span(self.gate_rows).reshape(2, -1), gated, sides),
            (_span(self.gate_rows), np.tile(self._gates, 4), 0.0),  # see `_gate_coefficients`
        )

    def _hessian(self, ends: Ints) -> Triplets:
        i, j = np.tril_indices(4)
        diagonal, gates = np.arange(self.p.stop), self._gates
        return _triplets(
            (ends[:, i], ends[:, j], 0.0),
            (diagonal, diagonal, 0.0),
            (gates[:, None], np.stack([_span(self.p)[: len(gates)], gates], axis=1), 0.0),
        )

    @property
    def outputs(self) -> slice:
        """p and q together."""
        return slice(self.p.start, self.q.stop)

    @property
    def stopping_output(self) -> Floats:
        """The coefficient of each y in the first scenario's real balance, to be written in place."""
        return self.model.balance_jacobian.value[-len(self.case.units) :]

    @property
    def _gate_coefficients(self) -> Floats:
        return self.model.limit_jacobian.value[-4 * len(self._gates) :].reshape(2, -1)

    def set_load(self, p_mw: Floats, q_mvar: Floats) -> None:
        self.model.load[:] = np.concatenate([p_mw, q_mvar], axis=None) / self.case.base_mva

    def set_outputs(
        self, p_low_mw: Floats, p_high_mw: Floats, q_low_mvar: Floats, q_high_mvar: Floats
    ) -> None:
        """The range of each unit; equal ends fix it."""
        self.lower[self.outputs] = np.concatenate([p_low_mw, q_low_mvar], axis=None) / self.case.base_mva
        self.upper[self.outputs] = np.concatenate([p_high_mw, q_high_mvar], axis=None) / self.case.base_mva

    def set_energy_cost(self, cost_a: Floats, cost_b: Floats) -> None:
        self.model.cost_a[:] = cost_a.ravel() * self.case.base_mva**2 / COST_UNIT
        self.model.cost[self.p] = cost_b.ravel() * self.case.base_mva / COST_UNIT

    def set_slack_prices(self, shed: float, surplus: float, reactive: float) -> None:
        """Allow slack at every bus, in $/MWh and $/MVArh."""
        prices = np.array([shed, reactive, surplus, reactive]) * self.case.base_mva / COST_UNIT
        self.model.cost[self.slack] = np.repeat(prices, self.va.stop)
        self.upper[self.slack] = np.inf

    def relax(self, y_low: Floats, y_high: Floats) -> None:
        """After `set_outputs`, scale each unit's range by its y, which is free or fixed at 0 or 1."""
        self.lower[self.y], self.upper[self.y] = y_low, y_high
        low, high = self.lower[self.outputs], self.upper[self.outputs]
        y_max = np.tile(y_high, 2 * self.scenarios)
        gated = (np.tile(y_low, 2 * self.scenarios) < y_max) & ((low != 0) | (high != 0))
        # An interior-point method needs room between the two gates of a unit whose output is fixed.
        self._gate_coefficients[:] = gated * np.array([low, -np.maximum(high, low + 1e-5)])
        self.model.limit[self.gate_rows] = np.tile(np.where(gated, 0.0, FAR), 2)
        low[:], high[:] = np.where(gated, -np.inf, low * y_max), np.where(gated, np.inf, high * y_max)

    def fix_bounds(self) -> Floats:
        """Copy the bounds into their limit rows. Returns 1 for each free variable, 0 for a fixed one."""
        free = self.upper - self.lower > 1e-9
        first, last = self.vm.start, self.y.stop
        self.model.limit[self.floor_rows] = np.where(free, np.minimum(-self.lower, FAR), FAR)[first:]
        self.model.limit[self.cap_rows] = np.where(free, np.minimum(self.upper, FAR), FAR)[first:last]
        return free.astype(float)

    def cold_start(self) -> Floats:
        """The grid at rest, no slack, and everything else in the middle of its range."""
        x = (np.maximum(self.lower, -FAR) + np.minimum(self.upper, FAR)) / 2
        x[self.va], x[self.vm], x[self.slack] = self.model.network.va_rest, self.model.network.vm_rest, 0.0
        return self.within_bounds(x, 0.5)

    def within_bounds(self, x: Floats, margin: float) -> Floats:
        """The nearest point to `x` that keeps its bounds, with each free y and its gates `margin` inside."""
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        if len(self._gates):
            room = margin * (self.upper[self.y] - self.lower[self.y])
            x[self.y] = np.clip(x[self.y], self.lower[self.y] + room, self.upper[self.y] - room)
            low, high = self._gate_coefficients * [[1], [-1]] * np.tile(x[self._gates], 2)
            inside = np.clip(x[self.outputs], low + margin * (high - low), high - margin * (high - low))
            x[self.outputs] = np.where(high > low, inside, x[self.outputs])
        return x

    def residuals(self, x: Floats) -> tuple[float, Floats, Floats]:
        """The objective, the error of each balance, and the room under each limit."""
        balance, limits = np.empty_like(self.model.load), np.empty_like(self.model.limit)
        objective = evaluate(self.model, x, balance, limits)
        return objective, balance, self.model.limit - limits

    def net_slack(self, x: Floats) -> Floats:
        """(real, reactive) × buses, in MW and MVAr: positive where power is missing."""
        appears, vanishes = x[self.slack].reshape(2, 2, -1)
        return (appears - vanishes) * self.case.base_mva
