"""pglib-uc's JSON, as a case on one bus."""

import numpy as np
import pandas as pd

from rruc_env.files.grids import costs
from rruc_env.files.grids.draft import Draft, FleetChoice
from rruc_env.files.grids.instance import Entry, Instance, farm

NO_BRANCHES = pd.DataFrame({"bus_fr": [], "bus_to": [], "x_pu": [], "place": []})


def pglib_uc_instance(file: Entry, name: str, fleet: FleetChoice) -> Instance:
    """The units, load and renewables of a file. A value that cannot be used raises `InputError`."""
    steps = file.steps("time_periods", file.number("time_periods", file.numbers("demand").size))
    thermal = file.section("thermal_generators", "units")
    farms = file.section("renewable_generators", "units", steps)
    p_max_mw = {label: unit.series("power_output_maximum", steps) for label, unit in farms.items()}
    rows = [_thermal(label, unit) | {"place": unit.place} for label, unit in thermal.items()]
    rows += [farm(label, p_max_mw[label], 0.0) | {"place": unit.place} for label, unit in farms.items()]
    bus = pd.DataFrame({"id": [1], "place": file.place})
    draft = Draft(name, 100.0, bus, NO_BRANCHES, pd.DataFrame(rows).assign(bus=1), fleet=fleet)
    if file.series("reserves", steps, 0.0).any():
        draft.notes.append("not modelled: the reserve requirement; the security test takes its place")
    held = [label for label, unit in farms.items() if unit.series("power_output_minimum", steps, 0.0).any()]
    draft.note("may be curtailed below their minimum output", held)
    return Instance(draft, 60, pd.DataFrame({1: file.series("demand", steps)}), p_max_mw).finish()


def _thermal(name: str, unit: Entry) -> dict[str, object]:
    low, high = unit.number("power_output_minimum"), unit.number("power_output_maximum")
    points = [(point.number("mw"), point.number("cost")) for point in unit.items("piecewise_production")]
    starts = sorted((start.number("lag"), start.number("cost")) for start in unit.items("startup"))
    mw, cost = np.array(points).T
    return {
        "name": name,
        "fuel": "thermal",
        "p_min_mw": low,
        "p_max_mw": high,
        "fit": costs.fit_points(mw, cost, low, high),
        "switch_cost": starts[(len(starts) - 1) // 2][1] / 2,
        "ramp_up_mw_per_min": unit.number("ramp_up_limit") / 60,
        "ramp_down_mw_per_min": unit.number("ramp_down_limit") / 60,
        "min_run_minutes": 60 * unit.number("time_up_minimum"),
        "min_down_minutes": 60 * unit.number("time_down_minimum"),
        "must_run": unit.number("must_run", 0) != 0,
    }
