"""The N-1 test: the peak must be served after the loss of any one committed unit or branch.

Units may be dispatched anew after the loss, as in the other scenarios.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.case import Case
from rruc_env.equations.problem import Problem
from rruc_env.market.fleet import Fleet
from rruc_env.market.scenarios import Scenario
from rruc_env.market.security import SecurityTest, Verdict, fill_scenario
from rruc_env.solver.solver import Backend, SolverStats
from rruc_env.solver.witness import Losses


class Outage(NamedTuple):
    """The loss of one row of the case's units or branches."""

    kind: Literal["unit", "branch"]
    row: int

    def label(self, case: Case) -> str:
        if self.kind == "unit":
            return f"unit {case.units.name[self.row]}"
        fr, to = case.branches.bus_fr[self.row], case.branches.bus_to[self.row]
        return f"branch {fr}-{to} (number {self.row + 1})"

    @contextmanager
    def applied(self, problem: Problem, units: Bools) -> Iterator[Bools]:
        """Takes a lost branch out of the problem, and gives the units that remain."""
        with problem.without_branch(self.row) if self.kind == "branch" else nullcontext():
            yield units & (np.arange(len(units)) != self.row) if self.kind == "unit" else units


class OutageVerdict(NamedTuple):
    failures: dict[Outage, Verdict]
    """The outages that leave a shortfall."""
    witnesses: dict[Outage, Floats]
    """For each of the others, a point that serves the load. See `SecurityTest.operating_point`."""

    @property
    def worst(self) -> Outage | None:
        def shortfall(outage: Outage) -> float:
            return self.failures[outage].shortfall_mw + self.failures[outage].shortfall_mvar

        return max(self.failures, key=shortfall, default=None)


def branch_outages(case: Case) -> list[Outage]:
    """Of every branch whose loss does not split the grid."""
    import networkx as nx

    ends = list(zip(case.branch_fr.tolist(), case.branch_to.tolist(), strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
    return [Outage("branch", row) for row, pair in enumerate(ends) if frozenset(pair) not in bridges]


class OutageTest:
    """Judges a commitment under each single outage."""

    def __init__(self, case: Case, fleet: Fleet, backend: Backend, stats: SolverStats) -> None:
        self._test = SecurityTest(case, fleet, backend, stats, contingency=False)
        self.solver, self._fleet, self._branches = self._test.solver, fleet, branch_outages(case)
        self._units = [Outage("unit", row) for row in range(len(case.units))]
        problem = self.solver.problem
        self._losses = Losses.of(
            [problem.unit_loss(row) for _, row in self._units]
            + [problem.branch_loss(row) for _, row in self._branches],
            [-1] * len(self._units) + [row for _, row in self._branches],
        )
        self._number = {outage: number for number, outage in enumerate(self._units + self._branches)}

    def outages(self, commitment: Bools) -> list[Outage]:
        return [*compress(self._units, commitment.tolist()), *self._branches]

    def judge(
        self, commitment: Bools, scenario: Scenario, only: Collection[Outage] | None = None
    ) -> OutageVerdict:
        """Under every outage, or `only` under those that an agent has seen to bind."""
        outages = [outage for outage in self.outages(commitment) if only is None or outage in only]
        if not outages:
            return OutageVerdict({}, {})
        solver, numbers = self.solver, [self._number[outage] for outage in outages]
        fill_scenario(solver.problem, self._fleet, commitment, scenario)
        # Each search begins at the intact grid's witness. That is found from cold, so no history enters.
        intact = solver.find_witness(None)
        points = np.tile(solver.problem.cold_start() if intact is None else intact, (len(outages), 1))
        found = solver.find_witnesses(points, Losses._make(part[numbers] for part in self._losses))
        failures, witnesses = {}, dict(compress(zip(outages, points, strict=True), found.tolist()))
        for outage in compress(outages, ~found):
            with outage.applied(solver.problem, commitment) as remaining:
                verdict = self._test.optimise(remaining, scenario)
            if verdict.secure and verdict.witness is not None:
                witnesses[outage] = verdict.witness
            else:
                failures[outage] = verdict
        return OutageVerdict(failures, witnesses)
