"""The batteries' plan for the coming day, by dynamic programming on the dispatch's cuts."""

from functools import partial

import numpy as np

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.series import PERIOD_HOURS
from rruc_env.equations.compiled import cached
from rruc_env.market.market import Market
from rruc_env.market.storage import Mode, reserve_mwh

_LEVELS = 48
_WORTHWHILE_PER_MWH = 1.0
"""A move must gain this much, as the cuts' prices are no more exact."""
_RESERVE_PER_MWH = 500.0
"""$ for each hour and each MWh outside the band on which the units' plan counts for security."""


def battery_modes(
    market: Market, stored_mwh: Floats, highest_mwh: Floats, values: Floats, prices: Floats
) -> Ints:
    """The mode of each battery in the coming period. Each plans against the others' plans so far.

    `values` are periods × cuts in $/h, and `prices` cuts × batteries in $/MWh.
    The plans keep between the reserve and `highest_mwh`.
    """
    storage, modes = market.case.storage, np.zeros(len(stored_mwh), dtype=np.int8)
    for row, floor in enumerate(reserve_mwh(storage) if values.size else ()):
        p_mw = storage.power_mw[row] * np.array([-1.0, 0.0, 1.0])
        cost = (values[:, None] - p_mw[:, None] * prices[:, row]).max(axis=2)
        buy, sell = (-np.diff(cost) / storage.power_mw[row]).T
        efficiencies = storage.charge_efficiency[row], storage.discharge_efficiency[row]
        # Per MWh in store.
        buy = (buy + _WORTHWHILE_PER_MWH / 2) / efficiencies[0]
        sell = (sell - storage.wear_cost_per_mwh[row] - _WORTHWHILE_PER_MWH / 2) * efficiencies[1]
        steps = PERIOD_HOURS * p_mw[2] * np.array([efficiencies[0], 0.0, -1 / efficiencies[1]])
        plan = np.zeros(len(values), dtype=np.int8)
        _best_modes(
            buy,
            sell,
            steps,
            stored_mwh[row],
            (floor, highest_mwh[row]),
            storage.energy_mwh[row],
            market.prices.stored_per_mwh,
            plan,
        )
        modes[row], values = plan[0], values - (plan * p_mw[2])[:, None] * prices[:, row]
    return modes


_CHARGE = int(Mode.CHARGE)


@partial(cached, nogil=True)
def _best_modes(
    buy: Floats,
    sell: Floats,
    steps: Floats,
    mwh: float,
    band: tuple[float, float],
    full: float,
    worth: float,
    plan: Ints,
) -> None:
    """Fill `plan`. `steps` is what charge, hold and discharge add to the store; `worth` prices the rest."""
    periods, spacing = len(plan), full / _LEVELS
    onward = np.empty((periods + 1, _LEVELS + 1))
    for level in range(_LEVELS + 1):
        onward[periods, level] = -worth * level * spacing

    def best(t: int, before: float) -> tuple[float, int, float]:
        least, chosen, reached = np.inf, 1, before
        for move in (1, 0, 2):
            after = min(max(before + steps[move], 0.0), full)
            below = min(int(after / spacing), _LEVELS - 1)
            share = after / spacing - below
            cost = (1 - share) * onward[t + 1, below] + share * onward[t + 1, below + 1]
            cost += (after - before) * (buy[t] if move == 0 else sell[t])
            cost += PERIOD_HOURS * _RESERVE_PER_MWH * max(band[0] - after, after - band[1], 0.0)
            if cost < least - 1e-6:
                least, chosen, reached = cost, move, after
        return least, chosen, reached

    for t in range(periods - 1, -1, -1):
        for level in range(_LEVELS + 1):
            onward[t, level] = best(t, level * spacing)[0]
    for t in range(periods):
        _, move, mwh = best(t, mwh)
        plan[t] = _CHARGE + move
