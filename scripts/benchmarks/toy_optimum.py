"""Bracket the best cost of a Toy-v0 day under perfect foresight.

From above: a MILP that knows the day proposes commitments, and dynamic programming on the real market chooses
among them and the battery's modes. The actions are then played. From below: `lower_bound`.
"""

import argparse
import itertools
import json
from collections.abc import Iterator
from typing import NamedTuple, cast

import gymnasium as gym
import numpy as np

from rruc_agents.lookahead.horizon import periods_to_midnight
from rruc_agents.milp.assets import TimeBlocks
from rruc_agents.milp.model import Cover, Model
from rruc_agents.milp.network import DCNetwork
from rruc_agents.milp.planner import stacked
from rruc_agents.milp.reserves import Reserve
from rruc_agents.milp.search import NEAR_MW, relax
from rruc_env import UnitCommitmentEnv
from rruc_env.bound import lower_bound
from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.series import PERIOD_HOURS
from rruc_env.env.observation import Clock
from rruc_env.market.fleet import COUNTERS, FleetState
from rruc_env.market.storage import EMPTY_MWH, Mode, mode_bits

ROUNDS, NODES = 6, 2_000
LEVELS = 25
"""Of each battery's store. Of the paths that reach one level with the same counters, the cheapest goes on."""
MOST_PATHS = 200


class Path(NamedTuple):
    cost: float
    state: FleetState
    actions: tuple[Bools, ...]


def commitments(env: UnitCommitmentEnv) -> Iterator[Bools]:
    """Periods × units: the MILP's optimum if a shortfall costs only its price, then if it is barred."""
    market, episode, periods = env.market.fork(), env.episode, range(env.periods)
    midnight = periods_to_midnight(Clock(episode.start, 1).features[0])
    blocks, network = TimeBlocks(np.array(periods), np.ones(len(periods), int), midnight), DCNetwork(env.case)
    actual = stacked([market.scenarios.period(episode.actual(t)) for t in periods])
    faced = zip(*(market.scenarios.contingencies(episode.forecast(t)) for t in periods), strict=True)
    stressed = [
        (Reserve(market, contingency=stress.contingency), stacked(list(scenarios)))
        for stress, scenarios in zip(market.scenarios.stresses, faced, strict=True)
    ]
    injections, prices = 0 * actual.load_p_mw, market.prices
    for fine in (0.0, 10 * prices.insecure_per_period / PERIOD_HOURS):
        covers = [Cover(*pair, prices.shortfall_per_mwh + fine) for pair in stressed]
        for _ in range(3):  # the losses settle
            model = Model(market, network, env.state, blocks, actual, covers, injections)
            relax(model)
            injections = model.injections
        for _ in range(ROUNDS):
            model.program.solve(model.program.blocks.index("committed"), nodes=NODES, gap=1e-4)
            yield (committed := model.value("committed") > 0.5)
            learn_reserves(covers, committed, np.vstack([env.state.stored_mwh, model.value("stored")]))
            if not len(model.enforce(NEAR_MW)):
                break


def learn_reserves(covers: list[Cover], committed: Bools, stored_mwh: Floats) -> None:
    for cover, period in itertools.product(covers, range(len(committed))):
        cover.reserve.check(committed[period], cover.scenario(period, stored_mwh[period]))


def best_actions(env: UnitCommitmentEnv) -> tuple[Bools, ...]:
    """The cheapest actions found for the episode that `env` has just begun."""
    market, episode, storage = env.market.fork(), env.episode, env.case.storage
    proposals, new_day = np.array(list(commitments(env))), Clock(episode.start, env.periods).new_day
    # A unit may have to be asked to stop a period early, to come down in time.
    proposals = np.r_[proposals, proposals & np.concatenate([proposals[:, 1:], proposals[:, -1:]], axis=1)]
    modes = [mode_bits(np.array(choice)) for choice in itertools.product(Mode, repeat=len(storage))]
    paths = [Path(0.0, env.state, ())]
    for t in range(env.periods):
        reached: dict[bytes, Path] = {}
        now, forecast = episode.actual(t), episode.forecast(t)
        for path, units, bits in itertools.product(paths, np.unique(proposals[:, t], axis=0), modes):
            outcome = market.clear(path.state, action := np.r_[units, bits], now, forecast)
            state = market.fleet.advance(
                path.state,
                outcome.plan,
                outcome.dispatch.p_mw,
                episode.failed(t + 1),
                new_day=new_day[t + 1],
                storage_p_mw=outcome.dispatch.storage_p_mw,
            )
            level = np.ceil(LEVELS * (state.stored_mwh - EMPTY_MWH) / storage.energy_mwh).astype(int)
            counters = [getattr(state, name) for name in COUNTERS]
            key = np.concatenate([level, state.on, market.fleet.may_be_off(state), *counters]).tobytes()
            if (cost := path.cost + outcome.bill.total_cost) < reached.get(
                key, path._replace(cost=np.inf)
            ).cost:
                reached[key] = Path(cost, state, (*path.actions, action))
        paths = sorted(reached.values(), key=lambda path: path.cost)[:MOST_PATHS]
    return paths[0].actions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--split", default="validation")
    parser.add_argument("--periods", type=int, default=96)
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for the lower bound")
    args = parser.parse_args()
    env = cast(
        UnitCommitmentEnv, gym.make("rruc_env/Toy-v0", split=args.split, periods=args.periods).unwrapped
    )
    env.reset(seed=args.seed)
    actions = best_actions(env)
    cost = sum(env.step(action)[4]["total_cost"] for action in actions)
    bound = lower_bound(env, seed=args.seed, time_limit_s=args.time_limit).lower_bound
    played = " ".join("".join(map(str, action.astype(int))) for action in actions)
    print(
        json.dumps({"cost": cost, "lower_bound": bound, "gap": 1 - bound / cost, "actions": played}, indent=2)
    )


if __name__ == "__main__":
    main()
