"""The case and an observation in plain units, for writing a policy."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats
from rruc_env.data.case import Units
from rruc_env.market.fleet import FleetState


class LoadForecast(NamedTuple):
    """The system's forecast in MW for each of the next 288 periods. Row 0 is the coming period."""

    load: Floats
    net_load: Floats
    """The load less the wind and sun that are available."""


def unit_table(units: Units, state: FleetState | None) -> pd.DataFrame:
    """What a commitment turns on: sizes, costs and durations, and the units' state if one is given."""
    columns = {
        "fuel": units.fuel,
        "bus": units.bus,
        "p_min_mw": units.p_min_mw,
        "p_max_mw": units.p_max_mw,
        "cost_per_mwh": units.hourly_cost(units.p_max_mw) / np.maximum(units.p_max_mw, 1e-9),
        "switch_cost": units.switch_cost,
        "start_minutes": units.start_minutes,
        "min_run_minutes": units.min_run_minutes,
        "min_down_minutes": units.min_down_minutes,
        "must_run": units.must_run,
    }
    if state is not None:
        columns |= {"committed": state.committed, "failed": state.failed, "p_mw": state.p_mw}
    return pd.DataFrame(columns, pd.Index(units.name, name="unit"))
