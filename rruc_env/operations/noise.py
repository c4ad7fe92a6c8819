"""Smooth Gaussian noise whose best forecast is known in closed form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_banded

from rruc_env.data.arrays import Floats
from rruc_env.data.series import PERIOD_HOURS, WINDOW

BURN_IN = 96
"""Periods in which the fast mode forgets its first value."""


@dataclass(frozen=True)
class Noise:
    """A slow AR(1) mode less a fast one, both driven by the same shocks. Stationary, with variance 1."""

    slow_hours: float
    fast_hours: float
    correlation: float = 0.0
    """Between any two columns of a draw."""

    @cached_property
    def decay(self) -> Floats:
        return np.exp(-PERIOD_HOURS / np.array([self.slow_hours, self.fast_hours]))

    @cached_property
    def weights(self) -> Floats:
        """Leads × modes. Row k is both the effect of a shock k periods on and the forecast from the modes."""
        signs = np.array([1.0, -1.0]) * self.decay
        variance = signs @ (1 / (1 - np.outer(self.decay, self.decay))) @ signs
        return signs * self.decay ** np.arange(WINDOW)[:, None] / np.sqrt(variance)

    def error_sd(self, lead: int) -> float:
        """Of the forecast `lead` periods into the window."""
        return float(np.linalg.norm(self.weights[: lead + 1].sum(axis=1)))

    def draw(self, rng: np.random.Generator, periods: int, columns: int) -> "NoisePath":
        normal = rng.standard_normal((BURN_IN + periods, columns + 1))
        shocks = np.sqrt(self.correlation) * normal[:, :1] + np.sqrt(1 - self.correlation) * normal[:, 1:]
        shocks[0] /= np.sqrt(1 - self.decay[0] ** 2)  # starts the slow mode in its steady state
        modes = np.stack([_autoregress(shocks, decay) for decay in self.decay], axis=1)
        return NoisePath(self.weights, self.weights[0] @ modes[BURN_IN:], modes[BURN_IN - 1 : -1])


@dataclass(frozen=True, eq=False)
class NoisePath:
    weights: Floats
    values: Floats
    """Periods × columns."""
    modes_before: Floats
    """Periods × modes × columns: all that is known before a period's own shock."""

    def error(self, period: int) -> Floats:
        """Over the window from `period`: what the past lets one expect, less what will be."""
        return self.weights @ self.modes_before[period] - self.values[period : period + WINDOW]


def _autoregress(shocks: Floats, decay: float) -> Floats:
    """Solve x[t] − decay·x[t−1] = shocks[t]. scipy.signal would do it too, but is slow to import."""
    bands = np.array([[1.0], [-decay]]).repeat(len(shocks), axis=1)
    return solve_banded((1, 0), bands, shocks, check_finite=False) if shocks.size else shocks
