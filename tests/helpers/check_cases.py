"""Small seeded grids for the tests of the Pyomo model, the audit and the bound."""

import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd

from rruc_env import Security
from rruc_env.data.case import Branches, Buses, Case, Storage, Units
from rruc_env.data.costs import curve_text
from rruc_env.data.series import WINDOW, Conditions, Layout, Series


def small_case(seed, units=3, *, odd=False):
    """A congested ring of four buses with a chord. `odd` adds what imported cases bring."""
    rng = np.random.default_rng(seed)
    load = rng.uniform(10, 40, 4) * [1, 1, 1, -0.3 if odd else 1]
    buses = {"id": [1, 2, 5, 7], "load_p_mw": load, "load_q_mvar": 0.2 * load}
    branches = {"bus_fr": [1, 2, 7, 7, 1], "bus_to": [2, 5, 5, 1, 5], "contingency": [0, 0, 0, 0, 1]}
    branches |= {"r_pu": rng.uniform(0.01, 0.04, 5), "x_pu": rng.uniform(0.05, 0.2, 5)}
    branches |= {"b_pu": 0.01, "rate_mva": rng.uniform(30, 90, 5)}
    if odd:
        buses |= {"shunt_g_mw": [1, 0, -2, 0], "shunt_b_mvar": [0, 4, 0, -3], "base_kv": [138, 138, 138, 69]}
        branches["r_pu"][1], branches["rate_mva"][0] = -0.005, np.inf
        branches |= {"tap": [1, 1, 1.03, 0.98, 1], "shift_deg": [0, 0, 2, 0, -1], "g_pu": 0.002}
        branches |= {"angle_min_deg": [-2, -30, -np.inf, -30, -30], "angle_max_deg": [2, 30, 20, 30, 30]}
    p_max = rng.uniform(60, 110, units)
    fleet = {
        "name": [f"U{k}" for k in range(units)],
        "bus": rng.choice(buses["id"], units),
        "p_min_mw": p_max * rng.uniform(0.05, 0.3, units),
        "p_max_mw": p_max,
        "q_min_mvar": -30,
        "q_max_mvar": 40,
        "cost_a": rng.uniform(0, 0.1, units),
        "cost_b": rng.uniform(5, 50, units),
        "cost_c": rng.uniform(0, 400, units),
        "switch_cost": rng.uniform(0, 100, units),
        "ramp_up_mw_per_min": rng.choice([0.8, 3, np.inf], units),
        "ramp_down_mw_per_min": rng.choice([1, np.inf], units),
        "min_run_minutes": rng.choice([0, 15, 30], units),
        "min_down_minutes": rng.choice([0, 15], units),
        "start_minutes": rng.choice([0, 30], units),
        "max_daily_starts": rng.choice([1, 96], units),
    }
    tables = Buses.from_columns(buses), Branches.from_columns(branches), Units.from_columns(fleet)
    return Case(f"small-{seed}", *tables)


def equipped(case, seed=0):
    """With a small battery at the second bus, and a piecewise-linear cost for every unit but the last."""
    rng, units = np.random.default_rng(seed), case.units
    mw = np.linspace(units.p_min_mw, units.p_max_mw, 4).T
    slopes = units.cost_b[:, None] + rng.uniform(0, 15, (len(units), 3)).cumsum(axis=1)
    cost = np.c_[units.hourly_cost(units.p_min_mw), slopes * np.diff(mw)].cumsum(axis=1)
    curves = [*map(curve_text, mw[:-1], cost[:-1]), ""]
    storage = {"name": ["store"], "bus": case.buses.id[1], "power_mw": 15, "energy_mwh": rng.choice([6, 25])}
    storage |= {"q_min_mvar": -5, "q_max_mvar": 5, "wear_cost_per_mwh": 2, "initial_level": rng.random()}
    return replace(case, units=replace(units, cost_curve=curves), storage=Storage.from_columns(storage))


def two_buses():
    """Small enough for a global solver to finish. The cheap unit is behind a line that binds at the peak."""
    buses = Buses.from_columns({"id": [1, 2], "load_p_mw": [30, 30], "load_q_mvar": 5})
    line = {"bus_fr": [1], "bus_to": [2], "r_pu": 0.01, "x_pu": 0.1, "rate_mva": 35}
    units = {"name": ["a", "b", "c"], "bus": [1, 2, 2], "p_min_mw": 2, "p_max_mw": 100, "q_min_mvar": -30}
    units |= {"q_max_mvar": 30, "cost_b": [10, 30, 35], "cost_c": [50, 300, 100], "switch_cost": 20}
    return Case("two buses", buses, Branches.from_columns(line), Units.from_columns(units))


def one_bus():
    """No branch, and no unit that needs a schedule."""
    buses = Buses.from_columns({"id": [3], "load_p_mw": 100})
    branches = Branches.from_columns({"bus_fr": [], "bus_to": [], "x_pu": []})
    units = Units.from_columns({"name": ["a", "b"], "bus": 3, "p_max_mw": [60, 150], "cost_b": [10, 30]})
    return Case("one bus", buses, branches, units)


def small_env(case, load, periods, start="2025-01-06 23:30", **keywords):
    """The load factors `load`, the last of them held; the default start is two periods before midnight."""
    factors = np.r_[load, np.full(periods + WINDOW, load[-1])][:, None]
    values = Conditions(factors, np.empty((len(factors), 0)))
    series = Series("test load", Layout.system_wide(case), pd.Timestamp(start, tz="UTC"), values)
    keywords.setdefault("security", Security(horizon_hours=0.25))
    return gym.make("rruc_env/Paper-v0", case=case, load=series, periods=periods, **keywords).unwrapped


def legal_actions(env):
    choices = [np.flatnonzero(allowed) for allowed in env.action_masks().reshape(-1, 2)]
    units, batteries = len(env.case.units), len(env.case.storage)
    actions = map(np.array, itertools.product(*choices))
    return (
        action
        for action in actions
        if not (action[units : units + batteries] & action[units + batteries :]).any()
    )


def least_cost(env):
    """Over every sequence of legal actions from here."""
    if env.period == env.periods:
        return 0.0
    costs = []
    for action in legal_actions(env):
        branch = object.__new__(type(env))  # a copy would build a market of its own, which is slow
        vars(branch).update(vars(env))
        costs.append(branch.step(action)[4]["total_cost"] + least_cost(branch))
    return min(costs)


def total_cost(env, agent, seed=0):
    obs, _ = env.reset(seed=seed)
    total, truncated = 0.0, False
    while not truncated:
        obs, _, _, truncated, info = env.step(agent.act(obs))
        total += info["total_cost"]
    return total
