"""Algorithm 1's two steps on the Pyomo model."""

import logging
import math
from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverResults

from rruc_agents.pyomo_model import commitment, equation_one, largest_slack_mw
from rruc_agents.relaxation import SLACK_PRICE, Relaxed
from rruc_agents.rounding import Attempt, Rounding
from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.errors import InputError
from rruc_env.data.series import Conditions
from rruc_env.market.dispatch import SLACK_TOLERANCE_MW
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market
from rruc_env.market.outages import Outage

_OPTIONS = {"mu_strategy": "monotone", "max_iter": 1000}
"""With the products P·y, an adaptive barrier can strand a useful unit at y = 0."""


@runtime_checkable
class PyomoSolver(Protocol):
    """What `pyo.SolverFactory` returns."""

    def solve(self, model: pyo.ConcreteModel, *, load_solutions: bool) -> SolverResults: ...


def nlp_solver(solver: PyomoSolver | str) -> PyomoSolver:
    """The Pyomo solver of this name, or the solver object itself. Raises `InputError` if there is none."""
    if not isinstance(solver, str):
        if not isinstance(solver, PyomoSolver):
            raise InputError(f"solver must be a Pyomo solver or its name, not {solver!r}")
        return solver
    if solver == "pounce":
        try:
            import pyomo_pounce  # noqa: F401  (registers the name)
        except ImportError as error:
            raise InputError("the solver 'pounce' is missing: pip install pyomo-pounce") from error
    with LoggingIntercept(
        module="pyomo", level=logging.CRITICAL
    ):  # Pyomo logs a traceback for an unknown name
        found = pyo.SolverFactory(solver)
        available = found.available(exception_flag=False)
    if not available:
        cure = (
            "conda install -c conda-forge ipopt" if solver == "ipopt" else "install it and put it on the PATH"
        )
        raise InputError(f"Pyomo cannot find the solver {solver!r}: {cure}, or use solver='pounce'")
    if solver in ("pounce", "ipopt"):
        found.options.update(_OPTIONS)
    return found


class PyomoRelaxation:
    """Builds the model afresh each period, and keeps it to judge that period's roundings."""

    def __init__(
        self,
        market: Market,
        gamma: float,
        solver: PyomoSolver | str,
        constraints: Callable[[pyo.ConcreteModel], object] | None,
    ) -> None:
        self._market, self._gamma, self._constraints = market, gamma, constraints
        self._solver = nlp_solver(solver)
        self.reset()

    def reset(self) -> None:
        self.model: pyo.ConcreteModel = None

    def solve(self, state: FleetState, forecast: Conditions) -> Relaxed:
        """The relaxation of this period, with the user's constraints."""
        self.model = model = equation_one(
            self._market, state, forecast, binary=False, gamma=self._gamma, slack_price=SLACK_PRICE
        )
        if self._constraints is not None:
            self._constraints(model)
        self._fixed = {row: u.value for row, u in enumerate(model.u.values()) if u.fixed}
        if not self._solve():
            return Relaxed(False, np.full(len(model.u), math.nan), math.nan, math.nan)
        return Relaxed(True, commitment(model), pyo.value(model.paper_cost), pyo.value(model.objective))

    def rounding(
        self, market: Market, state: FleetState, forecast: Conditions, y: Floats, binding: set[Outage]
    ) -> Rounding:
        return ConstrainedRounding(market, state, forecast, y, self.accepts, binding)

    def accepts(self, rounded: Bools) -> bool:
        """Whether the model, with the user's constraints, is met without slack by this commitment."""
        if any(rounded[row] != value for row, value in self._fixed.items()):
            return False
        for u, on in zip(self.model.u.values(), rounded, strict=True):
            u.fix(int(on))
        return self._solve() and largest_slack_mw(self.model) <= SLACK_TOLERANCE_MW

    def _solve(self) -> bool:
        if not self._constants_hold():
            return False
        result = self._solver.solve(self.model, load_solutions=False)
        if not pyo.check_optimal_termination(result):
            return False
        self.model.solutions.load_from(result)
        return True

    def _constants_hold(self) -> bool:
        """Fixing u can leave a constraint with no variable, which solvers' interfaces drop or raise on."""
        constraints = self.model.component_data_objects(pyo.Constraint, active=True)
        constant = [row for row in constraints if row.body.is_fixed()]
        return all(row.slack() >= -1e-9 for row in constant)


class ConstrainedRounding(Rounding):
    """An attempt succeeds only if the market and the user's model both accept it."""

    def __init__(
        self,
        market: Market,
        state: FleetState,
        forecast: Conditions,
        y: Floats,
        accepts: Callable[[Bools], bool],
        binding: set[Outage] | None = None,
    ) -> None:
        super().__init__(market, state, forecast, y, binding)
        self._accepts = accepts

    def _attempt(self, tau: int) -> Attempt:
        if tau not in self.attempts:
            attempt = super()._attempt(tau)
            self.attempts[tau] = attempt._replace(
                succeeded=attempt.succeeded and self._accepts(attempt.commitment)
            )
        return self.attempts[tau]
