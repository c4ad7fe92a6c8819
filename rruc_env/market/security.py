"""The security test: the least slack with which a committed set serves one contingency scenario."""

from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.case import Case
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import COST_UNIT, Problem
from rruc_env.market.dispatch import Dispatch, read_dispatch, significant_slack
from rruc_env.market.fleet import Fleet
from rruc_env.market.scenarios import Scenario
from rruc_env.solver.solver import Backend, Solution, Solver, SolverStats

_SLACK_PRICE = 100.0  # the only cost, so it merely scales the problem


class Verdict(NamedTuple):
    solved: bool
    slack_p_mw: Floats
    """Per bus: positive where power is missing, negative where it cannot be absorbed."""
    slack_q_mvar: Floats
    shortfall_mw: float
    shortfall_mvar: float
    witness: Floats | None = None
    """The point behind the verdict, which `SecurityTest.operating_point` reads. None if unsolved."""
    relief: Floats | None = None
    """(real, reactive) × buses: the slack that a MW or MVAr more there would remove. None without a solve."""

    @property
    def secure(self) -> bool:
        return self.solved and self.shortfall_mw == self.shortfall_mvar == 0


def fill_scenario(problem: Problem, fleet: Fleet, units: Bools, scenario: Scenario) -> None:
    """Let these units, free of ramps, and the batteries serve a scenario."""
    (p_min, p_max), on = fleet.capability(scenario.share), units.astype(float)
    problem.set_load(scenario.load_p_mw, scenario.load_q_mvar)
    problem.set_outputs(p_min * on, p_max * on, fleet.units.q_min_mvar * on, fleet.units.q_max_mvar * on)
    fleet.batteries.stand_by(problem, scenario.stored_mwh)


class SecurityTest:
    """Judges commitments on one grid: the intact one, or that without the `contingency` branches."""

    def __init__(
        self, case: Case, fleet: Fleet, backend: Backend, stats: SolverStats, *, contingency: bool
    ) -> None:
        self._fleet = fleet
        problem = Problem(case, [build_network(case, contingency=contingency)], priced=False)
        problem.set_slack_prices(_SLACK_PRICE, _SLACK_PRICE, _SLACK_PRICE)
        self.solver = Solver(problem, backend, stats)
        self._no_slack = np.zeros(problem.buses)
        self._no_slack.flags.writeable = False
        self.last: tuple[bytes, Verdict] | None = None
        self.witness: Floats | None = None
        """Of the last secure verdict of `judge`. The search for the next begins there."""

    def judge(self, commitment: Bools, scenario: Scenario) -> Verdict:
        """Depends on its arguments alone, so the last verdict stands while they are unchanged."""
        inputs = b"".join([array.tobytes() for array in (commitment, *scenario)])
        if self.last is None or self.last[0] != inputs:
            self.last = inputs, self.solve(commitment, scenario, self.witness)
            if self.last[1].secure:
                self.witness = self.last[1].witness
        return self.last[1]

    def solve(self, commitment: Bools, scenario: Scenario, near: Floats | None = None) -> Verdict:
        """Judge the grid as it now stands: by a witness sought from `near`, or else by a solve."""
        fill_scenario(self.solver.problem, self._fleet, commitment, scenario)
        if (witness := self.solver.find_witness(near)) is None:
            return self.optimise(commitment, scenario)
        return Verdict(True, self._no_slack, self._no_slack, 0.0, 0.0, witness)

    def optimise(self, commitment: Bools, scenario: Scenario) -> Verdict:
        """Judge by a cold solve for the least slack."""
        problem = self.solver.problem
        fill_scenario(problem, self._fleet, commitment, scenario)
        solution = self.solver.solve()
        if solution.solved:
            p, q = significant_slack(problem, solution.x)
        else:
            p, q = scenario.load_p_mw, scenario.load_q_mvar
        return Verdict(
            solution.solved,
            p,
            q,
            float(np.abs(p).sum()),
            float(np.abs(q).sum()),
            solution.x if solution.solved else None,
            np.nan_to_num(solution.price.reshape(2, -1)) * (COST_UNIT / problem.case.base_mva / _SLACK_PRICE),
        )

    def operating_point(self, witness: Floats) -> Dispatch:
        """A witness as voltages, outputs and slack. Its prices and flows mean nothing."""
        problem = self.solver.problem
        return read_dispatch(problem, Solution(witness, np.zeros_like(problem.model.load), 0.0, True))
