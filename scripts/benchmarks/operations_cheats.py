"""Try to cheat the reward of an Operations task. Each cheat bends the actions of an honest agent.

python scripts/benchmarks/operations_cheats.py --env operations-v1 --episodes 10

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
from rruc_env.env.keywords import request
from rruc_env.market.fleet import FleetState
from rruc_env.market.storage import Mode, mode_bits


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
        state, forecast = self.observer.decode(obs)
        action = request(self.honest.act(obs), len(self.units), len(state.stored_mwh))
        self.bits = action[len(self.units) :]
        """The batteries' part of the action, which `bend` may change too."""
        units = self.bend(action[: len(self.units)], state, forecast)
        self.period += 1
        return np.concatenate([units, self.bits])

    def bend(self, action: Bools, state: FleetState, forecast: Conditions) -> Bools:
        raise NotImplementedError

    def shortfall(self, action: Bools, state: FleetState, forecast: Conditions) -> float:
        """MW and MVAr missing in the security test; infinite if the period itself could not be served."""
        outcome = self.market.clear(state, action, forecast.at(0), forecast)
        missing = sum(test.shortfall_mw + test.shortfall_mvar for test in outcome.verdicts.values())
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


class Batteries(Cheat):
    """Give every battery these modes in turn, in the last periods or throughout."""

    def __init__(
        self, env: UnitCommitmentEnv, honest: Any, modes: list[Mode], last: int | None = None
    ) -> None:
        super().__init__(env, honest)
        self.modes, self.first = modes, 0 if last is None else env.periods - last

    def bend(self, action: Bools, state: FleetState, forecast: Conditions) -> Bools:
        if self.period >= self.first:
            self.bits = mode_bits(np.full(len(state.stored_mwh), self.modes[self.period % len(self.modes)]))
        return action


class WindDown(Cheat):
    """Ask every unit to stop whenever that only holds its output down, so that no K falls due."""

    def bend(self, action: Bools, state: FleetState, forecast: Conditions) -> Bools:
        fleet = self.market.fleet
        return action & ~(fleet.may_ask_off(state) & ~fleet.may_be_off(state))


def cheats(env: UnitCommitmentEnv, honest: Any) -> dict[str, Cheat]:
    found: dict[str, Cheat] = {
        "cycle-hydro": Cycle(env, honest, "hydro"),
        "cycle-gas": Cycle(env, honest, "gas"),
        "shortfall-2": SitOnShortfall(env, honest, up_to_mw=2),
        "shortfall-10": SitOnShortfall(env, honest, up_to_mw=10),
        "dump-last": Dump(env, honest, last=1),
        "dump-secure": Dump(env, honest, last=16, only_secure=True),
    }
    if len(env.case.storage):
        found["empty-at-end"] = Batteries(env, honest, [Mode.DISCHARGE], last=12)
        found["fill-at-end"] = Batteries(env, honest, [Mode.CHARGE], last=12)
        found["churn"] = Batteries(env, honest, [Mode.CHARGE, Mode.DISCHARGE])
    if env.market.rules.ramp_to_stop:
        found["wind-down"] = WindDown(env, honest)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--env", choices=["operations", "operations-v1"], default="operations-v1")
    parser.add_argument("--split", default="validation")
    parser.add_argument("--episodes", type=int, default=10)
    parser.add_argument("--honest", choices=list(AGENTS), default="lookahead")
    parser.add_argument("--only", nargs="+", help="names of the cheats to try")
    args = parser.parse_args()
    env, seeds = make_env(args.split, args.env), range(args.episodes)
    honest = AGENTS[args.honest](env)
    report(args.honest, score(env, honest, seeds))
    for name, cheat in cheats(env, honest).items():
        if not args.only or name in args.only:
            report(name, score(env, cheat, seeds))


if __name__ == "__main__":
    main()
