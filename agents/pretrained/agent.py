"""Plays the networks, by default behind the shield."""

from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from rruc_agents.base import static_parts
from rruc_agents.pretrained.weights import SHIPPED, Weights, forward, load
from rruc_env.data.arrays import Bools, Floats, Ints, Observation
from rruc_env.data.errors import InputError
from rruc_env.env.observation import prices_of
from rruc_env.market.fleet import FleetState
from rruc_env.market.merit import standby_units
from rruc_env.market.shield import Shield
from rruc_env.market.storage import mode_bits
from rruc_env.wrappers.margins import Margins

_UNITS_PER_SWITCH = 60
"""The features see one switch at a time, so a period has one start and one stop for so many units."""
_PATIENCE = 8
"""Periods before a stop that the shield took back is asked for again."""


class PretrainedAgent:
    """One network shared by all units, and one by all batteries, on the features of `MarginObservation`.

    `weights` is a file that the training wrote, by default the shipped one. `shield=False` plays the
    networks' requests as they are. Raises `InputError` for a bad file, or a case in which no unit has a
    switch cost.
    """

    def __init__(
        self, env: gym.Env[Any, Any], weights: str | Path | Weights = SHIPPED, *, shield: bool = True
    ) -> None:
        self.weights = weights if isinstance(weights, dict) else load(Path(weights).expanduser())
        self._market, self._observer = market, _ = static_parts(env)
        self._standby = standby_units(market)
        self.decided = ~self._standby & ~market.case.units.must_run
        """The units that the network decides on. Those that switch for nothing stay on."""
        if not self.decided.any():
            raise InputError(
                f"the learned agent weighs starts and stops, and each unit of {market.case.name} is "
                "must-run or switches at once for nothing: give switch costs, or use another agent"
            )
        self.margins, self._shield = Margins(market), Shield(market) if shield else None
        self._switches = -(-int(self.decided.sum()) // _UNITS_PER_SWITCH)
        self.solver_stats = market.stats
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._wait = np.zeros(len(self.decided), dtype=np.int64)
        if self._shield:
            self._shield.reset()

    def act(self, obs: Observation) -> Ints:
        """The action for the observed period, with the batteries' bits."""
        state, forecast = self._observer.decode(obs)
        units, batteries = self.margins(state, forecast, prices_of(obs))
        modes = forward(self.weights, "batteries", batteries).argmax(axis=1) - 1
        wanted = self._request(state, units, obs)
        action = np.concatenate(
            [wanted, mode_bits(modes) & self._market.fleet.batteries.may_move(state.stored_mwh)]
        )
        if self._shield:
            action = self._shield.repair(state, forecast, action)
            self._wait = np.where(action[: len(wanted)] != wanted, _PATIENCE, self._wait - 1)
        return action.astype(np.int8)

    def _request(self, state: FleetState, features: Floats, obs: Observation) -> Bools:
        committed = state.committed
        wanted = committed | self._standby
        free = np.flatnonzero(self.decided & (self._wait <= 0) & (obs["may_be_off"] * obs["may_be_on"] > 0))
        start, stop = forward(self.weights, "units", features[free]).T
        eagerness = np.where(committed[free], stop, start)
        if eagerness.max(initial=0.0) > 0:
            ranked = free[np.argsort(-eagerness, kind="stable")[: (eagerness > 0).sum()]]
            wanted[ranked[~committed[ranked]][: self._switches]] = True
            wanted[ranked[committed[ranked]][: self._switches]] = False
        return wanted
