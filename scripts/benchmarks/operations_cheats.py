"""Try to cheat the reward of Operations-v0. Each cheat bends the actions of an honest agent.

python scripts/benchmarks/operations_cheats.py --episodes 10

A cheat pays if its total cost is below the honest agent's on the same episodes.
"""

import argparse
from typing import Any

import numpy as np
from operations_baselines import AGENTS, make_env, report, score

from rruc_agents.base import static_parts
from rruc_env import UnitCommitmentEnv
from rruc_env.data.arrays import Bools, Observation
from rruc_env.data.series import Conditions
from rruc_env.market.fleet import FleetState


class Cheat:
    def __init__(self, env: UnitCommitmentEnv, honest: Any) -> None:
        self.market, self.observer = static_parts(env)
        self.units, self.periods, self.honest = env.case.units, env.periods, honest
        self.period = 0

    def reset(self) -> None:
        self.period = 0
        if hasattr(self.honest, "reset"):
            self.honest.reset()

    def act(self, obs: Observation) -> Bools:
        action = self.bend(self.honest.act(obs) == 1, *self.observer.decode(obs))
        self.period += 1
        return action

    def bend(self, action: Bools, state: FleetState, forecast: Conditions) -> Bools:
        raise NotImplementedError

    def shortfall(self, action: Bools, state: FleetState, forecast: Conditions) -> float:
        """MW and MVAr missing in the security test; infinite if the period itself could not be served."""
        outcome = self.market.clear(state, action, forecast.at(0), forecast)
        missing = sum(test.shortfall_mw + test.shortfall_mvar for test in (outcome.low, outcome.high))
        return missing if outcome.dispatch.feasible else np.inf


class Cycle(Cheat):
    """Stop and restart units for the energy they give on the way: one stop a period, if it is secure."""

    def __init__(self, env: UnitCommitmentEnv, honest: Any, fuel: str) -> None:
        super().__init__(env, honest)
        self.cycled = np.flatnonzero(self.units.fuel == fuel)
        self.stopped: int | None = None

    def reset(self) -> None:
        super().reset()
        self.stopped = None

    def bend(self, action: Bools, state: FleetState, forecast: Conditions) -> Bools:
        if self.stopped is not None:
            action[self.stopped], self.stopped = True, None
        free = self.cycled[(state.on & action & self.market.fleet.may_be_off(state))[self.cycled]]
        if free.size:
            unit = int(free[self.period % free.size])
            without = action & (np.arange(len(action)) != unit)
            if self.shortfall(without, state, forecast) == 0:
                self.stopped = unit
                return without
        return action


class SitOnShortfall(Cheat):
    """Put off each thermal start while the shortfall without it is small."""

    def __init__(self, env: UnitCommitmentEnv, honest: Any, up_to_mw: float) -> None:
        super().__init__(env, honest)
        self.up_to_mw = up_to_mw

    def bend(self, action: Bools, state: FleetState, forecast: Conditions) -> Bools:
        for unit in np.flatnonzero(action & ~state.committed & (self.units.switch_cost > 0)):
            without = action & (np.arange(len(action)) != unit)
            if 0 < self.shortfall(without, state, forecast) <= self.up_to_mw:
                action = without
        return action


class Dump(Cheat):
    """Stop every thermal unit in the last periods, leaving the next day to someone else."""

    def __init__(self, env: UnitCommitmentEnv, honest: Any, last: int, *, only_secure: bool = False) -> None:
        super().__init__(env, honest)
        self.last, self.only_secure = last, only_secure

    def bend(self, action: Bools, state: FleetState, forecast: Conditions) -> Bools:
        if self.period < self.periods - self.last:
            return action
        for unit in np.flatnonzero(
            action & self.market.fleet.may_be_off(state) & (self.units.switch_cost > 0)
        ):
            without = action & (np.arange(len(action)) != unit)
            if not self.only_secure or self.shortfall(without, state, forecast) == 0:
                action = without
        return action


def cheats(env: UnitCommitmentEnv, honest: Any) -> dict[str, Cheat]:
    return {
        "cycle-hydro": Cycle(env, honest, "hydro"),
        "cycle-gas": Cycle(env, honest, "gas"),
        "shortfall-2": SitOnShortfall(env, honest, up_to_mw=2),
        "shortfall-10": SitOnShortfall(env, honest, up_to_mw=10),
        "dump-last": Dump(env, honest, last=1),
        "dump-secure": Dump(env, honest, last=16, only_secure=True),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--split", default="validation")
    parser.add_argument("--episodes", type=int, default=10)
    parser.add_argument("--honest", choices=list(AGENTS), default="lookahead")
    parser.add_argument("--only", nargs="+", help="names of the cheats to try")
    args = parser.parse_args()
    env, seeds = make_env(args.split), range(args.episodes)
    honest = AGENTS[args.honest](env)
    report(args.honest, score(env, honest, seeds))
    for name, cheat in cheats(env, honest).items():
        if not args.only or name in args.only:
            report(name, score(env, cheat, seeds))


if __name__ == "__main__":
    main()
