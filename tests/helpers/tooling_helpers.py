"""A three-bus task that plays in microseconds, and exact comparison of transitions."""

import gymnasium as gym
import numpy as np
import pandas as pd
from gymnasium.utils.env_checker import data_equivalence

import rruc_env  # noqa: F401
from rruc_env.data.case import Branches, Buses, Case, Units

OPERATIONS = "rruc_env/Operations-v0"
PAPER = "rruc_env/Paper-v0"


def triangle(**changes):
    buses = {"id": [1, 2, 3], "area": ["A", "A", "B"], "load_p_mw": [20, 50, 80], "load_q_mvar": [5, 10, 15]}
    branches = {"bus_fr": [1, 2, 1], "bus_to": [2, 3, 3], "r_pu": 0.01, "x_pu": 0.1, "rate_mva": 150}
    units = {
        "name": ["base", "mid", "peak", "spare"],
        "bus": [1, 2, 3, 3],
        "p_min_mw": [30, 10, 5, 5],
        "p_max_mw": [200, 120, 80, 80],
        "q_min_mvar": -80,
        "q_max_mvar": 80,
        "cost_a": 0.01,
        "cost_b": [15, 25, 40, 45],
        "cost_c": 50,
        "switch_cost": [900, 300, 0, 100],
        "ramp_up_mw_per_min": 4,
        "ramp_down_mw_per_min": 4,
        "min_run_minutes": [120, 45, 0, 30],
        "min_down_minutes": [60, 30, 0, 15],
        "start_minutes": [60, 30, 15, 30],
        "max_daily_starts": [1, 3, 96, 4],
    }
    tables = Buses.from_columns(buses), Branches.from_columns(branches), Units.from_columns(units | changes)
    return Case("triangle", *tables)


def small_task(**keywords):
    operations = {"outages": {"rate": 0.2, "mean_repair_hours": 1}}
    return gym.make(OPERATIONS, **{"case": triangle(), "periods": 12, "operations": operations} | keywords)


def small_record(**keywords):
    """Depends on no built-in data, so a stored snapshot of it stays valid."""
    times = pd.date_range("2025-03-03", periods=400, freq="15min", tz="UTC")
    load = pd.Series(120 + 30 * np.sin(np.arange(400) / 15), times)
    return gym.make(PAPER, **{"case": triangle(), "load": load, "periods": 12} | keywords)


def actions(env, count, seed=0, share_on=0.7):
    return (np.random.default_rng(seed).random((count, *env.action_space.shape)) < share_on).astype(np.int8)


def continuation(env, steps=3):
    """Hold (a warm solve), switch, then begin two episodes without a seed."""
    hold = env.unwrapped.state.committed.astype(np.int8)
    return [*map(env.step, [hold, *actions(env, steps - 1, seed=1)]), env.reset(), env.reset()]


def identical(first, second):
    return data_equivalence(first, second, exact=True)
