"""What the shipped agents share: what they take from an environment, and how they try an action."""

from typing import Any

import gymnasium as gym

from rruc_env.data.arrays import Bools
from rruc_env.data.errors import InputError
from rruc_env.data.series import Conditions
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.env.observation import Observer
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Market, Outcome
from rruc_env.market.outages import Outage


def static_parts(env: gym.Env[Any, Any]) -> tuple[Market, Observer]:
    """A market of the agent's own and the observation's decoder. Neither knows anything of an episode."""
    core = env.unwrapped
    if not isinstance(core, UnitCommitmentEnv):
        raise InputError(f"this agent needs an rruc_env environment, not {type(core).__name__}")
    return core.market.fork(), core.observer


def clear_lazily(
    market: Market,
    state: FleetState,
    request: Bools,
    forecast: Conditions,
    binding: set[Outage],
    now: Conditions | None = None,
) -> Outcome:
    """The coming period, by default as forecast. N-1 is tested in full only if the `binding` outages pass.

    Any other outage that then fails is added to them.
    """
    now = now or forecast.at(0)
    outcome = market.clear(state, request, now, forecast, binding)
    if outcome.outages is not None and outcome.secure:
        lost = market.judge_outages(state, outcome.plan.commitment, forecast)
        if lost and lost.failures:
            binding.update(lost.failures)
            return market.clear(state, request, now, forecast, binding)
    return outcome
