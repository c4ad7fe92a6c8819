"""Search for the one commitment that is cheapest over a split of Operations-v0, with hindsight.

python scripts/benchmarks/operations_fixed.py --split test --episodes 20

Candidates are priced by the AC market itself, without ramps, on one period in every security horizon. The
search descends by switching one unit or swapping two, from both ends: the merit order and all units on.
operations_baselines.py plays the result for real.
"""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple, cast

import gymnasium as gym
import numpy as np

from rruc_env import UnitCommitmentEnv
from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.series import Conditions
from rruc_env.market.market import Market

RACE_AFTER = 16
"""Periods after which a candidate that is clearly dearer is dropped."""


class Snapshot(NamedTuple):
    now: Conditions
    forecast: Conditions
    failed: Bools


class Priced(NamedTuple):
    on: Bools
    costs: Floats
    """Dollars in each snapshot."""
    violated: Bools


class Search:
    def __init__(self, env: UnitCommitmentEnv, seeds: Iterable[int]) -> None:
        old, stride = env.market, env.market.security.horizon_periods
        self.units = replace(env.case.units, ramp_up_mw_per_min=np.inf, ramp_down_mw_per_min=np.inf)  # type: ignore[arg-type]
        self.market = Market(
            replace(env.case, units=self.units), old.layout, old.prices, old.security, old.solver
        )
        self.snapshots, self.starting_states = [], []
        for seed in seeds:
            env.reset(seed=seed)
            episode = env.episode
            self.starting_states.append(env.state.on)
            for period in range(seed % stride, env.periods, stride):
                self.snapshots.append(
                    Snapshot(episode.actual(period), episode.forecast(period), episode.failed(period))
                )
        self.rng = np.random.default_rng(0)
        self.tried: set[bytes] = set()

    def clear(self, on: Bools, snapshot: Snapshot) -> tuple[float, bool]:
        state = self.market.fleet.settled(on, self.units.p_min_mw, snapshot.failed)
        bill = self.market.clear(state, state.on, snapshot.now, snapshot.forecast).bill
        return bill.total_cost, bill.total_cost > bill.operating_cost

    def price(self, on: Bools) -> Priced:
        costs, violated = zip(*(self.clear(on, snapshot) for snapshot in self.snapshots), strict=True)
        return Priced(on, np.array(costs), np.array(violated))

    def challenge(self, best: Priced, on: Bools) -> Priced:
        """The cheaper of the two. Periods that `best` violates go first, as large savings hide there."""
        costs, violated = best.costs.copy(), best.violated.copy()
        for row in np.flatnonzero(best.violated):
            costs[row], violated[row] = self.clear(on, self.snapshots[row])
        saving = (best.costs - costs).sum()
        rest = self.rng.permutation(np.flatnonzero(~best.violated))
        for count, row in enumerate(rest, start=1):
            costs[row], violated[row] = self.clear(on, self.snapshots[row])
            extra = (costs - best.costs)[rest[:count]]
            # A violation is an outlier: it counts in full, but says little of the periods still to come.
            usual = extra[~violated[rest[:count]]]
            if len(usual) >= RACE_AFTER:
                at_least = usual.mean() - 3 * usual.std() / np.sqrt(len(usual))
                if extra.sum() + (len(rest) - count) * at_least > saving:
                    return best
            elif extra.sum() > saving + 0.05 * best.costs.sum():
                return best
        return Priced(on, costs, violated) if costs.sum() < best.costs.sum() else best

    def moves(self, on: Bools, *, swaps: bool) -> Iterator[list[int]]:
        """Units to switch. Single ones come from the dearest at Pmin to the cheapest."""
        free = np.flatnonzero(~self.units.must_run)
        free = free[
            np.argsort(-self.units.hourly_cost(self.units.p_min_mw)[free] / self.units.p_max_mw[free])
        ]
        if swaps:
            yield from map(list, product(free[on[free]], free[~on[free]]))
        else:
            yield from ([unit] for unit in free.tolist())

    def sweep(self, best: Priced, *, swaps: bool) -> Priced:
        for move in self.moves(best.on, swaps=swaps):
            on = best.on.copy()
            on[move] ^= True
            if on.tobytes() not in self.tried:
                self.tried.add(on.tobytes())
                best = self.challenge(best, on)
        return best

    def descend(self, best: Priced, *, swaps: bool) -> Priced:
        """Until no single switch, and no swap if those are tried, is cheaper."""
        self.tried = {best.on.tobytes()}
        while True:
            better = self.sweep(best, swaps=False)
            if better is best and swaps:
                better = self.sweep(best, swaps=True)
            if better is best:
                return best
            best = better
            print(f"{best.on.sum()} units, ${best.costs.mean():,.0f} a period", flush=True)

    def run(self) -> Priced:
        ends = np.any(self.starting_states, axis=0), np.ones(len(self.units), dtype=bool)
        found = [self.descend(self.price(on), swaps=False) for on in ends]
        return self.descend(min(found, key=lambda priced: priced.costs.sum()), swaps=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--split", default="test")
    parser.add_argument("--episodes", type=int, default=20)
    args = parser.parse_args()
    env = cast(UnitCommitmentEnv, gym.make("rruc_env/Operations-v0", split=args.split).unwrapped)
    print(",".join(env.case.units.name[Search(env, range(args.episodes)).run().on]))


if __name__ == "__main__":
    main()
