"""Security-constrained unit commitment. Line limits and reserves enter only where they prove to bind."""

from typing import NamedTuple

import numpy as np

from rruc_agents.milp.assets import TimeBlocks, add_commitment, add_output, add_storage, breakpoints
from rruc_agents.milp.network import DCNetwork
from rruc_agents.milp.program import Linear, Program, weighted
from rruc_agents.milp.reserves import Reserve
from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.scenarios import Scenario

_OVERLOAD_PRICE = 1_000.0
"""$/MWh, on a block's worst overload. The DC flows are only an estimate."""
_NEARLY_FULL, _OVERLOADED = 0.95, 1.03
_TOLERANCE_MW = 0.01
_STORAGE = "charge", "discharge", "stored", "reserve up", "reserve down"


class Cover(NamedTuple):
    """A reserve, with the scenario that it must serve in each block."""

    reserve: Reserve
    scenarios: Scenario
    """With a leading axis of blocks."""
    price: float
    """$/MWh of shortfall."""
    running: bool = False
    """Whether only running units count, and not those that are starting."""

    def scenario(self, block: int, stored_mwh: Floats) -> Scenario:
        """One block's, with this energy in the batteries."""
        return Scenario(*(part[block] for part in self.scenarios))._replace(stored_mwh=stored_mwh)


class Model:
    """The program for `expected`, which has a scenario for each block.

    Losses are taken as linear around `injections`, blocks × buses in MW.
    """

    def __init__(
        self,
        market: Market,
        network: DCNetwork,
        state: FleetState,
        blocks: TimeBlocks,
        expected: Scenario,
        covers: list[Cover],
        injections: Floats,
    ) -> None:
        case, count = market.case, len(blocks.first)
        self._network, self._covers, self._count = network, covers, count
        self.program = program = Program(
            {
                **dict.fromkeys(("committed", "order", "stop"), (count, len(case.units))),
                "segment": (len(breakpoints(case.units)) - 1, count, len(case.units)),
                **dict.fromkeys(_STORAGE, (count, len(case.storage))),
                **dict.fromkeys(("shed", "surplus"), (count, len(network.islands))),
                "overload": (count, 1),
                "shortfall": (count, len(covers)),
            }
        )
        add_commitment(program, market, state, blocks)
        p_mw, self.running = add_output(program, market.fleet, state, blocks, expected.share)
        storage_mw = add_storage(program, market, state, blocks)
        self._load = expected.load_p_mw + network.shunt_mw
        self._supply = self._at_buses(case.unit_bus, p_mw) + self._at_buses(case.storage_bus, storage_mw)
        self._add_balance(injections)
        prices = market.prices.shed_per_mwh, market.prices.surplus_per_mwh, _OVERLOAD_PRICE
        for name, price in zip(("shed", "surplus", "overload"), prices, strict=True):
            program.part(name, program.cost)[:] = blocks.hours * price
        program.part("shortfall", program.cost)[:] = blocks.hours * [cover.price for cover in covers]
        self._limited = np.zeros((count, len(case.branches)), dtype=bool)
        self._required: dict[tuple[int, bytes], Floats] = {}

    def _at_buses(self, bus: Ints, linear: Linear) -> Linear:
        buses = self._load.shape[1]
        rows = (buses * np.arange(self._count)[:, None] + bus).ravel()
        return (
            Linear((np.ones(len(rows)), (rows, np.arange(len(rows)))), (self._load.size, len(rows))) @ linear
        )

    def _add_balance(self, injections: Floats) -> None:
        program, islands = self.program, self._network.islands
        marginal, constant = self._network.losses(injections)
        delivered = (1 - marginal)[:, None] * islands
        need = np.einsum("bin,bn->bi", delivered, self._load) + constant
        blocks = np.repeat(np.arange(self._count), len(islands))
        supply = weighted(delivered.reshape(len(blocks), -1), blocks, self._supply)
        program.require(supply + program["shed"] - program["surplus"], need, need)

    def value(self, name: str) -> Floats:
        """One block of the solution's variables."""
        return self.program.part(name, self.program.solution)

    def units_of(self, cover: Cover) -> Floats:
        """Blocks × units: those that count towards a cover in the solution."""
        counted = self.running if cover.running else self.program["committed"]
        return (counted @ self.program.solution).reshape(self._count, -1)

    @property
    def injections(self) -> Floats:
        """The solution's, blocks × buses."""
        return (self._supply @ self.program.solution).reshape(self._load.shape) - self._load

    def enforce(self, margin_mw: float = 0.0) -> Ints:
        """Add the limits that the solution breaks or nearly breaks. Returns the blocks that break any."""
        broken = self._limit_lines()
        for index, cover in enumerate(self._covers):
            broken |= self._require_reserve(index, cover, margin_mw)
        return np.flatnonzero(broken)

    def _limit_lines(self) -> Bools:
        network, program = self._network, self.program
        flows = network.flows(injections := self.injections)
        over = (abs(flows) > _OVERLOADED * network.limit_mw + self.value("overload")) & ~self._limited
        block, branch = np.nonzero((abs(flows) > _NEARLY_FULL * network.limit_mw) & ~self._limited)
        if len(block):
            self._limited[block, branch] = True
            sign = np.sign(flows[block, branch])
            factors = sign[:, None] * network.shift_factors(branch)
            factors[abs(factors) < 0.01] = 0.0
            unmoved = abs(flows[block, branch]) - (factors * (injections + self._load)[block]).sum(axis=1)
            flow = weighted(factors, block, self._supply)
            program.require(flow - program["overload"][block], high=network.limit_mw[branch] - unmoved)
        return np.asarray(over.any(axis=1))

    def _require_reserve(self, index: int, cover: Cover, margin_mw: float) -> Bools:
        program, units, broken = self.program, self.units_of(cover), np.zeros(self._count, dtype=bool)
        parts: list[tuple[np.ndarray, ...]] = []
        for requirement in cover.reserve.requirements:
            worth, storage, need = cover.reserve.terms(requirement, cover.scenarios)
            up, down = np.maximum(storage, 0), np.maximum(-storage, 0)
            spare = (
                (worth * units).sum(axis=1)
                + self.value("reserve up") @ up
                + self.value("reserve down") @ down
            )
            spare += self.value("shortfall")[:, index] - need
            absent = self._required.setdefault((index, requirement.weights.tobytes()), np.ones(self._count))
            broken |= (spare < -_TOLERANCE_MW) & (absent > 0)
            block = np.flatnonzero((spare < margin_mw - _TOLERANCE_MW) & (absent > 0))
            absent[block] = 0
            parts.append(
                (block, worth[block], *(np.tile(w, (len(block), 1)) for w in (up, down)), need[block])
            )
        block, worth, up, down, need = map(np.concatenate, zip(*parts, strict=True))
        if len(block):
            held = weighted(worth, block, self.running if cover.running else program["committed"])
            held += weighted(up, block, program["reserve up"]) + weighted(
                down, block, program["reserve down"]
            )
            program.require(held + program["shortfall"][block * len(self._covers) + index], need)
        return broken
