"""What both export formats need beside the case: slack units, set points, and shunts at buses."""

import numpy as np
from scipy import sparse

from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.case import Case
from rruc_env.files.grids import topology

LOSS_SHARE = 0.02
"""Of the load. What the set points leave out of the losses falls on the slack unit alone."""


def set_points(case: Case) -> tuple[Floats, Floats]:
    """Each unit's MW and each bus's voltage, for a power flow. Voltages are in the middle of their limits.

    The outputs serve the load with the smallest angles across branches, in a DC model. Sharing the load
    evenly sends more across weak ties than any AC power flow can carry, as on IEEE's 300-bus case.
    """
    import clarabel

    units, buses, base = case.units, case.buses, case.base_mva
    n, g, m = len(buses), len(units), len(case.branches)
    load = (buses.load_p_mw + LOSS_SHARE * buses.load_p_mw.clip(min=0) + buses.shunt_g_mw) / base
    low, high = units.p_min_mw / base, units.p_max_mw / base
    ends = np.r_[case.branch_fr, case.branch_to], np.tile(np.arange(m), 2)
    incidence = sparse.csc_array((np.repeat([-1.0, 1.0], m), ends), (n, m))
    feeds = sparse.csc_array((np.ones(g), (case.unit_bus, np.arange(g))), (n, g))
    box = sparse.eye_array(g, g + m + n)
    # The variables are outputs, flows, and a dear slack that lets an island with too few units balance.
    rows = sparse.vstack([sparse.hstack([feeds, incidence, sparse.eye_array(n)]), box, -box])
    weights = np.r_[0.01 / np.maximum(high - low, 0.01), np.hypot(case.branches.r_pu, case.branches.x_pu)]
    hessian = sparse.diags_array(np.r_[weights, np.full(n, 1e3)])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(2 * g)]
    problem = hessian.tocsc(), np.zeros(g + m + n), sparse.csc_array(rows), np.r_[load, high, -low], cones
    p_mw = base * np.nan_to_num(clarabel.DefaultSolver(*problem, settings).solve().x[:g])
    return p_mw.round(6).clip(units.p_min_mw, units.p_max_mw), (buses.vm_min_pu + buses.vm_max_pu) / 2


def slack_units(case: Case) -> Bools:
    """In each island, the largest unit at its reference bus, or failing that its largest."""
    order = np.lexsort((-case.units.p_max_mw, ~case.buses.reference[case.unit_bus]))
    first = np.unique(topology.islands(case)[case.unit_bus][order], return_index=True)[1]
    return np.isin(np.arange(len(order)), order[first])


def at_buses(case: Case, shunt_pu: Floats) -> Floats:
    """Branch shunts as MW or MVAr at their buses; the from end's half lies behind the tap."""
    half, count = case.base_mva * shunt_pu / 2, len(case.buses)
    fr, to = (
        np.bincount(case.branch_fr, half / case.branches.tap**2, count),
        np.bincount(case.branch_to, half, count),
    )
    return (fr + to).astype(float)
