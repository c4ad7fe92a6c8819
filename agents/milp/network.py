"""The DC network: shift factors, and losses from the flows' squares."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.case import Case
from rruc_env.equations.network import build_network

_REAL_SHARE = 0.97
"""Of a branch's MVA rating, what real power may use."""


class DCNetwork:
    """Injections are blocks × buses, in MW. An island's loads take up its imbalance: the losses."""

    def __init__(self, case: Case) -> None:
        branches, buses, count = case.branches, len(case.buses), len(case.branches)
        references, island = np.unique(build_network(case).reference, return_inverse=True)
        self.islands = 1.0 * (island == np.arange(len(references))[:, None])
        """Islands × buses."""
        weights = self.islands * (abs(case.buses.load_p_mw) + 1e-6)
        self._takers = weights / weights.sum(axis=1, keepdims=True)
        ends = np.tile(np.arange(count), 2), np.r_[case.branch_fr, case.branch_to]
        self._incidence = sp.csr_array((np.repeat([1.0, -1.0], count), ends), (count, buses))
        susceptance = 1 / (np.where(branches.x_pu, branches.x_pu, branches.r_pu) * branches.tap)
        self._by_angle = sp.csr_array(sp.diags_array(susceptance) @ self._incidence)
        grounded = sp.diags_array(1.0 * np.isin(np.arange(buses), references))
        self._factors = splu(sp.csc_array(self._incidence.T @ self._by_angle + grounded))
        self._shifted_mw = -susceptance * np.radians(branches.shift_deg) * case.base_mva
        self._resistance = np.maximum(branches.r_pu, 0) / case.base_mva
        self._branch_island = self.islands[:, case.branch_fr]
        self.shunt_mw, self.limit_mw = case.buses.shunt_g_mw, _REAL_SHARE * branches.rate_mva

    def flows(self, injections: Floats) -> Floats:
        """Blocks × branches, in MW."""
        balanced = (
            injections - injections @ self.islands.T @ self._takers - self._shifted_mw @ self._incidence
        )
        return (self._by_angle @ self._factors.solve(balanced.T)).T + self._shifted_mw

    def _sensitivity(self, weights: Floats) -> Floats:
        """Of each row's weighted sum of flows to each bus's injection."""
        factors = self._factors.solve(self._by_angle.T @ weights.T).T
        return factors - factors @ self._takers.T @ self.islands

    def shift_factors(self, branches: Ints) -> Floats:
        """These branches × buses."""
        return self._sensitivity(1.0 * (branches[:, None] == np.arange(len(self.limit_mw))))

    def losses(self, injections: Floats) -> tuple[Floats, Floats]:
        """Their tangent here: MW lost for each MW injected at a bus, and each island's constant."""
        flows = self.flows(injections)
        marginal = self._sensitivity(2 * self._resistance * flows).clip(-0.3, 0.3)
        lost = (self._resistance * flows**2) @ self._branch_island.T
        return marginal, lost - (marginal * injections) @ self.islands.T
