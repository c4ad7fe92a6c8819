"""A file's cost curves as convex piecewise-linear ones, and the convex quadratics fitted to them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rruc_env.data.arrays import Floats
from rruc_env.data.costs import MAX_POINTS, curve_text

COST_COLUMNS = ["cost_a", "cost_b", "cost_c"]
Curve = Callable[[Floats], Floats]
"""$/h at each output in MW."""

_SHARES = np.linspace(0, 1, 41)
_POWERS = np.vander(_SHARES, 3)
_LEAST_SQUARES = np.linalg.pinv(_POWERS)


class Fit(NamedTuple):
    a: float
    b: float
    c: float
    error: float = 0.0
    """The largest miss between Pmin and Pmax, as a share of the curve's largest cost there."""
    curve: str = ""
    """The cell of `cost_curve`; empty where the quadratic stands for the curve."""
    remark: str = ""
    """Why `curve` is not the file's own, if it is not."""


def piecewise(mw: ArrayLike, cost: ArrayLike) -> Curve:
    """Straight lines through the points, continued beyond the first and the last."""
    x, first = np.unique(np.asarray(mw, dtype=float), return_index=True)
    y = np.asarray(cost, dtype=float)[first]
    slopes = np.diff(y) / np.diff(x) if len(x) > 1 else np.zeros(1)

    def curve(p_mw: Floats) -> Floats:
        piece = np.clip(np.searchsorted(x, p_mw) - 1, 0, len(slopes) - 1)
        return y[piece] + slopes[piece] * (p_mw - x[piece])

    return curve


def fit_quadratic(curve: Curve, p_min_mw: float, p_max_mw: float) -> Fit:
    """Least squares from Pmin to Pmax, with a ≥ 0 and no negative price that the curve does not have."""
    span = max(p_max_mw - p_min_mw, 1e-3)
    cost = curve(p_min_mw + span * _SHARES)
    lowest = np.array([0.0, min(0.0, np.diff(cost).min() / _SHARES[1]), -np.inf])
    terms = _LEAST_SQUARES @ cost
    scale = float(np.abs(cost).max()) or 1.0
    if (terms < lowest - 1e-10 * scale).any():
        from scipy.optimize import lsq_linear

        terms = lsq_linear(_POWERS, cost, (lowest, np.inf), method="bvls").x
    if terms[0] < 1e-10 * scale:
        terms[0] = 0.0
    a, slope = terms[0] / span**2, terms[1] / span
    error = np.abs(_POWERS @ terms - cost).max() / scale
    return Fit(a, slope - 2 * a * p_min_mw, terms[2] + (a * p_min_mw - slope) * p_min_mw, float(error))


def fit_points(mw: ArrayLike, cost: ArrayLike, p_min_mw: float, p_max_mw: float) -> Fit:
    """The quadratic of a piecewise-linear cost, with the curve itself or, if it is not convex, its hull."""
    curve = piecewise(mw, cost)
    fit, x = fit_quadratic(curve, p_min_mw, p_max_mw), np.unique(np.asarray(mw, dtype=float))
    if len(x) < 2:
        return fit
    slopes = np.diff(curve(x)) / np.diff(x)
    if (np.diff(slopes) < -1e-7 * np.abs(slopes).max()).any():
        fit = _with_hull(fit, curve, np.unique(np.r_[p_min_mw, x.clip(p_min_mw, p_max_mw), p_max_mw]))
    else:
        fit = fit._replace(curve=curve_text(x, curve(x)))
    if fit.curve.count(":") > MAX_POINTS:
        return fit._replace(curve="", remark=f"has over {MAX_POINTS} points, so its quadratic fit is used")
    return fit


def _with_hull(fit: Fit, curve: Curve, mw: Floats) -> Fit:
    """The highest convex curve that is nowhere above the points: its slopes are their isotonic fit."""
    from scipy.optimize import isotonic_regression

    if len(mw) < 2:
        return fit
    cost = curve(mw)
    corners = isotonic_regression(np.diff(cost) / np.diff(mw), weights=np.diff(mw)).blocks
    gap = (cost - np.interp(mw, mw[corners], cost[corners])).max()
    remark = f"is not convex, so its convex hull is used, up to {gap:,.6g} $/h below it"
    rounding = gap <= 1e-6 * np.abs(cost).max()
    return fit._replace(curve=curve_text(mw[corners], cost[corners]), remark="" if rounding else remark)


def fit_polynomial(coefficients: Floats, p_min_mw: float, p_max_mw: float) -> Fit:
    """Highest power first. A convex quadratic is kept as it is."""
    padded = np.concatenate([np.zeros(3), coefficients])
    if not padded[:-3].any() and padded[-3] >= 0:
        return Fit(*padded[-3:])
    fit = fit_quadratic(lambda p_mw: np.polyval(padded, p_mw), p_min_mw, p_max_mw)
    return fit._replace(remark="is no convex quadratic, so the nearest one is used")


def describe_errors(names: Sequence[str], errors: ArrayLike) -> list[str]:
    """A note on the fits that are not exact, if there are any."""
    shares = np.nan_to_num(np.asarray(errors, dtype=float))
    if not (inexact := shares > 1e-8).any():
        return []
    return [
        f"fitted convex quadratics to {inexact.sum()} piecewise-linear or other cost curves: the error is "
        f"{np.median(shares[inexact]):.2%} of full-load cost for the median unit and {shares.max():.2%} at "
        f"worst ({names[int(shares.argmax())]}); with costs='exact' a piecewise-linear cost needs no fit"
    ]
