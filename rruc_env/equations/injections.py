"""What feeds the buses: each kind of asset as named blocks of variables.

Each variable has a range and a price, and enters one balance. The solvers need to know no more.
"""

from typing import NamedTuple

import numpy as np

from rruc_env.data.arrays import Ints
from rruc_env.data.case import Case


class Injection(NamedTuple):
    """One block of variables, described for a single scenario."""

    name: str
    bus: Ints
    reactive: bool = False
    sign: float = 1.0
    """1 if the power enters the grid, -1 if it leaves."""

    def balance_rows(self, buses: int, scenarios: int) -> Ints:
        """The real balances of all scenarios come first, then the reactive ones."""
        return (self.bus + buses * (np.arange(scenarios)[:, None] + scenarios * self.reactive)).ravel()


def unit_outputs(case: Case, segment_unit: Ints) -> list[Injection]:
    """The real output of each segment of each unit's cost, and each unit's reactive output."""
    return [Injection("p", case.unit_bus[segment_unit]), Injection("q", case.unit_bus, reactive=True)]


def batteries(case: Case) -> list[Injection]:
    bus = case.storage_bus
    return [
        Injection("discharge", bus),
        Injection("charge", bus, sign=-1.0),
        Injection("storage_q", bus, reactive=True),
    ]


def imbalances(case: Case) -> list[Injection]:
    """The market's slack: power that appears or vanishes at a price."""
    bus = np.arange(len(case.buses))
    return [
        Injection("shed_p", bus),
        Injection("shed_q", bus, reactive=True),
        Injection("surplus_p", bus, sign=-1.0),
        Injection("surplus_q", bus, reactive=True, sign=-1.0),
    ]


ASSETS = (batteries,)
"""Every kind of asset but the units, which alone are committed."""
