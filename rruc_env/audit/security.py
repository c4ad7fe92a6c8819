"""The security verdicts, by their witnesses.

A witness is a set of voltages. It must keep every limit, and at each bus the committed units and the
batteries must be able to give what the load and the power flow then need. What they cannot is the shortfall.
"""

from typing import NamedTuple

import numpy as np

from rruc_env.audit.findings import ON, STARTING, Findings, near, require_columns, within
from rruc_env.audit.physics import balance_tolerance, check_limits, power_flow_of
from rruc_env.audit.storage import stored_before
from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.case import Case
from rruc_env.runs.folder import Run
from rruc_env.runs.witnesses import OUTAGE, OutageWitnesses, Voltages

_ROUNDING_MW = 1e-6


class _Demand(NamedTuple):
    """One scenario of one period, and what stands by to serve it."""

    committed: Bools
    load_p_mw: Floats
    load_q_mvar: Floats
    available_mw: Floats
    stored_mwh: Floats


def has_witnesses(run: Run) -> bool:
    return run.about["format_version"] > 1 or "high_vm_pu" in (run.buses.dtype.names or ())


def unconfirmed(run: Run) -> list[int]:
    """The periods that a run calls secure without a witness, as every run of version 1 does."""
    return [] if has_witnesses(run) else run.periods.index[run.periods["secure"] != 0].tolist()


def check_security(run: Run, findings: Findings) -> None:
    if not has_witnesses(run):
        return
    judge = _Judge(run, findings)
    grids = {"low": np.ones(len(run.case.branches), bool), "high": ~run.case.branches.contingency}
    shown = np.sum([judge.scenario(name, in_service) for name, in_service in grids.items()], axis=0)
    claimed = run.periods[["security_shortfall_mw", "security_shortfall_mvar"]].to_numpy(float)
    if run.security.n_minus_1:
        by_outage = run.periods[["outage_shortfall_mw", "outage_shortfall_mvar"]].to_numpy(float)
        shown, worst, names = shown + by_outage.clip(min=0), *judge.outages()
        total, detail = (
            by_outage.sum(axis=1),
            "stored as {:.3f}, but the loss of {} leaves {:.3f} MW and MVAr",
        )
        holds = (worst <= total + _ROUNDING_MW) & (by_outage >= 0).all(axis=1)
        findings.require_column(holds, "outage_shortfall_mw", "security", detail, total, names, worst)
    for unit, stored, due in zip(("mw", "mvar"), claimed.T, shown.T, strict=True):
        holds, detail = (
            stored >= due - _ROUNDING_MW,
            "stored as {:.3f}, but its witnesses fall short by {:.3f}",
        )
        findings.require_column(holds, f"security_shortfall_{unit}", "security", detail, stored, due)


class _Judge:
    def __init__(self, run: Run, findings: Findings) -> None:
        self._run, self._case, self._findings = run, run.case, findings
        self._power_flow = power_flow_of(run.case)
        self._committed, self._stored = np.isin(run.units["status"], (STARTING, ON)), stored_before(run)

    def scenario(self, name: str, in_service: Bools) -> Floats:
        """The shortfall of each period's stored witness, in MW and in MVAr."""
        run, shortfalls = self._run, []
        require_columns(run, "buses", (f"{name}_vm_pu", f"{name}_va_deg"))
        for row, buses in enumerate(run.buses):
            demand, voltages = (
                self._demand(name, row),
                Voltages(buses[f"{name}_vm_pu"], buses[f"{name}_va_deg"]),
            )
            stored, due = (
                run.areas[row][f"{name}_load_mw"],
                np.bincount(run.case.bus_area, demand.load_p_mw).astype(float),
            )
            detail = f"the {name} scenario has {{:.3f}} MW, but its witness serves {{:.3f}}"
            self._findings.require(near(stored, due), row, "area", "security", detail, stored, due)
            shortfalls.append(self._shortfall(row, demand, voltages, in_service, f"the {name} scenario"))
        return np.array(shortfalls)

    def outages(self) -> tuple[Floats, list[str]]:
        """Each period's worst shortfall after one loss, MW and MVAr together, and what is lost."""
        finder, branches = OutageWitnesses(self._run), _meshed_branches(self._case)
        worst: list[tuple[float, str]] = []
        previous = b""
        for row in range(len(self._committed)):
            demand = self._demand(OUTAGE, row)
            inputs = b"".join(part.tobytes() for part in demand)
            if inputs == previous:
                worst.append(worst[-1])
                continue
            found = finder.find(*demand) if all(np.isfinite(part).all() for part in demand) else {}
            units = [("unit", unit) for unit in np.flatnonzero(demand.committed).tolist()]
            losses = [self._after_loss(row, demand, lost, found.get(lost)) for lost in units + branches]
            worst.append(max(losses, key=lambda loss: np.nan_to_num(loss[0], nan=np.inf), default=(0.0, "")))
            previous = inputs
        return np.array([shortfall for shortfall, _ in worst]), [name for _, name in worst]

    def _after_loss(
        self, row: int, demand: _Demand, lost: tuple[str, int], voltages: Voltages | None
    ) -> tuple[float, str]:
        kind, index = lost
        remains = {"unit": demand.committed.copy(), "branch": np.ones(len(self._case.branches), bool)}
        remains[kind][index], name = False, self._findings.names[kind][index]
        demand = demand._replace(committed=remains["unit"])
        return float(self._shortfall(row, demand, voltages, remains["branch"], f"without {name}").sum()), name

    def _demand(self, name: str, row: int) -> _Demand:
        run, units = self._run, self._case.units
        require_columns(run, "buses", loads := (f"{name}_load_p_mw", f"{name}_load_q_mvar"))
        require_columns(run, "units", [f"{name}_available_mw"])
        available, least = (
            np.array(run.units[row][f"{name}_available_mw"]),
            units.p_max_mw * (units.profile == ""),
        )
        holds = within(available, np.minimum(least, units.p_max_mw), np.maximum(least, units.p_max_mw))
        detail = f"{{:.3f}} MW is available of {{:g}} in the {name} scenario"
        self._findings.require(holds, row, "unit", "availability", detail, available, units.p_max_mw)
        p_mw, q_mvar = (np.array(run.buses[row][column]) for column in loads)
        return _Demand(self._committed[row], p_mw, q_mvar, available, self._stored[row])

    def _shortfall(
        self, row: int, demand: _Demand, voltages: Voltages | None, in_service: Bools, label: str
    ) -> Floats:
        load = np.array([demand.load_p_mw, demand.load_q_mvar])
        if voltages is None or not voltages.vm_pu.any():  # with no power flow, nothing is served
            return abs(load).sum(axis=1)
        drawn, flows = self._power_flow.at(*voltages, in_service)
        check_limits(self._case, row, (*voltages, flows), self._findings, in_service, f"security, {label}, ")
        needed, (low, high) = load + np.array([drawn.real, drawn.imag]), _ranges(self._case, demand)
        missing = np.maximum(low - needed, needed - high) - balance_tolerance(self._case)
        return missing.clip(min=0).sum(axis=1)


def _ranges(case: Case, demand: _Demand) -> Floats:
    """(least, most) × (MW, MVAr) × buses. A battery counts with what it can keep up for an hour."""
    units, storage, stored, buses = case.units, case.storage, demand.stored_mwh, len(case.buses)
    p_min = np.minimum(units.p_min_mw, demand.available_mw)
    of_units = np.array([p_min, units.q_min_mvar, demand.available_mw, units.q_max_mvar])
    charge = ((storage.energy_mwh - stored) / storage.charge_efficiency).clip(0, storage.power_mw)
    discharge = (stored * storage.discharge_efficiency).clip(0, storage.power_mw)
    of_batteries = -charge, storage.q_min_mvar, discharge, storage.q_max_mvar
    limits = np.hstack([np.where(demand.committed, of_units, 0.0), of_batteries])
    bus = np.r_[case.unit_bus, case.storage_bus].astype(int)
    return np.reshape([np.bincount(bus, limit, buses) for limit in limits], (2, 2, buses))


def _meshed_branches(case: Case) -> list[tuple[str, int]]:
    """Those whose loss does not split the grid."""
    import networkx as nx

    ends = [frozenset(pair) for pair in zip(case.branch_fr.tolist(), case.branch_to.tolist(), strict=True)]
    bridges = {frozenset(pair) for pair in nx.bridges(nx.MultiGraph(map(tuple, ends)))}
    return [("branch", row) for row, pair in enumerate(ends) if pair not in bridges]
