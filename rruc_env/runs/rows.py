"""What is stored of one period: a row of scalars, and one for each unit, bus, branch, area and battery."""

import math
from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rruc_env.data.case import Case
from rruc_env.env.info import Info
from rruc_env.market.fleet import Status
from rruc_env.market.storage import mode_bits

OPERATING_PARTS = ("energy_cost", "no_load_cost", "switch_cost", "storage_cost")
VIOLATION_PARTS = ("imbalance_cost", "reactive_cost", "security_cost")
COST_PARTS = (*OPERATING_PARTS, *VIOLATION_PARTS)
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
WHERE_APPLICABLE = (
    *("charge_mw", "discharge_mw", "stored_mwh"),
    *("outage_shortfall_mw", "outage_shortfall_mvar", "worst_outage"),
)
"""Blank without batteries, or without N-1."""
SCALARS = (
    *("period", "time", *FROM_INFO, "overridden", "load_mw", "committed_mw", "worst_line_loading"),
    *("decision_seconds", "step_seconds", *FROM_AGENT, "relaxation_gap", "agent_fallbacks"),
    *WHERE_APPLICABLE,
)
UNIT_INFO = ("commitment", "status", "p_mw", "q_mvar", "available_mw", "winding_down")
BUS_INFO = ("load_p_mw", "load_q_mvar", "slack_p_mw", "slack_q_mvar", "vm_pu", "va_deg", "lmp")
BRANCH_INFO = ("flow_p_mw", "flow_mva")
STORAGE_INFO = ("storage_mode", "storage_p_mw", "storage_q_mvar", "storage_mwh")
TABLES = ("units", "buses", "branches", "areas")
"""Those of every run. One with batteries also has "storage"."""

Records = NDArray[np.void]
Columns = dict[str, np.ndarray]
Scalars = dict[str, float | str]


def tables_of(case: Case) -> tuple[str, ...]:
    return (*TABLES, "storage") if len(case.storage) else TABLES


def element_rows(
    case: Case, period: int, info: Info, y: object, more: Mapping[str, Columns] | None = None
) -> dict[str, Records]:
    """By table. `y` is the agent's relaxed commitment, if it has one; `more` adds columns to tables."""
    arrays, count = cast(Columns, info), len(case.units)
    fits = isinstance(y, np.ndarray) and y.shape == (count,) and y.dtype.kind == "f"
    tables: dict[str, Columns] = {
        "units": {
            "unit": np.arange(count, dtype=np.int32),
            "request": (info["commitment"] & ~info["winding_down"]) ^ info["overridden"][:count],
            **{name: arrays[name] for name in UNIT_INFO},
            "y": np.asarray(y, float) if fits else np.full(count, np.nan),
        },
        "buses": {"bus": case.buses.id, **{name: arrays[name] for name in BUS_INFO}},
        "branches": {
            "branch": np.arange(len(case.branches), dtype=np.int32),
            **{name: arrays[name] for name in BRANCH_INFO},
        },
        "areas": _areas(case, info),
    }
    if len(case.storage):
        bits = mode_bits(info["storage_mode"]) ^ info["overridden"][count:]
        tables["storage"] = {
            "battery": np.arange(len(case.storage), dtype=np.int32),
            **dict(zip(("charge_request", "discharge_request"), bits.reshape(2, -1), strict=True)),
            **{name: arrays[name] for name in STORAGE_INFO},
        }
    return {name: _records(period, table | (more or {}).get(name, {})) for name, table in tables.items()}


def scalar_row(case: Case, period: int, time: pd.Timestamp, info: Info) -> Scalars:
    told = cast(Scalars, info)
    row: Scalars = {
        "period": period,
        "time": time.isoformat(),
        **{name: told[name] for name in FROM_INFO},
        "overridden": int(info["overridden"].sum()),
        "load_mw": float(info["load_p_mw"].sum()),
        "committed_mw": float(info["available_mw"] @ info["commitment"]),
        "worst_line_loading": float((info["flow_mva"] / case.branches.rate_mva).max(initial=0.0)),
        **{name: told.get(name, math.nan) for name in WHERE_APPLICABLE},
    }
    if len(case.storage):
        row["charge_mw"] = float(np.maximum(-info["storage_p_mw"], 0.0).sum())
        row["discharge_mw"] = float(np.maximum(info["storage_p_mw"], 0.0).sum())
        row["stored_mwh"] = float(info["storage_mwh"].sum())
    return row


def agent_figures(agent: object) -> dict[str, float]:
    """What an agent such as RRUC tells of its last decision; NaN where it tells nothing."""
    told = {name: getattr(agent, name, None) for name in FROM_AGENT}
    figures = {
        name: float(value) if isinstance(value, int | float | np.number | np.bool_) else math.nan
        for name, value in told.items()
    }
    relaxed, rounded = figures["relaxed_cost"], figures["rounded_cost"]
    return figures | {"relaxation_gap": (rounded - relaxed) / relaxed if relaxed else math.nan}


def _areas(case: Case, info: Info) -> Columns:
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


def _records(period: int, columns: Columns) -> Records:
    dtype = [("period", np.int32), *((name, values.dtype) for name, values in columns.items())]
    records = np.empty(len(next(iter(columns.values()))), dtype)
    records["period"] = period
    for name, values in columns.items():
        records[name] = values
    return records
