"""Small cases and loads for tests of the solver and the market."""

import numpy as np
import pandas as pd

from rruc_env.data.case import Branches, Buses, Case, Units
from rruc_env.data.series import WINDOW, Conditions, Layout, Series


def awkward_case():
    """Five buses with taps, a phase shifter, shunts, parallel lines, angle limits and two units on a bus."""
    buses = {
        "id": [10, 20, 35, 40, 77],
        "load_p_mw": [0, 60, 120, 90, 20],
        "load_q_mvar": [0, 20, 30, -10, 5],
        "shunt_g_mw": [0, 0, 3, 0, 0],
        "shunt_b_mvar": [0, -8, 15, 0, 0],
        "reference": [0, 1, 0, 0, 0],
    }
    branches = {
        "bus_fr": [10, 10, 20, 40, 10, 40],
        "bus_to": [20, 20, 35, 35, 40, 77],
        "r_pu": [0.01, 0.02, 0.0, 0.015, 0.005, 0.02],
        "x_pu": [0.08, 0.1, 0.05, 0.09, 0.06, 0.1],
        "g_pu": [0, 0, 0.002, 0, 0, 0],
        "b_pu": [0.04, 0.02, 0, 0.03, 0.01, 0.02],
        "tap": [1, 1, 0.96, 1, 1.03, 1],
        "shift_deg": [0, 0, 0, 0, -4, 0],
        "rate_mva": [60, np.inf, 150, 100, 120, 80],
        "angle_min_deg": [-np.inf, -10, -np.inf, -20, -np.inf, -np.inf],
        "angle_max_deg": [np.inf, 2, np.inf, np.inf, np.inf, np.inf],
        "contingency": [0, 0, 0, 0, 0, 1],
    }
    units = {
        "name": ["base", "twin", "middle", "island"],
        "bus": [10, 10, 35, 77],
        "p_min_mw": [40, 10, 20, 0],
        "p_max_mw": [250, 80, 250, 60],
        "q_min_mvar": [-80, -30, -80, -30],
        "q_max_mvar": [120, 40, 120, 30],
        "cost_a": [0.01, 0.03, 0.02, 0.05],
        "cost_b": [15, 18, 30, 40],
        "cost_c": [200, 50, 100, 10],
        "switch_cost": [3000, 300, 800, 50],
    }
    return Case(
        "awkward", Buses.from_columns(buses), Branches.from_columns(branches), Units.from_columns(units)
    )


def copper_case(load_mw, **units):
    """Units and a load on one bus, with a dead-end line: no losses, so schedules are plain arithmetic."""
    count = len(units["p_max_mw"])
    columns = {"name": [f"u{k}" for k in range(count)], "bus": 1, "q_min_mvar": -50, "q_max_mvar": 50} | units
    buses = Buses.from_columns({"id": [1, 2], "load_p_mw": [load_mw, 0]})
    branches = Branches.from_columns({"bus_fr": [1], "bus_to": [2], "x_pu": [0.1]})
    return Case("copper", buses, branches, Units.from_columns(columns))


def load_series(case, factors, start="2025-01-06"):
    """These load factors, and the last of them for the rest of the forecast."""
    load = np.r_[factors, np.full(WINDOW, factors[-1])][:, None]
    values = Conditions(load, np.zeros((len(load), 0)))
    return Series("test load", Layout.system_wide(case), pd.Timestamp(start, tz="America/New_York"), values)
