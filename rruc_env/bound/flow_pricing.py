"""Quotes from the market's own AC solver, which is a hundred times quicker than the conic one.

Its optimum is only local, so the proof does not trust it either. The limits that bind there are given
multipliers, and whatever negative curvature is left is charged at its worst over the voltage limits.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh
from scipy.optimize import nnls

from rruc_env.bound.grid import ConvexGrid
from rruc_env.bound.pricing import Offer, Pricer, Quote
from rruc_env.data.arrays import Floats
from rruc_env.data.case import Case
from rruc_env.equations.problem import COST_UNIT, Problem
from rruc_env.solver.solver import Solver

MOST_BUSES = 1_000
"""The proof takes eigenvalues of a dense matrix, so on a larger grid the conic solver is the quicker."""
_BINDING = 1e-3


class Clearing(NamedTuple):
    """A local optimum of an offer."""

    cost: float
    """$/h, slack included. No quote can prove more."""
    prices: Floats
    voltage: np.ndarray
    """Complex, in per unit."""


class FlowPricer:
    """Clears offers by an AC optimal power flow, with the prices of slack that `pricer` has."""

    def __init__(self, case: Case, grid: ConvexGrid, pricer: Pricer) -> None:
        self._grid, self._pricer, self._scale = grid, pricer, COST_UNIT / case.base_mva
        problem = Problem(case, [grid.network])
        problem.set_slack_prices(pricer.dearest[0], -pricer.cheapest[0], pricer.dearest[-1])
        self._solver = Solver(problem, "fast")
        self._ends = np.cumsum([len(problem.segment_unit), len(case.units), len(case.storage)])
        self._draw = sp.csr_array(grid.draw.T)
        self._linear = np.vstack([cones.matrix.toarray() for cones in grid.linear_limits])
        self._linear_constant = np.concatenate([cones.constant for cones in grid.linear_limits])
        self._flows = sp.csr_array(sp.vstack([cones.matrix for cones in grid.thermal_limits]))
        self._rate = np.concatenate([cones.constant[::3] for cones in grid.thermal_limits])

    def clear(self, offer: Offer) -> Clearing | None:
        """None if the solver fails."""
        problem, segments = self._solver.problem, self._ends[0]
        problem.set_load(*np.split(offer.load, 2))
        ranges = np.split(offer.low, self._ends), np.split(offer.high, self._ends)
        for block, low, high in zip(("p", "q", "discharge", "storage_q"), *ranges, strict=True):
            problem.set_range(block, low, high)
        problem.set_energy_cost(offer.cost_a[:segments], offer.cost_b[:segments])
        x, price, objective, solved = self._solver.solve()[:4]
        prices = np.clip(price * self._scale, self._pricer.cheapest, self._pricer.dearest)
        voltage = x[problem.vm] * np.exp(1j * x[problem.va])
        return Clearing(objective * COST_UNIT, prices, voltage) if solved else None

    def quote(self, clearing: Clearing) -> Quote:
        """The clearing's prices, with a proof that holds at every operating point."""
        grid, voltage = self._grid, clearing.voltage
        rows, constant = self._binding_limits(grid.coordinates(voltage))
        weights = self._draw @ clearing.prices
        if len(rows):
            slopes = grid.derivative(voltage) @ np.vstack([rows, weights]).T
            try:
                multipliers = nnls(slopes[:, :-1], slopes[:, -1])[0]
            except RuntimeError:  # out of iterations; any multipliers from 0 up are valid
                multipliers = np.zeros(len(rows))
            weights, constant = weights - multipliers @ rows, multipliers * constant
        return self._pricer.proven(clearing.prices, self._least(weights, voltage) - constant.sum())

    def _binding_limits(self, w: Floats) -> tuple[Floats, Floats]:
        """Rows that bind at w, with `constant + rows @ w ≥ 0` everywhere. A circle gives its tangent."""
        linear = np.flatnonzero(self._linear_constant + self._linear @ w < _BINDING)
        p, q = (self._flows @ w).reshape(-1, 3).T[1:]
        apparent = np.hypot(p, q)
        full = np.flatnonzero(apparent > (1 - _BINDING) * self._rate)
        directions = np.zeros((self._flows.shape[0], len(full)))
        directions[np.array([3 * full + 1, 3 * full + 2]), np.arange(len(full))] = (
            -np.array([p, q])[:, full] / apparent[full]
        )
        rows = np.vstack([self._linear[linear], (self._flows.T @ directions).T])
        return rows, np.r_[self._linear_constant[linear], self._rate[full]]

    def _least(self, weights: Floats, voltage: np.ndarray) -> float:
        """A lower limit on `weights @ w` within the voltage limits, which is close near `voltage`.

        The form is Vᴴ·S·V + diagonal·|V|² with S·voltage ≈ 0. For an eigenvector x, |xᴴ·V|² ≤ Σ|x|·Σ|x||V|².
        """
        grid, form = self._grid, self._grid.hermitian(weights)
        diagonal = (form @ voltage / voltage).real
        values, vectors = eigh(form - np.diag(diagonal), subset_by_value=(-np.inf, 0.0))
        diagonal += abs(vectors) @ (values * abs(vectors).sum(axis=0))
        return float(
            np.minimum(diagonal * grid.lower[: grid.buses], diagonal * grid.upper[: grid.buses]).sum()
        )
