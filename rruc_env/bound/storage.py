"""The batteries as continuous variables of the master problem. Their modes are relaxed away."""

import numpy as np
import scipy.sparse as sp

from rruc_env.data.arrays import Floats
from rruc_env.data.series import PERIOD_HOURS
from rruc_env.data.settings import Prices
from rruc_env.equations.layout import Blocks
from rruc_env.market.storage import SECURITY_HOURS, Batteries

POWERS = "discharge", "charge"
RESERVES = "reserve up", "reserve down"
"""The MW that a battery can give, and take, in a security scenario."""


class Stores:
    """Variables from 0 to `upper`, each block periods × batteries, in MW and in MWh after the period.

    They cost `cost` in $, and keep `matrix @ variables ≥ least`, exactly so in the `equal` rows.
    """

    def __init__(self, batteries: Batteries, stored_mwh: Floats, periods: int, prices: Prices) -> None:
        storage, size = batteries.storage, periods * batteries.count
        self.blocks = Blocks.of(dict.fromkeys([*POWERS, *RESERVES, "stored"], size))
        power, energy, charging, discharging, wear = (
            np.tile(column, periods)
            for column in (
                storage.power_mw,
                storage.energy_mwh,
                storage.charge_efficiency,
                storage.discharge_efficiency,
                storage.wear_cost_per_mwh,
            )
        )
        self.upper = np.r_[np.tile(power, 4), energy]
        discharge, charge, up, down, stored = map(self.select, self.blocks)
        drawn = PERIOD_HOURS * (
            sp.diags_array(1 / discharging) @ discharge - sp.diags_array(charging) @ charge
        )
        self.cost = prices.stored_per_mwh * drawn.sum(axis=0) + PERIOD_HOURS * wear @ discharge
        self.least_cost = -prices.stored_per_mwh * float((storage.energy_mwh - stored_mwh).sum())
        """$: the credit for ending full."""

        # The energy before each period is `before @ variables + initial`.
        before = sp.eye_array(size, k=-batteries.count) @ stored
        initial = np.r_[stored_mwh, np.zeros(size - batteries.count)]
        rows = [
            (stored + drawn - before, initial),
            (-discharge - charge, -power),
            (before - sp.diags_array(SECURITY_HOURS / discharging) @ up, -initial),
            (-before - sp.diags_array(SECURITY_HOURS * charging) @ down, initial - energy),
        ]
        self.matrix = sp.csr_array(sp.vstack([matrix for matrix, _ in rows]))
        self.least = np.concatenate([least for _, least in rows])
        self.equal = np.arange(len(self.least)) < size

    def select(self, block: str) -> sp.csr_array:
        """Maps the variables to one block."""
        index = self.blocks.index(block)
        return sp.csr_array(
            (np.ones(len(index)), (np.arange(len(index)), index)), (len(index), self.blocks.size)
        )
