"""A small market with everything on: a battery, cost curves, ramps to stop and N-1."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
from tooling_helpers import OPERATIONS, triangle

from rruc_env import Rules, Security
from rruc_env.data.case import Storage
from rruc_env.runs import RecordRun


def full_case():
    curves = ["30:500 100:1500 200:4500", "0:100 60:1300 120:4000", "", ""]
    case = triangle(cost_curve=curves, ramp_down_mw_per_min=1, name=["base, old", "mid", "peak", "spare"])
    battery = {"name": ["store"], "bus": 3, "power_mw": 20, "energy_mwh": 12, "wear_cost_per_mwh": 2}
    return replace(case, storage=Storage.from_columns(battery | {"q_min_mvar": -5, "q_max_mvar": 5}))


def full_task(**keywords):
    defaults = {
        "case": full_case(),
        "periods": 8,
        "costs": "exact",
        "rules": Rules(ramp_to_stop=True),
        "security": Security(horizon_hours=1, max_lost_share=0.25, n_minus_1=True),
        "operations": {"outages": {"rate": 0}, "renewables": {"wind_share": 0, "solar_share": 0}},
    }
    return gym.make(OPERATIONS, **defaults | keywords)


SCRIPT = np.array(
    [
        [1, 1, 1, 1, 1, 0],
        [1, 1, 1, 1, 1, 0],
        [1, 1, 1, 1, 1, 0],
        [0, 1, 1, 1, 0, 1],
        [0, 1, 1, 1, 1, 1],
        [0, 1, 0, 1, 0, 1],
        [0, 1, 0, 0, 0, 1],
        [0, 1, 0, 0, 0, 0],
    ]
)
"""The battery fills and empties, `base` winds down, and the last periods are not secure."""


def script(env):
    """With a bit for each of the farms that the task adds."""
    return np.insert(SCRIPT, [4] * (env.action_space.n - SCRIPT.shape[1]), 1, axis=1)


def record_script(folder, env=None, **keywords):
    with RecordRun(env or full_task(), folder, single=True, **keywords) as recorder:
        recorder.reset(seed=0)
        return [recorder.step(action)[4] for action in script(recorder)]
