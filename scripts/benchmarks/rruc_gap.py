"""RRUC's gap to the best commitment, found by trying them all, over seeded states of a small grid.

Each fleet is seven units of ornl100, drawn at random, scaled to the grid and placed at its generator buses.
Each state is a random set of them on, at a random time of the paper's week.
"""

import argparse
import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from rruc_agents import RRUCAgent
from rruc_agents.base import static_parts
from rruc_env import DataWarning, Security, UnitCommitmentEnv, read_case
from rruc_env.data.arrays import Bools, Observation
from rruc_env.data.case import Case, Units
from rruc_env.data.series import PERIOD, PERIOD_HOURS
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import Problem
from rruc_env.market.dispatch import read_dispatch
from rruc_env.solver.solver import Solver

UNITS, STATES_PER_FLEET, CAPACITY_OVER_LOAD = 7, 10, 2.5


def with_random_fleet(grid: Case, pool: Units, rng: np.random.Generator) -> Case:
    fleet = pool.to_frame().sample(UNITS, random_state=rng)
    scale = CAPACITY_OVER_LOAD * grid.buses.load_p_mw.sum() / fleet["p_max_mw"].sum()
    sized = [name for name in fleet.columns if "_mw" in name or "_mvar" in name] + ["cost_c", "switch_cost"]
    fleet[sized] *= scale
    fleet["cost_a"] /= scale
    fleet["bus"] = np.resize(rng.permutation(grid.units.bus), UNITS)
    buses = replace(grid.buses, vm_min_pu=0.9, vm_max_pu=1.1)  # type: ignore[arg-type]
    return Case(grid.name, buses, grid.branches, Units.from_columns(fleet), grid.base_mva)


class Enumeration:
    """Objective (1a) with γ = 1 for any commitment. Once u is fixed the three scenarios are separate."""

    def __init__(self, env: UnitCommitmentEnv) -> None:
        self._market, self._observer = static_parts(env)
        networks = build_network(env.case), build_network(env.case, contingency=True)
        self._solvers = [Solver(Problem(env.case, [network])) for network in networks]
        for solver in self._solvers:
            solver.problem.set_slack_prices(1e4, 1e4, 1e4)

    def objective(self, obs: Observation, commitment: Bools) -> float:
        """Infinite if some scenario needs slack. No unit may be starting."""
        market, (state, forecast) = self._market, self._observer.decode(obs)
        units, scenarios = market.case.units, market.scenarios.contingencies(forecast)
        if units.p_max_mw @ commitment < scenarios[1].load_p_mw.sum():
            return math.inf
        outcome = market.clear(state, commitment, forecast.at(0), forecast)
        if not (outcome.dispatch.feasible and outcome.secure):
            return math.inf
        total = outcome.bill.paper_cost
        for solver, scenario in zip(self._solvers, scenarios, strict=True):
            ranges = units.p_min_mw, units.p_max_mw, units.q_min_mvar, units.q_max_mvar
            solver.problem.set_load(scenario.load_p_mw, scenario.load_q_mvar)
            solver.problem.set_outputs(*(limit * commitment for limit in ranges))
            solver.problem.set_unit_costs()
            dispatch = read_dispatch(solver.problem, solver.solve())
            total += PERIOD_HOURS * float(units.hourly_cost(dispatch.p_mw) @ commitment)
        return float(total)

    def best(self, obs: Observation) -> float:
        free = zip(obs["may_be_off"], obs["may_be_on"], strict=True)
        choices = itertools.product(*(range(1 - int(off), 1 + int(on)) for off, on in free))
        return min(self.objective(obs, np.array(choice, dtype=bool)) for choice in choices)


def objectives(grid: Case, pool: Units, seed: int) -> Iterator[tuple[float, float]]:
    """RRUC's and the best, for each state of one fleet in which some commitment is feasible and secure."""
    rng = np.random.default_rng(seed)
    case = with_random_fleet(grid, pool, rng)
    env = UnitCommitmentEnv(case=case, periods=1, security=Security(horizon_hours=12))
    agent, enumeration = RRUCAgent(env), Enumeration(env)
    for _ in range(STATES_PER_FLEET):
        start = pd.Timestamp("2025-06-19") + int(rng.integers(380)) * PERIOD
        obs, _ = env.reset(options={"start": start, "initial_state": {"on": rng.random(UNITS) < 0.7}})
        if (best := enumeration.best(obs)) < math.inf:
            agent.reset()
            yield enumeration.objective(obs, agent.act(obs) == 1), best


def summary(pairs: list[tuple[float, float]]) -> dict[str, float]:
    rruc, best = np.array(pairs).T
    found = np.isfinite(rruc)
    gap = 100 * (rruc - best)[found] / np.maximum(best[found], 1.0)  # all-hydro states cost next to nothing
    return {
        "states": len(pairs),
        "RRUC finds none": int((~found).sum()),
        "within 0.01%": int((gap <= 0.01).sum()),
        "median %": float(np.median(gap)),
        "90th percentile %": float(np.percentile(gap, 90)),
        "worst %": float(gap.max()),
        "summed cost %": float(100 * (rruc[found].sum() / best[found].sum() - 1)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="pandapower:case14", help="the grid")
    parser.add_argument("--states", type=int, default=300, help="how many that have a solution")
    args = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)  # of the grid's own units, which are replaced
    grid, pool = read_case(args.case), read_case("ornl100").units
    pairs = (pair for seed in range(args.states) for pair in objectives(grid, pool, seed))
    print(pd.Series(summary(list(itertools.islice(pairs, args.states)))).round(2).to_string())


if __name__ == "__main__":
    main()
