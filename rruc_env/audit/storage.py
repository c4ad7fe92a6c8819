"""The batteries' rules: limits, modes, and the energy in store."""

import numpy as np

from rruc_env.audit.findings import HOURS, TOLERANCE_MW, Findings, near, within
from rruc_env.data.arrays import Floats
from rruc_env.runs.folder import Run

_NOTHING_MWH = 1e-3
"""A battery this near empty or full may not be committed to move further."""
_EMERGENCY = 0.25
"""Of the price of shedding or of surplus: a bus's price beyond this shows that one of them is near."""


def stored_before(run: Run) -> Floats:
    """MWh, periods × batteries."""
    if run.storage is None:
        return np.zeros((len(run.periods), 0))
    return np.vstack([run.start.stored_mwh, run.storage["storage_mwh"][:-1]])


def _drawn_mwh(run: Run, p_mw: Floats) -> Floats:
    storage = run.case.storage
    return HOURS * (
        p_mw.clip(min=0) / storage.discharge_efficiency + p_mw.clip(max=0) * storage.charge_efficiency
    )


def storage_cost(run: Run) -> Floats:
    """$ in each period."""
    if run.storage is None:
        return np.zeros(len(run.periods))
    p_mw = run.storage["storage_p_mw"]
    wear = HOURS * p_mw.clip(min=0) @ run.case.storage.wear_cost_per_mwh
    return run.prices.stored_per_mwh * _drawn_mwh(run, p_mw).sum(axis=1) + wear


def check_storage(run: Run, findings: Findings) -> None:
    if run.storage is None:
        return
    storage, records, prices = run.case.storage, run.storage, run.prices
    p, q, mode = records["storage_p_mw"], records["storage_q_mvar"], records["storage_mode"]
    before, after = stored_before(run), records["storage_mwh"]
    left, power, full = before - _drawn_mwh(run, p), storage.power_mw, storage.energy_mwh
    charge, discharge = records["charge_request"] != 0, records["discharge_request"] != 0
    granted = 1 * (discharge & ~charge & (before > _NOTHING_MWH))
    granted -= charge & ~discharge & (full - before > _NOTHING_MWH)
    lmp, q_limits = run.buses["lmp"][:, run.case.storage_bus], (storage.q_min_mvar, storage.q_max_mvar)
    may_give = (mode == 1) | (lmp >= _EMERGENCY * prices.shed_per_mwh)
    may_take = (mode == -1) | (lmp <= -_EMERGENCY * prices.surplus_per_mwh)
    in_mode = ((p <= TOLERANCE_MW) | may_give) & ((p >= -TOLERANCE_MW) | may_take)
    in_store = within(before, 0, full) & within(after, 0, full)
    checks = (
        (within(p, -power, power), "output limit", "{:.3f} MW on a rating of {:g}", p, power),
        (within(q, *q_limits), "reactive limit", "{:.3f} MVAr, not {:g} to {:g}", q, *q_limits),
        (near(after, left, 1e-4), "energy", "{:.4f} MWh is stored, where {:.4f} is left", after, left),
        (in_store, "energy limit", "{:.3f} MWh, then {:.3f}, in a store of {:g}", before, after, full),
        (mode == granted, "request", "its mode is {}, where the request gives {}", mode, granted),
        (in_mode, "mode", "{:.3f} MW in mode {}, at an ordinary price of {:,.2f} $/MWh", p, mode, lmp),
    )
    for holds, rule, detail, *values in checks:
        for row in np.flatnonzero(~holds.all(axis=1)).tolist():
            shown = (np.broadcast_to(value, holds.shape)[row] for value in values)
            findings.require(holds[row], row, "battery", rule, detail, *shown)
    totals = {"charge_mw": -p.clip(max=0), "discharge_mw": p.clip(min=0), "stored_mwh": after}
    for column, parts in totals.items():
        stored, due = run.periods[column].to_numpy(float), parts.sum(axis=1)
        findings.require_column(
            near(stored, due), column, "total", "stored as {:,.3f}, but is {:,.3f}", stored, due
        )
