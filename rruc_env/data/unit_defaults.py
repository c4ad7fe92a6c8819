"""Unit data that a power-flow case lacks, from the size of each unit alone.

Fuel, ramps and timing follow the paper's Pmin rule and Table IV. Prices follow a small model fitted to
FERC's PJM test system; docs/ornl100.md states it and sets it beside the data.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rruc_env.data.arrays import Floats, Texts
from rruc_env.data.series import PERIOD_MINUTES

GAS_FROM_P_MIN_MW = 25.0
COAL_FROM_P_MIN_MW = 80.0
FREE_FUELS = ("hydro", "wind", "solar")
STEAM_FUELS = ("coal", "lignite", "nuclear")
PRICE_SPREAD = 0.1
"""Each cost term of each unit lies within this share of the model's, so that no two units tie."""


class Technology(NamedTuple):
    """Pairs hold the values for the smallest and the largest size; sizes between are interpolated."""

    size_mw: tuple[float, float]
    min_run_minutes: tuple[float, float]
    start_minutes: tuple[float, float]
    max_daily_starts: tuple[float, float]
    ramp_up_percent_per_min: tuple[float, float]
    ramp_down_percent_per_min: float
    price_at_100_mw: float
    """$/MWh at full output, for a unit of 100 MW."""
    price_size_exponent: float
    no_load_share: float
    """c as a share of the hourly cost at full output."""
    start_cost_per_mw: float


GAS = Technology((50, 400), (0, 1440), (60, 240), (24, 1), (12, 2), 15, 47.0, -0.6, 0.02, 38.0)
COAL = Technology((150, 800), (240, 1440), (120, 480), (3, 1), (6, 1), 5, 46.0, -0.33, 0.04, 53.0)
HYDRO = Technology((0, 1), (0, 0), (15, 15), (96, 96), (20, 20), 20, 0.0, 0.0, 0.0, 0.0)
QUADRATIC_SHARE = 0.1
"""a·Pmax² as a share of the hourly cost at full output."""


def fuel_by_p_min(p_min_mw: ArrayLike) -> Texts:
    """The paper's rule: hydro below 25 MW, gas below 80 MW, coal from there."""
    step = np.digitize(np.asarray(p_min_mw, dtype=float), [GAS_FROM_P_MIN_MW, COAL_FROM_P_MIN_MW])
    return np.array(["hydro", "gas", "coal"])[step]


def typical_columns(
    p_min_mw: ArrayLike, p_max_mw: ArrayLike, fuel: ArrayLike | None = None
) -> dict[str, NDArray[Any]]:
    """The fuel, cost, ramp and timing columns of `Units`, by name.

    Without `fuel` the Pmin rule gives it. Wind and solar are treated as hydro, lignite and nuclear as coal,
    and any other label as gas.
    """
    labels = fuel_by_p_min(p_min_mw) if fuel is None else np.asarray(fuel, dtype=str)
    lower = np.char.lower(labels)
    free, steam = np.isin(lower, FREE_FUELS), np.isin(lower, STEAM_FUELS)
    # Condensers and dispatchable loads have no positive Pmax, but still need a ramp above zero.
    size_mw = np.maximum(np.maximum(np.abs(p_min_mw), np.abs(p_max_mw)), 1.0)
    hydro = _timing(HYDRO, size_mw) | _free_costs(len(size_mw))
    coal = _timing(COAL, size_mw) | _thermal_costs(COAL, size_mw)
    gas = _timing(GAS, size_mw) | _thermal_costs(GAS, size_mw)
    columns = {name: np.select([free, steam], [hydro[name], coal[name]], gas[name]) for name in gas}
    return {"fuel": labels} | columns


def full_load_price(technology: Technology, size_mw: Floats) -> Floats:
    """$/MWh at Pmax before the spread. Larger units are cheaper, within the sizes the fit covers."""
    relative_size = np.clip(size_mw, *technology.size_mw) / 100
    return technology.price_at_100_mw * relative_size**technology.price_size_exponent


def _timing(technology: Technology, size_mw: Floats) -> dict[str, NDArray[Any]]:
    def by_size(ends: tuple[float, float], step: float) -> Floats:
        return step * np.round(np.interp(size_mw, technology.size_mw, ends) / step)

    return {
        "ramp_up_mw_per_min": size_mw * by_size(technology.ramp_up_percent_per_min, 0.1) / 100,
        "ramp_down_mw_per_min": size_mw * technology.ramp_down_percent_per_min / 100,
        "min_run_minutes": by_size(technology.min_run_minutes, PERIOD_MINUTES),
        "start_minutes": by_size(technology.start_minutes, PERIOD_MINUTES),
        "max_daily_starts": by_size(technology.max_daily_starts, 1).astype(int),
    }


def _thermal_costs(technology: Technology, size_mw: Floats) -> dict[str, NDArray[Any]]:
    price, curvature, start = 1 + PRICE_SPREAD * (2 * _scatter(len(size_mw)) - 1)
    full_load_per_hour = price * full_load_price(technology, size_mw) * size_mw
    quadratic_share = QUADRATIC_SHARE * curvature
    return {
        "cost_a": full_load_per_hour * quadratic_share / size_mw**2,
        "cost_b": full_load_per_hour * (1 - quadratic_share - technology.no_load_share) / size_mw,
        "cost_c": full_load_per_hour * technology.no_load_share,
        # K is the mean of the start cost and the stop cost, and the source charges nothing for a stop.
        "switch_cost": start * technology.start_cost_per_mw * size_mw / 2,
    }


def _free_costs(units: int) -> dict[str, NDArray[Any]]:
    """The paper's hydro: a and b between 1e-7 and 1e-6, c = K = 0."""
    a, b, _ = 1e-7 + 9e-7 * _scatter(units)
    return {"cost_a": a, "cost_b": b, "cost_c": np.zeros(units), "switch_cost": np.zeros(units)}


def _scatter(units: int) -> Floats:
    """Three rows of evenly spread numbers in [0, 1). Multiples of an irrational never repeat."""
    return np.outer(np.sqrt([2.0, 3.0, 5.0]), np.arange(1.0, units + 1)) % 1.0
