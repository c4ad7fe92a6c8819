"""Relax-and-Round Unit Commitment: Algorithm 1 of Brody, Foltz, Tsybina, Peleš and Regev."""

import math
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import gymnasium as gym
import numpy as np

from rruc_agents.base import static_parts
from rruc_agents.relaxation import Relaxation
from rruc_agents.rounding import Rounding
from rruc_env.data.arrays import Floats, Ints, Observation
from rruc_env.data.errors import InputError
from rruc_env.market.outages import Outage

if TYPE_CHECKING:
    from rruc_agents.pyomo_rruc import PyomoRelaxation


def check_gamma(gamma: float) -> float:
    if not isinstance(gamma, Real) or not 0 <= gamma < math.inf:
        raise InputError(f"gamma must be 0 or more, not {gamma!r}")
    return float(gamma)


def build_model(env: gym.Env[Any, Any], obs: Observation, *, binary: bool = False, gamma: float = 1.0) -> Any:
    """Equation (1) for this observation as a Pyomo model, with u binary or relaxed. See docs/pyomo.md."""
    from rruc_agents.pyomo_model import equation_one

    market, observer = static_parts(env)
    return equation_one(
        market, *observer.decode(obs), binary=binary, gamma=check_gamma(gamma), slack_price=None
    )


class RRUCAgent:
    """The reference: Relax-and-Round Unit Commitment, which optimises one period at a time.

    It solves the relaxation of equation (1), rounds up every positive y, and scans τ if that fails.
    `gamma` weighs the cost of the two scenarios. `search="scan"` tries every τ in turn, as published;
    "bisect" finds the same τ in a few attempts. A bad argument raises `InputError`.

    `solver` runs the relaxation on the Pyomo model, not the compiled one: a Pyomo NLP solver or its name.
    `constraints(model)` adds to that model each period, and implies `solver="pounce"` and the scan. What it
    adds binds the relaxation and every rounding, but not the dispatch, which is the market's.

    After each `act`:
    - `y`: the relaxed commitment of each unit.
    - `relaxed_cost`, `rounded_cost`: $ for the period, (1a) without its last term.
    - `attempts`: how many roundings were tried.
    - `succeeded`: False if none was feasible, secure and within `constraints`, and the one that the market
      finds least violating was returned.
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        *,
        gamma: float = 1.0,
        search: Literal["bisect", "scan"] = "bisect",
        solver: Any = None,
        constraints: Callable[[Any], object] | None = None,
    ) -> None:
        gamma = check_gamma(gamma)
        if search not in ("bisect", "scan"):
            raise InputError(f"search must be 'bisect' or 'scan', not {search!r}")
        if constraints is not None and not callable(constraints):
            raise InputError(f"constraints must be a function of the Pyomo model, not {constraints!r}")
        self._market, self._observer = static_parts(env)
        self._relaxation: Relaxation | PyomoRelaxation
        self._rounding: Callable[..., Rounding] = Rounding
        self._search = search
        if solver is None and constraints is None:
            self._relaxation = Relaxation(self._market, gamma)
        else:
            from rruc_agents import pyomo_rruc

            self._relaxation = pyomo_rruc.PyomoRelaxation(
                self._market, gamma, solver or "pounce", constraints
            )
            if constraints is not None:
                # Bisection needs to know whether more units help, which is unknown for a user's constraint.
                self._rounding, self._search = self._relaxation.rounding, "scan"
        self.solver_stats = self._market.stats
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._market.forget()
        self._relaxation.reset()
        self._binding: set[Outage] = set()
        self.y: Floats = np.full(len(self._market.case.units), np.nan)
        self.relaxed_cost = self.rounded_cost = math.nan
        self.attempts, self.succeeded = 0, False

    def act(self, obs: Observation) -> Ints:
        """The commitment for the observed period. It has no bits for batteries, which therefore hold."""
        state, forecast = self._observer.decode(obs)
        relaxed = self._relaxation.solve(state, forecast)
        # Without a relaxation to go by, the search starts from the present commitment.
        self.y = relaxed.y if relaxed.solved else 1.0 * state.committed
        self.relaxed_cost = relaxed.cost if relaxed.solved else math.nan
        rounding = self._rounding(self._market, state, forecast, self.y, self._binding)
        chosen = rounding.scan() if self._search == "scan" else rounding.bisect()
        self.rounded_cost, self.succeeded, self.attempts = (
            chosen.paper_cost,
            chosen.succeeded,
            len(rounding.attempts),
        )
        return chosen.commitment.astype(np.int8)
