"""Bus prices, each set with a proof of the most congestion rent that the grid can earn at them.

A conic solver proposes the prices. The proof does not trust it: its multipliers are moved into their cones,
and whatever then fails to cancel is charged at its worst over a box.
"""

from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from rruc_env.bound.grid import Cones, ConvexGrid
from rruc_env.data.arrays import Floats
from rruc_env.data.case import Case
from rruc_env.market.dispatch import SLACK_TOLERANCE_MW
from rruc_env.solver.solver import RESIDUAL_TOLERANCE_PU


class Offer(NamedTuple):
    """Outputs and the load that they must serve, in MW, MVAr and $/h.

    The outputs are each cost segment's P, each unit's Q, each battery's P and each battery's Q.
    """

    low: Floats
    high: Floats
    cost_a: Floats
    cost_b: Floats
    load: Floats


class Quote(NamedTuple):
    """Prices, with a limit on what the grid earns between buyers and sellers, losses included."""

    prices: Floats
    """$/MWh at each bus, then $/MVArh, within the prices of slack."""
    congestion_rent: float
    """$/h. At any operating point, prices·(load - output - billed slack) is at most this."""


def _into_cones(cones: Cones, dual: Floats) -> Floats:
    """A near point of the cones, each of which is its own dual."""
    blocks = dual.reshape(cones.copies, -1).copy()
    if cones.kind == "semidefinite":
        col, row = np.tril_indices(cones.size)
        matrices = np.zeros((cones.copies, cones.size, cones.size))
        matrices[:, col, row] = blocks / np.where(row == col, 1, np.sqrt(2))
        blocks[:, row == col] -= np.minimum(np.linalg.eigvalsh(matrices)[:, :1], 0)
    else:
        blocks[:, 0] = np.maximum(blocks[:, 0], np.linalg.norm(blocks[:, 1:], axis=1))
    return blocks.ravel()


def _solver_cones(cones: Cones) -> list[object]:
    if cones.kind == "nonnegative":
        return [clarabel.NonnegativeConeT(cones.copies)]
    kind = clarabel.SecondOrderConeT if cones.kind == "second-order" else clarabel.PSDTriangleConeT
    return [kind(cones.size)] * cones.copies


class Pricer:
    """Clears offers on the convex grid. Slack keeps each bus's prices from `cheapest` to `dearest`."""

    def __init__(
        self, case: Case, grid: ConvexGrid, cheapest: Floats, dearest: Floats, price_unit: float
    ) -> None:
        self._base, self._grid, self._price_unit = case.base_mva, grid, price_unit
        self.cheapest, self.dearest = cheapest, dearest
        buses, units, batteries = len(case.buses), case.unit_bus, case.storage_bus
        self.output_rows = np.r_[
            units[case.units.costs.segment_unit], buses + units, batteries, buses + batteries
        ]
        self._matrix = sp.csr_array(sp.vstack([cones.matrix for cones in grid.cones]))
        self._constant = np.concatenate([cones.constant for cones in grid.cones])
        self._cones = [cone for cones in grid.cones for cone in _solver_cones(cones)]

    def quote(self, offer: Offer, seconds: float) -> Quote:
        """Near-optimal prices for this offer. A failed or unfinished solve gives poor but valid ones."""
        dual = np.nan_to_num(self._solve(offer, seconds), posinf=0.0, neginf=0.0) * self._price_unit
        prices = np.clip(dual[: len(offer.load)], self.cheapest, self.dearest)
        return self.proven(prices, self._least_draw(prices, dual[len(dual) - len(self._constant) :]))

    def proven(self, prices: Floats, least_draw: float) -> Quote:
        """The quote at prices for which prices·draw·w is known to be at least `least_draw`."""
        unbilled_mw = SLACK_TOLERANCE_MW + RESIDUAL_TOLERANCE_PU * self._base
        return Quote(prices, float(unbilled_mw * abs(prices).sum() - self._base * least_draw))

    def _least_draw(self, prices: Floats, dual: Floats) -> float:
        grid = self._grid
        parts = np.split(dual, np.cumsum([len(cones.constant) for cones in grid.cones])[:-1])
        dual = np.concatenate(
            [_into_cones(cones, part) for cones, part in zip(grid.cones, parts, strict=True)]
        )
        # dual·(constant + matrix·w) ≥ 0, so prices·draw·w ≥ residual·w - dual·constant.
        residual = prices @ grid.draw - dual @ self._matrix
        return float(np.minimum(residual * grid.lower, residual * grid.upper).sum() - dual @ self._constant)

    def _solve(self, offer: Offer, seconds: float) -> Floats:
        """The multipliers of an optimal power flow in w, the free outputs, and slack of both signs."""
        base, rows = self._base, len(offer.load)
        free = offer.high - offer.low > 1e-6
        load = offer.load - np.bincount(self.output_rows[~free], offer.low[~free], rows)
        outputs, slack = sp.eye_array(int(free.sum())), sp.eye_array(rows)
        feeds = sp.eye_array(rows, format="csc")[:, self.output_rows[free]]
        matrix = sp.block_array(
            [
                [self._grid.draw, -feeds, -slack, slack],
                [None, outputs, None, None],
                [None, -outputs, None, None],
                [None, None, -slack, None],
                [None, None, None, -slack],
                [-self._matrix, None, None, None],
            ],
            format="csc",
        )
        limits = np.r_[-load, offer.high[free], -offer.low[free], np.zeros(2 * rows)] / base
        unpriced = np.zeros(len(self._grid.lower))
        linear = np.r_[unpriced, offer.cost_b[free], self.dearest, -self.cheapest] / self._price_unit
        quadratic = np.r_[unpriced, 2 * base * offer.cost_a[free], np.zeros(2 * rows)] / self._price_unit
        cones = [clarabel.ZeroConeT(rows), clarabel.NonnegativeConeT(len(limits) - rows), *self._cones]
        hessian = sp.diags_array(quadratic, format="csc")
        return _multipliers((hessian, linear, matrix, np.r_[limits, self._constant], cones), seconds)


def _multipliers(problem: tuple[object, Floats, object, Floats, list[object]], seconds: float) -> Floats:
    """Clarabel's dual solution, or zeros if it breaks down."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, seconds, 1
    settings.chordal_decomposition_enable = settings.presolve_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-4
    settings.tol_feas = 1e-6
    # Refinement takes a quarter of the time, mostly for digits that the proof forgives.
    for refine in (False, True):
        settings.iterative_refinement_enable = refine
        try:
            return np.array(clarabel.DefaultSolver(*problem, settings).solve().z)
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which has no importable class
                raise
    return np.zeros(len(problem[3]))
