"""The grid's part of the Pyomo model: voltages, and the flows into each branch."""

import cmath
import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pyomo.environ as pyo

from rruc_env.data.arrays import Floats
from rruc_env.data.case import Case
from rruc_env.equations.network import build_network

Term: TypeAlias = pyo.NumericValue
Relation = object
"""What a constraint's rule returns: a comparison of terms, or `Constraint.Skip`."""


def ranged(index: Iterable[object], low: Floats, high: Floats) -> pyo.Var:
    """Variables between these bounds that start in the middle, or as near 0 as they may."""
    bounds = dict(zip(index, zip(low.tolist(), high.tolist(), strict=True), strict=True))
    middle = {
        i: (lo + hi) / 2 if hi - lo < math.inf else min(max(0.0, lo), hi) for i, (lo, hi) in bounds.items()
    }
    return pyo.Var(index, bounds=bounds, initialize=middle)


def add_voltages(m: pyo.ConcreteModel, s: pyo.Block, case: Case, *, contingency: bool) -> None:
    """(1h) and (1i), or (1o) and (1p)."""
    branches = case.branches
    live = np.flatnonzero(~(branches.contingency & contingency))
    s.branches = pyo.Set(initialize=live.tolist())
    s.V = ranged(m.buses, case.buses.vm_min_pu, case.buses.vm_max_pu)
    s.theta = pyo.Var(m.buses, initialize=0.0)
    for i in np.unique(build_network(case, contingency=contingency).reference):
        s.theta[int(case.buses.id[i])].fix(0.0)
    # A global solver needs a finite range under each sine.
    limits = np.radians(np.clip([branches.angle_min_deg[live], branches.angle_max_deg[live]], -180, 180))
    s.theta_ij = ranged(s.branches, *limits)

    @s.Constraint(s.branches)
    def angle(s: pyo.Block, k: int) -> Relation:
        return s.theta_ij[k] == s.theta[int(branches.bus_fr[k])] - s.theta[int(branches.bus_to[k])]


def add_flows(s: pyo.Block, case: Case) -> None:
    """P_ij and Q_ij into each end of a π section with a tap, and (1g) or (1n)."""
    branches = case.branches
    s.ends = pyo.Set(initialize=[(k, end) for k in s.branches for end in ("fr", "to")], dimen=2)
    s_max = (branches.rate_mva / case.base_mva).tolist()
    s.P_ij = pyo.Var(s.ends, initialize=0.0, bounds=lambda s, k, end: (-s_max[k], s_max[k]))
    s.Q_ij = pyo.Var(s.ends, initialize=0.0, bounds=lambda s, k, end: (-s_max[k], s_max[k]))

    def terms(k: int, end: str) -> tuple[complex, complex, Term, Term, Term, Term]:
        """Y_ii, Y_ij, V_i, V_j, cos θ_ij and sin θ_ij, with i the bus at this end."""
        y = 1 / complex(branches.r_pu[k], branches.x_pu[k])
        y_ii = y + complex(branches.g_pu[k], branches.b_pu[k]) / 2
        ratio = cmath.rect(branches.tap[k], math.radians(branches.shift_deg[k]))
        v_fr, v_to = s.V[int(branches.bus_fr[k])], s.V[int(branches.bus_to[k])]
        cos, sin = pyo.cos(s.theta_ij[k]), pyo.sin(s.theta_ij[k])
        if end == "fr":
            return y_ii / abs(ratio) ** 2, -y / ratio.conjugate(), v_fr, v_to, cos, sin
        return y_ii, -y / ratio, v_to, v_fr, cos, -sin

    @s.Constraint(s.ends)
    def real_flow(s: pyo.Block, k: int, end: str) -> Relation:
        y_ii, y_ij, v_i, v_j, cos, sin = terms(k, end)
        return s.P_ij[k, end] == y_ii.real * v_i**2 + v_i * v_j * (y_ij.real * cos + y_ij.imag * sin)

    @s.Constraint(s.ends)
    def reactive_flow(s: pyo.Block, k: int, end: str) -> Relation:
        y_ii, y_ij, v_i, v_j, cos, sin = terms(k, end)
        return s.Q_ij[k, end] == -y_ii.imag * v_i**2 + v_i * v_j * (y_ij.real * sin - y_ij.imag * cos)

    @s.Constraint(s.ends)
    def thermal(s: pyo.Block, k: int, end: str) -> Relation:
        if math.isinf(s_max[k]):
            return pyo.Constraint.Skip
        return s.P_ij[k, end] ** 2 + s.Q_ij[k, end] ** 2 <= s_max[k] ** 2
