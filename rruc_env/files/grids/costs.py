"""Convex quadratics fitted to cost curves of other shapes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rruc_env.data.arrays import Floats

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


def fit_polynomial(coefficients: Floats, p_min_mw: float, p_max_mw: float) -> Fit:
    """Highest power first. A convex quadratic is kept as it is."""
    padded = np.concatenate([np.zeros(3), coefficients])
    if not padded[:-3].any() and padded[-3] >= 0:
        return Fit(*padded[-3:])
    return fit_quadratic(lambda p_mw: np.polyval(padded, p_mw), p_min_mw, p_max_mw)


def describe_errors(names: Sequence[str], errors: ArrayLike) -> list[str]:
    """A note on the fits that are not exact, if there are any."""
    shares = np.nan_to_num(np.asarray(errors, dtype=float))
    if not (inexact := shares > 1e-8).any():
        return []
    return [
        f"fitted convex quadratics to {inexact.sum()} piecewise-linear or other cost curves: the error is "
        f"{np.median(shares[inexact]):.2%} of full-load cost for the median unit and {shares.max():.2%} at "
        f"worst ({names[int(shares.argmax())]})"
    ]
