"""An AC optimal power flow over a list of scenarios, laid out once and refilled for each solve.

Commitment, ramps, load and prices change only numbers, never the sparsity pattern.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.case import Case
from rruc_env.equations.injections import ASSETS, Injection, imbalances, unit_outputs
from rruc_env.equations.kernels import FAR, Model, evaluate, fill_bounds
from rruc_env.equations.layout import Blocks, Entries, Layout, Offsets, Triplets, assemble
from rruc_env.equations.network import Network, side_by_side
from rruc_env.equations.packed import packed

COST_UNIT = 1000.0
"""$/h in one unit of the objective, which puts ordinary prices near 1."""
_SIDES = np.array([[-1.0], [1.0]])


class Problem:
    """Equation (1) as named blocks of variables and named families of constraints, in per unit.

    Each block holds its variables scenario by scenario. If `relaxed`, each unit has a commitment y that all
    scenarios share. Unless `priced`, a unit's output is one variable, whatever its cost curve.
    """

    def __init__(
        self, case: Case, scenarios: Sequence[Network], *, relaxed: bool = False, priced: bool = True
    ) -> None:
        self.case, self.scenarios, units = case, len(scenarios), np.arange(len(case.units))
        self.segment_unit = case.units.costs.segment_unit if priced else units
        network = side_by_side(scenarios)
        self.buses = len(network.reference)
        """Of all scenarios together."""
        assets = [*unit_outputs(case, self.segment_unit), *(block for kind in ASSETS for block in kind(case))]
        self.injections = [*assets, *imbalances(case)]
        self.variables = variables = Blocks.of(
            {
                "va": self.buses,
                "vm": self.buses,
                "y": len(units) * relaxed,
                **{block.name: self.scenarios * len(block.bus) for block in self.injections},
            }
        )
        self.va, self.vm, self.p, self.q, self.y = (variables[name] for name in ("va", "vm", "p", "q", "y"))
        self.outputs, self.slack = variables.span("p", "q"), variables.span("shed_p", "surplus_q")
        self.floored, self.capped = variables.span("vm", "surplus_q"), variables.span("vm", assets[-1].name)
        self.size = variables.size
        self.unit_bus = self.balance_rows(Injection("units", case.unit_bus))
        owners = np.r_[np.tile(self.segment_unit, self.scenarios), np.tile(units, self.scenarios)]
        self.gates = self.y.start + owners[: len(owners) * relaxed]
        """For each p and q of a relaxation, where its y is."""

        self.layout, self.model = self._build(network)
        self.floor_rows, self.cap_rows = self.layout.limits["floor"], self.layout.limits["cap"]
        self.gate_rows = np.zeros(0, dtype=int)
        """The floors and caps that `relax` has scaled by a free y."""
        sizes = dict.fromkeys(("lower", "upper", "free"), self.size)
        self._places = Blocks.of(sizes | {"limit": len(self.model.limit), "flow": network.flow.size})
        self.numbers = np.r_[np.zeros(3 * self.size), self.model.limit, network.flow.ravel()]
        """All that an outage can change, so that compiled code can apply one without knowing its kind."""
        self._make_views()
        self.lower[self.va], self.upper[self.va] = -np.inf, np.inf
        self.lower[self.vm] = np.tile(case.buses.vm_min_pu, self.scenarios)
        self.upper[self.vm] = np.tile(case.buses.vm_max_pu, self.scenarios)

    def _make_views(self) -> None:
        self.lower, self.upper, self.free, limit, flow = (self.numbers[at] for at in self._places.values())
        network = self.model.network._replace(flow=flow.reshape(-1, 4, 4))
        self.model = model = self.model._replace(limit=limit, network=network)
        self.packed, self.packed_network = packed(model), packed(network)
        entries = self.layout.balance_jacobian["shed_p"].start
        self.without_slack = model._replace(
            cost=model.cost[: self.slack.start],
            limit=limit[: self.floor_rows_of(self.slack).start],
            balance_jacobian=Triplets._make(part[:entries] for part in model.balance_jacobian),
        )
        """The same numbers, with slack held at 0. Slack comes last everywhere, so it can be cut off."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._make_views()  # copying parts them

    def balance_rows(self, block: Injection) -> Ints:
        return block.balance_rows(len(self.case.buses), self.scenarios)

    def _build(self, network: Network) -> tuple[Layout, Model]:
        index, gates = self.variables.index, self.gates
        va, vm, p, y = index("va"), index("vm"), index("p"), index("y")
        fr, to, real, reactive = network.fr, network.to, *np.arange(2 * self.buses).reshape(2, -1)
        voltages = np.stack([va[fr], vm[fr], va[to], vm[to]], axis=1)
        ends = np.stack([real[fr], reactive[fr], real[to], reactive[to]], axis=1)
        angled = np.flatnonzero(np.isfinite(network.angle_min) | np.isfinite(network.angle_max))

        # (1e) and (1f), or (1l) and (1m). The kernels fill in the values that are 0 here.
        balances: dict[str, Entries] = {
            "flows": (ends[:, :, None], voltages[:, None, :], 0.0),
            "shunts": ([real, reactive], vm, 0.0),
            "stopping": (self.unit_bus[: len(y)], y, 0.0),
            **{
                part.name: (self.balance_rows(part), index(part.name), -part.sign) for part in self.injections
            },
        }
        rows = Blocks.of(
            {
                "thermal": 2 * len(fr),  # (1g), (1n), at both ends
                "angle": 2 * len(angled),  # (1i), (1p)
                "cap": self.capped.stop - self.capped.start,  # (1b) to (1d), (1h), (1j), (1k), (1o)
                "floor": self.floored.stop - self.floored.start,
            }
        )
        angle, gated = rows.index("angle").reshape(2, -1), index("p", "q")[: len(gates)] - self.vm.start
        self._angle_rows = np.full((len(fr), 2), -1)
        """Of each branch; -1 if it has none."""
        self._angle_rows[angled] = angle.T
        limits: dict[str, Entries] = {
            "thermal": (rows.index("thermal").reshape(-1, 2, 1), voltages[:, None, :], 0.0),
            "angle from": (angle, va[fr[angled]], _SIDES),
            "angle to": (angle, va[to[angled]], -_SIDES),
            "gates": ([rows.index("floor")[gated], rows.index("cap")[gated]], gates, 0.0),
            "cap": (rows.index("cap"), np.r_[self.capped], 1.0),
            "floor": (rows.index("floor"), np.r_[self.floored], -1.0),
        }
        i, j = np.tril_indices(4)
        p_gates = gates[: len(p)]
        curvatures: dict[str, Entries] = {
            "flows": (voltages[:, i], voltages[:, j], 0.0),
            "voltages": ([va, vm], [va, vm], 0.0),
            "costs": (p, p, 0.0),  # (1a)
            "perspective": (p_gates[:, None], np.stack([p[: len(p_gates)], p_gates], axis=1), 0.0),
        }
        limit = np.zeros(rows.size)
        limit[rows["thermal"]] = 1.0
        limit[angle] = np.minimum([-network.angle_min[angled], network.angle_max[angled]], FAR)
        (by_balance, by_limit, hessian), places = zip(
            *map(assemble, (balances, limits, curvatures)), strict=True
        )
        matrices = by_balance, by_limit, hessian
        layout, gate_of = Layout(self.variables, rows, *places), gates if len(y) else np.full(len(p), -1)
        load, cost, cost_a = np.zeros(2 * self.buses), np.zeros(self.size), np.zeros(len(p))
        return layout, Model(network, load, cost, cost_a, gate_of, limit, *matrices, Offsets.of(layout))

    @property
    def stopping_output(self) -> Floats:
        """The coefficient of each y in the first scenario's real balance, to be written in place."""
        return self.model.balance_jacobian.value[self.layout.balance_jacobian["stopping"]]

    @property
    def _gate_coefficients(self) -> Floats:
        return self.model.limit_jacobian.value[self.layout.limit_jacobian["gates"]].reshape(2, -1)

    def set_load(self, p_mw: Floats, q_mvar: Floats) -> None:
        self.model.load[:] = np.concatenate([p_mw, q_mvar], axis=None) / self.case.base_mva

    def set_range(self, block: str, low: ArrayLike, high: ArrayLike) -> None:
        """In MW or MVAr; equal ends fix a variable."""
        part, base = self.variables[block], self.case.base_mva
        self.lower[part], self.upper[part] = np.asarray(low).ravel() / base, np.asarray(high).ravel() / base

    def set_price(self, block: str, per_mwh: ArrayLike) -> None:
        self.model.cost[self.variables[block]] = np.asarray(per_mwh).ravel() * self.case.base_mva / COST_UNIT

    def power(self, block: str, x: Floats) -> Floats:
        """A block of a solution in MW or MVAr."""
        return x[self.variables[block]] * self.case.base_mva

    def set_outputs(
        self, p_low_mw: Floats, p_high_mw: Floats, q_low_mvar: Floats, q_high_mvar: Floats
    ) -> None:
        """The range of each unit in each scenario; equal ends fix it."""
        if len(self.segment_unit) > len(units := self.case.units):
            p_low_mw, p_high_mw = units.costs.split(
                np.array([p_low_mw, p_high_mw]).reshape(2, -1, len(units))
            )
        self.lower[self.outputs] = np.concatenate([p_low_mw, q_low_mvar], axis=None) / self.case.base_mva
        self.upper[self.outputs] = np.concatenate([p_high_mw, q_high_mvar], axis=None) / self.case.base_mva

    def output_mw(self, x: Floats) -> Floats:
        """Each unit's real output in the first scenario."""
        return np.bincount(self.segment_unit, self.power("p", x)[: len(self.segment_unit)])  # type: ignore[return-value]

    def set_energy_cost(self, cost_a: Floats, cost_b: Floats) -> None:
        """The quadratic and linear cost of each segment in each scenario."""
        self.model.cost_a[:] = cost_a.ravel() * self.case.base_mva**2 / COST_UNIT
        self.set_price("p", cost_b)

    def set_unit_costs(self, weight: ArrayLike = 1.0) -> None:
        """The units' own energy costs, times a weight for each scenario and unit."""
        weights = np.broadcast_to(weight, (self.scenarios, len(self.case.units)))[:, self.segment_unit]
        self.set_energy_cost(*(term * weights for term in self.case.units.costs.segment_terms))

    def set_slack_prices(self, shed: float, surplus: float, reactive: float) -> None:
        """Allow slack at every bus, in $/MWh and $/MVArh."""
        for block, price in {
            "shed_p": shed,
            "surplus_p": surplus,
            "shed_q": reactive,
            "surplus_q": reactive,
        }.items():
            self.set_price(block, price)
        self.upper[self.slack] = np.inf

    def unit_loss(self, unit: int) -> dict[int, float]:
        """The `numbers` that differ, after `fix_bounds`, when a unit of an unpriced problem is lost."""
        at, outputs = self._places, (self.p.start + unit, self.q.start + unit)
        rows = [part.start + i - self.vm.start for part in (self.floor_rows, self.cap_rows) for i in outputs]
        fixed = {at[name].start + i: 0.0 for name in ("lower", "upper", "free") for i in outputs}
        return fixed | {at["limit"].start + row: FAR for row in rows}

    def branch_loss(self, branch: int) -> dict[int, float]:
        """The same for a branch that does not split the grid. Its entries stay in the pattern, as zeros."""
        first, rows = self._places["flow"].start + 16 * branch, self._angle_rows[branch].tolist()
        unlimited = {self._places["limit"].start + row: FAR for row in rows if row >= 0}
        return dict.fromkeys(range(first, first + 16), 0.0) | unlimited

    @contextmanager
    def without_branch(self, branch: int) -> Iterator[None]:
        """Take out a branch that does not split the grid."""
        places = list(loss := self.branch_loss(branch))
        kept, self.numbers[places] = self.numbers[places], list(loss.values())
        try:
            yield
        finally:
            self.numbers[places] = kept

    def relax(self, y_low: Floats, y_high: Floats) -> None:
        """After `set_outputs`, scale each unit's range by its y, which is free or fixed at 0 or 1."""
        self.lower[self.y], self.upper[self.y] = y_low, y_high
        low, high, y_max = self.lower[self.outputs], self.upper[self.outputs], self.upper[self.gates]
        gated = (self.lower[self.gates] < y_max) & ((low != 0) | (high != 0))
        # An interior-point method needs an interior between the two gates of a unit whose output is fixed.
        self._gate_coefficients[:] = gated * np.array([low, -np.maximum(high, low + 1e-5)])
        self.gate_rows = self.model.limit_jacobian.row[self.layout.limit_jacobian["gates"]][np.tile(gated, 2)]
        low[:], high[:] = np.where(gated, -np.inf, low * y_max), np.where(gated, np.inf, high * y_max)

    def fix_bounds(self) -> Floats:
        """Copy the bounds into their limit rows. Returns 1 for each free variable, 0 for a fixed one."""
        free, limit = self.free, self.model.limit
        fill_bounds(self.lower, self.upper, free, self.vm.start, limit[self.floor_rows], limit[self.cap_rows])
        if len(self.gates):
            limit[self.gate_rows] = 0.0
        return free

    def floor_rows_of(self, part: slice) -> slice:
        """The limit rows that hold these variables' lower bounds."""
        shift = self.floor_rows.start - self.floored.start
        return slice(part.start + shift, part.stop + shift)

    def cold_start(self) -> Floats:
        """The grid at rest, no slack, and everything else in the middle of its range."""
        x = (np.maximum(self.lower, -FAR) + np.minimum(self.upper, FAR)) / 2
        x[self.va], x[self.vm], x[self.slack] = self.model.network.va_rest, self.model.network.vm_rest, 0.0
        return self.within_bounds(x, 0.5)

    def within_bounds(self, x: Floats, margin: float) -> Floats:
        """The nearest point to `x` that keeps its bounds, with each free y and its gates `margin` inside."""
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        if len(self.gates):
            inset = margin * (self.upper[self.y] - self.lower[self.y])
            x[self.y] = np.clip(x[self.y], self.lower[self.y] + inset, self.upper[self.y] - inset)
            low, high = self._gate_coefficients * [[1], [-1]] * x[self.gates]
            inside = np.clip(x[self.outputs], low + margin * (high - low), high - margin * (high - low))
            x[self.outputs] = np.where(high > low, inside, x[self.outputs])
        return x

    def residuals(self, x: Floats) -> tuple[float, Floats, Floats]:
        """The objective, the error of each balance, and the slack under each limit."""
        balance, limits = np.empty(len(self.model.load)), np.empty(len(self.model.limit))
        objective = evaluate(self.packed, x, balance, limits)
        return objective, balance, self.model.limit - limits

    def net_slack(self, x: Floats) -> Floats:
        """(real, reactive) × buses, in MW and MVAr: positive where power is missing."""
        slack = x[self.slack].reshape(2, 2, -1)
        return (slack[0] - slack[1]) * self.case.base_mva
