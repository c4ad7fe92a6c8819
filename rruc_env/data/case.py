"""A grid and its units: four tables of read-only columns, in the units that files use."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Bools, Floats, Ints, Texts
from rruc_env.data.costs import Costs
from rruc_env.data.errors import InputError


def column(dtype: type, unit: str, meaning: str, default: object = None, *, optional: bool = False) -> Any:
    """Declare a column. One without a default is required; an `optional` one even the constructor fills."""
    metadata = {"dtype": dtype, "unit": unit, "meaning": meaning, "default": default}
    return field(default=default if optional else MISSING, metadata=metadata)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length. Change one with `dataclasses.replace`."""

    def __post_init__(self) -> None:
        rows = np.shape(getattr(self, fields(self)[0].name))
        for spec in fields(self):
            values = np.array(getattr(self, spec.name), dtype=spec.metadata["dtype"])
            if values.shape not in ((), rows):
                raise InputError(f"column {spec.name} has {values.size} values for {rows[0]} rows")
            values = np.full(rows, values)
            values.flags.writeable = False
            object.__setattr__(self, spec.name, values)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()  # fills the columns that an older pickle lacks

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    @classmethod
    def from_columns(cls, columns: Mapping[str, Any] | pd.DataFrame) -> Self:
        """Build the table from typed columns, filling the absent ones with their defaults.

        Raises `InputError` if a required column is absent, or the lengths differ.
        """
        values = {spec.name: columns.get(spec.name, spec.metadata["default"]) for spec in fields(cls)}
        if missing := [name for name, value in values.items() if value is None]:
            raise InputError(f"{cls.__name__.lower()} need the column {', '.join(missing)}")
        return cls(**values)

    def to_frame(self) -> pd.DataFrame:
        """A copy of the table, with a row for each element."""
        return pd.DataFrame({spec.name: getattr(self, spec.name) for spec in fields(self)})


@dataclass(frozen=True, eq=False)
class Buses(Table):
    """The nodes of the grid, with their loads and shunts."""

    id: Ints = column(int, "", "number by which branches and units name the bus")
    area: Texts = column(str, "", "area whose margins apply in the security test", "1")
    load_p_mw: Floats = column(float, "MW", "real load when the load factor is 1", 0.0)
    load_q_mvar: Floats = column(float, "MVAr", "reactive load when the load factor is 1", 0.0)
    shunt_g_mw: Floats = column(float, "MW", "drawn by the shunt at 1 p.u.", 0.0)
    shunt_b_mvar: Floats = column(float, "MVAr", "injected by the shunt at 1 p.u.", 0.0)
    vm_min_pu: Floats = column(float, "p.u.", "lowest voltage", 0.9)
    vm_max_pu: Floats = column(float, "p.u.", "highest voltage", 1.1)
    base_kv: Floats = column(float, "kV", "nominal voltage", 138.0)
    reference: Bools = column(bool, "", "angle 0; an island without one uses its first bus", False)


@dataclass(frozen=True, eq=False)
class Branches(Table):
    """π sections behind an ideal transformer at the from end, as in MATPOWER."""

    bus_fr: Ints = column(int, "", "bus at the from end, where the tap is")
    bus_to: Ints = column(int, "", "bus at the to end")
    r_pu: Floats = column(float, "p.u.", "series resistance", 0.0)
    x_pu: Floats = column(float, "p.u.", "series reactance")
    g_pu: Floats = column(float, "p.u.", "total shunt conductance", 0.0)
    b_pu: Floats = column(float, "p.u.", "total charging susceptance", 0.0)
    tap: Floats = column(float, "", "off-nominal turns ratio", 1.0)
    shift_deg: Floats = column(float, "degrees", "phase shift; positive delays the to end", 0.0)
    rate_mva: Floats = column(float, "MVA", "limit at each end", np.inf)
    angle_min_deg: Floats = column(float, "degrees", "lowest angle of from end less to end", -np.inf)
    angle_max_deg: Floats = column(float, "degrees", "highest angle of from end less to end", np.inf)
    contingency: Bools = column(bool, "", "out of service in the peak scenario", False)


@dataclass(frozen=True, eq=False)
class Units(Table):
    """Generating units. An hour at output P costs a·P² + b·P + c, or what the unit's `cost_curve` says."""

    name: Texts = column(str, "", "unique name")
    bus: Ints = column(int, "", "bus that the unit feeds")
    fuel: Texts = column(str, "", "hydro, gas, coal, wind, solar or any other label", "other")
    p_min_mw: Floats = column(float, "MW", "lowest output when on", 0.0)
    p_max_mw: Floats = column(float, "MW", "highest output")
    q_min_mvar: Floats = column(float, "MVAr", "lowest reactive output when on", 0.0)
    q_max_mvar: Floats = column(float, "MVAr", "highest reactive output when on", 0.0)
    cost_a: Floats = column(float, "$/MW²h", "quadratic cost", 0.0)
    cost_b: Floats = column(float, "$/MWh", "linear cost", 0.0)
    cost_c: Floats = column(float, "$/h", "no-load cost", 0.0)
    switch_cost: Floats = column(float, "$", "the paper's K, paid at each start and each stop", 0.0)
    ramp_up_mw_per_min: Floats = column(float, "MW/min", "fastest rise", np.inf)
    ramp_down_mw_per_min: Floats = column(float, "MW/min", "fastest fall", np.inf)
    min_run_minutes: Floats = column(float, "min", "time on before a stop", 0.0)
    min_down_minutes: Floats = column(float, "min", "time off before a start", 0.0)
    start_minutes: Floats = column(float, "min", "warm-start time, from the order to Pmin", 0.0)
    max_daily_starts: Ints = column(int, "", "starts allowed in a market day", 96)
    must_run: Bools = column(bool, "", "never stopped: wind, solar, condensers, fixed injections", False)
    profile: Texts = column(str, "", "availability series that scales Pmax; empty for none", "")
    cost_curve: Texts = column(
        str, "MW:$/h", "points of a convex piecewise-linear cost; empty for none", "", optional=True
    )

    @cached_property
    def costs(self) -> Costs:
        """The units' cost functions."""
        return Costs(self.cost_a, self.cost_b, self.cost_c, self.cost_curve)

    def hourly_cost(self, p_mw: Floats) -> Floats:
        """$/h of each unit at these outputs."""
        return self.costs.hourly(np.asarray(p_mw))


@dataclass(frozen=True, eq=False)
class Storage(Table):
    """Batteries. Powers are measured on the grid's side, and energy inside the store."""

    name: Texts = column(str, "", "unique name")
    bus: Ints = column(int, "", "bus that the battery is connected to")
    power_mw: Floats = column(float, "MW", "highest charge and highest discharge")
    energy_mwh: Floats = column(float, "MWh", "most that can be stored")
    charge_efficiency: Floats = column(float, "", "share of the power taken that is stored", 0.92)
    discharge_efficiency: Floats = column(float, "", "share of the energy drawn that reaches the grid", 0.92)
    q_min_mvar: Floats = column(float, "MVAr", "lowest reactive output, in every mode", 0.0)
    q_max_mvar: Floats = column(float, "MVAr", "highest reactive output, in every mode", 0.0)
    wear_cost_per_mwh: Floats = column(float, "$/MWh", "paid on what is discharged", 0.0)
    initial_level: Floats = column(float, "", "share of energy_mwh stored at the start", 0.5)


NO_STORAGE = Storage.from_columns({"name": [], "bus": [], "power_mw": [], "energy_mwh": []})


@dataclass(frozen=True, eq=False)
class Case:
    """Everything about a system that does not change in an episode. All of it is in service."""

    name: str
    buses: Buses
    branches: Branches
    units: Units
    base_mva: float = 100.0
    notes: tuple[str, ...] = ()
    """What was assumed or approximated in reading the case."""
    storage: Storage = NO_STORAGE

    def with_quadratic_costs(self) -> "Case":
        """The case with a·P² + b·P + c in force for every unit, as in the paper."""
        curved = (self.units.cost_curve != "").any()
        return replace(self, units=replace(self.units, cost_curve=np.array(""))) if curved else self

    def bus_index(self, ids: Ints) -> Ints:
        """Rows of the bus table for these bus numbers, -1 for an unknown one."""
        return pd.Index(self.buses.id).get_indexer(pd.Index(ids))

    @cached_property
    def unit_bus(self) -> Ints:
        return self.bus_index(self.units.bus)

    @cached_property
    def storage_bus(self) -> Ints:
        return self.bus_index(self.storage.bus)

    @cached_property
    def branch_fr(self) -> Ints:
        return self.bus_index(self.branches.bus_fr)

    @cached_property
    def branch_to(self) -> Ints:
        return self.bus_index(self.branches.bus_to)

    @cached_property
    def areas(self) -> tuple[str, ...]:
        """Area names in order of first appearance."""
        return tuple(dict.fromkeys(self.buses.area.tolist()))

    @cached_property
    def bus_area(self) -> Ints:
        """Each bus's position in `areas`."""
        return pd.Index(self.areas).get_indexer(pd.Index(self.buses.area))
