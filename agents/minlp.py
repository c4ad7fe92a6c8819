"""The exact baseline: equation (1) with binary u, handed to a global solver."""

import math
import warnings
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import gymnasium as gym
import numpy as np

from rruc_agents.base import static_parts
from rruc_agents.rruc import check_gamma
from rruc_env.data.arrays import Ints, Observation
from rruc_env.data.errors import InputError
from rruc_env.env.observation import Observer
from rruc_env.market.market import Market

RELATIVE_GAP = 1e-3
"""The paper's tolerance."""
_SOLVERS = {
    "scip": ("scip_direct", "pip install pyscipopt"),
    "gurobi": ("gurobi_direct_minlp", "pip install 'gurobipy>=12', and add a licence"),
}


class MINLPAgent:
    """Gives RRUC's one-period problem, with binary commitments, to an exact solver.

    `solver` is "scip" or "gurobi", and has `time_limit_s` seconds a period. `gamma` is as for RRUC.
    `constraints(model)` may add to the Pyomo model; `options` go to the solver under its own names.
    If the solver ends without a solution, the agent warns and starts and stops nothing. Batteries hold,
    and N-1 is not in the model. A bad argument or a missing solver raises `InputError`.

    After each `act`:
    - `succeeded`: whether the solver found a solution.
    - `status`: why it stopped, in Pyomo's words.
    - `objective`, `dual_bound`: $ for the period, all of (1a). The first is infinite without a solution.
    """

    _market: Market
    _observer: Observer

    def __init__(
        self,
        env: gym.Env[Any, Any],
        *,
        solver: str = "scip",
        time_limit_s: float = 60.0,
        gamma: float = 1.0,
        constraints: Callable[[Any], object] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(time_limit_s, Real) or not 0 < time_limit_s < math.inf:
            raise InputError(f"time_limit_s must be a positive number of seconds, not {time_limit_s!r}")
        self._market, self._observer = static_parts(env)
        self._solver: Any = _global_solver(solver)
        self._gamma: float = check_gamma(gamma)
        self._constraints: Callable[[Any], object] | None = constraints
        self._settings: dict[str, Any] = {
            "time_limit": time_limit_s,
            "rel_gap": RELATIVE_GAP,
            "solver_options": dict(options or {}),
        }
        self.reset()

    def reset(self) -> None:
        """Forget the last solve."""
        self.succeeded, self.status = False, ""
        self.objective, self.dual_bound = math.inf, -math.inf

    def act(self, obs: Observation) -> Ints:
        """The commitment for the observed period."""
        from rruc_agents.pyomo_model import equation_one

        state, forecast = self._observer.decode(obs)
        model = equation_one(self._market, state, forecast, binary=True, gamma=self._gamma, slack_price=None)
        if self._constraints is not None:
            self._constraints(model)
        result = self._solver.solve(
            model,
            threads=1,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            **self._settings,
        )
        self.status = result.termination_condition.name
        self.succeeded = result.solution_status.name in ("optimal", "feasible")
        self.objective = result.incumbent_objective if self.succeeded else math.inf
        self.dual_bound = -math.inf if result.objective_bound is None else result.objective_bound
        if not self.succeeded:
            warnings.warn(
                f"the MINLP solver found no solution ({self.status}); holding the commitment", stacklevel=2
            )
            return state.committed.astype(np.int8)
        result.solution_loader.load_vars()
        return np.array([round(u.value) for u in model.u.values()], dtype=np.int8)


def _global_solver(name: str) -> Any:
    import pyomo.environ  # noqa: F401  (registers the solvers)
    from pyomo.contrib.solver.common.factory import SolverFactory

    if name not in _SOLVERS:
        raise InputError(f"solver must be 'scip' or 'gurobi', not {name!r}")
    interface, cure = _SOLVERS[name]
    solver = SolverFactory(interface)
    if solver is None:
        raise InputError(f"this Pyomo has no interface to {name}: pip install --upgrade pyomo")
    if not solver.available():
        raise InputError(f"the minlp agent cannot find {name}: {cure}")
    return solver
