"""Grow a grid as the paper does: perturbed copies on a square lattice, joined by tie lines."""

import os
import sys
from dataclasses import fields, replace
from importlib.resources import files
from numbers import Integral
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats, Ints, Texts
from rruc_env.data.case import Branches, Case, Table
from rruc_env.data.costs import repriced_curves
from rruc_env.data.errors import InputError

TILE_BUSES = 100
PERTURBATION = 0.01
MEMORY_MB_PER_BUS = 0.15
"""What the environment and an RRUC agent are assumed to need together."""
CGROUP_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
NEXT_COPY = {"vertical": (1, 0), "horizontal": (0, 1)}

AnyTable = TypeVar("AnyTable", bound=Table)
Places = dict[tuple[int, int], int]
"""The copy at each (row, column) of the lattice."""


def tile(case: Case, buses: int, seed: int = 0) -> Case:
    """Copies of a 100-bus `case`, `buses` in all. The first copy is the case itself.

    In copy k, counted from 0, bus 69 is numbered 1000·k + 69, and from the second copy on the names of areas,
    units and batteries end in "-k". Each bus's load and each unit's costs are scaled by a factor within ±1%.
    With one seed, a smaller grid is part of every larger one. Raises `InputError` for another case, or a size
    that is no multiple of 100 or does not fit in memory.
    """
    copies = _count_copies(buses)
    if buses == len(case.buses) == TILE_BUSES:
        return case
    ties = _tie_lines(case)
    place_rng, load_rng, cost_rng = np.random.default_rng(seed).spawn(3)
    stride = 10 ** len(str(np.abs(case.buses.id).max()))

    def numbered(ids: Ints) -> Ints:
        return (stride * np.arange(copies)[:, None] + ids).ravel()

    bus, unit = _repeat(case.buses, copies), _repeat(case.units, copies)
    load, cost = _factors(load_rng, copies, len(case.buses)), _factors(cost_rng, copies, len(case.units))
    inner = replace(
        _repeat(case.branches, copies),
        bus_fr=numbered(case.branches.bus_fr),
        bus_to=numbered(case.branches.bus_to),
    )
    joints = _joints(ties, _place(copies, place_rng), stride, case.base_mva)
    return replace(
        case,
        name=f"{case.name}x{copies}",
        buses=replace(
            bus,
            id=numbered(case.buses.id),
            area=_suffixed(case.buses.area, copies),
            load_p_mw=bus.load_p_mw * load,
            load_q_mvar=bus.load_q_mvar * load,
            reference=bus.reference & (np.arange(len(bus)) < TILE_BUSES),
        ),
        branches=Branches.from_columns(pd.concat([inner.to_frame(), joints.to_frame()])),
        units=replace(
            unit,
            name=_suffixed(case.units.name, copies),
            bus=numbered(case.units.bus),
            **{name: getattr(unit, name) * cost for name in ("cost_a", "cost_b", "cost_c", "switch_cost")},
            cost_curve=np.array(repriced_curves(unit.cost_curve, cost)),
        ),
        storage=replace(
            _repeat(case.storage, copies),
            name=_suffixed(case.storage.name, copies),
            bus=numbered(case.storage.bus),
        ),
    )


def memory_limit_mb() -> float:
    """The smaller of the machine's memory and the container's; infinite where the system tells neither."""
    limits = [np.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in map(Path, CGROUP_MEMORY_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits) / 1e6


def _address_space_mb() -> float:
    """What `ulimit -v` and `ulimit -d` leave to this process."""
    if sys.platform == "win32":
        return np.inf
    import resource

    usage = Path("/proc/self/statm")
    pages = usage.read_text().split() if usage.exists() else ["0"] * 6
    left = [
        limit - int(used) * resource.getpagesize()
        for kind, used in ((resource.RLIMIT_AS, pages[0]), (resource.RLIMIT_DATA, pages[5]))
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]
    return max(min(left, default=np.inf), 0) / 1e6


def _count_copies(buses: int) -> int:
    if not isinstance(buses, Integral) or buses < TILE_BUSES or buses % TILE_BUSES:
        raise InputError(f"buses={buses!r} is not a whole number of hundreds: use 100, 200, 300 and so on")
    limit_mb = min(memory_limit_mb(), _address_space_mb())
    if buses > limit_mb / MEMORY_MB_PER_BUS:
        most = int(limit_mb / MEMORY_MB_PER_BUS) // TILE_BUSES * TILE_BUSES
        raise InputError(
            f"buses={buses} cannot fit in the {limit_mb / 1000:.1f} GB of memory at hand, at about "
            f"{MEMORY_MB_PER_BUS} MB a bus: use at most {most}"
        )
    return int(buses) // TILE_BUSES


def _tie_lines(case: Case) -> pd.DataFrame:
    with (files("rruc_cases") / "ornl100" / "tie_lines.csv").open() as file:
        ties = pd.read_csv(file)
    cure = "buses= grows ornl100 or an edited copy of it; leave it out for any other case"
    if (missing := np.setdiff1d(ties[["bus_fr", "bus_to"]], case.buses.id)).size:
        raise InputError(f"{case.name} lacks the tie buses {', '.join(map(str, missing))}: {cure}")
    if len(case.buses) != TILE_BUSES:
        raise InputError(f"{case.name} has {len(case.buses)} buses, not {TILE_BUSES}: {cure}")
    return ties


def _place(copies: int, rng: np.random.Generator) -> Places:
    """Put each new copy on a random free side of the copies so far."""
    places: Places = {}
    sides = [(0, 0)]
    while len(places) < copies:
        row, column = sides.pop(rng.integers(len(sides)))
        if (row, column) not in places:
            places[row, column] = len(places)
            sides += [(row + 1, column), (row - 1, column), (row, column + 1), (row, column - 1)]
    return places


def _joints(ties: pd.DataFrame, places: Places, stride: int, base_mva: float) -> Branches:
    """The tie lines of every pair of neighbours. Each runs from the next copy to this one."""
    pairs = pd.DataFrame(
        [
            (direction, copy, places[row + down, column + right])
            for (row, column), copy in places.items()
            for direction, (down, right) in NEXT_COPY.items()
            if (row + down, column + right) in places
        ],
        columns=["direction", "this", "next"],
    )
    lines = pairs.merge(ties, on="direction")
    lines["bus_fr"] += stride * lines["next"]
    lines["bus_to"] += stride * lines["this"]
    # The table is per unit on 100 MVA.
    lines[["r_pu", "x_pu"]] *= base_mva / 100
    lines["b_pu"] /= base_mva / 100
    return Branches.from_columns(lines)


def _repeat(table: AnyTable, copies: int) -> AnyTable:
    return type(table)(**{spec.name: np.tile(getattr(table, spec.name), copies) for spec in fields(table)})


def _suffixed(names: Texts, copies: int) -> Texts:
    suffixes = np.array(["", *(f"-{copy}" for copy in range(1, copies))])
    return np.char.add(names, suffixes[:, None]).ravel()


def _factors(rng: np.random.Generator, copies: int, rows: int) -> Floats:
    return np.append(np.ones(rows), rng.uniform(1 - PERTURBATION, 1 + PERTURBATION, (copies - 1) * rows))
