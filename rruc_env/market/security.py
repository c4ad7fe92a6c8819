"""The security test: the least slack with which a committed set serves one contingency scenario."""

from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.case import Case
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import Problem
from rruc_env.market.dispatch import significant_slack
from rruc_env.market.fleet import Fleet
from rruc_env.market.scenarios import Scenario
from rruc_env.solver.solver import Backend, Solver, SolverStats

_SLACK_PRICE = 100.0  # the only cost, so it merely scales the problem


class Verdict(NamedTuple):
    solved: bool
    slack_p_mw: Floats
    """Per bus: positive where power is missing, negative where it cannot be absorbed."""
    slack_q_mvar: Floats
    shortfall_mw: float
    shortfall_mvar: float

    @property
    def secure(self) -> bool:
        return self.solved and self.shortfall_mw == self.shortfall_mvar == 0


class SecurityTest:
    def __init__(
        self, case: Case, fleet: Fleet, backend: Backend, stats: SolverStats, *, contingency: bool
    ) -> None:
        self._fleet = fleet
        problem = Problem(case, [build_network(case, contingency=contingency)])
        problem.set_slack_prices(_SLACK_PRICE, _SLACK_PRICE, _SLACK_PRICE)
        self.solver = Solver(problem, backend, stats)
        self.last: tuple[bytes, Verdict] | None = None

    def judge(self, commitment: Bools, scenario: Scenario) -> Verdict:
        """Depends on its arguments alone, so the last verdict stands while they are unchanged."""
        inputs = b"".join(array.tobytes() for array in (commitment, *scenario))
        if self.last is None or self.last[0] != inputs:
            self.last = inputs, self._solve(commitment, scenario)
        return self.last[1]

    def _solve(self, commitment: Bools, scenario: Scenario) -> Verdict:
        problem, units = self.solver.problem, self._fleet.units
        ranges = (*self._fleet.capability(scenario.share), units.q_min_mvar, units.q_max_mvar)
        problem.set_load(scenario.load_p_mw, scenario.load_q_mvar)
        problem.set_outputs(*(limit * commitment for limit in ranges))
        solution = self.solver.solve()
        if solution.solved:
            p, q = significant_slack(problem, solution.x)
        else:
            p, q = scenario.load_p_mw, scenario.load_q_mvar
        return Verdict(solution.solved, p, q, float(np.abs(p).sum()), float(np.abs(q).sum()))
