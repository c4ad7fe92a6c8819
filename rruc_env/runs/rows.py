"""What is stored of one period: a row of scalars, and a row for each unit, bus, branch and area."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rruc_env.data.case import Case
from rruc_env.market.fleet import Status

COST_PARTS = (
    "energy_cost",
    "no_load_cost",
    "switch_cost",
    "imbalance_cost",
    "reactive_cost",
    "security_cost",
)
VIOLATIONS = (
    "shed_mw",
    "surplus_mw",
    "shed_mvar",
    "surplus_mvar",
    "security_shortfall_mw",
    "security_shortfall_mvar",
)
FROM_INFO = (
    *("total_cost", "operating_cost", "paper_cost", *COST_PARTS, *VIOLATIONS),
    *("feasible", "secure", "solved", "starts", "stops", "fallbacks"),
)
FROM_AGENT = ("relaxed_cost", "rounded_cost", "attempts", "succeeded")
SCALARS = (
    *("period", "time", *FROM_INFO, "overridden", "load_mw", "committed_mw", "worst_line_loading"),
    *("decision_seconds", "step_seconds", *FROM_AGENT, "relaxation_gap", "agent_fallbacks"),
)
UNIT_INFO = ("commitment", "status", "p_mw", "q_mvar", "available_mw")
BUS_INFO = ("load_p_mw", "load_q_mvar", "slack_p_mw", "slack_q_mvar", "vm_pu", "va_deg", "lmp")
BRANCH_INFO = ("flow_p_mw", "flow_mva")
TABLES = ("units", "buses", "branches", "areas")

Records = NDArray[np.void]


def element_rows(case: Case, period: int, info: Mapping[str, Any], y: Any) -> dict[str, Records]:
    """`y` is the agent's relaxed commitment, if it has one."""
    units: dict[str, Any] = {"unit": np.arange(len(case.units), dtype=np.int32)}
    units["request"] = info["commitment"] ^ info["overridden"]
    units |= {name: info[name] for name in UNIT_INFO}
    fits = isinstance(y, np.ndarray) and y.shape == (len(case.units),) and y.dtype.kind == "f"
    units["y"] = y.astype(float) if fits else np.full(len(case.units), np.nan)
    buses: dict[str, Any] = {"bus": case.buses.id} | {name: info[name] for name in BUS_INFO}
    branches: dict[str, Any] = {"branch": np.arange(len(case.branches), dtype=np.int32)}
    branches |= {name: info[name] for name in BRANCH_INFO}
    tables = units, buses, branches, _areas(case, info)
    return {name: _records(period, columns) for name, columns in zip(TABLES, tables, strict=True)}


def scalar_row(case: Case, period: int, time: pd.Timestamp, info: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "period": period,
        "time": time.isoformat(),
        **{name: info[name] for name in FROM_INFO},
        "overridden": int(info["overridden"].sum()),
        "load_mw": float(info["load_p_mw"].sum()),
        "committed_mw": float(info["available_mw"] @ info["commitment"]),
        "worst_line_loading": float((info["flow_mva"] / case.branches.rate_mva).max(initial=0.0)),
    }


def agent_figures(agent: object) -> dict[str, float]:
    """What an agent such as RRUC tells of its last decision; NaN where it tells nothing."""
    told = {name: getattr(agent, name, None) for name in FROM_AGENT}
    figures = {
        name: float(value) if isinstance(value, int | float | np.number | np.bool_) else math.nan
        for name, value in told.items()
    }
    relaxed, rounded = figures["relaxed_cost"], figures["rounded_cost"]
    return figures | {"relaxation_gap": (rounded - relaxed) / relaxed if relaxed else math.nan}


def _areas(case: Case, info: Mapping[str, Any]) -> dict[str, Any]:
    areas, unit_area = len(case.areas), case.bus_area[case.unit_bus]
    available, on = info["available_mw"], info["status"] == Status.ON
    by_unit = {
        "production_mw": info["p_mw"],
        "committed_mw": available * info["commitment"],
        "on_min_mw": np.minimum(case.units.p_min_mw, available) * on,
        "on_max_mw": available * on,
    }
    return {
        "area": np.arange(areas, dtype=np.int32),
        "load_mw": np.bincount(case.bus_area, info["load_p_mw"], areas),
        "low_load_mw": info["scenario_load_mw"][0],
        "high_load_mw": info["scenario_load_mw"][1],
        **{name: np.bincount(unit_area, values, areas) for name, values in by_unit.items()},
    }


def _records(period: int, columns: Mapping[str, Any]) -> Records:
    dtype = [("period", np.int32), *((name, values.dtype) for name, values in columns.items())]
    records = np.empty(len(next(iter(columns.values()))), dtype)
    records["period"] = period
    for name, values in columns.items():
        records[name] = values
    return records
