"""What an hour of each unit's output costs. Whatever needs a unit's cost asks `Costs` for it."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rruc_env.data.arrays import Floats, Ints, Texts

MAX_POINTS = 100
_SAME_SLOPE = 1e-9


def curve_text(mw: ArrayLike, cost_per_hour: ArrayLike) -> str:
    """Points as a cell of the `cost_curve` column, such as "0:0 200:4000 300:24000"."""
    points = zip(np.asarray(mw, float).tolist(), np.asarray(cost_per_hour, float).tolist(), strict=True)
    return " ".join(f"{x:.12g}:{y:.12g}" for x, y in points)


def curve_points(text: str) -> tuple[Floats, Floats]:
    """The MW and $/h of a `cost_curve` cell. Raises `ValueError`, with the cure, for a bad one."""
    try:
        mw, cost = np.array([point.split(":") for point in text.split()], dtype=float).T
    except ValueError:
        raise ValueError("write points as MW:cost with spaces between, such as 0:0 200:4000") from None
    if not (2 <= len(mw) <= MAX_POINTS and np.isfinite([mw, cost]).all() and (np.diff(mw) > 0).all()):
        raise ValueError(f"give 2 to {MAX_POINTS} finite points in rising order of MW")
    slopes = np.diff(cost) / np.diff(mw)
    if (np.diff(slopes) < -1e-6 * abs(slopes).max()).any():
        raise ValueError("costs must be convex, so no segment may be cheaper than the one before")
    return mw, cost


class Costs:
    """An hour at output P costs no_load + linear·P + quadratic·P² + Σ step·max(P − knee_mw, 0).

    A unit with a `cost_curve` has no quadratic term, and its first and last segments go on beyond its points.
    Other units have no knees. Arguments and results have the units as their last axis.
    """

    def __init__(self, a: Floats, b: Floats, c: Floats, curves: Texts) -> None:
        self.quadratic, self.linear, self.no_load = a.copy(), b.copy(), c.copy()
        knees: dict[int, Floats] = {}
        for unit in np.flatnonzero(curves != "").tolist():
            mw, cost = curve_points(curves[unit])
            slopes = np.maximum.accumulate(np.diff(cost) / np.diff(mw))
            self.quadratic[unit], self.linear[unit] = 0.0, slopes[0]
            self.no_load[unit] = cost[0] - slopes[0] * mw[0]
            knees[unit] = np.array([mw[1:-1], np.diff(slopes)])[:, np.diff(slopes) > _SAME_SLOPE]
        # Units × knees, padded with steps of 0.
        self.knee_mw, self.step = np.zeros((2, len(a), max((k.shape[1] for k in knees.values()), default=0)))
        for unit, (mw, step) in knees.items():
            self.knee_mw[unit, : len(mw)], self.step[unit, : len(mw)] = mw, step
        self._real = self.step > 0
        self._slope = self.linear[:, None] + self.step.cumsum(axis=1)
        ends = np.column_stack([np.where(self._real, self.knee_mw, np.inf), np.full(len(a), np.inf)])
        self._first_end, self._width = ends[:, 0], ends[:, 1:][self._real] - self.knee_mw[self._real]

    def energy(self, p_mw: Floats) -> Floats:
        """$/h at these outputs, without the no-load cost."""
        cost = (self.quadratic * p_mw + self.linear) * p_mw
        if self.step.size:
            cost += (self.step * np.maximum(p_mw[..., None] - self.knee_mw, 0.0)).sum(axis=-1)
        return cost

    def hourly(self, p_mw: Floats) -> Floats:
        """$/h at these outputs."""
        return self.energy(p_mw) + self.no_load

    def best_output(self, price: Floats, low_mw: Floats, high_mw: Floats) -> Floats:
        """The MW within a range at which each unit earns most at a price in $/MWh."""
        p_mw = (price - self.linear) / np.maximum(2 * self.quadratic, 1e-30)
        if self.step.size:
            too_dear = self._real & (self._slope >= price[..., None])
            p_mw = np.minimum(p_mw, np.where(too_dear, self.knee_mw, np.inf).min(axis=-1))
        return np.clip(p_mw, low_mw, high_mw)

    def profit(self, price: Floats, low_mw: Floats, high_mw: Floats) -> Floats:
        """$/h that each unit earns at its best output, after all of its cost."""
        p_mw = self.best_output(price, low_mw, high_mw)
        return price * p_mw - self.hourly(p_mw)

    @cached_property
    def segment_unit(self) -> Ints:
        """The unit of each smooth segment: first one for every unit, then one after each knee."""
        return np.r_[np.arange(len(self.linear)), np.nonzero(self._real)[0]]

    @cached_property
    def segment_terms(self) -> tuple[Floats, Floats]:
        """The quadratic and the linear cost of each segment's own output."""
        return self.quadratic[self.segment_unit], np.r_[self.linear, self._slope[self._real]]

    def split(self, p_mw: Floats) -> Floats:
        """Outputs as the MW of each segment, the cheaper ones filled first."""
        later = p_mw.take(self.segment_unit[len(self.linear) :], axis=-1) - self.knee_mw[self._real]
        return np.concatenate(
            [np.minimum(p_mw, self._first_end), np.minimum(np.maximum(later, 0.0), self._width)], axis=-1
        )


def repriced_curves(curves: Iterable[str], factors: Floats, added_per_mwh: Floats | float = 0.0) -> list[str]:
    """Cells of `cost_curve` with each unit's cost multiplied by its factor, and a price added."""

    def repriced(text: str, factor: float, added: float) -> str:
        mw, cost = curve_points(text)
        return curve_text(mw, factor * cost + added * mw)

    rows = zip(curves, *np.broadcast_arrays(factors, added_per_mwh), strict=True)
    return [text and repriced(text, factor, added) for text, factor, added in rows]
