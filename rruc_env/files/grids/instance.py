"""What the readers of commitment benchmarks share: checked JSON values, and a short series made playable."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.case import Case
from rruc_env.data.checks import MAX_ROWS
from rruc_env.data.errors import InputError, shown
from rruc_env.data.series import PERIOD_MINUTES, PERIODS_PER_DAY, Series
from rruc_env.files.grids import costs
from rruc_env.files.grids.draft import Draft
from rruc_env.files.load import resample
from rruc_env.files.load.reader import load_series, with_availability

START = pd.Timestamp("2001-01-01", tz="UTC")
"""The files give no dates. This Monday begins a block of the training split."""
REPEAT_DAYS, FEWEST_DAYS = 70, 11
"""Ten weeks hold every split; eleven days hold a week's episode and its forecast."""
MAX_STEPS = 366 * 24 * 12
MAX_CELLS = 20_000_000
"""Of the series, in the file's steps or in quarter hours."""
_DAY_MINUTES = 24 * 60
_FARMS = {"wind": "wind", "pv": "solar", "solar": "solar", "csp": "solar", "hydro": "hydro"}
_SAME_SHAPE = 1e-4


@dataclass(frozen=True)
class Entry:
    """One JSON object. Each getter raises `InputError`, naming `place` and the key, for an unusable value."""

    place: str
    values: dict[str, Any]

    def get(self, key: str, default: object = None) -> Any:
        if (value := self.values.get(key)) is None and default is None:
            raise InputError(f"{self.place} has no {key!r}: add it")
        return default if value is None else value

    def refuse(self, key: str, cure: str) -> InputError:
        return InputError(f"{self.place}: {key!r} is {shown(self.values.get(key))}; {cure}")

    def numbers(self, key: str, default: object = None, value: object = None) -> Floats:
        """A number or a list of them, as a vector. `value` is a part of the key's value to read instead."""
        try:
            found = np.array(self.get(key, default) if value is None else value, dtype=float, ndmin=1)
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError):
            found = np.empty(0)
        unlimited = isinstance(default, float) and default == np.inf
        if found.ndim > 1 or not found.size or not ((abs(found) < 1e15) | unlimited & (found > 0)).all():
            raise self.refuse(key, "write finite numbers")
        return found

    def number(self, key: str, default: object = None) -> float:
        if (found := self.numbers(key, default)).size > 1:
            raise self.refuse(key, "write one number")
        return float(found[0])

    def series(self, key: str, steps: int, default: object = None, value: object = None) -> Floats:
        if (found := self.numbers(key, default, value)).size not in (1, steps):
            raise InputError(f"{self.place}: {key!r} has {found.size} values for {steps} time steps")
        return np.broadcast_to(found, steps)

    def items(self, key: str) -> list["Entry"]:
        """A list of objects."""
        parts = self.get(key)
        if not isinstance(parts, list) or not parts or not all(isinstance(part, dict) for part in parts):
            raise self.refuse(key, "write a list of objects")
        return [Entry(f"{self.place}, {key}", part) for part in parts]

    def part(self, key: str) -> "Entry":
        if not isinstance(values := self.get(key, {}), dict):
            raise self.refuse(key, "write an object, in braces")
        return Entry(f"{self.place}, {key}", values)

    def section(self, key: str, table: str, steps: int = 0) -> dict[str, "Entry"]:
        """Objects by name, within the size limit of one of our tables; each may hold series of `steps`."""
        section = self.part(key)
        if (count := len(section.values)) > MAX_ROWS[table]:
            raise InputError(f"{section.place} has {count:,} entries: the limit is {MAX_ROWS[table]:,}")
        _refuse_cells(count * steps, section.place)
        return {name: section.part(name) for name in section.values}

    def steps(self, key: str, count: float) -> int:
        if not 1 <= count <= MAX_STEPS or count % 1:
            raise self.refuse(key, f"give 1 to {MAX_STEPS:,} whole time steps")
        return int(count)


def _refuse_cells(cells: int, place: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{place}: the series need {cells:,} values, and the limit is {MAX_CELLS:,}")


def farm(name: str, p_max_mw: Floats, price: float) -> dict[str, object]:
    """The row of a curtailable unit that follows a series. Only its name can tell its fuel."""
    fuel = next((fuel for word, fuel in _FARMS.items() if word in name.casefold()), "renewable")
    rules = {"must_run": True, "min_run_minutes": 0.0, "switch_cost": 0.0, "fit": costs.Fit(0.0, price, 0.0)}
    rules |= {"ramp_up_mw_per_min": np.inf, "ramp_down_mw_per_min": np.inf}
    return {"name": name, "fuel": fuel, "profile": name, "p_min_mw": 0.0, "p_max_mw": p_max_mw.max()} | rules


@dataclass(frozen=True)
class Instance:
    """A benchmark's grid and units, with its series in the file's own time steps."""

    draft: Draft
    minutes: int
    load_mw: pd.DataFrame
    """Steps × bus numbers."""
    p_max_mw: dict[str, Floats]
    """By the name of each unit whose Pmax varies."""

    def finish(self) -> "Instance":
        """Fill in what a model of real power alone does not state, and note it."""
        draft, units = self.draft, self.draft.units
        peak = self.load_mw.iloc[int(self.load_mw.sum(axis=1).argmax())]
        draft.buses = draft.buses.assign(load_p_mw=peak[draft.buses["id"]].to_numpy(), load_q_mvar=0.0)
        draft.buses = draft.buses.assign(base_kv=345.0, vm_min_pu=0.9, vm_max_pu=1.1)
        if len(units):
            units["q_min_mvar"], units["q_max_mvar"] = -units["p_max_mw"].abs(), units["p_max_mw"].abs()
            units["start_minutes"], units["max_daily_starts"] = PERIOD_MINUTES, PERIODS_PER_DAY
            draft.set_costs(units.pop("fit").to_dict())
        draft.notes += [
            "not modelled: the state before the first step, and limits on output just after a start or "
            "before a stop; a start takes the time to ramp to Pmin, and 15 minutes at least",
            "K is the mean of the stop cost and of the middle one of a unit's start costs",
            f"the {len(self.load_mw) * self.minutes / 60:g} hours of series begin on {START:%Y-%m-%d} and "
            "then repeat, so every split holds the same days",
        ]
        if len(draft.buses) == 1:
            draft.notes.append(
                "on one bus the paper's low scenario has no load, so Paper-v0 and Operations-v0 are secure "
                "only with Security(max_lost_share=0.25) or the like, which Operations-v1 has"
            )
        return self

    def series(self, case: Case) -> Series:
        """The load and availability of `case`, which was read from the same file."""
        load = self.load_mw[case.buses.id]
        groups = _same_shapes(load.to_numpy())
        profiles = [name for name in dict.fromkeys(case.units.profile.tolist()) if name in self.p_max_mw]
        steps = self._repeated(len(groups) + len(profiles))
        times = pd.date_range(START, periods=len(steps), freq=f"{self.minutes}min")

        def quarter_hours(columns: dict[str, Floats], most: float = np.inf) -> pd.DataFrame:
            frame = pd.DataFrame({name: values[steps] for name, values in columns.items()}, times)
            return resample.to_quarter_hours(frame, self.minutes, most)

        mw = quarter_hours({f"bus {load.columns[g[0]]}": load.to_numpy()[:, g].sum(axis=1) for g in groups})
        series = load_series(case.name, case, mw, groups)
        shares = {name: self.p_max_mw[name] / (self.p_max_mw[name].max() or 1.0) for name in profiles}
        return with_availability(series, case, quarter_hours(shares, 1.0)) if shares else series

    def _repeated(self, columns: int) -> Ints:
        """The file's steps, then its whole days over again; a file of under a day runs back and forth."""
        count, daily = len(self.load_mw), _DAY_MINUTES // self.minutes
        cells_a_day = columns * max(daily, PERIODS_PER_DAY)
        days = int(np.clip(MAX_CELLS // cells_a_day, FEWEST_DAYS, REPEAT_DAYS))
        step = np.arange(max(days * daily, count + FEWEST_DAYS * daily))
        _refuse_cells(len(step) * cells_a_day // daily, self.draft.name)
        if count < daily:
            return np.minimum(step % (2 * count), -(step + 1) % (2 * count))
        return np.where(step < count, step, step % (count - count % daily))


def _same_shapes(load_mw: Floats) -> list[Ints]:
    """Groups of buses whose loads rise and fall together, up to the file's rounding: a channel each."""
    largest = load_mw[np.abs(load_mw).argmax(axis=0), np.arange(load_mw.shape[1])]
    left = np.flatnonzero(largest)[np.argsort(-np.abs(largest[largest != 0]), kind="stable")]
    groups = []
    while left.size:
        shape = load_mw[:, left[:1]] / largest[left[0]]
        gap = np.abs(load_mw[:, left] - shape * largest[left]).max(axis=0)
        same = (gap <= _SAME_SHAPE * (1 + np.abs(largest[left]))) & (largest[left] * largest[left[0]] > 0)
        # A bus with no load at the system's peak has no share in the case, so it needs its own channel.
        if not load_mw[load_mw.sum(axis=1).argmax(), left[0]]:
            same = left == left[0]
        groups.append(left[same])
        left = left[~same]
    return groups or [np.array([0])]
